//! Calls into guests and out to the host.
//!
//! Arguments and results cross in the store's slots, as bare bits. Everything that writes slots here checks the types
//! and the store of what it writes, which is all that the runtime asks.

mod caller;
mod host;
mod resumable;
mod slots;
mod typed;

use hotphi_vm::runtime as vm;

pub use caller::Caller;
pub(crate) use host::HostFunc;
pub use host::{IntoFunc, WasmRet};
pub use resumable::{ResumableCall, Suspend, SuspendedCall};
pub use slots::{WasmParams, WasmResults, WasmTy};
pub use typed::TypedFunc;

use crate::store::{Handle, RawStore};
use crate::{AsContext, AsContextMut, Error, FuncType, Result, Val};

/// A function of a guest or of the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Func(pub(crate) Handle<vm::Func>);

impl Func {
    /// A host function from a closure, which may take a [`Caller`] first and may return a [`Result`].
    pub fn wrap<T: 'static, Params, Results>(
        mut store: impl AsContextMut<Data = T>,
        func: impl IntoFunc<T, Params, Results>,
    ) -> Func {
        func.into_host().add_to(store.as_context_mut())
    }

    /// A host function whose type is known only at run time. It finds its results set to zero or null.
    pub fn new<T: 'static>(
        mut store: impl AsContextMut<Data = T>,
        ty: FuncType,
        func: impl Fn(Caller<'_, T>, &[Val], &mut [Val]) -> Result<()> + Send + Sync + 'static,
    ) -> Func {
        HostFunc::dynamic(ty, func).add_to(store.as_context_mut())
    }

    /// The function's type.
    #[track_caller]
    pub fn ty(&self, store: impl AsContext) -> FuncType {
        let store = store.as_context().raw;
        FuncType(store.signature(store.own(self.0)).clone())
    }

    /// Calls the function. `results` must have one place for each result.
    pub fn call(&self, mut store: impl AsContextMut, params: &[Val], results: &mut [Val]) -> Result<()> {
        let store = store.as_context_mut().raw;
        let func = self.prepare(store, params, Some(results.len()))?;
        // SAFETY: the slots hold the function's arguments, and then its results.
        unsafe {
            let target = store.target(func);
            store.call_in_slots(target).map_err(Error::from_fault)?;
            read_results(store, func, results);
        }
        Ok(())
    }

    /// As [`Func::call`], but the call pauses when its fuel is spent or a host function returns [`Suspend`].
    pub fn call_resumable(&self, mut store: impl AsContextMut, params: &[Val]) -> Result<ResumableCall<Vec<Val>>> {
        let store = store.as_context_mut().raw;
        let func = self.prepare(store, params, None)?;
        // SAFETY: the slots hold the function's arguments, and the reader is called when they hold its results.
        unsafe {
            ResumableCall::start(store, func, |store, func| {
                let mut results = vec![Val::I32(0); store.signature(func).results.len()];
                read_results(store, func, &mut results);
                results
            })
        }
    }

    /// Checks a call, and puts its arguments in the slots.
    fn prepare(&self, store: &mut RawStore, params: &[Val], results: Option<usize>) -> Result<vm::Func> {
        let func = store.open(self.0)?;
        let signature = store.signature(func).clone();
        slots::check_count("results", signature.results.len(), results.unwrap_or(signature.results.len()))?;
        slots::write_values(store, "arguments", &signature.params, params)?;
        Ok(func)
    }

    /// Checks the function's type once, so that calls need not.
    pub fn typed<Params: WasmParams, Results: WasmResults>(
        &self,
        store: impl AsContext,
    ) -> Result<TypedFunc<Params, Results>> {
        TypedFunc::new(store.as_context().raw, *self)
    }
}

/// Safety: the slots hold the results of `func`.
unsafe fn read_results(store: &mut RawStore, func: vm::Func, results: &mut [Val]) {
    for (index, result) in results.iter_mut().enumerate() {
        let ty = store.signature(func).results[index];
        // SAFETY: passed on to the caller.
        *result = unsafe { slots::read_value(store, ty, index) };
    }
}
