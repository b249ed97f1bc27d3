//! The reasons for which a guest can be stopped.

use std::fmt;

/// Why a guest stopped. The messages are those of the WebAssembly test suite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Trap {
    Unreachable,
    MemoryOutOfBounds,
    TableOutOfBounds,
    /// An indirect call's index is past the end of the table.
    UndefinedElement,
    /// An indirect call found a null reference.
    UninitializedElement,
    BadSignature,
    DivisionByZero,
    IntegerOverflow,
    BadConversionToInteger,
    StackOverflow,
    OutOfFuel,
    Interrupt,
}

impl fmt::Display for Trap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Trap::Unreachable => "unreachable",
            Trap::MemoryOutOfBounds => "out of bounds memory access",
            Trap::TableOutOfBounds => "out of bounds table access",
            Trap::UndefinedElement => "undefined element",
            Trap::UninitializedElement => "uninitialized element",
            Trap::BadSignature => "indirect call type mismatch",
            Trap::DivisionByZero => "integer divide by zero",
            Trap::IntegerOverflow => "integer overflow",
            Trap::BadConversionToInteger => "invalid conversion to integer",
            Trap::StackOverflow => "call stack exhausted",
            Trap::OutOfFuel => "all fuel consumed",
            Trap::Interrupt => "interrupted",
        })
    }
}
