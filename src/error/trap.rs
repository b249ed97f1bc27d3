//! The reasons for which a guest is stopped.

use std::fmt;

use hotphi_vm::Trap as Vm;

use crate::Error;

/// Why a guest was stopped. The store is still usable afterwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Trap {
    /// The guest's stack is full.
    StackOverflow,
    /// An access was past the end of a memory or a data segment.
    MemoryOutOfBounds,
    /// An access or an indirect call was past the end of a table or an element segment.
    TableOutOfBounds,
    /// An indirect call found a null reference.
    IndirectCallToNull,
    /// An indirect call found a function of another type.
    BadSignature,
    /// The result of a division or a conversion does not fit its type.
    IntegerOverflow,
    /// A divisor was zero.
    IntegerDivisionByZero,
    /// A NaN was converted to an integer.
    BadConversionToInteger,
    /// The guest ran `unreachable`.
    UnreachableCodeReached,
    /// A deadline passed, or another thread asked.
    Interrupt,
    /// The store's fuel is spent.
    OutOfFuel,
}

impl Trap {
    /// The runtime tells two traps apart that hosts know as one, and its message is kept in front.
    pub(super) fn error(trap: Vm) -> Error {
        Error::new(match trap {
            Vm::UndefinedElement => return Error::new(Trap::TableOutOfBounds).context(trap),
            Vm::StackOverflow => Trap::StackOverflow,
            Vm::MemoryOutOfBounds => Trap::MemoryOutOfBounds,
            Vm::TableOutOfBounds => Trap::TableOutOfBounds,
            Vm::UninitializedElement => Trap::IndirectCallToNull,
            Vm::BadSignature => Trap::BadSignature,
            Vm::IntegerOverflow => Trap::IntegerOverflow,
            Vm::DivisionByZero => Trap::IntegerDivisionByZero,
            Vm::BadConversionToInteger => Trap::BadConversionToInteger,
            Vm::Unreachable => Trap::UnreachableCodeReached,
            Vm::Interrupt => Trap::Interrupt,
            Vm::OutOfFuel => Trap::OutOfFuel,
        })
    }
}

impl fmt::Display for Trap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let trap = match self {
            Trap::StackOverflow => Vm::StackOverflow,
            Trap::MemoryOutOfBounds => Vm::MemoryOutOfBounds,
            Trap::TableOutOfBounds => Vm::TableOutOfBounds,
            Trap::IndirectCallToNull => Vm::UninitializedElement,
            Trap::BadSignature => Vm::BadSignature,
            Trap::IntegerOverflow => Vm::IntegerOverflow,
            Trap::IntegerDivisionByZero => Vm::DivisionByZero,
            Trap::BadConversionToInteger => Vm::BadConversionToInteger,
            Trap::UnreachableCodeReached => Vm::Unreachable,
            Trap::Interrupt => Vm::Interrupt,
            Trap::OutOfFuel => Vm::OutOfFuel,
        };
        trap.fmt(f)
    }
}

impl std::error::Error for Trap {}
