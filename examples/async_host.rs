//! An async host on top of resumable calls: guests wait for futures, and a busy guest lets the others have a turn.
//!
//!     cargo run --example async_host
//!
//! [`call_async`] is all that it takes. Its future is `Send` and suits any executor; the one here is a few lines.

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use hotphi::{
    Caller, Config, Engine, Linker, Module, Result, ResumableCall, Store, Suspend, TypedFunc, Val, WasmParams,
    WasmResults, bail,
};

type Task<T> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

/// Where a host function leaves the future of its results.
type Awaited = Option<Task<Vec<Val>>>;

/// The instructions that a guest runs in one turn.
const SLICE: u64 = 10_000;

async fn call_async<Params: WasmParams, Results: WasmResults>(
    store: &mut Store<Awaited>,
    func: TypedFunc<Params, Results>,
    params: Params,
) -> Result<Results> {
    store.set_fuel(SLICE)?;
    let mut progress = func.call_resumable(&mut *store, params)?;
    loop {
        let (call, values) = match progress {
            ResumableCall::Finished(results) => return Ok(results),
            ResumableCall::Waiting(call) => (call, store.data_mut().take().expect("it left a future").await?),
            ResumableCall::OutOfFuel(call) => {
                yield_now().await;
                store.set_fuel(SLICE)?;
                (call, Vec::new())
            }
            _ => bail!("the call paused for an unknown reason"),
        };
        progress = call.resume(&mut *store, &values)?;
    }
}

async fn yield_now() {
    let mut has_yielded = false;
    let poll = |context: &mut Context<'_>| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
    };
    std::future::poll_fn(poll).await;
}

/// Stands for a database or a network.
async fn look_up(key: i32) -> Result<Vec<Val>> {
    yield_now().await;
    Ok(vec![Val::I32(key * key)])
}

const GUEST: &str = r#"(module (import "host" "look_up" (func $look_up (param i32) (result i32)))
    (func (export "busy") (param $n i32) (result i32) (local $sum i32)
        (loop (local.set $sum (i32.add (local.get $sum) (local.get $n)))
              (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (local.get $sum))
    (func (export "waiting") (param $n i32) (result i32) (call $look_up (call $look_up (local.get $n)))))"#;

/// Runs three guests on this thread, and tells what each gave, in the order that they finished.
fn race() -> Result<Vec<String>> {
    let engine = Engine::new(Config::new().consume_fuel(true))?;
    let mut linker = Linker::new(&engine);
    linker.func_wrap("host", "look_up", |mut caller: Caller<'_, Awaited>, key: i32| -> Result<i32> {
        *caller.data_mut() = Some(Box::pin(look_up(key)));
        Err(Suspend.into())
    })?;
    let guest = linker.instantiate_pre(&Module::new(&engine, GUEST)?)?;

    let task = |(name, n): (&'static str, i32)| -> Task<String> {
        let (mut store, guest) = (Store::new(&engine, None), guest.clone());
        Box::pin(async move {
            let func = guest.instantiate(&mut store)?.get_typed_func::<i32, i32>(&mut store, name)?;
            Ok(format!("{name}({n}) = {}", call_async(&mut store, func, n).await?))
        })
    };
    let mut tasks = VecDeque::from([("busy", 60_000), ("busy", 30_000), ("waiting", 3)].map(task));
    let mut finished = Vec::new();
    while let Some(mut task) = tasks.pop_front() {
        match task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(line) => finished.push(line?),
            Poll::Pending => tasks.push_back(task),
        }
    }
    Ok(finished)
}

fn main() -> Result<()> {
    println!("{}", race()?.join("\n"));
    Ok(())
}

#[test]
fn the_guests_take_turns() {
    assert_eq!(race().unwrap(), ["waiting(3) = 81", "busy(30000) = 450015000", "busy(60000) = 1800030000"]);
}
