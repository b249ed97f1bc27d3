//! The smallest host: it gives a guest one function, and calls one of the guest's.
//!
//!     cargo run --example smallest

use hotphi::{Engine, Linker, Module, Result, Store};

const GUEST: &str = r#"(module
    (import "host" "double" (func $double (param i32) (result i32)))
    (func (export "answer") (result i32) (call $double (i32.const 21))))"#;

fn answer() -> Result<i32> {
    let engine = Engine::default();
    let module = Module::new(&engine, GUEST)?;

    let mut linker = Linker::new(&engine);
    linker.func_wrap("host", "double", |n: i32| n * 2)?;

    let mut store = Store::new(&engine, ());
    let instance = linker.instantiate(&mut store, &module)?;
    instance.get_typed_func(&mut store, "answer")?.call(&mut store, ())
}

fn main() -> Result<()> {
    println!("{}", answer()?);
    Ok(())
}

#[test]
fn the_guest_answers() {
    assert_eq!(answer().unwrap(), 42);
}
