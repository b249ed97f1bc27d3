//! The owner of instances and of the host's data.

mod context;
mod interrupt;
mod limits;
mod raw;

use std::fmt;
use std::marker::PhantomData;
use std::time::Instant;

pub use context::{AsContext, AsContextMut, StoreContext, StoreContextMut};
pub use interrupt::InterruptHandle;
pub(crate) use interrupt::Schedule;
pub use limits::{ResourceLimiter, StoreLimits, StoreLimitsBuilder};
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

    /// Limits the memories, tables and instances that are made or grown from now on. `limiter` finds the limits,
    /// usually a [`StoreLimits`], in the host's data.
    pub fn limiter(&mut self, mut limiter: impl (FnMut(&mut T) -> &mut dyn ResourceLimiter) + Send + Sync + 'static) {
        self.raw.set_limiter(Box::new(move |data, growth| limits::ask(limiter(raw::host_in(data)), growth)));
    }

    /// The fuel that is left. Fails without [`Config::consume_fuel`](crate::Config::consume_fuel).
    pub fn get_fuel(&self) -> Result<u64> {
        self.as_context().get_fuel()
    }

    /// Replaces the fuel that is left, up to 2⁶³ − 1. Fails without
    /// [`Config::consume_fuel`](crate::Config::consume_fuel).
    ///
    /// A call succeeds only if its fuel suffices. A guest notices that it does not when it enters a function, goes
    /// round a loop, ends a bulk operation or finishes, so the straight code in between still runs, the same on every
    /// tier.
    pub fn set_fuel(&mut self, fuel: u64) -> Result<()> {
        self.as_context_mut().set_fuel(fuel)
    }

    /// A way to stop this store's guest from another thread. There is none without
    /// [`Config::interruptible`](crate::Config::interruptible).
    pub fn interrupt_handle(&self) -> Option<InterruptHandle> {
        self.as_context().interrupt_handle()
    }

    /// From `deadline` on, every call fails with [`Trap::Interrupt`](crate::Trap::Interrupt), until the deadline is
    /// replaced or removed. Fails without [`Config::interruptible`](crate::Config::interruptible).
    pub fn set_deadline(&mut self, deadline: impl Into<Option<Instant>>) -> Result<()> {
        self.as_context_mut().set_deadline(deadline)
    }

    /// As [`Store::set_deadline`], but after so many more calls of [`Engine::increment_epoch`]. A store begins with no
    /// such deadline, and it has no effect without [`Config::epoch_interruption`](crate::Config::epoch_interruption).
    pub fn set_epoch_deadline(&mut self, ticks_beyond_current: u64) {
        self.as_context_mut().set_epoch_deadline(ticks_beyond_current);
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
