//! Gives equal function types one number in the whole process, so that an indirect call checks its callee with a
//! single comparison against a constant. A number is used again once nothing holds it.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, Weak};

use crate::bytecode::FuncType;

#[derive(Clone, Debug)]
pub struct Signature(Arc<Interned>);

#[derive(Debug)]
struct Interned {
    id: u32,
    ty: FuncType,
}

#[derive(Default)]
struct Registry {
    known: HashMap<FuncType, Weak<Interned>>,
    free: Vec<u32>,
    issued: u32,
}

fn registry() -> MutexGuard<'static, Registry> {
    static REGISTRY: LazyLock<Mutex<Registry>> = LazyLock::new(Mutex::default);
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Signature {
    pub fn new(ty: &FuncType) -> Signature {
        let mut registry = registry();
        if let Some(interned) = registry.known.get(ty).and_then(Weak::upgrade) {
            return Signature(interned);
        }
        let id = registry.free.pop().unwrap_or_else(|| {
            registry.issued += 1;
            registry.issued
        });
        let interned = Arc::new(Interned { id, ty: ty.clone() });
        registry.known.insert(ty.clone(), Arc::downgrade(&interned));
        Signature(interned)
    }

    /// Never zero.
    pub fn id(&self) -> u32 {
        self.0.id
    }
}

impl Deref for Signature {
    type Target = FuncType;

    fn deref(&self) -> &FuncType {
        &self.0.ty
    }
}

impl Drop for Interned {
    fn drop(&mut self) {
        let mut registry = registry();
        registry.free.push(self.id);
        // Another thread may have registered the type anew since its last holder let go.
        if registry.known.get(&self.ty).is_some_and(|entry| entry.strong_count() == 0) {
            registry.known.remove(&self.ty);
        }
    }
}
