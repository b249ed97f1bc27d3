//! Finds a module's imports by name.

use std::fmt;
use std::sync::Arc;

use hashbrown::HashMap;
use hotphi_vm::printable;

use crate::func::HostFunc;
use crate::{
    AsContext, AsContextMut, Caller, Engine, Error, ErrorKind, Extern, ExternType, FuncType, Instance, IntoFunc,
    Module, Result, StoreContextMut, Val,
};

/// What modules may import, by module name and item name.
///
/// Host functions belong to no store, so a linker that holds only those can serve any number of stores and threads.
pub struct Linker<T> {
    engine: Engine,
    modules: HashMap<Box<str>, HashMap<Box<str>, Definition<T>>>,
    allow_shadowing: bool,
}

enum Definition<T> {
    Host(HostFunc<T>),
    Stored(Extern),
}

impl<T: 'static> Linker<T> {
    /// A linker that defines nothing.
    pub fn new(engine: &Engine) -> Linker<T> {
        Linker { engine: engine.clone(), modules: HashMap::new(), allow_shadowing: false }
    }

    /// The engine that the linker was made with.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Whether a name may be defined again. By default that is an error.
    pub fn allow_shadowing(&mut self, allow: bool) -> &mut Self {
        self.allow_shadowing = allow;
        self
    }

    /// Defines a host function, as [`Func::wrap`](crate::Func::wrap) makes one.
    pub fn func_wrap<Params, Results>(
        &mut self,
        module: &str,
        name: &str,
        func: impl IntoFunc<T, Params, Results>,
    ) -> Result<&mut Self> {
        self.insert(module, name, Definition::Host(func.into_host()))
    }

    /// Defines a host function, as [`Func::new`](crate::Func::new) makes one.
    pub fn func_new(
        &mut self,
        module: &str,
        name: &str,
        ty: FuncType,
        func: impl Fn(Caller<'_, T>, &[Val], &mut [Val]) -> Result<()> + Send + Sync + 'static,
    ) -> Result<&mut Self> {
        self.insert(module, name, Definition::Host(HostFunc::dynamic(ty, func)))
    }

    /// Defines an item of `store`. A module that imports it can only be instantiated there.
    pub fn define(
        &mut self,
        store: impl AsContext<Data = T>,
        module: &str,
        name: &str,
        item: impl Into<Extern>,
    ) -> Result<&mut Self> {
        let item = item.into();
        item.to_vm(store.as_context().raw)?;
        self.insert(module, name, Definition::Stored(item))
    }

    /// Defines every export of `instance` under the name `module`.
    pub fn instance(&mut self, store: impl AsContext<Data = T>, module: &str, instance: Instance) -> Result<&mut Self> {
        instance.check_store(&store)?;
        for export in instance.exports(store.as_context()) {
            self.insert(module, export.name(), Definition::Stored(export.into_extern()))?;
        }
        Ok(self)
    }

    /// Defines each function that `module` imports and the linker lacks as one that fails when it is called.
    pub fn define_unknown_imports_as_traps(&mut self, module: &Module) -> Result<()> {
        for import in module.imports() {
            if let (None, ExternType::Func(ty)) = (self.find(import.module(), import.name()), import.ty()) {
                let message = unknown(import.module(), import.name()).to_string();
                self.func_new(import.module(), import.name(), ty, move |_, _, _| {
                    Err(Error::of(ErrorKind::Link, message.clone()))
                })?;
            }
        }
        Ok(())
    }

    /// What is defined by a name, as an item of `store`.
    pub fn get(&self, mut store: impl AsContextMut<Data = T>, module: &str, name: &str) -> Result<Extern> {
        self.require(module, name)?.item(store.as_context_mut())
    }

    /// Instantiates `module` with its imports from here, and runs its start function.
    pub fn instantiate(&self, mut store: impl AsContextMut<Data = T>, module: &Module) -> Result<Instance> {
        instantiate(store.as_context_mut(), module, self.resolve(module)?)
    }

    /// Finds the imports of `module` once, for any number of instances.
    pub fn instantiate_pre(&self, module: &Module) -> Result<InstancePre<T>> {
        Ok(InstancePre { module: module.clone(), imports: self.resolve(module)?.into_iter().cloned().collect() })
    }

    fn resolve(&self, module: &Module) -> Result<Vec<&Definition<T>>> {
        module.imports().map(|import| self.require(import.module(), import.name())).collect()
    }

    fn require(&self, module: &str, name: &str) -> Result<&Definition<T>> {
        self.find(module, name).ok_or_else(|| unknown(module, name))
    }

    fn find(&self, module: &str, name: &str) -> Option<&Definition<T>> {
        self.modules.get(module)?.get(name)
    }

    fn insert(&mut self, module: &str, name: &str, definition: Definition<T>) -> Result<&mut Self> {
        if !self.allow_shadowing && self.find(module, name).is_some() {
            return Err(Error::usage(format!("`{}::{}` is defined twice", printable(module), printable(name))));
        }
        self.modules.entry(module.into()).or_default().insert(name.into(), definition);
        Ok(self)
    }
}

impl<T: 'static> Definition<T> {
    fn item(&self, store: StoreContextMut<'_, T>) -> Result<Extern> {
        match self {
            Definition::Host(func) => Ok(func.add_to(store).into()),
            Definition::Stored(item) => item.to_vm(store.raw).map(|_| *item),
        }
    }
}

fn instantiate<'a, T: 'static>(
    mut store: StoreContextMut<'_, T>,
    module: &Module,
    imports: impl IntoIterator<Item = &'a Definition<T>>,
) -> Result<Instance> {
    let imports = imports.into_iter().map(|import| import.item(store.as_context_mut())).collect::<Result<Vec<_>>>()?;
    Instance::new(store, module, &imports)
}

/// A module whose imports have been found, by [`Linker::instantiate_pre`].
pub struct InstancePre<T> {
    module: Module,
    imports: Arc<[Definition<T>]>,
}

impl<T: 'static> InstancePre<T> {
    /// The module that it instantiates.
    pub fn module(&self) -> &Module {
        &self.module
    }

    /// As [`Linker::instantiate`].
    pub fn instantiate(&self, mut store: impl AsContextMut<Data = T>) -> Result<Instance> {
        instantiate(store.as_context_mut(), &self.module, &*self.imports)
    }
}

impl<T> Clone for InstancePre<T> {
    fn clone(&self) -> Self {
        InstancePre { module: self.module.clone(), imports: self.imports.clone() }
    }
}

impl<T> fmt::Debug for InstancePre<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("InstancePre").field(&self.module).finish()
    }
}

fn unknown(module: &str, name: &str) -> Error {
    Error::of(ErrorKind::Link, format!("unknown import: `{}::{}` is not defined", printable(module), printable(name)))
}

impl<T> Clone for Linker<T> {
    fn clone(&self) -> Self {
        Linker { engine: self.engine.clone(), modules: self.modules.clone(), allow_shadowing: self.allow_shadowing }
    }
}

impl<T> Clone for Definition<T> {
    fn clone(&self) -> Self {
        match self {
            Definition::Host(func) => Definition::Host(func.clone()),
            Definition::Stored(item) => Definition::Stored(*item),
        }
    }
}

impl<T> fmt::Debug for Linker<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Linker").field("modules", &self.modules.keys()).finish_non_exhaustive()
    }
}
