//! The types of values and of the things that modules import and export.

use std::fmt;

use hotphi_vm::bytecode::{self as vm, ExternKind, Limits};
use hotphi_vm::runtime::{Module, Signature};

use crate::Engine;

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ValType {
    /// A 32-bit integer.
    I32,
    /// A 64-bit integer.
    I64,
    /// A 32-bit float.
    F32,
    /// A 64-bit float.
    F64,
    /// A reference.
    Ref(RefType),
}

/// The type of a reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RefType(vm::ValType);

impl RefType {
    /// A function, or null.
    pub const FUNCREF: RefType = RefType(vm::ValType::FuncRef);
    /// A value of the host's, or null.
    pub const EXTERNREF: RefType = RefType(vm::ValType::ExternRef);
}

impl ValType {
    /// A function, or null.
    pub const FUNCREF: ValType = ValType::Ref(RefType::FUNCREF);
    /// A value of the host's, or null.
    pub const EXTERNREF: ValType = ValType::Ref(RefType::EXTERNREF);

    pub(crate) fn from_vm(ty: vm::ValType) -> ValType {
        match ty {
            vm::ValType::I32 => ValType::I32,
            vm::ValType::I64 => ValType::I64,
            vm::ValType::F32 => ValType::F32,
            vm::ValType::F64 => ValType::F64,
            vm::ValType::FuncRef | vm::ValType::ExternRef => ValType::Ref(RefType(ty)),
        }
    }

    pub(crate) fn to_vm(self) -> vm::ValType {
        match self {
            ValType::I32 => vm::ValType::I32,
            ValType::I64 => vm::ValType::I64,
            ValType::F32 => vm::ValType::F32,
            ValType::F64 => vm::ValType::F64,
            ValType::Ref(ty) => ty.0,
        }
    }
}

impl From<RefType> for ValType {
    fn from(ty: RefType) -> Self {
        ValType::Ref(ty)
    }
}

impl fmt::Display for ValType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_vm().fmt(f)
    }
}

/// A function's parameters and results.
#[derive(Clone)]
pub struct FuncType(pub(crate) Signature);

impl FuncType {
    /// A type serves every engine; the parameter is there for the sake of Wasmtime's signature.
    pub fn new(
        _engine: &Engine,
        params: impl IntoIterator<Item = ValType>,
        results: impl IntoIterator<Item = ValType>,
    ) -> FuncType {
        let params = params.into_iter().map(ValType::to_vm).collect();
        FuncType(Signature::new(&vm::FuncType { params, results: results.into_iter().map(ValType::to_vm).collect() }))
    }

    /// The types of the parameters.
    pub fn params(&self) -> impl ExactSizeIterator<Item = ValType> + '_ {
        self.0.params.iter().copied().map(ValType::from_vm)
    }

    /// The types of the results.
    pub fn results(&self) -> impl ExactSizeIterator<Item = ValType> + '_ {
        self.0.results.iter().copied().map(ValType::from_vm)
    }
}

impl PartialEq for FuncType {
    fn eq(&self, other: &Self) -> bool {
        self.0.id() == other.0.id()
    }
}

impl Eq for FuncType {}

impl fmt::Display for FuncType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", *self.0)
    }
}

impl fmt::Debug for FuncType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FuncType({self})")
    }
}

/// A memory's least and greatest size, in pages of 64 KiB.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemoryType(pub(crate) Limits);

impl MemoryType {
    /// With no maximum, a memory can grow to 4 GiB.
    pub fn new(minimum: u32, maximum: Option<u32>) -> MemoryType {
        MemoryType(Limits { min: minimum, max: maximum })
    }

    /// The least number of pages.
    pub fn minimum(&self) -> u64 {
        self.0.min.into()
    }

    /// The greatest number of pages.
    pub fn maximum(&self) -> Option<u64> {
        self.0.max.map(u64::from)
    }
}

/// What a table holds, and its least and greatest size.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableType {
    element: RefType,
    limits: Limits,
}

impl TableType {
    /// The sizes are in elements.
    pub fn new(element: RefType, minimum: u32, maximum: Option<u32>) -> TableType {
        TableType { element, limits: Limits { min: minimum, max: maximum } }
    }

    /// The type of each element.
    pub fn element(&self) -> &RefType {
        &self.element
    }

    /// The least number of elements.
    pub fn minimum(&self) -> u64 {
        self.limits.min.into()
    }

    /// The greatest number of elements.
    pub fn maximum(&self) -> Option<u64> {
        self.limits.max.map(u64::from)
    }

    pub(crate) fn from_vm(ty: vm::TableType) -> TableType {
        TableType { element: RefType(ty.element), limits: ty.limits }
    }

    pub(crate) fn to_vm(&self) -> vm::TableType {
        vm::TableType { element: self.element.0, limits: self.limits }
    }
}

/// Whether a global can be set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mutability {
    /// It keeps its first value.
    Const,
    /// It can be set.
    Var,
}

/// What a global holds, and whether it can be set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GlobalType {
    content: ValType,
    mutability: Mutability,
}

impl GlobalType {
    /// A global that holds a `content`.
    pub fn new(content: ValType, mutability: Mutability) -> GlobalType {
        GlobalType { content, mutability }
    }

    /// The type of the value.
    pub fn content(&self) -> &ValType {
        &self.content
    }

    /// Whether it can be set.
    pub fn mutability(&self) -> Mutability {
        self.mutability
    }

    pub(crate) fn from_vm(ty: vm::GlobalType) -> GlobalType {
        GlobalType::new(ValType::from_vm(ty.content), if ty.mutable { Mutability::Var } else { Mutability::Const })
    }

    pub(crate) fn to_vm(&self) -> vm::GlobalType {
        vm::GlobalType { content: self.content.to_vm(), mutable: self.mutability == Mutability::Var }
    }
}

/// The type of an import or an export.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExternType {
    /// A function's.
    Func(FuncType),
    /// A global's.
    Global(GlobalType),
    /// A table's.
    Table(TableType),
    /// A memory's.
    Memory(MemoryType),
}

impl ExternType {
    pub(crate) fn of(module: &Module, kind: ExternKind, index: u32) -> ExternType {
        let program = &module.program;
        match kind {
            ExternKind::Function => ExternType::Func(FuncType(module.signature(index).clone())),
            ExternKind::Global => ExternType::Global(GlobalType::from_vm(program.globals[index as usize].ty)),
            ExternKind::Table => ExternType::Table(TableType::from_vm(program.tables[index as usize])),
            ExternKind::Memory => ExternType::Memory(MemoryType(program.memory.expect("the module has a memory"))),
        }
    }

    /// The type, if it is a function's.
    pub fn func(&self) -> Option<&FuncType> {
        if let ExternType::Func(ty) = self { Some(ty) } else { None }
    }

    /// The type, if it is a global's.
    pub fn global(&self) -> Option<&GlobalType> {
        if let ExternType::Global(ty) = self { Some(ty) } else { None }
    }

    /// The type, if it is a table's.
    pub fn table(&self) -> Option<&TableType> {
        if let ExternType::Table(ty) = self { Some(ty) } else { None }
    }

    /// The type, if it is a memory's.
    pub fn memory(&self) -> Option<&MemoryType> {
        if let ExternType::Memory(ty) = self { Some(ty) } else { None }
    }
}
