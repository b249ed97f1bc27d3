//! A variable that instances and the host can share.

use hotphi_vm::runtime as vm;

use crate::store::Handle;
use crate::{AsContext, AsContextMut, Error, GlobalType, Result, Val};

/// A variable or a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Global(pub(crate) Handle<vm::Global>);

impl Global {
    /// Fails unless the value fits the type.
    pub fn new(mut store: impl AsContextMut, ty: GlobalType, val: Val) -> Result<Global> {
        let (store, ty) = (store.as_context_mut().raw, ty.to_vm());
        let value = val.to_vm(store, ty.content)?;
        let global = store.new_global(ty, value);
        Ok(Global(store.handle(global)))
    }

    /// Its type.
    #[track_caller]
    pub fn ty(&self, store: impl AsContext) -> GlobalType {
        let store = store.as_context().raw;
        GlobalType::from_vm(store.global_type(store.own(self.0)))
    }

    /// Its value.
    #[track_caller]
    pub fn get(&self, store: impl AsContext) -> Val {
        let store = store.as_context().raw;
        Val::from_vm(store, store.global_get(store.own(self.0)))
    }

    /// Fails if the global is a constant, or the value does not fit its type.
    pub fn set(&self, mut store: impl AsContextMut, val: Val) -> Result<()> {
        let store = store.as_context_mut().raw;
        let global = store.open(self.0)?;
        let ty = store.global_type(global);
        if !ty.mutable {
            return Err(Error::usage("a constant global cannot be set"));
        }
        val.to_vm(store, ty.content).map(|value| store.global_set(global, value))
    }
}
