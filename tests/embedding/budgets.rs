//! Fuel, deadlines, interrupts, and the limits on memory, tables and stack.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use hotphi::*;

use crate::{call, on_every_tier, plain, start, trap_of};

const WORK: &str = r#"(module (memory (export "memory") 1) (table funcref (elem $odd $even))
    (func $odd (param i32) (result i32) (i32.add (i32.mul (local.get 0) (i32.const 3)) (i32.const 1)))
    (func $even (param i32) (result i32) (return_call $half (local.get 0)))
    (func $half (param i32) (result i32) (i32.shr_u (local.get 0) (i32.const 1)))
    (func (export "run") (param $n i32) (result i32) (local $x i32)
        (loop $each
            (local.set $x (i32.add (local.get $n) (i32.const 1)))
            (loop $step
                (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (i32.const 1)))
                (local.set $x (call_indirect (param i32) (result i32)
                    (local.get $x) (i32.eqz (i32.and (local.get $x) (i32.const 1)))))
                (br_if $step (i32.ne (local.get $x) (i32.const 1))))
            (br_if $each (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (i32.load (i32.const 0))))"#;

#[test]
fn fuel_is_one_for_each_instruction_and_must_suffice() {
    let source = "export func run(n: i32) -> i32 {\n m = i32.add n, 0\n again:\n n = i32.sub n, 1\n jump_if n, again\n return m\n}";
    on_every_tier(
        |config| config.consume_fuel(true),
        |engine| {
            let (mut store, instance) = start(&Linker::new(engine), (), source);
            assert_eq!(trap_of(call(&mut store, instance, "run", 1)), Trap::OutOfFuel);
            for (fuel, left) in
                [(1000, Some(798)), (202, Some(0)), (201, None), (u64::MAX, Some(i64::MAX as u64 - 202))]
            {
                store.set_fuel(fuel).unwrap();
                let outcome = call(&mut store, instance, "run", 100).ok();
                assert_eq!((outcome, store.get_fuel().unwrap()), (left.map(|_| 100), left.unwrap_or(0)));
            }
        },
    );
}

#[test]
fn fuel_runs_out_at_the_same_place_on_every_tier() {
    let mut first = None;
    on_every_tier(
        |config| config.consume_fuel(true),
        |engine| {
            let (mut store, instance) = start(&Linker::new(engine), (), WORK);
            let memory = instance.get_memory(&store, "memory").unwrap();
            let history = (0..60).chain([1000, 10_001, 20_002, 1 << 30]).map(|fuel| {
                store.set_fuel(fuel).unwrap();
                let outcome = call(&mut store, instance, "run", 200).map_err(|error| format!("{error:?}"));
                (outcome, store.get_fuel().unwrap(), memory.data(&store)[..4].to_vec())
            });
            let history: Vec<_> = history.collect();
            assert_eq!(history.iter().filter(|(outcome, ..)| outcome.is_ok()).count(), 1);
            assert_eq!(&history, first.get_or_insert(history.clone()));
        },
    );
}

#[test]
fn a_host_function_reads_and_sets_the_fuel() {
    let source = r#"(module (import "host" "refill" (func $refill)) (func (export "run") (param i32) (result i32)
        (loop (call $refill) (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1))))) (i32.const 7)))"#;
    let mut first = None;
    on_every_tier(
        |config| config.consume_fuel(true),
        |engine| {
            let mut linker = Linker::new(engine);
            let refill = |mut caller: Caller<'_, Vec<u64>>| {
                let fuel = caller.get_fuel()?;
                caller.data_mut().push(fuel);
                caller.set_fuel(20)
            };
            let (mut store, instance) = start(linker.func_wrap("host", "refill", refill).unwrap(), vec![], source);
            store.set_fuel(20).unwrap();
            assert_eq!(call(&mut store, instance, "run", 200).unwrap(), 7);
            assert!(store.data().iter().all(|fuel| (10..20).contains(fuel)));
            assert_eq!(store.data(), first.get_or_insert(store.data().clone()));
        },
    );
}

const ENDLESS: &str = r#"(module (import "host" "began" (func $began))
    (func (export "loop") (param i32) (result i32) (call $began) (loop (br 0)) unreachable)
    (func $tail (param i32) (result i32) (return_call $tail (local.get 0)))
    (func (export "tail") (param i32) (result i32) (call $began) (call $tail (local.get 0)))
    (func $tree (param i32) (result i32)
        (if (result i32) (local.get 0) (then (local.set 0 (i32.sub (local.get 0) (i32.const 1)))
            (i32.add (call $tree (local.get 0)) (call $tree (local.get 0)))) (else (i32.const 1))))
    (func (export "tree") (param i32) (result i32) (call $began) (call $tree (local.get 0))))"#;

/// Has each endless function stopped by `arm`, which is called first, or by `ring`, once the guest is running.
fn endless_guests_stop(
    arm: impl Fn(&mut Store<()>),
    ring: impl Fn(&Engine, &InterruptHandle) + Sync,
    is_lasting: bool,
) {
    on_every_tier(
        |config| config.interruptible(true),
        |engine| {
            for name in ["loop", "tail", "tree"] {
                let (mut linker, (began, beginnings)) = (Linker::new(engine), mpsc::channel());
                linker.func_wrap("host", "began", move || _ = began.send(())).unwrap();
                let (mut store, instance) = start(&linker, (), ENDLESS);
                let (handle, ring) = (store.interrupt_handle().unwrap(), &ring);
                arm(&mut store);
                std::thread::scope(|scope| {
                    scope.spawn(move || {
                        _ = beginnings.recv_timeout(Duration::from_secs(1));
                        std::thread::sleep(Duration::from_millis(5));
                        ring(engine, &handle);
                    });
                    assert_eq!(trap_of(call(&mut store, instance, name, 60)), Trap::Interrupt);
                });
                assert_eq!(call(&mut store, instance, "tree", 3).is_err(), is_lasting);
                store.set_deadline(None).unwrap();
                store.set_epoch_deadline(1);
                assert_eq!(call(&mut store, instance, "tree", 3).unwrap(), 8);
            }
        },
    );
}

#[test]
fn an_interrupt_stops_one_call() {
    endless_guests_stop(|_| (), |_, handle| handle.interrupt(), false);
}

#[test]
fn a_deadline_stops_every_call_until_it_is_moved() {
    endless_guests_stop(
        |store| store.set_deadline(Instant::now() + Duration::from_millis(10)).unwrap(),
        |_, _| (),
        true,
    );
}

#[test]
fn an_epoch_deadline_stops_every_call_until_it_is_moved() {
    endless_guests_stop(|store| store.set_epoch_deadline(1), |engine, _| engine.increment_epoch(), true);
}

#[test]
fn a_deadline_is_seen_after_a_bulk_operation_where_there_is_no_loop() {
    let source = r#"(module (import "host" "tick" (func $tick)) (memory (export "memory") 1)
        (func (export "run") (param i32) (result i32) (call $tick)
            (memory.fill (i32.const 0) (i32.const 1) (i32.const 1)) (memory.fill (i32.const 1) (i32.const 1) (i32.const 1))
            (local.get 0)))"#;
    on_every_tier(
        |config| config.epoch_interruption(true),
        |engine| {
            let (mut linker, clock) = (Linker::new(engine), engine.clone());
            linker.func_wrap("host", "tick", move || clock.increment_epoch()).unwrap();
            let (mut store, instance) = start(&linker, (), source);
            store.set_epoch_deadline(1);
            assert_eq!(trap_of(call(&mut store, instance, "run", 0)), Trap::Interrupt);
            assert_eq!(instance.get_memory(&store, "memory").unwrap().data(&store)[..2], [1, 0]);
        },
    );
}

const GROWER: &str = r#"(module (memory 1) (table 1 funcref)
    (func (export "memory") (param i32) (result i32) (memory.grow (local.get 0)))
    (func (export "table") (param i32) (result i32) (table.grow (ref.null func) (local.get 0))))"#;

fn limited(engine: &Engine, limits: StoreLimitsBuilder, source: &str) -> (Store<StoreLimits>, Result<Instance>) {
    let mut store = Store::new(engine, limits.build());
    store.limiter(|limits| limits);
    let instance = Instance::new(&mut store, &Module::new(engine, source).unwrap(), &[]);
    (store, instance)
}

#[test]
fn growth_past_a_limit_fails_or_traps() {
    on_every_tier(plain, |engine| {
        let limits = StoreLimitsBuilder::new().memory_size(3 << 16).table_elements(3);
        for name in ["memory", "table"] {
            let (mut store, Ok(instance)) = limited(engine, limits.clone(), GROWER) else { panic!() };
            assert_eq!([3, 2, 1, 0, -1].map(|by| call(&mut store, instance, name, by).unwrap()), [-1, 1, -1, 3, -1]);

            let (mut store, Ok(instance)) = limited(engine, limits.clone().trap_on_grow_failure(true), GROWER) else {
                panic!()
            };
            let error = call(&mut store, instance, name, 3).unwrap_err();
            assert_eq!((error.kind(), error.backtrace().unwrap().frames().len()), (ErrorKind::Limit, 1));
            assert_eq!(call(&mut store, instance, name, 2).unwrap(), 1);
        }
    });
}

#[test]
fn an_instance_past_a_limit_is_refused() {
    let (engine, limits) = (Engine::default(), StoreLimitsBuilder::new);
    let tight = [limits().memory_size(65535), limits().table_elements(0), limits().instances(0)];
    for limits in tight.into_iter().chain([limits().memories(0), limits().tables(0)]) {
        assert_eq!(limited(&engine, limits.clone(), GROWER).1.unwrap_err().kind(), ErrorKind::Limit, "{limits:?}");
    }
    let exact = limits().memory_size(65536).table_elements(1).instances(1).memories(1).tables(1);
    limited(&engine, exact, GROWER).1.unwrap();
    let greedy = format!("(module {})", "(table 10000000 funcref)".repeat(1000));
    assert_eq!(limited(&engine, limits(), &greedy).1.unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn the_stack_limit_bounds_the_depth() {
    let source = r#"(module (memory 1) (func $down (export "down") (param i32) (result i32)
        (if (local.get 0) (then (i32.store (i32.const 0) (call $down (i32.sub (local.get 0) (i32.const 1))))))
        (local.get 0)))"#;
    for (bytes, fits) in [(32 << 10, false), (8 << 20, true)] {
        on_every_tier(
            |config| config.max_wasm_stack(bytes),
            |engine| {
                let (mut store, instance) = start(&Linker::new(engine), (), source);
                assert_eq!(call(&mut store, instance, "down", 10_000).is_ok(), fits);
                assert_eq!(call(&mut store, instance, "down", 10).unwrap(), 10);
            },
        );
    }
}
