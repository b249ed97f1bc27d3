//! Exports, calls, memories, globals, tables and external references.

use hotphi::{ExternRef, Func, Global, Instance, Memory, Table, Trap, Val};

use crate::error::{Status, attempt, misuse, no_export, produce};
use crate::store::{Handle, Item, Store};
use crate::value::Value;
use crate::{Opaque, Out, Text, array};

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_instance_export(
    store: &mut Store<'_>,
    instance: Handle,
    name: Text,
    out: Out<'_, Handle>,
) -> Status {
    produce(out, || {
        let (instance, name) = (store.open::<Instance>(instance)?, name.name()?);
        store.handle_of_export(instance.get_export(&*store, name).ok_or_else(|| no_export(name))?)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_caller_export(store: &mut Store<'_>, name: Text, out: Out<'_, Handle>) -> Status {
    produce(out, || {
        let Store::Calling(caller) = store else { return Err(misuse("only a host function has a caller")) };
        let name = name.name()?;
        let export = caller.get_export(name).ok_or_else(|| no_export(name))?;
        store.handle_of_export(export)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hotphi_func_call(
    store: &mut Store<'_>,
    func: Handle,
    params: *const Value,
    param_count: usize,
    results: *mut Value,
    result_count: usize,
) -> Status {
    attempt(|| {
        // SAFETY: see the header. They are copied before any result is written, so the arrays may be the same.
        let params = unsafe { array(params, param_count) }.iter().map(|value| store.take(value));
        let (params, mut values) = (params.collect::<Result<Vec<_>, _>>()?, vec![Val::I32(0); result_count]);
        store.open::<Func>(func)?.call(&mut *store, &params, &mut values)?;
        for (index, value) in values.into_iter().enumerate() {
            // SAFETY: see the header.
            unsafe { results.add(index).write(store.give(value)?) };
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_memory_data(
    store: &mut Store<'_>,
    memory: Handle,
    out: Out<'_, *mut u8>,
    out_size: Out<'_, usize>,
) -> Status {
    produce(out, || {
        let bytes = store.open::<Memory>(memory)?.data_mut(store);
        out_size.write(bytes.len());
        Ok(bytes.as_mut_ptr())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_memory_grow(store: &mut Store<'_>, memory: Handle, pages: u64) -> Status {
    attempt(|| store.open::<Memory>(memory)?.grow(store, pages).map(drop))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_global_get(store: &mut Store<'_>, global: Handle, out: Out<'_, Value>) -> Status {
    produce(out, || store.give(store.open::<Global>(global)?.get(&*store)))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_global_set(store: &mut Store<'_>, global: Handle, value: &Value) -> Status {
    attempt(|| {
        let value = store.take(value)?;
        store.open::<Global>(global)?.set(store, value)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_table_get(store: &mut Store<'_>, table: Handle, index: u64, out: Out<'_, Value>) -> Status {
    produce(out, || store.give(store.open::<Table>(table)?.get(&*store, index).ok_or(Trap::TableOutOfBounds)?.into()))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_table_set(store: &mut Store<'_>, table: Handle, index: u64, value: &Value) -> Status {
    attempt(|| {
        let element = store.take(value)?.ref_().ok_or_else(|| misuse("a table holds only references"))?;
        store.open::<Table>(table)?.set(store, index, element)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_externref_new(store: &mut Store<'_>, data: Opaque, out: Out<'_, Handle>) -> Status {
    produce(out, || ExternRef::new(&mut *store, data).map(|reference| store.handle(Item::ExternRef(reference))))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_externref_data(store: &Store<'_>, reference: Handle, out: Out<'_, Opaque>) -> Status {
    produce(out, || {
        let data = store.open::<ExternRef>(reference)?.data(store)?;
        Ok(*data.and_then(|data| data.downcast_ref()).expect("C makes every reference of its stores"))
    })
}
