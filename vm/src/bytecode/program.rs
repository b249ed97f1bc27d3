//! What a module declares: everything but the code of its functions.
//!
//! In each index space the imports come first, in the order of [`Program::imports`].

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Deref, Range};
use std::sync::Arc;

use super::{Const, FuncType, GlobalType, Limits, Op, TableType, ValType};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Program {
    pub types: Vec<FuncType>,
    pub imports: Vec<Import>,
    /// The index of each function's type.
    pub functions: Vec<u32>,
    /// How many of the functions are imports, and so have no body.
    pub imported_functions: u32,
    pub tables: Vec<TableType>,
    pub memory: Option<Limits>,
    pub globals: Vec<Global>,
    pub exports: Vec<Export>,
    pub start: Option<u32>,
    pub elements: Vec<Element>,
    pub data: Vec<Data>,
    /// Whether the position of each instruction is a byte of WebAssembly, and not a line of text.
    pub positions_are_bytes: bool,
}

impl Program {
    pub fn function_type(&self, function: u32) -> &FuncType {
        &self.types[self.functions[function as usize] as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ExternKind {
    Function,
    Table,
    Memory,
    Global,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Import {
    pub module: String,
    pub name: String,
    pub kind: ExternKind,
    /// Its place in the index space of its kind, where its type is.
    pub index: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Export {
    pub name: String,
    pub kind: ExternKind,
    pub index: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Global {
    pub ty: GlobalType,
    /// `None` for an import.
    pub init: Option<ConstExpr>,
}

/// A value computed at instantiation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ConstExpr {
    Single(ConstOp),
    /// A stack program that leaves one value.
    Postfix(Box<[ConstOp]>),
}

impl ConstExpr {
    pub fn ops(&self) -> &[ConstOp] {
        match self {
            ConstExpr::Single(op) => std::slice::from_ref(op),
            ConstExpr::Postfix(ops) => ops,
        }
    }
}

impl From<Vec<ConstOp>> for ConstExpr {
    fn from(ops: Vec<ConstOp>) -> Self {
        if let [op] = ops[..] { ConstExpr::Single(op) } else { ConstExpr::Postfix(ops.into()) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConstOp {
    Const(Const),
    /// The value of an earlier, immutable global.
    Global(u32),
    Function(u32),
    /// Integer addition, subtraction or multiplication.
    Binary(Op),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SegmentMode {
    /// Copied to this table, or to the memory (index 0), at instantiation, and then dropped.
    Active { index: u32, offset: ConstExpr },
    /// Waits for `table.init` or `memory.init`.
    Passive,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    pub ty: ValType,
    pub mode: SegmentMode,
    pub items: Vec<ConstExpr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    pub mode: SegmentMode,
    pub bytes: Bytes,
}

/// Names for people to read, by index. They have no effect on what a program does, and may be any text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Names {
    pub functions: BTreeMap<u32, String>,
    pub globals: BTreeMap<u32, String>,
    pub tables: BTreeMap<u32, String>,
}

/// A share of an input file, which may be mapped, so that code and data need no copy.
#[derive(Clone)]
pub struct Bytes {
    whole: Arc<dyn AsRef<[u8]> + Send + Sync>,
    range: Range<usize>,
}

impl Bytes {
    pub fn new(whole: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Bytes { range: 0..whole.as_ref().len(), whole: Arc::new(whole) }
    }

    pub fn slice(&self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.range.len());
        Bytes { whole: self.whole.clone(), range: self.range.start + range.start..self.range.start + range.end }
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &(*self.whole).as_ref()[self.range.clone()]
    }
}

impl PartialEq for Bytes {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self.escape_ascii())
    }
}
