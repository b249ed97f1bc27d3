//! Calls that pause.

use hotphi::*;

use crate::{call, on_every_tier, start, trap_of};

const GUEST: &str = r#"(module (import "host" "ask" (func $ask (param i32) (result i32 f64)))
    (import "host" "nest" (func $nest (param i32) (result i32))) (memory (export "memory") 1)
    (func $fib (export "fib") (param i32) (result i32)
        (if (result i32) (i32.lt_u (local.get 0) (i32.const 2)) (then (local.get 0))
            (else (i32.add (call $fib (i32.sub (local.get 0) (i32.const 1)))
                           (call $fib (i32.sub (local.get 0) (i32.const 2)))))))
    ;; Adds the word at each address that the host gives, and each float.
    (func (export "sum") (param $n i32) (result i32) (local $words i32) (local $floats f64)
        (loop
            (call $ask (local.get $n))
            (local.set $floats (f64.add (local.get $floats)))
            (local.set $words (i32.add (i32.load) (local.get $words)))
            (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (i32.add (local.get $words) (i32.trunc_f64_s (local.get $floats))))
    (func (export "fib later") (param i32) (result i32) (call $fib (drop (call $ask (local.get 0)))))
    (func (export "nest") (param i32) (result i32) (call $nest (local.get 0))))"#;

fn with_guest(test: impl Fn(Store<i32>, Instance)) {
    on_every_tier(
        |config| config.consume_fuel(true),
        |engine| {
            let mut linker = Linker::new(engine);
            let ask = |mut caller: Caller<'_, i32>, n: i32| -> Result<(i32, f64)> {
                *caller.data_mut() = n;
                Err(Suspend.into())
            };
            let nest = |mut caller: Caller<'_, i32>, n: i32| -> Result<i32> {
                let func = caller.get_export(if n < 0 { "sum" } else { "fib" }).unwrap().into_func().unwrap();
                func.typed(&caller)?.call(&mut caller, n)
            };
            linker.func_wrap("host", "ask", ask).unwrap().func_wrap("host", "nest", nest).unwrap();
            let (mut store, instance) = start(&linker, 0, GUEST);
            store.set_fuel(1 << 40).unwrap();
            test(store, instance);
        },
    );
}

fn begin(store: &mut Store<i32>, instance: Instance, name: &str, n: i32) -> Result<ResumableCall<i32>> {
    instance.get_typed_func(&mut *store, name)?.call_resumable(store, n)
}

fn waiting(call: Result<ResumableCall<i32>>) -> SuspendedCall<i32> {
    let Ok(ResumableCall::Waiting(call)) = call else { panic!("not waiting: {call:?}") };
    call
}

#[test]
fn calls_take_turns_on_slices_of_fuel_alike_on_every_tier() {
    let first = std::sync::OnceLock::new();
    with_guest(|mut store, instance| {
        store.set_fuel(0).unwrap();
        let mut calls = Vec::from([18, 15, 1].map(|n| begin(&mut store, instance, "fib", n).unwrap()));
        let (mut results, mut turns) = (vec![], 0);
        while !calls.is_empty() {
            store.set_fuel(turns % 50).unwrap();
            turns += 1;
            match calls.remove(0) {
                ResumableCall::OutOfFuel(call) => calls.push(call.resume(&mut store, &[]).unwrap()),
                ResumableCall::Finished(result) => results.push(result),
                other => panic!("{other:?}"),
            }
        }
        assert_eq!(results, [1, 610, 2584]);
        assert!(turns > 1000 && turns == *first.get_or_init(|| turns), "{turns}");
    });
}

#[test]
fn a_waiting_call_survives_other_calls_a_growing_memory_and_a_change_of_thread() {
    with_guest(|mut store, instance| {
        let memory = instance.get_memory(&store, "memory").unwrap();
        let mut progress = begin(&mut store, instance, "sum", 60);
        for n in (1..=60).rev() {
            let paused = waiting(progress);
            assert_eq!(*store.data(), n);
            assert_eq!(call(&mut store, instance, "fib", 10).unwrap(), 55);
            assert_eq!(trap_of(call(&mut store, instance, "fib", -1)), Trap::StackOverflow);
            let at = memory.grow(&mut store, 10).unwrap() as i32 * 65536;
            memory.write(&mut store, at as usize, &n.to_le_bytes()).unwrap();
            let resume = || paused.resume(&mut store, &[at.into(), 0.5_f64.into()]);
            progress = std::thread::scope(|scope| scope.spawn(resume).join().unwrap());
        }
        assert!(matches!(progress, Ok(ResumableCall::Finished(1860))), "{progress:?}");
    });
}

#[test]
fn a_resumed_call_traps_on_a_new_thread_with_its_whole_backtrace() {
    with_guest(|mut store, instance| {
        let paused = waiting(begin(&mut store, instance, "sum", 1));
        let resume = move || paused.resume(&mut store, &[Val::I32(-1), 0_f64.into()]);
        let outcome = std::thread::spawn(resume).join().unwrap();
        assert_eq!(outcome.as_ref().unwrap_err().backtrace().unwrap().frames()[0].func_name(), Some("sum"));
        assert_eq!(trap_of(outcome), Trap::MemoryOutOfBounds);
    });
}

#[test]
fn each_resumed_call_has_the_limit_of_its_own_stack() {
    with_guest(|mut store, instance| {
        let calls = [-1, 10, -1, 10].map(|n| (n, waiting(begin(&mut store, instance, "fib later", n))));
        for (n, call) in calls {
            match call.resume(&mut store, &[n.into(), 0_f64.into()]) {
                Ok(ResumableCall::Finished(result)) => assert_eq!((n, result), (10, 55)),
                outcome => assert_eq!((n, trap_of(outcome)), (-1, Trap::StackOverflow)),
            }
        }
    });
}

#[test]
fn a_call_can_be_abandoned_before_or_after_its_store() {
    with_guest(|mut store, instance| {
        let [before, after] = [(); 2].map(|()| waiting(begin(&mut store, instance, "sum", 5)));
        drop(before);
        assert_eq!(call(&mut store, instance, "fib", 10).unwrap(), 55);
        drop(store);
        drop(after);
    });
}

#[test]
fn nothing_pauses_where_it_cannot_be_resumed() {
    with_guest(|mut store, instance| {
        assert_eq!(call(&mut store, instance, "sum", 1).unwrap_err().kind(), ErrorKind::Usage);
        assert_eq!(begin(&mut store, instance, "nest", -1).unwrap_err().kind(), ErrorKind::Usage);
        store.set_fuel(100).unwrap();
        assert_eq!(trap_of(begin(&mut store, instance, "nest", 20)), Trap::OutOfFuel);
    });
}

#[test]
fn resuming_checks_its_values_and_its_store() {
    with_guest(|mut store, instance| {
        let (right, mut other) = ([Val::I32(0), 2_f64.into()], Store::new(store.engine(), 0));
        for values in [&[][..], &[Val::I32(0)], &[Val::I32(0), Val::I32(0)]] {
            let outcome = waiting(begin(&mut store, instance, "sum", 1)).resume(&mut store, values);
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Usage);
        }
        let outcome = waiting(begin(&mut store, instance, "sum", 1)).resume(&mut other, &right);
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Usage);

        let untyped = instance.get_func(&store, "sum").unwrap().call_resumable(&mut store, &[Val::I32(1)]);
        let Ok(ResumableCall::Waiting(call)) = untyped else { panic!("{untyped:?}") };
        assert!(
            matches!(call.resume(&mut store, &right), Ok(ResumableCall::Finished(values)) if values == [Val::I32(2)])
        );
    });
}
