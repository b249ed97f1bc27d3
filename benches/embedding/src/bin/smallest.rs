//! The host whose size and build time are measured: `smallest CALLS.wasm` prints 42.

#[path = "../engine.rs"]
mod engine;

use engine::{Engine, Linker, Module, Outcome, Store};

fn main() -> Outcome {
    let engine = Engine::default();
    let module = Module::new(&engine, std::fs::read(std::env::args().nth(1).ok_or("no file")?)?)?;
    let mut linker = Linker::new(&engine);
    linker.func_wrap("host", "next", |n: i32| n + 1)?;
    let mut store = Store::new(&engine, ());
    let instance = engine::instantiate(&linker, &mut store, &module)?;
    println!("{}", instance.get_typed_func::<i32, i32>(&mut store, "count")?.call(&mut store, 42)?);
    Ok(())
}
