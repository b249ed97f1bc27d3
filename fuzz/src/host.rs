//! Gives a module whatever it imports. Imports that have one name and one type are one object.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use fastrand::Rng;
use hotphi_vm::bytecode::{ExternKind, Import, ValType};
use hotphi_vm::runtime::{Extern, Fault, Func, Global, HostFunction, Instance, Module, Signature, Store, Value};

use crate::values;

/// What the host keeps in a store.
#[derive(Default)]
pub struct Host {
    /// Of the arguments of every call to the host so far.
    calls: DefaultHasher,
    mutable_globals: Vec<Global>,
}

impl Host {
    fn of(store: &mut Store) -> &mut Host {
        store.data_mut().downcast_mut().expect("the store was made with a host")
    }

    pub fn digest_of_calls(store: &mut Store) -> u64 {
        Host::of(store).calls.finish()
    }
}

pub fn imports(store: &mut Store, module: &Module) -> Result<Vec<Extern>, Box<Fault>> {
    let (program, mut rng) = (&module.program, Rng::with_seed(0));
    let mut make = |import: &Import| -> Result<Extern, Box<Fault>> {
        let index = import.index as usize;
        Ok(match import.kind {
            ExternKind::Function => Extern::Func(meddler(store, module.signature(import.index))),
            ExternKind::Memory => Extern::Memory(store.new_memory(program.memory.expect("it is imported"))?),
            ExternKind::Table => {
                let ty = program.tables[index];
                Extern::Table(store.new_table(ty, values::random(&mut rng, ty.element))?)
            }
            ExternKind::Global => {
                let ty = program.globals[index].ty;
                let global = store.new_global(ty, values::random(&mut rng, ty.content));
                Host::of(store).mutable_globals.extend(ty.mutable.then_some(global));
                Extern::Global(global)
            }
        })
    };
    let mut made = HashMap::new();
    let shared = program.imports.iter().map(|import| match made.get(&import.name) {
        Some(&object) => Ok(object),
        None => make(import).inspect(|&object| _ = made.insert(&import.name, object)),
    });
    shared.collect()
}

/// A host function that changes what it can, so that code which keeps anything in a register across a call is caught.
fn meddler(store: &mut Store, signature: &Signature) -> Func {
    let ty = signature.clone();
    let function = HostFunction::new(move |store, caller| {
        for (at, &param) in ty.params.iter().enumerate() {
            let bits = store.slots()[at];
            // SAFETY: the guest passed it, as this type.
            values::show(unsafe { store.decode(param, bits) }).hash(&mut Host::of(store).calls);
        }
        caller.hash(&mut Host::of(store).calls);
        let mut rng = Rng::with_seed(Host::digest_of_calls(store));
        meddle(store, caller, &mut rng);
        for (at, &result) in ty.results.iter().enumerate() {
            store.slots()[at] = store.encode(values::random(&mut rng, result));
        }
        Ok(())
    });
    // SAFETY: it leaves a value of each result's type.
    unsafe { store.new_host_func(signature.clone(), function) }
}

fn meddle(store: &mut Store, caller: Option<Instance>, rng: &mut Rng) {
    for global in Host::of(store).mutable_globals.clone() {
        let ty = store.global_type(global).content;
        store.global_set(global, if ty == ValType::I32 { Value::I32(rng.i32(..)) } else { values::random(rng, ty) });
    }
    let caller = caller.filter(|&caller| store.module(caller).program.memory.is_some());
    if let Some(Extern::Memory(memory)) = caller.map(|caller| store.item(caller, ExternKind::Memory, 0)) {
        store.memory_grow(memory, (rng.u8(..32) == 0).into()).expect("the limiter never fails");
        store.memory_bytes_mut(memory).iter_mut().take(64).step_by(4).for_each(|byte| *byte = rng.u8(..));
    }
}
