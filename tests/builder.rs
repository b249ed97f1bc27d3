//! The bytecode builder: every instruction comes out as its text says, and every misuse is an error at the end.

use hotphi::ValType::{self, F64, I32, I64};
use hotphi::builder::{BinaryOp, Code, LoadOp, ModuleBuilder, Operand, StoreOp, UnaryOp};
use hotphi::{Engine, ErrorKind, GlobalType, Instance, MemoryType, Module, Mutability, RefType, Store, TableType};
use hotphi_vm::bytecode::{Bytes, Op, Unit};
use hotphi_vm::{binary, text};

fn listing(unit: &Unit) -> String {
    let mut listing = Vec::new();
    text::disassemble(unit, &mut listing).unwrap();
    String::from_utf8(listing).unwrap()
}

const EVERYTHING: &str = r#"
    import "host" "log" func log(i32) -> i64
    import "host" "limit" global limit: i64
    import "host" "shared" table shared: funcref 1 max 9
    import "host" "memory" memory 1 max 2
    global count: mut i32 = 7
    table own: funcref 2
    export "f" = f
    export "count" = count
    export "own" = own
    export "memory" = memory
    start setup
    elem at own[1] = f, log
    elem later: funcref = setup
    data at 16 = "active"
    data kept = "passive"

    func f(n: i32) -> i64 {
        var wide: i64
        var real: f64
        var entry: funcref
    top:
        real = copy -0.5
        wide = i64.extend_i32_u n
        wide = i64.sub wide, -1
        n = select 1, 2, n
        entry = ref.func log
        n = ref.is_null entry
        wide = global.get limit
        global.set count, 0xffff_ffff
        real = f64.load [n + 8]
        f32.store [4 + 12], 1.5
        n = memory.size
        n = memory.grow 1
        memory.fill 1, 2, 3
        memory.copy 1, 2, 3
        memory.init kept, 1, 2, 3
        data.drop kept
        entry = table.get own, 1
        table.set shared, 1, entry
        n = table.size own
        n = table.grow own, null, 2
        table.fill own, 1, entry, 3
        table.copy own, shared, 1, 2, 3
        table.init later, own, 1, 2, 3
        elem.drop later
        wide = call log(n)
        wide, n = call_indirect own[5](real, 1) as (f64, i32) -> (i64, i32)
        jump_if n, top
        jump_unless n, end
        jump_table n, [end, top, top], end
        jump top
        tail_call log(3)
        tail_call_indirect shared[n](wide) as (i64) -> i64
    end:
        return wide
    }

    func setup() {
        unreachable
    }"#;

#[test]
fn every_method_makes_its_instruction_with_imports_declared_last() {
    let mut module = ModuleBuilder::new();
    let (f, setup) = (module.function("f", &[I32], &[I64]), module.function("setup", &[], &[]));
    let count = module.global("count", Mutability::Var, 7);
    let own = module.table("own", TableType::new(RefType::FUNCREF, 2, None));
    let (mut code, mut other) = (module.code(f), module.code(setup));
    let log = module.import_function("host", "log", &[I32], &[I64]);
    let limit = module.import_global("host", "limit", GlobalType::new(I64, Mutability::Const));
    let shared = module.import_table("host", "shared", TableType::new(RefType::FUNCREF, 1, Some(9)));
    let memory = module.import_memory("host", "memory", MemoryType::new(1, Some(2)));
    module.export("f", f);
    module.export("count", count);
    module.export("own", own);
    module.export("memory", memory);
    module.start(setup);
    module.elements(own, 1, &[f, log]);
    module.data(16, "active");
    let (later, kept) = (module.passive_elements(&[setup]), module.passive_data("passive"));
    other.unreachable();
    module.define(other);

    let (n, wide, real, entry) = (code.param(0), code.reg(I64), code.reg(F64), code.reg(ValType::FUNCREF));
    let (end, top) = (code.label(), code.label());
    code.bind(top);
    code.copy(real, -0.5);
    code.unary(UnaryOp::I64ExtendI32U, wide, n);
    code.binary(BinaryOp::I64Sub, wide, wide, u64::MAX);
    code.select(n, 1, 2, n);
    code.ref_func(log, entry);
    code.ref_is_null(n, entry);
    code.global_get(limit, wide);
    code.global_set(count, -1);
    code.load(LoadOp::F64Load, real, n, 8);
    code.store(StoreOp::F32Store, 4_u32, 12, 1.5_f32);
    code.memory_size(n);
    code.memory_grow(n, 1);
    code.memory_fill(1, 2, 3);
    code.memory_copy(1, 2, 3);
    code.memory_init(kept, 1, 2, 3);
    code.data_drop(kept);
    code.table_get(own, entry, 1);
    code.table_set(shared, 1, entry);
    code.table_size(own, n);
    code.table_grow(own, n, Operand::null(RefType::FUNCREF), 2);
    code.table_fill(own, 1, entry, 3);
    code.table_copy(own, shared, 1, 2, 3);
    code.table_init(own, later, 1, 2, 3);
    code.elem_drop(later);
    code.call(log, &[wide], &[n.into()]);
    code.call_indirect(own, 5, &[wide, n], &[real.into(), 1.into()]);
    code.jump_if(n, top);
    code.jump_unless(n, end);
    code.jump_table(n, &[end, top, top], end);
    code.jump(top);
    code.tail_call(log, &[3.into()]);
    code.tail_call_indirect(shared, n, &[wide.into()]);
    code.bind(end);
    code.ret(&[wide.into()]);
    module.define(code);

    let built = binary::decode(&Bytes::new(module.finish_hpb().unwrap())).unwrap();
    assert_eq!(listing(&built), listing(&text::assemble(EVERYTHING).unwrap()));
    for &op in Op::ALL.iter().filter(|op| !(op.is_scalar() || op.is_load() || op.is_store())) {
        assert!(built.bodies.iter().flat_map(|body| &body.code).any(|inst| inst.op == op), "no {}", op.name());
    }
}

/// A module whose export `f`, of the type `(i32) -> i32`, starts with what `write` adds and then returns its parameter.
fn module_with(write: impl FnOnce(&mut ModuleBuilder, &mut Code)) -> ModuleBuilder {
    let mut module = ModuleBuilder::new();
    let f = module.function("f", &[I32], &[I32]);
    module.export("f", f);
    let mut code = module.code(f);
    write(&mut module, &mut code);
    let n = code.param(0);
    code.ret(&[n.into()]);
    module.define(code);
    module
}

#[test]
fn a_built_module_runs_and_a_trap_has_its_line() {
    let build = || {
        module_with(|_, code| {
            let n = code.param(0);
            code.set_line(12);
            code.binary(BinaryOp::I32DivS, n, 84, n);
        })
    };
    let engine = Engine::default();
    for module in [build().finish(&engine), Module::new(&engine, build().finish_hpb().unwrap())] {
        let mut store = Store::new(&engine, ());
        let instance = Instance::new(&mut store, &module.unwrap(), &[]).unwrap();
        let f = instance.get_typed_func::<i32, i32>(&mut store, "f").unwrap();
        assert_eq!(f.call(&mut store, 2).unwrap(), 42);
        let error = f.call(&mut store, 0).unwrap_err();
        let frame = &error.backtrace().unwrap().frames()[0];
        assert_eq!((frame.func_name(), frame.line()), (Some("f"), Some(12)));
    }
}

#[test]
fn misuse_is_an_error_at_the_end() {
    fn foreign() -> (hotphi::builder::FuncId, Code) {
        let mut other = ModuleBuilder::new();
        let function = other.function("g", &[I32], &[]);
        (function, other.code(function))
    }
    fn define_empty(module: &mut ModuleBuilder, function: hotphi::builder::FuncId) {
        let mut code = module.code(function);
        code.unreachable();
        module.define(code);
    }

    type Misuse = fn(&mut ModuleBuilder, &mut Code);
    let cases: &[(Misuse, _)] = &[
        (|_, code| _ = code.param(usize::MAX), "in function f, there is no parameter"),
        (|_, code| code.copy(foreign().1.param(0), 1), "of another function"),
        (|_, code| code.bind(foreign().1.label()), "of another function"),
        (|_, code| code.jump(foreign().1.label()), "of another function"),
        (|_, code| code.call(foreign().0, &[], &[]), "of another module"),
        (|module, _| module.export("g", foreign().0), "of another module"),
        (|module, _| module.define(foreign().1), "of another module"),
        (|module, _| define_empty(module, foreign().0), "of another module"),
        (|_, code| [code.label(); 2].into_iter().for_each(|label| code.bind(label)), "bound again"),
        (|_, code| [code.label()].into_iter().for_each(|label| code.jump(label)), "never bound"),
        (|_, code| code.ret(&vec![0.into(); 70_000]), "arguments of an instruction"),
        (|module, _| _ = module.function("g\x1b", &[], &[]), "function g\\u{1b} is never defined"),
        (
            |module, _| [module.function("g", &[], &[]); 2].into_iter().for_each(|g| define_empty(module, g)),
            "two definitions",
        ),
        (
            |module, _| [module.import_function("m", "g", &[], &[])].into_iter().for_each(|g| define_empty(module, g)),
            "an import",
        ),
        (|module, code| _ = module.global("g", Mutability::Var, code.param(0)), "not a literal"),
        (|module, _| (0..2).for_each(|_| _ = module.memory(MemoryType::new(1, None))), "one memory at most"),
    ];
    for (misuse, words) in cases {
        let error = module_with(misuse).finish_hpb().expect_err(words);
        assert!(error.kind() == ErrorKind::Usage && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn an_invalid_module_is_explained() {
    let module = module_with(|module, code| {
        module.import_function("host", "renumbers f", &[], &[]);
        let (n, wide) = (code.param(0), code.reg(I64));
        code.copy(n, 1);
        code.binary(BinaryOp::I64Add, wide, wide, 1);
    });
    let error = module.finish(&Engine::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Load);
    assert_eq!(
        error.to_string(),
        "in function f, instruction 1: argument 2 is an i32, but i64.add needs an i64; convert it with i64.extend_i32_s"
    );
}
