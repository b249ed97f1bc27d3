//! The runtime's store with what this crate keeps in it, whatever the type of the host's data.
//!
//! Most of the library works on a [`RawStore`], so that it is compiled once and not for each host.

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hotphi_vm::runtime as vm;

use super::interrupt::Alarm;
use crate::{Engine, Error, Result};

/// The name of an object, and the store in which it means something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Handle<I> {
    store: u64,
    item: I,
}

pub struct Common {
    id: u64,
    pub engine: Engine,
    /// What each external reference stands for, from number 1.
    pub externs: Vec<Box<dyn Any + Send + Sync>>,
    pub deadline: Option<Alarm>,
    pub epoch_deadline: Option<Alarm>,
}

/// What the runtime holds as the host's data. `common` is first, so that it can be found without knowing `T`.
#[repr(C)]
struct Data<T> {
    common: Common,
    host: T,
}

#[repr(transparent)]
pub struct RawStore(vm::Store);

impl RawStore {
    pub fn new<T: 'static>(engine: &Engine, host: T) -> RawStore {
        static STORES: AtomicU64 = AtomicU64::new(0);
        let common = Common {
            id: STORES.fetch_add(1, Relaxed),
            engine: engine.clone(),
            externs: Vec::new(),
            deadline: None,
            epoch_deadline: None,
        };
        RawStore(vm::Store::new(engine.vm(), Box::new(Data { common, host })))
    }

    /// # Safety
    ///
    /// `store` was made by [`RawStore::new`].
    #[inline]
    pub unsafe fn from_vm(store: &mut vm::Store) -> &mut RawStore {
        // SAFETY: the wrapper is transparent.
        unsafe { &mut *std::ptr::from_mut(store).cast() }
    }

    #[inline]
    pub fn common(&self) -> &Common {
        // SAFETY: the data is a `Data`, which begins with this.
        unsafe { &*std::ptr::from_ref(self.0.data()).cast() }
    }

    #[inline]
    pub fn common_mut(&mut self) -> &mut Common {
        // SAFETY: as in `common`.
        unsafe { &mut *std::ptr::from_mut(self.0.data_mut()).cast() }
    }

    /// # Safety
    ///
    /// The store was made with a `T`. Asking would cost every host function an indirect call.
    #[inline]
    pub(super) unsafe fn host<T>(&self) -> &T {
        // SAFETY: passed on to the caller.
        unsafe { &(*std::ptr::from_ref(self.0.data()).cast::<Data<T>>()).host }
    }

    /// Safety: as for [`RawStore::host`].
    #[inline]
    pub(super) unsafe fn host_mut<T>(&mut self) -> &mut T {
        // SAFETY: passed on to the caller.
        unsafe { &mut (*std::ptr::from_mut(self.0.data_mut()).cast::<Data<T>>()).host }
    }

    pub fn memory_and_host<T: 'static>(&mut self, memory: vm::Memory) -> (&mut [u8], &mut T) {
        let (bytes, data) = self.0.memory_and_data(memory);
        (bytes, host_in(data))
    }

    pub fn into_host<T: 'static>(self) -> T {
        self.0.into_data().downcast::<Data<T>>().expect(ONE_TYPE).host
    }

    #[inline]
    pub fn handle<I>(&self, item: I) -> Handle<I> {
        Handle { store: self.common().id, item }
    }

    /// What a handle names, if it is of this store.
    #[inline]
    pub fn open<I>(&self, handle: Handle<I>) -> Result<I> {
        if handle.store == self.common().id { Ok(handle.item) } else { Err(wrong_store()) }
    }

    /// As [`RawStore::open`], for a method that has no way to fail.
    #[inline]
    #[track_caller]
    pub fn own<I>(&self, handle: Handle<I>) -> I {
        assert!(handle.store == self.common().id, "{WRONG_STORE}");
        handle.item
    }
}

/// The host's part of the runtime's data.
pub(super) fn host_in<T: 'static>(data: &mut dyn Any) -> &mut T {
    &mut data.downcast_mut::<Data<T>>().expect(ONE_TYPE).host
}

const ONE_TYPE: &str = "a store and its contexts have one type of data";
const WRONG_STORE: &str = "a handle was used with a store that it does not belong to";

#[cold]
fn wrong_store() -> Error {
    Error::usage(WRONG_STORE)
}

impl Deref for RawStore {
    type Target = vm::Store;

    #[inline]
    fn deref(&self) -> &vm::Store {
        &self.0
    }
}

impl DerefMut for RawStore {
    #[inline]
    fn deref_mut(&mut self) -> &mut vm::Store {
        &mut self.0
    }
}
