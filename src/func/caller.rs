//! What a host function knows of the call that it serves.

use hotphi_vm::runtime::Instance;

use crate::{AsContext, AsContextMut, Engine, Extern, InterruptHandle, Result, StoreContext, StoreContextMut};

/// A host function's view of its store, and of the instance that called it. Pass it wherever a store is wanted.
pub struct Caller<'a, T: 'static> {
    pub(super) store: StoreContextMut<'a, T>,
    pub(super) instance: Option<Instance>,
}

impl<T> Caller<'_, T> {
    /// An export of the calling instance. There is none if the host made the call itself.
    pub fn get_export(&mut self, name: &str) -> Option<Extern> {
        let store = &*self.store.raw;
        Some(Extern::from_vm(store, store.export(self.instance?, name)?))
    }

    /// The host's data.
    #[inline]
    pub fn data(&self) -> &T {
        self.store.data()
    }

    /// The host's data, to change.
    #[inline]
    pub fn data_mut(&mut self) -> &mut T {
        self.store.data_mut()
    }

    /// The engine that the store was made with.
    pub fn engine(&self) -> &Engine {
        self.store.engine()
    }

    /// As [`Store::get_fuel`](crate::Store::get_fuel).
    pub fn get_fuel(&self) -> Result<u64> {
        self.store.get_fuel()
    }

    /// As [`Store::set_fuel`](crate::Store::set_fuel).
    pub fn set_fuel(&mut self, fuel: u64) -> Result<()> {
        self.store.set_fuel(fuel)
    }

    /// As [`Store::interrupt_handle`](crate::Store::interrupt_handle). A host function that waits should do so in
    /// [`InterruptHandle::sleep`].
    pub fn interrupt_handle(&self) -> Option<InterruptHandle> {
        self.as_context().interrupt_handle()
    }
}

impl<T> AsContext for Caller<'_, T> {
    type Data = T;

    #[inline]
    fn as_context(&self) -> StoreContext<'_, T> {
        self.store.as_context()
    }
}

impl<T> AsContextMut for Caller<'_, T> {
    #[inline]
    fn as_context_mut(&mut self) -> StoreContextMut<'_, T> {
        self.store.as_context_mut()
    }
}
