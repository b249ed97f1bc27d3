//! Host functions, objects, errors and handles.

use std::fmt;

use hotphi::*;

use crate::{call, on_every_tier, plain, start, trap_of};

#[test]
fn every_type_crosses_in_both_directions_in_any_number() {
    type Many = (i32, f64, i64, f32, u32, f64, u64, f32, i32, f64, i64, f32, i32, f64, f64, f64);
    let types = "i32 f64 i64 f32 i32 f64 i64 f32 i32 f64 i64 f32 i32 f64 f64 f64";
    let gets: String = (0..16).map(|index| format!("local.get {index} ")).collect();
    let source = format!(
        r#"(module (import "host" "echo" (func $echo (param {types}) (result {types})))
            (func (export "relay") (param {types}) (result {types}) {gets} call $echo))"#
    );
    on_every_tier(plain, |engine| {
        let mut linker = Linker::new(engine);
        let ty = Module::new(engine, &source).unwrap().get_export("relay").unwrap().func().unwrap().clone();
        let echo = |_: Caller<'_, ()>, params: &[Val], results: &mut [Val]| {
            results.copy_from_slice(params);
            Ok(())
        };
        linker.func_new("host", "echo", ty, echo).unwrap();
        let (mut store, instance) = start(&linker, (), &source);
        let relay = instance.get_typed_func::<Many, Many>(&mut store, "relay").unwrap();
        for n in 0..10 {
            let many = (-1, 1.5, i64::MIN, 2.5, u32::MAX, 3.5, u64::MAX, 4.5, n, 5.5, -6, 6.5, 7, 7.5, 8.5, 9.5);
            let (a, b, c, d, e, f, g, h, i, j, k, l, m, o, p, q) = relay.call(&mut store, many).unwrap();
            assert_eq!((a, b, c, d, e, f, g, h), (-1, 1.5, i64::MIN, 2.5, u32::MAX, 3.5, u64::MAX, 4.5));
            assert_eq!((i, j, k, l, m, o, p, q), (n, 5.5, -6, 6.5, 7, 7.5, 8.5, 9.5));
        }
    });
}

const PING_PONG: &str = r#"(module (import "host" "back" (func $back (param i32) (result i32)))
    (func (export "down") (param i32) (result i32)
        (if (result i32) (local.get 0)
            (then (i32.add (call $back (i32.sub (local.get 0) (i32.const 1))) (local.get 0)))
            (else (i32.const 0)))))"#;

#[test]
fn a_host_function_calls_back_until_the_stack_is_full() {
    on_every_tier(plain, |engine| {
        let mut linker = Linker::new(engine);
        let back = |mut caller: Caller<'_, u32>, n: i32| -> Result<i32> {
            *caller.data_mut() += 1;
            caller.get_export("down").unwrap().into_func().unwrap().typed(&caller)?.call(&mut caller, n)
        };
        linker.func_wrap("host", "back", back).unwrap();
        let (mut store, instance) = start(&linker, 0, PING_PONG);
        assert_eq!(trap_of(call(&mut store, instance, "down", -1)), Trap::StackOverflow);
        *store.data_mut() = 0;
        assert_eq!(call(&mut store, instance, "down", 100).unwrap(), 5050);
        assert_eq!(store.into_data(), 100);
    });
}

#[derive(Debug, PartialEq)]
struct Refused(i32);

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "refused {}", self.0)
    }
}

impl std::error::Error for Refused {}

#[test]
fn the_hosts_own_error_comes_back_whole() {
    on_every_tier(plain, |engine| {
        let mut linker = Linker::new(engine);
        linker.func_wrap("host", "back", |n: i32| Err::<i32, _>(Refused(n)).context("in the host")).unwrap();
        let (mut store, instance) = start(&linker, (), PING_PONG);
        let error = call(&mut store, instance, "down", 8).unwrap_err();
        assert_eq!((error.kind(), format!("{error:#}").as_str()), (ErrorKind::Host, "in the host: refused 7"));
        assert_eq!(error.downcast_ref::<WasmBacktrace>().unwrap().frames()[0].func_name(), Some("down"));
        assert_eq!(error.downcast::<Refused>().unwrap(), Refused(7));
    });
}

#[test]
fn the_store_works_after_every_kind_of_trap() {
    let traps = [
        (Trap::UnreachableCodeReached, "unreachable"),
        (Trap::MemoryOutOfBounds, "(i32.load offset=65533 (local.get 0))"),
        (Trap::MemoryOutOfBounds, "(memory.fill (i32.const 65536) (i32.const 0) (i32.const 1)) (i32.const 0)"),
        (Trap::TableOutOfBounds, "(call_indirect (result i32) (i32.const 2))"),
        (Trap::IndirectCallToNull, "(call_indirect (result i32) (i32.const 1))"),
        (Trap::BadSignature, "(call_indirect (result i32) (local.get 0))"),
        (Trap::IntegerDivisionByZero, "(i32.rem_u (i32.const 1) (local.get 0))"),
        (Trap::IntegerOverflow, "(i32.div_s (i32.const 0x80000000) (i32.sub (local.get 0) (i32.const 1)))"),
        (Trap::BadConversionToInteger, "(i32.trunc_f32_s (f32.div (f32.const 0) (f32.convert_i32_s (local.get 0))))"),
        (Trap::StackOverflow, "(i32.add (call $fail (local.get 0)) (i32.const 1))"),
    ];
    on_every_tier(plain, |engine| {
        for (trap, code) in traps {
            let source = format!(
                r#"(module (memory 1) (table 2 funcref) (elem (i32.const 0) $count) (global $n (mut i32) (i32.const 0))
                    (func $count (export "count") (param i32) (result i32)
                        (global.set $n (i32.add (global.get $n) (local.get 0))) (global.get $n))
                    (func $fail (param i32) (result i32) {code})
                    (func (export "fail") (param i32) (result i32)
                        (drop (call $count (i32.const 10))) (call $fail (local.get 0))))"#
            );
            let (mut store, instance) = start(&Linker::new(engine), (), &source);
            for round in 1..=8 {
                assert_eq!(trap_of(call(&mut store, instance, "fail", 0)), trap, "{code}");
                assert_eq!(call(&mut store, instance, "count", 1).unwrap(), 11 * round, "{code}");
            }
        }
    });
}

#[test]
fn the_guest_sees_the_hosts_objects_even_when_they_grow_under_it() {
    let source = r#"(module (import "host" "memory" (memory 1)) (import "host" "table" (table 0 funcref))
        (import "host" "global" (global (mut i32))) (import "host" "grow" (func $grow (result i32)))
        (func (export "run") (param i32) (result i32)
            (i32.store (i32.const 0) (local.get 0))
            (i32.add (i32.load (call $grow)) (call_indirect (result i32) (global.get 0)))))"#;
    on_every_tier(plain, |engine| {
        let (mut store, mut linker) = (Store::new(engine, ()), Linker::new(engine));
        let memory = Memory::new(&mut store, MemoryType::new(1, None)).unwrap();
        let table = Table::new(&mut store, TableType::new(RefType::FUNCREF, 0, None), Ref::Func(None)).unwrap();
        let global = Global::new(&mut store, GlobalType::new(ValType::I32, Mutability::Var), Val::I32(-1)).unwrap();
        let grow = Func::wrap(&mut store, move |mut caller: Caller<'_, ()>| -> Result<u32> {
            let (at, mut first) = (memory.grow(&mut caller, 100)? as usize * 65536, [0; 4]);
            memory.read(&caller, 0, &mut first)?;
            memory.write(&mut caller, at, &first)?;
            let constant = Func::wrap(&mut caller, || 1000);
            let index = table.grow(&mut caller, 100, constant.into())?;
            global.set(&mut caller, Val::I32(index as i32)).map(|()| at as u32)
        });
        linker.define(&store, "host", "memory", memory).unwrap().define(&store, "host", "table", table).unwrap();
        linker.define(&store, "host", "global", global).unwrap().define(&store, "host", "grow", grow).unwrap();
        let instance = linker.instantiate(&mut store, &Module::new(engine, source).unwrap()).unwrap();
        (0..10).for_each(|n| assert_eq!(call(&mut store, instance, "run", n).unwrap(), 1000 + n));
        assert_eq!((memory.size(&store), table.size(&store), global.get(&store)), (1001, 1000, Val::I32(900)));
        assert!(memory.read(&store, usize::MAX, &mut [0]).is_err());
    });
}

#[test]
fn a_reference_to_the_hosts_value_survives_the_guest() {
    let source = r#"(module (table $kept 1 externref)
        (func (export "swap") (param externref) (result externref)
            (table.get $kept (i32.const 0)) (table.set $kept (i32.const 0) (local.get 0))))"#;
    on_every_tier(plain, |engine| {
        let (mut store, instance) = start(&Linker::new(engine), (), source);
        let swap = instance.get_typed_func::<Option<ExternRef>, Option<ExternRef>>(&mut store, "swap").unwrap();
        let given = ExternRef::new(&mut store, "a secret").unwrap();
        assert_eq!(swap.call(&mut store, Some(given)).unwrap(), None);
        let back = swap.call(&mut store, None).unwrap().unwrap();
        assert_eq!(Val::from(back).unwrap_externref(), Some(&given));
        assert_eq!(back.data(&store).unwrap().unwrap().downcast_ref(), Some(&"a secret"));
    });
}

#[test]
fn each_instance_begins_with_its_modules_data_and_keeps_its_own() {
    let (text, at) = ("0123456789abcdef".repeat(10_000), 70_001);
    let source = format!(
        r#"(module (memory (export "memory") 5) (data (i32.const {at}) "{text}") (data (i32.const 80000) "later")
            (data (i32.const 3) "low") (data $passive "passive")
            (func (export "load") (param i32) (result i32) (i32.load (local.get 0)))
            (func (export "again") (param i32) (result i32)
                (memory.init $passive (i32.const 100) (i32.const 0) (i32.const 7))
                (memory.init 0 (i32.const 0) (i32.const 0) (local.get 0)) (memory.grow (i32.const 1))))"#
    );
    let mut expected = vec![0; 5 << 16];
    for (at, bytes) in [(at, text.as_bytes()), (80_000, b"later"), (3, b"low")] {
        expected[at..at + bytes.len()].copy_from_slice(bytes);
    }
    on_every_tier(plain, |engine| {
        let prepared = Linker::new(engine).instantiate_pre(&Module::new(engine, &source).unwrap()).unwrap();
        for _ in 0..4 {
            let mut store = Store::new(engine, ());
            for _ in 0..2 {
                let instance = prepared.instantiate(&mut store).unwrap();
                let memory = instance.get_memory(&store, "memory").unwrap();
                assert!(memory.data(&store) == expected);
                assert_eq!(trap_of(call(&mut store, instance, "load", 5 << 16)), Trap::MemoryOutOfBounds);
                assert_eq!(trap_of(call(&mut store, instance, "again", 1)), Trap::MemoryOutOfBounds);
                assert_eq!(call(&mut store, instance, "again", 0).unwrap(), 5);
                assert_eq!(&memory.data(&store)[100..107], b"passive");
                assert!(memory.data(&store)[5 << 16..].iter().all(|&byte| byte == 0));
                memory.data_mut(&mut store).fill(0xff);
            }
        }
    });
}

#[test]
fn a_call_back_works_from_the_stack_of_another_stores_guest() {
    // Only a host with raw pointers, as in C, can come back to a store by way of another.
    struct Outer(*mut Caller<'static, ()>);
    on_every_tier(plain, |engine| {
        let (mut outer, mut inner) = (Linker::new(engine), Linker::new(engine));
        let come_back = |caller: Caller<'_, Outer>, n: i32| -> Result<i32> {
            // SAFETY: the outer host function is waiting for this call, and does not use its caller meanwhile.
            let outer = unsafe { &mut *caller.data().0 };
            outer.get_export("down").unwrap().into_func().unwrap().typed(&*outer)?.call(outer, n)
        };
        inner.func_wrap("host", "back", come_back).unwrap();
        let detour = move |mut caller: Caller<'_, ()>, n: i32| -> Result<i32> {
            let (mut store, instance) = start(&inner, Outer((&raw mut caller).cast()), PING_PONG);
            call(&mut store, instance, "down", n)
        };
        let (mut store, instance) = start(outer.func_wrap("host", "back", detour).unwrap(), (), PING_PONG);
        assert_eq!([10, 11].map(|n| call(&mut store, instance, "down", n).unwrap()), [55, 66]);
    });
}

#[test]
fn a_handle_of_another_store_is_an_error() {
    let source = r#"(module (memory (export "m") 1) (table (export "t") 1 funcref)
        (global (export "g") (mut funcref) (ref.null func)) (func (export "f") (param funcref)))"#;
    let linker = Linker::new(&Engine::default());
    let ((mut own, instance), (mut other, theirs)) = (start(&linker, (), source), start(&linker, (), source));
    let (func, foreign) = (instance.get_func(&own, "f").unwrap(), theirs.get_func(&other, "f").unwrap());
    let typed = func.typed::<Option<Func>, ()>(&own).unwrap();
    let (memory, table) = (instance.get_memory(&own, "m").unwrap(), instance.get_table(&own, "t").unwrap());
    let global = instance.get_global(&own, "g").unwrap();
    let importer = Module::new(linker.engine(), r#"(module (import "" "" (memory 1)))"#).unwrap();
    let outcomes = [
        func.call(&mut other, &[Val::FuncRef(None)], &mut []),
        func.call(&mut own, &[foreign.into()], &mut []),
        typed.call(&mut other, None),
        typed.call(&mut own, Some(foreign)),
        typed.call_resumable(&mut other, None).map(drop),
        instance.get_typed_func::<Option<Func>, ()>(&mut other, "f").map(drop),
        memory.grow(&mut other, 1).map(drop),
        table.set(&mut other, 0, Ref::Func(None)),
        table.set(&mut own, 0, foreign.into()),
        global.set(&mut other, Val::FuncRef(None)),
        global.set(&mut own, foreign.into()),
        Instance::new(&mut other, &importer, &[memory.into()]).map(drop),
        ExternRef::new(&mut own, 1).unwrap().data(&other).map(drop),
    ];
    for (index, outcome) in outcomes.into_iter().enumerate() {
        assert_eq!(outcome.map_err(|error| error.kind()), Err(ErrorKind::Usage), "case {index}");
    }
    assert!(memory.write(&mut other, 0, b"x").is_err() && instance.get_export(&other, "f").is_none());
}

#[test]
fn mistakes_have_a_kind_and_name_their_cause() {
    let engine = Engine::default();
    let (mut store, mut linker) = (Store::new(&engine, ()), Linker::new(&engine));
    let module = Module::new(&engine, PING_PONG).unwrap();
    let check = |outcome: Result<()>, kind, message: &str| {
        let error = outcome.unwrap_err();
        assert!(error.kind() == kind && format!("{error:#}").contains(message), "{:?}: {error:#}", error.kind());
    };
    check(Module::new(&engine, "(module (func (result i32)))").map(drop), ErrorKind::Load, "type mismatch");
    check(Module::from_file(&engine, "absent.wasm").map(drop), ErrorKind::Load, "cannot read absent.wasm");
    check(linker.instantiate(&mut store, &module).map(drop), ErrorKind::Link, "`host::back` is not defined");
    linker.func_wrap("host", "back", |n: i64| n).unwrap();
    check(linker.instantiate(&mut store, &module).map(drop), ErrorKind::Link, "incompatible import type");
    check(linker.func_wrap("host", "back", || ()).map(drop), ErrorKind::Usage, "defined twice");

    let ty = FuncType::new(&engine, [ValType::I32], [ValType::I32]);
    let liar = |_: Caller<'_, ()>, _: &[Val], results: &mut [Val]| {
        results[0] = Val::I64(1);
        Ok(())
    };
    let instance = linker.allow_shadowing(true).func_new("host", "back", ty, liar).unwrap();
    let instance = instance.instantiate(&mut store, &module).unwrap();
    let down = instance.get_func(&store, "down").unwrap();
    check(call(&mut store, instance, "down", 1).map(drop), ErrorKind::Usage, "expected i32, found i64");
    check(call(&mut store, instance, "up", 1).map(drop), ErrorKind::Link, "`up`");
    check(down.typed::<i32, ()>(&store).map(drop), ErrorKind::Link, "expected a function");
    check(down.call(&mut store, &[], &mut [Val::I32(0)]), ErrorKind::Usage, "expected 1 arguments, found 0");
    check(store.set_fuel(1), ErrorKind::Usage, "consume_fuel");
    check(store.set_deadline(None), ErrorKind::Usage, "interruptible");
    check(linker.instantiate(Store::new(&Engine::default(), ()), &module).map(drop), ErrorKind::Link, "engines");
}

#[cfg(feature = "anyhow")]
#[test]
fn an_error_passes_through_anyhow() {
    let fail = || -> anyhow::Result<()> { Ok(Err(Error::new(Trap::OutOfFuel).context("outer"))?) };
    assert_eq!(format!("{:#}", fail().unwrap_err()), "outer: all fuel consumed");
    assert_eq!(trap_of(fail().map_err(Error::from_anyhow)), Trap::OutOfFuel);
    assert_eq!(format!("{:#}", Error::from_anyhow(anyhow::anyhow!("a").context("b"))), "b: a");
}
