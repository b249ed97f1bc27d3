//! Stores, their limits, and the handles by which C names what is in them.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use hotphi::wasi::WasiCtx;
use hotphi::{
    AsContext, AsContextMut, Caller, Engine, Extern, ExternRef, Func, Global, Instance, InterruptHandle, Memory,
    Result, StoreContext, StoreContextMut, StoreLimits, StoreLimitsBuilder, Table,
};

use crate::error::{Status, attempt, misuse, produce};
use crate::{Opaque, Out};

/// One type serves the host and its functions, so that the API needs each operation only once.
pub enum Store<'a> {
    Owned(hotphi::Store<Data>),
    Calling(Caller<'a, Data>),
}

pub struct Data {
    pub wasi: WasiCtx,
    host: Opaque,
    limits: StoreLimits,
    id: u64,
    /// By the index in their handles.
    items: Vec<Item>,
    indices: HashMap<Item, u64>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Handle {
    store: u64,
    index: u64,
}

macro_rules! items {
    ($($kind:ident $noun:literal)*) => {
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Item {
            $($kind($kind),)*
        }

        $(impl Kind for $kind {
            const NOUN: &str = $noun;

            fn of(item: Item) -> Option<Self> {
                if let Item::$kind(it) = item { Some(it) } else { None }
            }
        })*
    };
}

pub trait Kind: Sized {
    const NOUN: &str;

    fn of(item: Item) -> Option<Self>;
}

items! {
    Instance "an instance"  Func "a function"  Memory "a memory"  Table "a table"  Global "a global"
    ExternRef "an external reference"
}

impl Store<'_> {
    /// An item always gets the same handle, so looking one up in each call takes no more memory.
    pub fn handle(&mut self, item: Item) -> Handle {
        let mut context = self.as_context_mut();
        let Data { id, items, indices, .. } = context.data_mut();
        let index = indices.entry(item).or_insert_with(|| {
            items.push(item);
            items.len() as u64 - 1
        });
        Handle { store: *id, index: *index }
    }

    pub fn handle_of_export(&mut self, export: Extern) -> Result<Handle> {
        Ok(self.handle(match export {
            Extern::Func(func) => Item::Func(func),
            Extern::Memory(memory) => Item::Memory(memory),
            Extern::Table(table) => Item::Table(table),
            Extern::Global(global) => Item::Global(global),
            _ => return Err(misuse("the C API has no handle for this kind of export")),
        }))
    }

    pub fn open<K: Kind>(&self, handle: Handle) -> Result<K> {
        let data = self.as_context().data();
        let item = usize::try_from(handle.index).ok().and_then(|index| data.items.get(index));
        let item = item.filter(|_| handle.store == data.id).and_then(|&item| K::of(item));
        item.ok_or_else(|| misuse(format!("the handle is not {} of this store", K::NOUN)))
    }
}

impl AsContext for Store<'_> {
    type Data = Data;

    fn as_context(&self) -> StoreContext<'_, Data> {
        match self {
            Store::Owned(store) => store.as_context(),
            Store::Calling(caller) => caller.as_context(),
        }
    }
}

impl AsContextMut for Store<'_> {
    fn as_context_mut(&mut self) -> StoreContextMut<'_, Data> {
        match self {
            Store::Owned(store) => store.as_context_mut(),
            Store::Calling(caller) => caller.as_context_mut(),
        }
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_new(engine: &Engine, host: Opaque) -> Box<Store<'static>> {
    // Zero is for the null handle.
    static NEXT_ID: AtomicU64 = AtomicU64::new(1);
    let (id, (wasi, limits, items, indices)) = (NEXT_ID.fetch_add(1, Relaxed), Default::default());
    let mut store = hotphi::Store::new(engine, Data { wasi, host, limits, id, items, indices });
    store.limiter(|data| &mut data.limits);
    Box::new(Store::Owned(store))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_delete(_: Option<Box<Store<'static>>>) {}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_data(store: &Store<'_>) -> Opaque {
    store.as_context().data().host
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_set_limits(store: &mut Store<'_>, memory_bytes: usize, table_elements: usize) {
    let limits = StoreLimitsBuilder::new().memory_size(memory_bytes).table_elements(table_elements);
    store.as_context_mut().data_mut().limits = limits.build();
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_set_fuel(store: &mut Store<'_>, fuel: u64) -> Status {
    attempt(|| store.as_context_mut().set_fuel(fuel))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_get_fuel(store: &Store<'_>, out: Out<'_, u64>) -> Status {
    produce(out, || store.as_context().get_fuel())
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_set_timeout(store: &mut Store<'_>, milliseconds: u64) -> Status {
    let deadline = Instant::now().checked_add(Duration::from_millis(milliseconds)).filter(|_| milliseconds != u64::MAX);
    attempt(|| store.as_context_mut().set_deadline(deadline))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_interrupt_new(store: &Store<'_>, out: Out<'_, Box<InterruptHandle>>) -> Status {
    let handle = store.as_context().interrupt_handle().map(Box::new);
    produce(out, || handle.ok_or_else(|| misuse("an interrupt needs `hotphi_config_interruptible`")))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_interrupt_delete(_: Option<Box<InterruptHandle>>) {}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_interrupt_raise(handle: &InterruptHandle) {
    handle.interrupt();
}
