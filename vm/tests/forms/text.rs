//! `.hpa`: what it means, that it survives disassembly, and what its errors say.

use hotphi_vm::Place;
use hotphi_vm::bytecode::{ConstOp, Op, ValType};
use hotphi_vm::text::{assemble, disassemble_function};

use crate::{assert_round_trips, text_of, unit};

#[test]
fn literals_have_exact_bits() {
    for (ty, text, bits) in [
        ("i32", "-1", 0xffff_ffff),
        ("i32", "4_294_967_295", 0xffff_ffff),
        ("i32", "-0x8000_0000", 0x8000_0000),
        ("i32", "0xe", 14),
        ("i32", "'#'", 35),
        ("i32", r"'\''", 39),
        ("i32", r"'\xff'", 255),
        ("i32", "'é'", 0xe9),
        ("i64", "-9223372036854775808", 1 << 63),
        ("i64", "0xffffffffffffffff", u64::MAX),
        ("f32", "1", 0x3f80_0000),
        ("f32", "1e-45", 1),
        ("f32", "3.4028235E+38", 0x7f7f_ffff),
        ("f32", "1.00000005960464477539062501", 0x3f80_0001), // Rounding to f64 first would make this a tie.
        ("f32", "nan", 0x7fc0_0000),
        ("f32", "-nan:0x1", 0xff80_0001),
        ("f64", "-0.0", 1 << 63),
        ("f64", "5e-324", 1),
        ("f64", "-inf", 0xfff0 << 48),
        ("f64", "nan:0xfffffffffffff", u64::MAX >> 1),
        ("externref", "null", 0),
    ] {
        let module = unit(&format!("global g: {ty} = {text}\nfunc f() -> {ty} {{\nreturn {text}\n}}"));
        let [ConstOp::Const(value)] = module.program.globals[0].init.as_ref().unwrap().ops() else { panic!() };
        assert_eq!(value.bits, bits, "{text}");
        assert_round_trips(&module);
    }
}

#[test]
fn registers_and_literals_take_their_types_from_their_places() {
    let module = unit(
        "const ONE = 1
         func f(x: f32) {
             a = ONE
             b = 1.0
             c: i64 = ONE
             d = select ONE, x, a
             x = ONE
             e, g = call pair(ONE)
         }
         func pair(f64) -> (i64, externref) {
             return ONE, null
         }",
    );
    assert_eq!(
        disassemble_function(&module.program, &module.names, 0, &module.bodies[0]),
        "func f(r0: f32) {\n    var r1: i32\n    var r2: f64\n    var r3: i64\n    var r4: f32\n    var r5: i64\n    \
         var r6: externref\n    r1 = copy 1\n    r2 = copy 1.0\n    r3 = copy 1\n    r4 = select 1.0, r0, r1\n    \
         r0 = copy 1.0\n    r5, r6 = call pair(1.0)\n    return\n}\n"
    );
}

#[test]
fn a_position_is_a_line() {
    let module = unit("\ndata = 1, # one\n\n 2\nfunc f() {\n}\nfunc g() {\n\n a = i32.add 1,\n 2\nl:\n a = 3\n}");
    let lines = |function: usize| module.bodies[function].code.iter().map(|inst| inst.position).collect::<Vec<_>>();
    assert_eq!((lines(0), lines(1)), (vec![6], vec![9, 12, 13]));
}

#[test]
fn keywords_and_opcodes_can_be_names() {
    let module = unit(
        "memory 0\nglobal mut: mut i32 = 0\ntable max: funcref 0
         func func(var: i32, i32: i64) {
             memory.size = memory.size
             return = memory.size
         call:
             var = return
             jump_if var, call
         }",
    );
    let ops: Vec<_> = module.bodies[0].code.iter().map(|inst| inst.op).collect();
    assert_eq!(ops, [Op::MemorySize, Op::Copy, Op::Copy, Op::JumpIf, Op::Return]);
    assert_eq!(module.bodies[0].regs[1], ValType::I64);
    assert_round_trips(&module);
}

#[test]
fn every_kind_of_declaration_round_trips() {
    let module = unit(
        r#"import "a" "" global base: i32
           import "\n\u{202e}" "f" func imported(i32) -> (i32, f64)
           import "a" "m" memory 1 max 65536
           import "a" "t" table shared: externref 0 max 4294967295
           import "a" "h" global handle: externref
           table own: funcref 3
           global sum: i32 = base-1 - (2 - base) * 3 + 4*-5
           export "m" = memory
           export "" = imported
           export "t" = own
           export "g" = base
           elem at shared[base] = handle, null
           elem at own[0]
           elem: funcref = imported
           elem empty: externref
           data at base * 2 = "\0\t\"\\é#", 1, -1, i16 0x102, 3, f32 1
           data = ""
        "#,
    );
    assert_eq!(*module.program.data[0].bytes, *b"\0\t\"\\\xc3\xa9#\x01\xff\x02\x01\x03\0\0\0\x80\x3f");
    assert!(text_of(&module).contains("global sum: i32 = ((base - 1) - ((2 - base) * 3)) + (4 * -5)\n"));
    assert_round_trips(&module);
}

#[test]
fn any_name_round_trips() {
    let long = "x".repeat(5000);
    let names = ["twin", "twin", "", "@f0", "null", "nan:0x1", "memory", "1st", "a b", "\x1b[2J\n}", "é", "#", &long];
    let functions = (0..names.len()).map(|index| format!("func @{index}() {{\n call @{index}()\n}}\n"));
    let mut module = unit(&(functions.collect::<String>() + "memory 0\nglobal twin: i32 = 0"));
    module.names.functions = (0..).zip(names.map(String::from)).collect();
    assert_round_trips(&module);
    assert_eq!(text_of(&module).matches(&long).count(), 1);
}

#[test]
fn no_recursion_follows_the_input() {
    const DEPTH: usize = 200_000;
    let module = unit(&format!("global g: i64 = {}1{}", "(2 - ".repeat(DEPTH), ")".repeat(DEPTH)));
    assert_eq!(module.program.globals[0].init.as_ref().unwrap().ops().len(), 2 * DEPTH + 1);
    assert_round_trips(&module);
}

#[test]
fn an_error_has_its_place_cause_and_cure() {
    let error = assemble("func sum(i: i32, total: f64) {\n    i = i32.add i, total\n}").unwrap_err();
    let expected = "\
`total` is an f64, but i32.add needs an i32
 --> sum.hpa:2:20
  |
2 |     i = i32.add i, total
  |                    ^^^^^ convert it with i32.trunc_f64_s";
    assert_eq!(error.display("sum.hpa").to_string(), expected);
}

/// `«` marks the token that the error must point at.
#[track_caller]
fn assert_refused(marked: &str, words: &str) {
    let before = marked.split('«').next().unwrap();
    let place = (before.matches('\n').count() + 1, before.rsplit('\n').next().unwrap().chars().count() + 1);
    let error = assemble(&marked.replace('«', "")).expect_err(marked);
    let Place::Text(excerpt) = &error.place else { panic!("{error}") };
    assert!(error.to_string().contains(words), "{error}");
    assert_eq!((excerpt.line, excerpt.column), place, "{error}");
}

#[test]
fn bad_declarations_are_pointed_at() {
    for (marked, words) in [
        ("«; hello", "a comment starts with `#`"),
        ("func f() «{\n return", "this function never ends"),
        ("func f() {\nreturn\n«func g() {\n}", "close the function above"),
        ("func f(a: i32, «a: i32) {\n}", "`a` is already a register"),
        ("func f(a: «v128) {\n}", "expected a type"),
        ("global f: i32 = 0\nfunc «f() {\n}", "`f` is declared twice"),
        ("memory 1\n«memory 1", "`memory` is declared twice"),
        ("«memory 65537", "over the limit of 65536 pages in a memory"),
        ("«memory 2 max 1", "greater than the maximum"),
        ("table «t: i32 1", "funcref or externref, not i32"),
        ("global «a: i32 = b\nglobal b: i32 = 0", "only earlier globals"),
        ("global a: mut i32 = 0\nglobal «b: i32 = a", "cannot read a mutable global"),
        ("global «a: f64 = 1 + 2", "has an i32 in place of an f64"),
        ("global a: i32 = (1 + 2«", "expected `)`, but found the end of the file"),
        ("global a: i32 = «4294967296", "does not fit in an i32"),
        ("global a: i32 = «-2147483649", "does not fit in an i32"),
        ("global a: f32 = «1e39", "too large for an f32"),
        ("global a: f32 = «nan:0x800000", "a payload from 0x1 to 0x7fffff"),
        ("global a: funcref = «0", "the only such literal is null"),
        ("«data at 0 = 1", "needs a memory"),
        ("data = «256", "does not fit in an i8"),
        ("data = «\"abc\\\"\n", "no closing quote"),
        ("data = «\"\\q\"", "unknown escape"),
        ("data = «“a”", "use straight quotes"),
        ("export memory 1\n«export \"memory\" = memory", "\"memory\" is exported twice"),
        ("memory 1\nexport «\"\\xff\" = memory", "is not UTF-8"),
        ("«start f\nfunc f(i32) {\n}", "must take and return nothing"),
        ("func f() {\n}\n«import \"a\" \"b\" func g()", "must come before the definitions"),
        ("table t: externref 1\n«elem at t[0] = f\nfunc f() {\n}", "has a funcref in place of an externref"),
        (&format!("func f«({}i32) {{\n}}", "i32, ".repeat(1000)), "1001 is over the limit of 1000 parameters"),
        (&format!("const A = «{}", "0".repeat(101)), "characters in the literal of a const"),
    ] {
        assert_refused(marked, words);
    }
}

#[test]
fn bad_instructions_are_pointed_at() {
    const DECLARATIONS: &str = "global g: i32 = 0\ntable funcs: funcref 1\ntable hosts: externref 1\nelem e: funcref
                                func void() {\n}\nfunc f(a: i32, x: i64) -> i32 {";
    for (marked, words) in [
        ("a = «i32.div a, a", "try i32.div_s or i32.div_u"),
        ("a = «i32.const 1", "write the literal alone"),
        ("a = i32.add a, «b", "`b` is not a register"),
        ("a = «g", "read the global with global.get"),
        ("a = i32.add a, «1.5", "is not an integer"),
        ("a = i32.add a «a", "expected the end of the line"),
        ("a = «i32.add a", "i32.add takes 2 arguments here, not 1"),
        ("«i32.add a, a", "i32.add gives 1 result here, not 0"),
        ("«x = i32.add a, a", "`x` is an i64, but i32.add gives an i32"),
        ("a = select a, «x, a", "convert it with i32.wrap_i64"),
        ("a = ref.is_null «a", "needs a funcref"),
        ("return «x", "`x` is an i64, but return needs an i32"),
        ("a = «i32.load [a]", "needs a memory"),
        ("a = i32.load [a + «-1]", "not an integer from 0 to 4294967295"),
        ("global.set «g, a", "`g` is not mutable"),
        ("call «g()", "there is no function called `g`"),
        ("«tail_call void()", "must return what its caller does"),
        ("call_indirect «hosts[0]() as ()", "`hosts` holds externref, but call_indirect needs funcref"),
        ("call_indirect funcs[«x](a) as (i32)", "`x` is an i64"),
        ("table.copy funcs, «hosts, 0, 0, 0", "`hosts` holds externref"),
        ("table.init e, «hosts, 0, 0, 0", "`hosts` holds externref"),
        ("jump_table a, [l, «m], l\nl:\nreturn a", "`m` is not a label"),
        ("jump_table a, [l]«", "a default label"),
        ("l:\n«l:", "already labels another place"),
        ("l: «return a", "the end of the line after a label"),
        ("jump l\nl:\n«}", "control runs off the end"),
        (&format!("«return {}a", "a, ".repeat(70_000)), "arguments of an instruction"),
        (&format!("{}a = «copy a", "a, ".repeat(70_000)), "results of a function"),
    ] {
        assert_refused(&format!("{DECLARATIONS}\n{marked}{}", if marked.ends_with('}') { "" } else { "\n}" }), words);
    }
}
