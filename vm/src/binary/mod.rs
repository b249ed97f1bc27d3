//! The binary form of the bytecode, `.hpb`. `docs/bytecode.md` has its grammar.
//!
//! A stored file opens in every later release: the codes here never change, and anything new takes a new version.
//! Every item takes at least a byte of the file, so a small file cannot ask for much memory. Every section is
//! required, so a file that was cut short is never mistaken for a smaller module.

mod decode;
mod encode;
mod reader;

pub use decode::decode;
pub use encode::encode;

use crate::bytecode::{ExternKind, ValType};

pub const MAGIC: &[u8] = b"\0hpb";
/// The version that is written, and the newest that is read.
pub const VERSION: u32 = 1;

/// The sections, in their order in a file.
#[derive(Clone, Copy, Debug)]
enum Section {
    Names = 1,
    Types,
    Imports,
    Functions,
    Tables,
    Memory,
    Globals,
    Exports,
    Start,
    Elements,
    Data,
    Code,
}

/// A type's code is its place here.
const TYPES: [ValType; 6] =
    [ValType::I32, ValType::I64, ValType::F32, ValType::F64, ValType::FuncRef, ValType::ExternRef];

/// The code of an import's or export's kind is its place here.
const KINDS: [ExternKind; 4] = [ExternKind::Function, ExternKind::Table, ExternKind::Memory, ExternKind::Global];

/// The first byte of each step of a constant expression.
mod step {
    pub const END: u8 = 0;
    pub const LITERAL: u8 = 1;
    pub const GLOBAL: u8 = 2;
    pub const FUNCTION: u8 = 3;
    pub const BINARY: u8 = 4;
}
