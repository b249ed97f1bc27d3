//! Borrowed stores, so that one method serves a [`Store`](crate::Store) and a [`Caller`](crate::Caller) alike.

use std::marker::PhantomData;
use std::time::Instant;

use super::{InterruptHandle, RawStore, interrupt};
use crate::{Engine, Error, Result};

/// A store, borrowed to read.
pub struct StoreContext<'a, T: 'static> {
    pub(crate) raw: &'a RawStore,
    data: PhantomData<&'a mut T>,
}

/// A store, borrowed to change.
pub struct StoreContextMut<'a, T: 'static> {
    pub(crate) raw: &'a mut RawStore,
    data: PhantomData<&'a mut T>,
}

impl<'a, T> StoreContext<'a, T> {
    /// Safety: the store was made with a `T`.
    #[inline]
    pub(super) unsafe fn new(raw: &'a RawStore) -> Self {
        StoreContext { raw, data: PhantomData }
    }

    /// The host's data.
    #[inline]
    pub fn data(&self) -> &'a T {
        // SAFETY: see `new`.
        unsafe { self.raw.host() }
    }

    /// The engine that the store was made with.
    pub fn engine(&self) -> &'a Engine {
        &self.raw.common().engine
    }

    /// As [`Store::get_fuel`](crate::Store::get_fuel).
    pub fn get_fuel(&self) -> Result<u64> {
        require_fuel(self.raw).map(|()| self.raw.fuel().max(0) as u64)
    }

    /// As [`Store::interrupt_handle`](crate::Store::interrupt_handle).
    pub fn interrupt_handle(&self) -> Option<InterruptHandle> {
        self.raw.engine().settings.interruptible.then(|| InterruptHandle(self.raw.interrupt().clone()))
    }
}

impl<'a, T> StoreContextMut<'a, T> {
    /// Safety: the store was made with a `T`.
    #[inline]
    pub(crate) unsafe fn new(raw: &'a mut RawStore) -> Self {
        StoreContextMut { raw, data: PhantomData }
    }

    /// The host's data.
    #[inline]
    pub fn data(&self) -> &T {
        self.as_context().data()
    }

    /// The host's data, to change.
    #[inline]
    pub fn data_mut(&mut self) -> &mut T {
        self.as_context_mut().into_data()
    }

    #[inline]
    pub(crate) fn into_data(self) -> &'a mut T {
        // SAFETY: see `new`.
        unsafe { self.raw.host_mut() }
    }

    /// The engine that the store was made with.
    pub fn engine(&self) -> &Engine {
        self.as_context().engine()
    }

    /// As [`Store::get_fuel`](crate::Store::get_fuel).
    pub fn get_fuel(&self) -> Result<u64> {
        self.as_context().get_fuel()
    }

    /// As [`Store::set_fuel`](crate::Store::set_fuel).
    pub fn set_fuel(&mut self, fuel: u64) -> Result<()> {
        require_fuel(self.raw).map(|()| self.raw.set_fuel(fuel.try_into().unwrap_or(i64::MAX)))
    }

    /// As [`Store::set_deadline`](crate::Store::set_deadline).
    pub fn set_deadline(&mut self, deadline: impl Into<Option<Instant>>) -> Result<()> {
        let handle = self.as_context().interrupt_handle();
        let handle = handle.ok_or_else(|| Error::usage("a deadline needs `Config::interruptible`"))?;
        self.raw.common_mut().deadline =
            deadline.into().map(|time| interrupt::alarm_at(time, &handle.0)).transpose()?;
        Ok(())
    }

    /// As [`Store::set_epoch_deadline`](crate::Store::set_epoch_deadline).
    pub fn set_epoch_deadline(&mut self, ticks_beyond_current: u64) {
        let alarm = |handle: InterruptHandle| self.engine().epochs().after_ticks(ticks_beyond_current, &handle.0);
        self.raw.common_mut().epoch_deadline = self.as_context().interrupt_handle().map(alarm);
    }
}

fn require_fuel(store: &RawStore) -> Result<()> {
    if store.engine().settings.metered { Ok(()) } else { Err(Error::usage("fuel needs `Config::consume_fuel`")) }
}

/// Something through which a store can be read.
pub trait AsContext {
    /// The type of the host's data.
    type Data: 'static;

    /// Borrows the store.
    fn as_context(&self) -> StoreContext<'_, Self::Data>;
}

/// Something through which a store can be changed.
pub trait AsContextMut: AsContext {
    /// Borrows the store.
    fn as_context_mut(&mut self) -> StoreContextMut<'_, Self::Data>;
}

impl<T> AsContext for StoreContext<'_, T> {
    type Data = T;

    #[inline]
    fn as_context(&self) -> StoreContext<'_, T> {
        StoreContext { raw: self.raw, data: PhantomData }
    }
}

impl<T> AsContext for StoreContextMut<'_, T> {
    type Data = T;

    #[inline]
    fn as_context(&self) -> StoreContext<'_, T> {
        StoreContext { raw: self.raw, data: PhantomData }
    }
}

impl<T> AsContextMut for StoreContextMut<'_, T> {
    #[inline]
    fn as_context_mut(&mut self) -> StoreContextMut<'_, T> {
        StoreContextMut { raw: self.raw, data: PhantomData }
    }
}

impl<C: AsContext> AsContext for &C {
    type Data = C::Data;

    #[inline]
    fn as_context(&self) -> StoreContext<'_, C::Data> {
        C::as_context(self)
    }
}

impl<C: AsContext> AsContext for &mut C {
    type Data = C::Data;

    #[inline]
    fn as_context(&self) -> StoreContext<'_, C::Data> {
        C::as_context(self)
    }
}

impl<C: AsContextMut> AsContextMut for &mut C {
    #[inline]
    fn as_context_mut(&mut self) -> StoreContextMut<'_, C::Data> {
        C::as_context_mut(self)
    }
}

impl<'a, C: AsContext> From<&'a C> for StoreContext<'a, C::Data> {
    fn from(store: &'a C) -> Self {
        store.as_context()
    }
}

impl<'a, C: AsContext> From<&'a mut C> for StoreContext<'a, C::Data> {
    fn from(store: &'a mut C) -> Self {
        C::as_context(store)
    }
}

impl<'a, C: AsContextMut> From<&'a mut C> for StoreContextMut<'a, C::Data> {
    fn from(store: &'a mut C) -> Self {
        store.as_context_mut()
    }
}
