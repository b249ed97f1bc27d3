//! A host for plugins that it does not trust: it passes strings both ways, and limits their memory, work and time.
//!
//!     cargo run --example plugin_host
//!
//! A plugin exports its `memory`, `allocate(length) -> start`, and `transform(start, length) -> (start, length)`.
//! It may import `host.log(start, length)`.

use std::time::{Duration, Instant};

use hotphi::{Caller, Config, Context, Engine, Linker, Module, Result, Store, StoreLimits, StoreLimitsBuilder};

/// Every plugin here is this, around a body for `transform`.
fn plugin(body: &str) -> String {
    format!(
        r#"(module (import "host" "log" (func $log (param i32 i32))) (memory (export "memory") 1)
        (data (i32.const 0) "shouting")
        (func (export "allocate") (param i32) (result i32) (i32.const 1024))
        (func (export "transform") (param $start i32) (param $length i32) (result i32 i32) (local $at i32) (local $c i32)
            {body}
            (local.get $start) (local.get $length)))"#
    )
}

const SHOUT: &str = "
    (call $log (i32.const 0) (i32.const 8))
    (local.set $at (i32.add (local.get $start) (local.get $length)))
    (block $done (loop $next
        (br_if $done (i32.eq (local.get $at) (local.get $start)))
        (local.set $c (i32.load8_u (local.tee $at (i32.sub (local.get $at) (i32.const 1)))))
        (if (i32.lt_u (i32.sub (local.get $c) (i32.const 97)) (i32.const 26))
            (then (i32.store8 (local.get $at) (i32.sub (local.get $c) (i32.const 32)))))
        (br $next)))";
const SPIN: &str = "(loop (br 0))";
const HOARD: &str = "(loop (drop (memory.grow (i32.const 1))) (br 0))";
const LIE: &str = "(local.set $length (i32.const -1))";

struct Session {
    limits: StoreLimits,
    log: Vec<String>,
}

/// A string of the guest's. Neither its place nor its bytes can be trusted.
fn string_at(memory: &[u8], start: u32, length: u32) -> Result<String> {
    let bytes = memory.get(start as usize..).and_then(|rest| rest.get(..length as usize));
    Ok(str::from_utf8(bytes.context("the string is outside the plugin's memory")?)?.to_owned())
}

fn linker() -> Result<Linker<Session>> {
    let engine = Engine::new(Config::new().consume_fuel(true).interruptible(true))?;
    let mut linker = Linker::new(&engine);
    linker.func_wrap("host", "log", |mut caller: Caller<'_, Session>, start: u32, length: u32| {
        let memory = caller.get_export("memory").and_then(|export| export.into_memory()).context("no memory")?;
        let (bytes, session) = memory.data_and_store_mut(&mut caller);
        hotphi::ensure!(session.log.len() < 100, "the plugin logs too much");
        string_at(bytes, start, length).map(|line| session.log.push(line))
    })?;
    Ok(linker)
}

/// Gives the plugin's output and its log. Each use has a new store, so nothing is left over from the one before.
fn transform(linker: &Linker<Session>, module: &Module, input: &str) -> Result<(String, Vec<String>)> {
    let limits = StoreLimitsBuilder::new().memory_size(1 << 20).table_elements(1000).tables(1);
    let session = Session { limits: limits.trap_on_grow_failure(true).build(), log: Vec::new() };
    let mut store = Store::new(linker.engine(), session);
    store.limiter(|session| &mut session.limits);
    store.set_fuel(1_000_000)?;
    store.set_deadline(Instant::now() + Duration::from_secs(10))?;

    let instance = linker.instantiate(&mut store, module)?;
    let memory = instance.get_memory(&mut store, "memory").context("no memory")?;
    let allocate = instance.get_typed_func::<u32, u32>(&mut store, "allocate")?;
    let transform = instance.get_typed_func::<(u32, u32), (u32, u32)>(&mut store, "transform")?;

    let length = input.len().try_into()?;
    let start = allocate.call(&mut store, length)?;
    memory.write(&mut store, start as usize, input.as_bytes())?;
    let (start, length) = transform.call(&mut store, (start, length))?;
    Ok((string_at(memory.data(&store), start, length)?, store.into_data().log))
}

fn report() -> Result<Vec<String>> {
    let linker = linker()?;
    let line = |(name, body)| {
        Ok(match transform(&linker, &Module::new(linker.engine(), plugin(body))?, "hello, café") {
            Ok((output, log)) => format!("{name}: {output} {log:?}"),
            Err(error) => format!("{name} failed: {error:#}"),
        })
    };
    [("shout", SHOUT), ("spin", SPIN), ("hoard", HOARD), ("lie", LIE)].into_iter().map(line).collect()
}

fn main() -> Result<()> {
    println!("{}", report()?.join("\n"));
    Ok(())
}

#[test]
fn the_good_plugin_works_and_the_others_are_stopped() {
    let expected = [
        r#"shout: HELLO, CAFé ["shouting"]"#,
        "spin failed: all fuel consumed",
        "hoard failed: 1114112 is over the limit of 1048576 bytes in a memory",
        "lie failed: the string is outside the plugin's memory",
    ];
    assert_eq!(report().unwrap(), expected);
}
