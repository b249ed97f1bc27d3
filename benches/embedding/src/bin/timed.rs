//! The host whose speed is measured: `timed CALLS.wasm LARGE.wasm`.
//!
//! For each line on its standard input it prints the nanoseconds of a call in, a call out and two kinds of
//! instantiation, so that the driver can make the engines take turns.

#[path = "../engine.rs"]
mod engine;

use std::hint::black_box;
use std::time::Instant;

use engine::{Caller, Engine, Linker, Module, Outcome, Store};

const CALLS: i32 = 500_000;
const INSTANCES: i32 = 200;

fn nanoseconds_each(count: i32, work: impl FnOnce() -> Outcome) -> Outcome<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_nanos() as f64 / f64::from(count))
}

fn main() -> Outcome {
    let engine = Engine::default();
    let load = |nth| -> Outcome<Module> {
        Ok(Module::new(&engine, std::fs::read(std::env::args().nth(nth).ok_or("too few files")?)?)?)
    };
    let (calls, large) = (load(1)?, load(2)?);

    let mut linker = Linker::new(&engine);
    linker.func_wrap("host", "next", |caller: Caller<'_, i32>, n: i32| n + *caller.data())?;
    for import in large.imports() {
        let ty = import.ty().func().ok_or("the large module may import only functions")?.clone();
        linker.func_new(import.module(), import.name(), ty, |_, _, _| Ok(()))?;
    }
    let mut store = Store::new(&engine, 1);
    let instance = engine::instantiate(&linker, &mut store, &calls)?;
    let add = instance.get_typed_func::<(i32, i32), i32>(&mut store, "add")?;
    let count = instance.get_typed_func::<i32, i32>(&mut store, "count")?;

    for _ in std::io::stdin().lines() {
        let call_in = nanoseconds_each(CALLS, || {
            let sum = (0..CALLS).try_fold(0, |sum, _| add.call(&mut store, (black_box(sum), 1)))?;
            if sum == CALLS { Ok(()) } else { Err("wrong sum".into()) }
        })?;
        let call_out = nanoseconds_each(CALLS, || {
            if count.call(&mut store, CALLS)? == CALLS { Ok(()) } else { Err("wrong count".into()) }
        })?;
        let instantiation = nanoseconds_each(INSTANCES, || {
            (0..INSTANCES).try_for_each(|_| engine::instantiate(&linker, &mut Store::new(&engine, 1), &large).map(drop))
        })?;
        let all_at_once = nanoseconds_each(INSTANCES, || {
            let mut stores: Vec<_> = (0..INSTANCES).map(|_| Store::new(&engine, 1)).collect();
            stores.iter_mut().try_for_each(|store| engine::instantiate(&linker, store, &large).map(drop))
        })?;
        println!("{call_in} {call_out} {instantiation} {all_at_once}");
    }
    Ok(())
}
