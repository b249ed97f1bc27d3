//! The owner of instances and of the host's data.

mod context;
mod raw;

use std::fmt;
use std::marker::PhantomData;

pub use context::{AsContext, AsContextMut, StoreContext, StoreContextMut};
pub(crate) use raw::{Handle, RawStore};

use crate::{Engine, Result};

/// Owns instances, everything that they share, and the host's data `T`. Nothing in it is freed until it is dropped.
///
/// A store can move between threads if `T` can.
pub struct Store<T: 'static> {
    raw: RawStore,
    data: PhantomData<*mut T>,
}

// SAFETY: apart from `T`, a store holds only what is `Send` and pointers into itself.
unsafe impl<T: Send> Send for Store<T> {}
// SAFETY: nothing in a store is changed through a shared reference to it.
unsafe impl<T: Sync> Sync for Store<T> {}

impl<T> Store<T> {
    /// An empty store, for the modules of `engine`.
    pub fn new(engine: &Engine, data: T) -> Store<T> {
        Store { raw: RawStore::new(engine, data), data: PhantomData }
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

    /// Frees everything but the host's data.
    pub fn into_data(self) -> T {
        self.raw.into_host()
    }

    /// The engine that the store was made with.
    pub fn engine(&self) -> &Engine {
        self.as_context().engine()
    }

    /// The fuel that is left. Fails without [`Config::consume_fuel`](crate::Config::consume_fuel).
    pub fn get_fuel(&self) -> Result<u64> {
        self.as_context().get_fuel()
    }

    /// Replaces the fuel that is left, up to 2⁶³ − 1. Fails without
    /// [`Config::consume_fuel`](crate::Config::consume_fuel).
    ///
    /// A guest looks at its fuel when it enters a function or goes round a loop, so it may overdraw by the straight
    /// code in between. It does so by the same amount on every tier.
    pub fn set_fuel(&mut self, fuel: u64) -> Result<()> {
        self.as_context_mut().set_fuel(fuel)
    }
}

impl<T> AsContext for Store<T> {
    type Data = T;

    #[inline]
    fn as_context(&self) -> StoreContext<'_, T> {
        // SAFETY: see `new`.
        unsafe { StoreContext::new(&self.raw) }
    }
}

impl<T> AsContextMut for Store<T> {
    #[inline]
    fn as_context_mut(&mut self) -> StoreContextMut<'_, T> {
        // SAFETY: see `new`.
        unsafe { StoreContextMut::new(&mut self.raw) }
    }
}

impl<T: Default> Default for Store<T> {
    fn default() -> Self {
        Store::new(&Engine::default(), T::default())
    }
}

impl<T: fmt::Debug> fmt::Debug for Store<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("data", self.data()).finish_non_exhaustive()
    }
}
