//! The names that a builder gives out. Each knows its maker, so one that strays is a mistake and not another object.

use std::sync::atomic::{AtomicU64, Ordering};

use hotphi_vm::bytecode::semantics::Bits;
use hotphi_vm::bytecode::{self as vm, Const, ExternKind};

use crate::{RefType, ValType};

/// One [`ModuleBuilder`](super::ModuleBuilder) or one [`Code`](super::Code).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Owner(u64);

impl Owner {
    pub fn new() -> Owner {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Owner(NEXT.fetch_add(1, Ordering::Relaxed))
    }

    pub fn handle(self, index: usize) -> Handle {
        Handle { owner: self, index: index as u32 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Handle {
    owner: Owner,
    index: u32,
}

/// The first misuse of a builder. Once there is one, what is built does not matter, since it is never finished.
#[derive(Debug, Default)]
pub(super) struct Mistake(pub Option<String>);

impl Mistake {
    pub fn note(&mut self, message: impl Into<String>) {
        self.0.get_or_insert_with(|| message.into());
    }

    /// The index in `handle`, which `owner` should have made.
    pub fn index(&mut self, owner: Owner, handle: Handle) -> u32 {
        if handle.owner == owner {
            return handle.index;
        }
        self.note("a register or label of another function, or a part of another module, was used");
        0
    }
}

macro_rules! handles {
    ($($(#[$doc:meta])* $name:ident $(: $kind:ident)?;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub struct $name(pub(super) Handle);

        $(impl From<$name> for Item {
            fn from(id: $name) -> Item {
                Item(ExternKind::$kind, id.0)
            }
        })?
    )*};
}

handles! {
    /// A function of the module that is being built.
    FuncId: Function;
    /// A global of the module that is being built.
    GlobalId: Global;
    /// A table of the module that is being built.
    TableId: Table;
    /// The memory of the module that is being built.
    MemoryId: Memory;
    /// Bytes that wait for [`Code::memory_init`](super::Code::memory_init).
    DataId;
    /// Functions that wait for [`Code::table_init`](super::Code::table_init).
    ElemId;
    /// A variable of one function. It has one type, and is zero or null until it is assigned.
    Reg;
    /// A place in one function.
    Label;
}

/// Something to export: a [`FuncId`], a [`GlobalId`], a [`TableId`] or a [`MemoryId`].
#[derive(Clone, Copy, Debug)]
pub struct Item(pub(super) ExternKind, pub(super) Handle);

/// An argument: a [`Reg`], or a literal. A literal has its Rust type's width, so write `1_i64` for an `i64`.
#[derive(Clone, Copy, Debug)]
pub struct Operand(pub(super) Value);

#[derive(Clone, Copy, Debug)]
pub(super) enum Value {
    Reg(Reg),
    Const(Const),
}

impl Operand {
    /// The null reference of a type.
    pub fn null(ty: RefType) -> Operand {
        Operand(Value::Const(Const { ty: ValType::from(ty).to_vm(), bits: 0 }))
    }
}

impl From<Reg> for Operand {
    fn from(reg: Reg) -> Operand {
        Operand(Value::Reg(reg))
    }
}

macro_rules! literals {
    ($($rust:ty: $ty:ident),*) => {$(
        impl From<$rust> for Operand {
            fn from(value: $rust) -> Operand {
                Operand(Value::Const(Const { ty: vm::ValType::$ty, bits: value.into_bits() }))
            }
        }
    )*};
}
literals!(i32: I32, u32: I32, i64: I64, u64: I64, f32: F32, f64: F64);
