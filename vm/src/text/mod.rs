//! The text form of the bytecode, `.hpa`. `docs/bytecode.md` has its grammar.
//!
//! A stored file opens in every later release. So the only reserved words are `null`, `inf` and `nan`: any other may
//! name a register or a function, and a new opcode, type or declaration cannot change the meaning of an old file.

mod constant;
mod function;
mod lexer;
mod literal;
mod module;
mod print;
mod statement;

pub use module::assemble;
pub use print::{disassemble, disassemble_function};

type Result<T> = std::result::Result<T, crate::LoadError>;
