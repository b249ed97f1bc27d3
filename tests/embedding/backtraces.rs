//! Backtraces, which must not tell what the tiers did.

use hotphi::{Caller, Engine, Error, Linker, Module, Result, Trap};

use crate::{call, on_every_tier, plain, start, trap_of};

fn frames(error: &Error) -> Vec<String> {
    error.backtrace().unwrap().frames().iter().map(ToString::to_string).collect()
}

#[test]
fn bytecode_gives_its_lines_through_inlined_calls() {
    let source = "\
        func divide(a: i32, b: i32) -> i32 {
            c = i32.div_u a, b
            return c
        }
        func twice(n: i32) -> i32 {
            a = call divide(100, 7)
            b = call divide(a, n)
            return b
        }
        export func run(n: i32) -> i32 {
        again:
            n = i32.sub n, 1
            x = call twice(n)
            jump again
        }";
    on_every_tier(plain, |engine| {
        let (mut store, instance) = start(&Linker::new(engine), (), source);
        for rounds in [1, 1000, 1000, 1] {
            let error = call(&mut store, instance, "run", rounds).unwrap_err();
            assert_eq!(frames(&error), ["divide at line 2", "twice at line 7", "run at line 13"]);
            assert_eq!(error.backtrace().unwrap().frames()[1].line(), Some(7));
        }
    });
}

#[test]
fn webassembly_gives_the_offsets_of_its_instructions() {
    const LOAD: u8 = 0x28;
    const CALL: u8 = 0x10;
    const CALL_INDIRECT: u8 = 0x11;
    let source = r#"(module (import "host" "back" (func $back (param i32) (result i32)))
        (memory 1) (table funcref (elem $tail))
        (func $load (param i32) (result i32) (i32.load (local.get 0)))
        (func (param i32) (result i32) (i32.add (call $load (i32.const 0)) (call $load (local.get 0))))
        (func $tail (param i32) (result i32) (return_call 2 (local.get 0)))
        (func (export "inner") (param i32) (result i32)
            (loop (drop (call_indirect (param i32) (result i32) (local.get 0) (i32.const 0)))
                (local.set 0 (i32.add (local.get 0) (i32.const 64))) (br 0)) (i32.const 0))
        (func $outer (export "run") (param i32) (result i32) (i32.eqz (call $back (local.get 0)))))"#;
    let binary = wast::parser::parse::<wast::Wat>(&wast::parser::ParseBuffer::new(source).unwrap()).unwrap().encode();
    let (binary, mut first) = (binary.unwrap(), None);
    on_every_tier(plain, |engine| {
        let mut linker = Linker::new(engine);
        let back = |mut caller: Caller<'_, ()>, n: i32| -> Result<i32> {
            caller.get_export("inner").unwrap().into_func().unwrap().typed(&caller)?.call(&mut caller, n)
        };
        linker.func_wrap("host", "back", back).unwrap();
        let (mut store, instance) = start(&linker, (), source);
        for from in [65536, 0, 0, 65536] {
            let error = call(&mut store, instance, "run", from).unwrap_err();
            let trace = error.backtrace().unwrap();
            let found =
                trace.frames().iter().map(|it| (it.func_index(), it.func_name(), binary[it.module_offset().unwrap()]));
            let expected =
                [(1, Some("load"), LOAD), (2, None, CALL), (4, Some("inner"), CALL_INDIRECT), (5, Some("outer"), CALL)];
            assert_eq!(found.collect::<Vec<_>>(), expected);
            assert_eq!(trace, first.get_or_insert(trace.clone()));
        }
    });
}

#[test]
fn a_deep_backtrace_is_cut_short() {
    let source = r#"(module (func $deep (export "run") (param i32) (result i32)
        (if (i32.eqz (local.get 0)) (then unreachable))
        (i32.eqz (call $deep (i32.sub (local.get 0) (i32.const 1))))))"#;
    on_every_tier(plain, |engine| {
        let (mut store, instance) = start(&Linker::new(engine), (), source);
        assert_eq!(frames(&call(&mut store, instance, "run", 20).unwrap_err()).len(), 21);
        assert_eq!(frames(&call(&mut store, instance, "run", 1000).unwrap_err()).len(), 64);
        let overflow = call(&mut store, instance, "run", -1);
        assert_eq!(frames(overflow.as_ref().unwrap_err()).len(), 64);
        assert_eq!(trap_of(overflow), Trap::StackOverflow);
    });
}

#[test]
fn a_name_is_kept_exactly_but_printed_safely() {
    let engine = Engine::default();
    let module = Module::new(&engine, r#"(module (func (@name "a\1b[2J\nb") unreachable) (start 0))"#).unwrap();
    let error = Linker::new(&engine).instantiate(hotphi::Store::new(&engine, ()), &module).unwrap_err();
    assert_eq!(error.backtrace().unwrap().frames()[0].func_name(), Some("a\x1b[2J\nb"));
    assert!(frames(&error)[0].starts_with(r"a\u{1b}[2J\nb at 0x"), "{error:?}");
}

#[test]
fn stored_bytecode_tells_bytes_of_webassembly_from_lines() {
    for (source, frame) in [
        ("(func (export \"run\") (param i32) (result i32) unreachable)", "run at 0x22"),
        ("export func run(n: i32) -> i32 {\nunreachable\n}", "run at line 2"),
    ] {
        let unit = hotphi::internals::unit(&hotphi_vm::bytecode::Bytes::new(source), "source").unwrap();
        let engine = Engine::default();
        let mut store = hotphi::Store::new(&engine, ());
        let module = Module::new(&engine, hotphi_vm::binary::encode(&unit)).unwrap();
        let instance = hotphi::Instance::new(&mut store, &module, &[]).unwrap();
        assert_eq!(frames(&call(&mut store, instance, "run", 0).unwrap_err()), [frame]);
    }
}
