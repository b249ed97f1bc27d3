//! Values whose types are known only at run time, and references to the host's own values.

use std::any::Any;
use std::num::NonZeroU32;

use hotphi_vm::bytecode as vm;
use hotphi_vm::runtime::Value;

use crate::store::{Handle, RawStore};
use crate::{AsContextMut, Error, ErrorKind, Func, Result, StoreContext, StoreContextMut, ValType};

/// An argument, a result, or the value of a global.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Val {
    /// A 32-bit integer.
    I32(i32),
    /// A 64-bit integer.
    I64(i64),
    /// The bits of a 32-bit float.
    F32(u32),
    /// The bits of a 64-bit float.
    F64(u64),
    /// A function, or null.
    FuncRef(Option<Func>),
    /// A value of the host's, or null.
    ExternRef(Option<ExternRef>),
}

macro_rules! numbers {
    ($($variant:ident: $ty:ident, $unwrap:ident, $from_bits:expr, $to_bits:expr;)*) => {$(
        impl Val {
            #[doc = concat!("The value, if it is an `", stringify!($ty), "`.")]
            pub fn $ty(&self) -> Option<$ty> {
                if let Val::$variant(bits) = *self { Some($from_bits(bits)) } else { None }
            }

            #[doc = concat!("The value. Panics unless it is an `", stringify!($ty), "`.")]
            #[track_caller]
            pub fn $unwrap(&self) -> $ty {
                self.$ty().expect(concat!("expected an ", stringify!($ty)))
            }
        }

        impl From<$ty> for Val {
            fn from(value: $ty) -> Self {
                Val::$variant($to_bits(value))
            }
        }
    )*};
}

numbers! {
    I32: i32, unwrap_i32, i32::from, i32::from;
    I64: i64, unwrap_i64, i64::from, i64::from;
    F32: f32, unwrap_f32, f32::from_bits, f32::to_bits;
    F64: f64, unwrap_f64, f64::from_bits, f64::to_bits;
}

impl Val {
    /// Zero or null; `None` for a type that has neither, of which there is none yet.
    pub fn default_for_ty(ty: &ValType) -> Option<Val> {
        Some(Val::zero(ty.to_vm()))
    }

    pub(crate) fn zero(ty: vm::ValType) -> Val {
        match ty {
            vm::ValType::I32 => Val::I32(0),
            vm::ValType::I64 => Val::I64(0),
            vm::ValType::F32 => Val::F32(0),
            vm::ValType::F64 => Val::F64(0),
            vm::ValType::FuncRef => Val::FuncRef(None),
            vm::ValType::ExternRef => Val::ExternRef(None),
        }
    }

    /// The function or null. Panics unless this is a `funcref`.
    #[track_caller]
    pub fn unwrap_funcref(&self) -> Option<&Func> {
        let Val::FuncRef(func) = self else { panic!("expected a funcref") };
        func.as_ref()
    }

    /// The host's value or null. Panics unless this is an `externref`.
    #[track_caller]
    pub fn unwrap_externref(&self) -> Option<&ExternRef> {
        let Val::ExternRef(reference) = self else { panic!("expected an externref") };
        reference.as_ref()
    }

    /// The value, if it is a reference.
    pub fn ref_(self) -> Option<Ref> {
        match self {
            Val::FuncRef(func) => Some(Ref::Func(func)),
            Val::ExternRef(reference) => Some(Ref::Extern(reference)),
            _ => None,
        }
    }

    pub(crate) fn from_vm(store: &RawStore, value: Value) -> Val {
        match value {
            Value::I32(value) => Val::I32(value),
            Value::I64(value) => Val::I64(value),
            Value::F32(bits) => Val::F32(bits),
            Value::F64(bits) => Val::F64(bits),
            Value::FuncRef(func) => Val::FuncRef(func.map(|func| Func(store.handle(func)))),
            Value::ExternRef(number) => Val::ExternRef(number.map(|number| ExternRef(store.handle(number)))),
        }
    }

    /// Fails unless the value is a `ty` of this store.
    pub(crate) fn to_vm(self, store: &RawStore, ty: vm::ValType) -> Result<Value> {
        let value = match self {
            Val::I32(value) => Value::I32(value),
            Val::I64(value) => Value::I64(value),
            Val::F32(bits) => Value::F32(bits),
            Val::F64(bits) => Value::F64(bits),
            Val::FuncRef(func) => Value::FuncRef(func.map(|func| store.open(func.0)).transpose()?),
            Val::ExternRef(reference) => Value::ExternRef(reference.map(|it| store.open(it.0)).transpose()?),
        };
        if value.ty() == ty { Ok(value) } else { Err(Error::usage(format!("expected {ty}, found {}", value.ty()))) }
    }
}

/// An element of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ref {
    /// A function, or null.
    Func(Option<Func>),
    /// A value of the host's, or null.
    Extern(Option<ExternRef>),
}

impl Ref {
    /// Whether it refers to nothing.
    pub fn is_null(&self) -> bool {
        matches!(self, Ref::Func(None) | Ref::Extern(None))
    }

    /// The function or null, if this is a `funcref`.
    pub fn as_func(&self) -> Option<Option<&Func>> {
        if let Ref::Func(func) = self { Some(func.as_ref()) } else { None }
    }

    /// The host's value or null, if this is an `externref`.
    pub fn as_extern(&self) -> Option<Option<&ExternRef>> {
        if let Ref::Extern(reference) = self { Some(reference.as_ref()) } else { None }
    }
}

impl From<Ref> for Val {
    fn from(reference: Ref) -> Self {
        match reference {
            Ref::Func(func) => Val::FuncRef(func),
            Ref::Extern(reference) => Val::ExternRef(reference),
        }
    }
}

macro_rules! references {
    ($($ty:ident => $in_ref:ident, $in_val:ident;)*) => {$(
        impl From<$ty> for Ref {
            fn from(reference: $ty) -> Self {
                Ref::$in_ref(Some(reference))
            }
        }

        impl From<$ty> for Val {
            fn from(reference: $ty) -> Self {
                Val::$in_val(Some(reference))
            }
        }
    )*};
}

references! {
    Func => Func, FuncRef;
    ExternRef => Extern, ExternRef;
}

/// A value of the host's that a guest can hold and pass on, but not look into. It lives as long as its store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ExternRef(pub(crate) Handle<NonZeroU32>);

impl ExternRef {
    /// Gives `value` to the store.
    pub fn new<T: Any + Send + Sync>(mut store: impl AsContextMut, value: T) -> Result<ExternRef> {
        let store = store.as_context_mut().raw;
        let number = u32::try_from(store.common().externs.len() + 1).ok().and_then(NonZeroU32::new);
        let number = number.ok_or_else(|| Error::of(ErrorKind::Limit, "the store is full of external references"))?;
        store.common_mut().externs.push(Box::new(value));
        Ok(ExternRef(store.handle(number)))
    }

    /// The value. It is always there; the `Option` is for the sake of Wasmtime's signature.
    pub fn data<'a, T: 'static>(
        &self,
        store: impl Into<StoreContext<'a, T>>,
    ) -> Result<Option<&'a (dyn Any + Send + Sync)>> {
        let store = store.into().raw;
        Ok(Some(&*store.common().externs[store.open(self.0)?.get() as usize - 1]))
    }

    /// As [`ExternRef::data`], to change.
    pub fn data_mut<'a, T: 'static>(
        &self,
        store: impl Into<StoreContextMut<'a, T>>,
    ) -> Result<Option<&'a mut (dyn Any + Send + Sync)>> {
        let store = store.into().raw;
        let index = store.open(self.0)?.get() as usize - 1;
        Ok(Some(&mut *store.common_mut().externs[index]))
    }
}
