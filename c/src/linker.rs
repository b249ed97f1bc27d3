//! Host functions, and instantiation.

use hotphi::{Caller, Engine, FuncType, Module, Result, Val};

use crate::error::{Status, attempt, produce};
use crate::store::{Data, Handle, Item, Store};
use crate::value::{Value, value_type};
use crate::{Opaque, Out, Text, array};

type Linker = hotphi::Linker<Data>;
type Callback = unsafe extern "C" fn(Opaque, &mut Store<'_>, *const Value, *mut Value) -> Status;
type Finalizer = Option<unsafe extern "C" fn(Opaque)>;

struct HostFunction {
    callback: Callback,
    env: Opaque,
    finalize: Finalizer,
}

impl HostFunction {
    fn call(&self, caller: Caller<'_, Data>, params: &[Val], results: &mut [Val]) -> Result<()> {
        let mut store = Store::Calling(caller);
        let mut values = params.iter().chain(&*results).map(|&value| store.give(value)).collect::<Result<Vec<_>>>()?;
        let (given, taken) = values.split_at_mut(params.len());
        // SAFETY: the arrays suit the type that the callback was defined with.
        if let Some(failure) = unsafe { (self.callback)(self.env, &mut store, given.as_ptr(), taken.as_mut_ptr()) } {
            return Err(failure.error);
        }
        results.iter_mut().zip(taken).try_for_each(|(result, value)| store.take(value).map(|value| *result = value))
    }
}

impl Drop for HostFunction {
    fn drop(&mut self) {
        if let Some(finalize) = self.finalize {
            // SAFETY: the header promises this one call.
            unsafe { finalize(self.env) };
        }
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_linker_new(engine: &Engine) -> Box<Linker> {
    Box::new(Linker::new(engine))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_linker_delete(_: Option<Box<Linker>>) {}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hotphi_linker_define_func(
    linker: &mut Linker,
    module: Text,
    name: Text,
    params: *const u32,
    param_count: usize,
    results: *const u32,
    result_count: usize,
    callback: Callback,
    env: Opaque,
    finalize: Finalizer,
) -> Status {
    let function = HostFunction { callback, env, finalize };
    // SAFETY: see the header.
    let (params, results) = unsafe { (array(params, param_count), array(results, result_count)) };
    let types = |numbers: &[u32]| numbers.iter().copied().map(value_type).collect::<Result<Vec<_>>>();
    attempt(|| {
        let ty = FuncType::new(linker.engine(), types(params)?, types(results)?);
        linker.func_new(module.name()?, name.name()?, ty, move |caller, from, to| function.call(caller, from, to))?;
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_linker_define_instance(
    linker: &mut Linker,
    store: &Store<'_>,
    module: Text,
    instance: Handle,
) -> Status {
    attempt(|| linker.instance(store, module.name()?, store.open(instance)?).map(drop))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_linker_define_wasi(linker: &mut Linker) -> Status {
    attempt(|| hotphi::wasi::add_to_linker(linker, |data| &mut data.wasi))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_linker_instantiate(
    linker: &Linker,
    store: &mut Store<'_>,
    module: &Module,
    out: Out<'_, Handle>,
) -> Status {
    produce(out, || linker.instantiate(&mut *store, module).map(|instance| store.handle(Item::Instance(instance))))
}
