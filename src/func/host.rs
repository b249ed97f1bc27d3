//! Makes the host's closures into functions that a guest can call.

use std::marker::PhantomData;

use hotphi_vm::bytecode as vm;
use hotphi_vm::runtime::{HostFunction, Instance, Signature};

use super::slots::{self, Slots, for_each_tuple};
use super::{Caller, Func, WasmResults, WasmTy};
use crate::store::RawStore;
use crate::{AsContextMut, Error, FuncType, Result, StoreContextMut, Val};

/// A host function that is in no store yet, and may be put in any whose data is a `T`.
pub struct HostFunc<T> {
    signature: Signature,
    function: HostFunction,
    data: PhantomData<fn(&mut T)>,
}

impl<T: 'static> HostFunc<T> {
    /// Safety: `call` leaves results of `signature` in the slots whenever it succeeds.
    #[inline]
    unsafe fn new(
        signature: Signature,
        call: impl Fn(StoreContextMut<'_, T>, Option<Instance>) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let function = HostFunction::new(move |store, instance| {
            // SAFETY: only `add_to` puts this in a store.
            call(unsafe { StoreContextMut::new(RawStore::from_vm(store)) }, instance).map_err(Error::into_fault)
        });
        HostFunc { signature, function, data: PhantomData }
    }

    #[inline]
    fn typed<Params: Slots, R: WasmRet>(func: impl Fn(Caller<'_, T>, Params) -> R + Send + Sync + 'static) -> Self {
        let ty = vm::FuncType { params: Params::TYPES.to_vec(), results: R::Results::TYPES.to_vec() };
        // SAFETY: the signature is made from the types that are read and written.
        unsafe {
            HostFunc::new(Signature::new(&ty), move |mut store, instance| {
                let params = Params::read(store.raw);
                func(Caller { store: store.as_context_mut(), instance }, params).into_result()?.write(store.raw)
            })
        }
    }

    pub(crate) fn dynamic(
        FuncType(ty): FuncType,
        func: impl Fn(Caller<'_, T>, &[Val], &mut [Val]) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        // SAFETY: a caller leaves arguments of the signature, and `write_values` checks the results.
        unsafe {
            HostFunc::new(ty.clone(), move |mut store, instance| {
                let params = ty.params.iter().enumerate().map(|(index, &ty)| slots::read_value(store.raw, ty, index));
                let mut values: Vec<Val> = params.chain(ty.results.iter().map(|&ty| Val::zero(ty))).collect();
                let (params, results) = values.split_at_mut(ty.params.len());
                func(Caller { store: store.as_context_mut(), instance }, params, results)?;
                slots::write_values(store.raw, "host function's results", &ty.results, results)
            })
        }
    }

    pub(crate) fn add_to(&self, store: StoreContextMut<'_, T>) -> Func {
        // SAFETY: see `new`.
        let func = unsafe { store.raw.new_host_func(self.signature.clone(), self.function.clone()) };
        Func(store.raw.handle(func))
    }
}

impl<T> Clone for HostFunc<T> {
    fn clone(&self) -> Self {
        HostFunc { signature: self.signature.clone(), function: self.function.clone(), data: PhantomData }
    }
}

/// What a host function returns: [`WasmResults`], or a [`Result`] of them.
pub trait WasmRet: Returned {}

impl<R: Returned> WasmRet for R {}

pub trait Returned {
    type Results: Slots;

    fn into_result(self) -> Result<Self::Results>;
}

impl<R: WasmResults> Returned for R {
    type Results = R;

    #[inline]
    fn into_result(self) -> Result<R> {
        Ok(self)
    }
}

impl<R: WasmResults> Returned for Result<R> {
    type Results = R;

    #[inline]
    fn into_result(self) -> Result<R> {
        self
    }
}

/// A closure that can be a host function: it takes up to 16 [`WasmTy`]s, perhaps after a [`Caller`], and returns a
/// [`WasmRet`].
pub trait IntoFunc<T, Params, Results>: Send + Sync + 'static {
    #[doc(hidden)]
    fn into_host(self) -> HostFunc<T>;
}

macro_rules! closure {
    ($($ty:ident $index:tt)*) => {
        #[allow(unused_variables, reason = "the empty tuple has no fields")]
        impl<T: 'static, F, $($ty: WasmTy,)* R: WasmRet> IntoFunc<T, ($($ty,)*), R> for F
        where
            F: Fn($($ty),*) -> R + Send + Sync + 'static,
        {
            fn into_host(self) -> HostFunc<T> {
                HostFunc::typed(move |_, params: ($($ty,)*)| self($(params.$index),*))
            }
        }

        #[allow(unused_variables, reason = "the empty tuple has no fields")]
        impl<T: 'static, F, $($ty: WasmTy,)* R: WasmRet> IntoFunc<T, (Caller<'_, T>, $($ty,)*), R> for F
        where
            F: Fn(Caller<'_, T>, $($ty),*) -> R + Send + Sync + 'static,
        {
            fn into_host(self) -> HostFunc<T> {
                HostFunc::typed(move |caller, params: ($($ty,)*)| self(caller, $(params.$index),*))
            }
        }
    };
}

for_each_tuple!(closure);
