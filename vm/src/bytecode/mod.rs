//! The typed register bytecode that the interpreter and both compilers read.

mod body;
mod flow;
mod op;
mod program;
pub mod semantics;
mod types;
pub mod typing;
pub mod verify;

pub use body::{Body, Const, Inst, Operand, Reg, Source};
pub use flow::{Flow, Span};
pub(crate) use op::opcode_table;
pub use op::{Immediate, Info, Op, Typing};
pub use program::{
    Bytes, ConstExpr, ConstOp, Data, Element, Export, ExternKind, Global, Import, Names, Program, SegmentMode,
};
pub use types::{FuncType, GlobalType, Limits, PAGE_SIZE, TableType, ValType};
pub use verify::verify;

/// A whole module in bytecode.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Unit {
    pub program: Program,
    /// One for each function that is not imported.
    pub bodies: Vec<Body>,
    pub names: Names,
}
