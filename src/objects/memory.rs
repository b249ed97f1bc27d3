//! A guest's linear memory, as the host sees it.

use std::fmt;

use hotphi_vm::limits::MEMORY_PAGES;
use hotphi_vm::runtime as vm;

use crate::store::Handle;
use crate::{AsContext, AsContextMut, Error, ErrorKind, MemoryType, Result, StoreContext, StoreContextMut};

/// A guest's bytes, in pages of 64 KiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Memory(pub(crate) Handle<vm::Memory>);

impl Memory {
    /// A memory of zeros, of the type's minimum size.
    pub fn new(mut store: impl AsContextMut, ty: MemoryType) -> Result<Memory> {
        let store = store.as_context_mut().raw;
        super::check_limits(ty.0, MEMORY_PAGES.max)?;
        store.new_memory(ty.0).map(|memory| Memory(store.handle(memory))).map_err(Error::from_fault)
    }

    /// Its type, with its present size as the minimum.
    #[track_caller]
    pub fn ty(&self, store: impl AsContext) -> MemoryType {
        let store = store.as_context().raw;
        MemoryType(store.memory_limits(store.own(self.0)))
    }

    /// Its size in pages.
    #[track_caller]
    pub fn size(&self, store: impl AsContext) -> u64 {
        self.ty(store).minimum()
    }

    /// Its size in bytes.
    #[track_caller]
    pub fn data_size(&self, store: impl AsContext) -> usize {
        self.data(store.as_context()).len()
    }

    /// Its bytes.
    #[track_caller]
    pub fn data<'a, T: 'static>(&self, store: impl Into<StoreContext<'a, T>>) -> &'a [u8] {
        let store = store.into().raw;
        store.memory_bytes(store.own(self.0))
    }

    /// Its bytes, to change.
    #[track_caller]
    pub fn data_mut<'a, T: 'static>(&self, store: impl Into<StoreContextMut<'a, T>>) -> &'a mut [u8] {
        let store = store.into().raw;
        let memory = store.own(self.0);
        store.memory_bytes_mut(memory)
    }

    /// Its bytes and the host's data, both at once.
    #[track_caller]
    pub fn data_and_store_mut<'a, T: 'static>(
        &self,
        store: impl Into<StoreContextMut<'a, T>>,
    ) -> (&'a mut [u8], &'a mut T) {
        let store = store.into().raw;
        store.memory_and_host(store.own(self.0))
    }

    /// Fills `buffer` from the bytes at `offset`.
    pub fn read(&self, store: impl AsContext, offset: usize, buffer: &mut [u8]) -> Result<(), MemoryAccessError> {
        let store = store.as_context().raw;
        let bytes = store.memory_bytes(store.open(self.0).map_err(|_| MemoryAccessError::WRONG_STORE)?);
        buffer.copy_from_slice(&bytes[span(offset, buffer.len(), bytes.len())?]);
        Ok(())
    }

    /// Copies `buffer` to the bytes at `offset`.
    pub fn write(&self, mut store: impl AsContextMut, offset: usize, buffer: &[u8]) -> Result<(), MemoryAccessError> {
        let store = store.as_context_mut().raw;
        let memory = store.open(self.0).map_err(|_| MemoryAccessError::WRONG_STORE)?;
        let bytes = store.memory_bytes_mut(memory);
        let span = span(offset, buffer.len(), bytes.len())?;
        bytes[span].copy_from_slice(buffer);
        Ok(())
    }

    /// Adds `delta` pages of zeros, and gives the old number of pages.
    pub fn grow(&self, mut store: impl AsContextMut, delta: u64) -> Result<u64> {
        let store = store.as_context_mut().raw;
        let memory = store.open(self.0)?;
        let old = store.memory_grow(memory, delta.try_into().unwrap_or(u32::MAX)).map_err(Error::from_fault)?;
        old.map(u64::from)
            .ok_or_else(|| Error::of(ErrorKind::Limit, format!("cannot grow the memory by {delta} pages")))
    }
}

fn span(offset: usize, len: usize, size: usize) -> Result<std::ops::Range<usize>, MemoryAccessError> {
    offset.checked_add(len).filter(|&end| end <= size).map(|end| offset..end).ok_or(MemoryAccessError::OUT_OF_BOUNDS)
}

/// Why [`Memory::read`] or [`Memory::write`] did nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemoryAccessError(&'static str);

impl MemoryAccessError {
    const OUT_OF_BOUNDS: Self = MemoryAccessError("out of bounds memory access");
    const WRONG_STORE: Self = MemoryAccessError("the memory belongs to another store");
}

impl fmt::Display for MemoryAccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for MemoryAccessError {}
