//! The largest module that is accepted, in any form. None is lower than in the WebAssembly JavaScript API.

use crate::LoadError;

/// A named upper bound.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub name: &'static str,
    pub max: u64,
}

impl Limit {
    /// Refuses `count` by the limit's name if it is too large.
    #[inline]
    pub fn check(self, count: u64) -> Result<(), LoadError> {
        if count <= self.max { Ok(()) } else { Err(self.refusal(count)) }
    }

    #[cold]
    fn refusal(self, count: u64) -> LoadError {
        LoadError::new(format!("{count} is over the limit of {} {}", self.max, self.name))
    }
}

pub const MODULE_BYTES: Limit = Limit { name: "bytes in a module", max: 1 << 30 };
pub const PARAMETERS: Limit = Limit { name: "parameters of a function", max: 1000 };
pub const RESULTS: Limit = Limit { name: "results of a function", max: 1000 };
/// An indirect call has one more than its callee has parameters.
pub const ARGUMENTS: Limit = Limit { name: "arguments of an instruction", max: PARAMETERS.max + 1 };
/// WebAssembly's 50,000 locals, and room for its operand stack.
pub const REGISTERS: Limit = Limit { name: "registers in a function", max: 1 << 23 };
/// A function's instructions, operands and table-jump labels, together.
pub const FUNCTION_SIZE: Limit = Limit { name: "instructions and operands in a function", max: 1 << 25 };
/// Two bytes of WebAssembly can push a thousand values.
pub const OPERAND_STACK: Limit = Limit { name: "values on the operand stack of WebAssembly", max: REGISTERS.max };
/// Seven bytes of WebAssembly can declare 50,000 locals. This counts what a module has beyond its allowance.
pub const EXPANSION: Limit =
    Limit { name: "extra registers, instructions and operands from WebAssembly", max: 1 << 26 };
/// The allowance for each byte of the module. Compilers' output needs about one.
pub const EXPANSION_PER_BYTE: u64 = 8;
pub const MEMORY_PAGES: Limit = Limit { name: "pages in a memory", max: 1 << 16 };
pub const TABLE_ELEMENTS: Limit = Limit { name: "elements in a table", max: 10_000_000 };
pub const TYPES: Limit = Limit { name: "function types in a module", max: 1_000_000 };
pub const IMPORTS: Limit = Limit { name: "imports in a module", max: 1_000_000 };
pub const EXPORTS: Limit = Limit { name: "exports in a module", max: 1_000_000 };
/// A million imported, and a million defined.
pub const FUNCTIONS: Limit = Limit { name: "functions in a module", max: 2_000_000 };
/// A million imported, and a million defined.
pub const GLOBALS: Limit = Limit { name: "globals in a module", max: 2_000_000 };
pub const TABLES: Limit = Limit { name: "tables in a module", max: 100_000 };
pub const ELEMENT_SEGMENTS: Limit = Limit { name: "element segments in a module", max: 10_000_000 };
pub const DATA_SEGMENTS: Limit = Limit { name: "data segments in a module", max: 100_000 };
/// The literal that a `const` of `.hpa` names is read again at each use.
pub const CONST_LENGTH: Limit = Limit { name: "characters in the literal of a const", max: 100 };
