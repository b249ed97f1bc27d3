//! Calls whose types Rust knows.

use std::fmt;
use std::marker::PhantomData;

use hotphi_vm::bytecode::{FuncType, ValType};
use hotphi_vm::runtime::Target;

use super::{Func, ResumableCall, WasmParams, WasmResults};
use crate::store::RawStore;
use crate::{AsContextMut, Error, ErrorKind, Result};

/// A function whose type has been checked, and the fastest way to call one.
pub struct TypedFunc<Params, Results> {
    func: Func,
    target: Target,
    types: PhantomData<fn(Params) -> Results>,
}

impl<Params: WasmParams, Results: WasmResults> TypedFunc<Params, Results> {
    pub(super) fn new(store: &RawStore, func: Func) -> Result<Self> {
        check(store, func, Params::TYPES, Results::TYPES).map(|target| TypedFunc { func, target, types: PhantomData })
    }

    /// The function, without its Rust type.
    pub fn func(&self) -> &Func {
        &self.func
    }

    /// Calls the function.
    #[inline]
    pub fn call(&self, mut store: impl AsContextMut, params: Params) -> Result<Results> {
        let store = store.as_context_mut().raw;
        store.open(self.func.0)?;
        params.write(store)?;
        // SAFETY: this is the function's store, and `new` checked that these are its types.
        unsafe {
            store.call_in_slots(self.target).map_err(Error::from_fault)?;
            Ok(Results::read(store))
        }
    }

    /// As [`TypedFunc::call`], but the call pauses when its fuel is spent or a host function returns
    /// [`Suspend`](crate::Suspend).
    pub fn call_resumable(&self, mut store: impl AsContextMut, params: Params) -> Result<ResumableCall<Results>> {
        let store = store.as_context_mut().raw;
        let func = store.open(self.func.0)?;
        params.write(store)?;
        // SAFETY: as in `call`.
        unsafe { ResumableCall::start(store, func, |store, _| Results::read(store)) }
    }
}

fn check(store: &RawStore, func: Func, params: &[ValType], results: &[ValType]) -> Result<Target> {
    let func = store.open(func.0)?;
    let actual = &**store.signature(func);
    if actual.params == params && actual.results == results {
        return Ok(store.target(func));
    }
    let wanted = FuncType { params: params.to_vec(), results: results.to_vec() };
    Err(Error::of(ErrorKind::Link, format!("expected a function {wanted}, found {actual}")))
}

impl<Params, Results> Clone for TypedFunc<Params, Results> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Params, Results> Copy for TypedFunc<Params, Results> {}

impl<Params, Results> fmt::Debug for TypedFunc<Params, Results> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TypedFunc").field(&self.func).finish()
    }
}
