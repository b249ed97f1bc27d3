//! Makes an untrusted [`Unit`] as safe to run as a valid WebAssembly module.
//!
//! Afterwards every index and label is in range, every operand has the type that its opcode needs, and control never
//! leaves a function but by an instruction that says so. The interpreter and the compilers check none of that again.
//! The work is linear in the size of the unit.

mod code;
mod declarations;
mod invalid;

pub(crate) use code::instruction;
pub use invalid::{Flaw, Invalid, Part, Site};

use super::{Const, Immediate, Names, Program, Unit, ValType};

/// Finds the first rule that `unit` breaks.
pub fn verify(unit: &Unit) -> Result<(), Invalid> {
    declarations::check(&unit.program)?;
    let Names { functions, globals, tables } = &unit.names;
    for (names, list) in [(functions, Immediate::Function), (globals, Immediate::Global), (tables, Immediate::Table)] {
        let highest = names.keys().next_back();
        highest.map_or(Ok(()), |&index| exists(&unit.program, list, index)).map_err(|flaw| flaw.at(Site::Names))?;
    }
    let defined = unit.program.imported_functions..unit.program.functions.len() as u32;
    if defined.len() != unit.bodies.len() {
        let complaint =
            format!("the module defines {} functions, but has code for {}", defined.len(), unit.bodies.len());
        return Err(Flaw::new(complaint).at(Site::Module));
    }
    defined.zip(&unit.bodies).try_for_each(|(function, body)| code::check(&unit.program, function, body))
}

/// Checks an index into one of the module's lists.
fn exists(program: &Program, list: Immediate, index: u32) -> Result<(), Flaw> {
    let count = match list {
        Immediate::Function => program.functions.len(),
        Immediate::Type => program.types.len(),
        Immediate::Table => program.tables.len(),
        Immediate::Global => program.globals.len(),
        Immediate::Data => program.data.len(),
        Immediate::Element => program.elements.len(),
        Immediate::Offset | Immediate::Label | Immediate::Labels => return Ok(()),
    };
    require((index as usize) < count, || format!("there is no {} {index}: the module has {count}", list.noun()))
}

fn has_memory(program: &Program, user: &str) -> Result<(), Flaw> {
    require(program.memory.is_some(), || format!("{user} needs a memory, but the module has none"))
        .map_err(|flaw| flaw.with_cure("declare one, such as `memory 1`"))
}

/// A stray bit would be an address outside the memory, or a forged reference.
fn canonical(Const { ty, bits }: Const) -> Result<(), Flaw> {
    let allowed = match ty {
        ValType::I32 | ValType::F32 => u32::MAX.into(),
        ValType::I64 | ValType::F64 => u64::MAX,
        ValType::FuncRef | ValType::ExternRef => 0,
    };
    require(bits <= allowed, || format!("{bits:#x} is not a literal of type {ty}"))
}

#[inline]
fn require(rule: bool, complaint: impl FnOnce() -> String) -> Result<(), Flaw> {
    if rule { Ok(()) } else { Err(Flaw::new(complaint())) }
}

/// The type with its article, as in "an i32".
pub(crate) fn a(ty: ValType) -> String {
    format!("{} {ty}", if ty == ValType::FuncRef { "a" } else { "an" })
}
