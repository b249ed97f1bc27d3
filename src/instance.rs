//! A module brought to life in a store, and the way to its exports.

use hotphi_vm::runtime as vm;

use crate::store::{Handle, RawStore};
use crate::{
    AsContext, AsContextMut, Error, ErrorKind, Extern, Func, Global, Memory, Module, Result, StoreContext, Table,
    TypedFunc, WasmParams, WasmResults,
};

/// A module with its imports, memory, tables and globals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Instance(Handle<vm::Instance>);

impl Instance {
    /// Instantiates `module` with one item for each of its imports, in order, and runs its start function.
    /// A [`Linker`](crate::Linker) finds imports by name.
    pub fn new(mut store: impl AsContextMut, module: &Module, imports: &[Extern]) -> Result<Instance> {
        Instance::instantiate(store.as_context_mut().raw, module, imports)
    }

    fn instantiate(store: &mut RawStore, module: &Module, imports: &[Extern]) -> Result<Instance> {
        let imports = imports.iter().map(|import| import.to_vm(store)).collect::<Result<Vec<_>>>()?;
        let instance = store.instantiate(module.vm(), &imports).map_err(Error::from_fault)?;
        Ok(Instance(store.handle(instance)))
    }

    /// Every export, in the module's order.
    pub fn exports<'a, T: 'static>(
        &self,
        store: impl Into<StoreContext<'a, T>>,
    ) -> impl ExactSizeIterator<Item = Export<'a>> {
        let store = store.into().raw;
        let instance = store.own(self.0);
        store.module(instance).program.exports.iter().map(move |export| Export {
            name: &export.name,
            item: Extern::from_vm(store, store.item(instance, export.kind, export.index)),
        })
    }

    pub(crate) fn check_store(&self, store: impl AsContext) -> Result<()> {
        store.as_context().raw.open(self.0).map(drop)
    }

    /// The export called `name`.
    pub fn get_export(&self, store: impl AsContext, name: &str) -> Option<Extern> {
        let store = store.as_context().raw;
        Some(Extern::from_vm(store, store.export(store.open(self.0).ok()?, name)?))
    }

    /// The export called `name`, if it is a function.
    pub fn get_func(&self, store: impl AsContext, name: &str) -> Option<Func> {
        self.get_export(store, name)?.into_func()
    }

    /// The export called `name`, which must be a function of these types.
    pub fn get_typed_func<Params: WasmParams, Results: WasmResults>(
        &self,
        store: impl AsContext,
        name: &str,
    ) -> Result<TypedFunc<Params, Results>> {
        self.check_store(&store)?;
        let missing = || Error::of(ErrorKind::Link, format!("no function is exported as `{name}`"));
        let func = self.get_func(&store, name).ok_or_else(missing)?;
        func.typed(store)
            .map_err(|why| Error::of(ErrorKind::Link, format!("wrong type for the export `{name}`: {why}")))
    }

    /// The export called `name`, if it is a memory.
    pub fn get_memory(&self, store: impl AsContext, name: &str) -> Option<Memory> {
        self.get_export(store, name)?.into_memory()
    }

    /// The export called `name`, if it is a table.
    pub fn get_table(&self, store: impl AsContext, name: &str) -> Option<Table> {
        self.get_export(store, name)?.into_table()
    }

    /// The export called `name`, if it is a global.
    pub fn get_global(&self, store: impl AsContext, name: &str) -> Option<Global> {
        self.get_export(store, name)?.into_global()
    }
}

/// One of [`Instance::exports`].
#[derive(Clone, Debug)]
pub struct Export<'a> {
    name: &'a str,
    item: Extern,
}

impl<'a> Export<'a> {
    /// What it is exported as.
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// What is exported.
    pub fn into_extern(self) -> Extern {
        self.item
    }
}
