//! A table of references, as the host sees it.

use hotphi_vm::runtime::{self as vm, Value};

use crate::store::{Handle, RawStore};
use crate::{AsContext, AsContextMut, Error, ErrorKind, Ref, Result, TableType, Trap, Val};

/// A row of references, all of one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Table(pub(crate) Handle<vm::Table>);

impl Table {
    /// A table of the type's minimum size, full of `init`.
    pub fn new(mut store: impl AsContextMut, ty: TableType, init: Ref) -> Result<Table> {
        let (store, ty) = (store.as_context_mut().raw, ty.to_vm());
        super::check_limits(ty.limits, u32::MAX.into())?;
        let init = Val::from(init).to_vm(store, ty.element)?;
        store.new_table(ty, init).map(|table| Table(store.handle(table))).map_err(Error::from_fault)
    }

    /// Its type, with its present size as the minimum.
    #[track_caller]
    pub fn ty(&self, store: impl AsContext) -> TableType {
        let store = store.as_context().raw;
        TableType::from_vm(store.table_type(store.own(self.0)))
    }

    /// The number of its elements.
    #[track_caller]
    pub fn size(&self, store: impl AsContext) -> u64 {
        self.ty(store).minimum()
    }

    /// An element, unless `index` is past the end.
    pub fn get(&self, store: impl AsContext, index: u64) -> Option<Ref> {
        let store = store.as_context().raw;
        Val::from_vm(store, store.table_get(store.open(self.0).ok()?, index.try_into().ok()?)?).ref_()
    }

    /// Fails if `index` is past the end, or the reference is of another type.
    pub fn set(&self, mut store: impl AsContextMut, index: u64, val: Ref) -> Result<()> {
        let store = store.as_context_mut().raw;
        let (table, value) = self.with_element(store, val)?;
        Ok(store.table_set(table, index.try_into().unwrap_or(u32::MAX), value).ok_or(Trap::TableOutOfBounds)?)
    }

    /// Adds `delta` copies of `init`, and gives the old number of elements.
    pub fn grow(&self, mut store: impl AsContextMut, delta: u64, init: Ref) -> Result<u64> {
        let store = store.as_context_mut().raw;
        let (table, value) = self.with_element(store, init)?;
        let old = store.table_grow(table, delta.try_into().unwrap_or(u32::MAX), value).map_err(Error::from_fault)?;
        old.map(u64::from).ok_or_else(|| Error::of(ErrorKind::Limit, format!("cannot grow the table by {delta}")))
    }

    fn with_element(&self, store: &RawStore, element: Ref) -> Result<(vm::Table, Value)> {
        let table = store.open(self.0)?;
        Ok((table, Val::from(element).to_vm(store, store.table_type(table).element)?))
    }
}
