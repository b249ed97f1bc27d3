//! The rules that `.hpa` has no way to break, broken by editing a valid unit.

use hotphi_vm::bytecode::{Const, ConstExpr, ConstOp, Op, Reg, SegmentMode, Unit, ValType, verify};

use crate::unit;

const VALID: &str = r#"
    import "m" "f" func imported()
    import "m" "g" global given: i32
    global own: i64 = 1
    export memory 1
    table t: funcref 1
    elem at t[0] = f
    data at 0 = "a"
    start imported
    func f(a: i32) {
        jump_table a, [one], two
    one:
        jump_table a, [], two
    two:
        jump_if a, one
        call imported()
    }"#;

type Edit = fn(&mut Unit);

#[track_caller]
fn assert_refused(edit: impl FnOnce(&mut Unit), words: &str) {
    let mut edited = unit(VALID);
    edit(&mut edited);
    let message = verify(&edited).expect_err(words).to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn declarations_must_agree() {
    let cases: &[(Edit, _)] = &[
        (|u| u.program.functions[1] = 9, "there is no type 9"),
        (|u| u.program.types[0].results = vec![ValType::I32; 1001], "results of a function"),
        (|u| u.program.imported_functions = 0, "imports 1 functions, but counts 0"),
        (|u| u.program.imports[0].index = 1, "import 0: its index is 1"),
        (|u| u.program.globals.clear(), "import 1: there is no global 0"),
        (|u| u.program.globals[0].init = u.program.globals[1].init.clone(), "an imported global cannot"),
        (|u| u.program.globals[1].init = None, "needs an initial value"),
        (|u| u.program.exports[0].index = 1, "there is no memory 1"),
        (|u| u.program.memory = None, "export 0: this needs a memory"),
        (|u| u.program.start = Some(2), "there is no function 2"),
        (|u| u.program.tables.clear(), "element segment 0: there is no table 0"),
        (|u| u.program.tables[0].element = ValType::ExternRef, "its table holds externref"),
        (|u| u.program.tables[0].limits.min = u32::MAX, "elements in a table"),
        (|u| u.program.elements[0].ty = ValType::I64, "not i64"),
        (|u| u.program.data[0].mode = SegmentMode::Active { index: 0, offset: vec![].into() }, "leaves 0 values"),
        (|u| u.bodies.clear(), "has code for 0"),
        (|u| drop(u.names.tables.insert(1, "lost".into())), "a name is given, but there is no table 1"),
    ];
    cases.iter().for_each(|(edit, words)| assert_refused(edit, words));
}

#[test]
fn constant_expressions_must_be_well_formed() {
    use ConstOp::*;
    let one = Const(hotphi_vm::bytecode::Const { ty: ValType::I64, bits: 1 });
    for (ops, words) in [
        (vec![one, one], "leaves 2 values"),
        (vec![one, Binary(Op::I64Add)], "lacks an operand"),
        (vec![one, one, Binary(Op::I64DivS)], "cannot be in a constant expression"),
        (vec![one, Global(0), Binary(Op::I64Add)], "has an i32 in place of an i64"),
        (vec![Global(1)], "only earlier globals"),
        (vec![Global(2)], "there is no global 2"),
        (vec![Function(2)], "there is no function 2"),
    ] {
        assert_refused(|u| u.program.globals[1].init = Some(ops.into()), words);
    }
}

#[test]
fn control_must_stay_inside_the_function() {
    let cases: &[(Edit, _)] = &[
        (|u| u.bodies[0].code.clear(), "no instructions"),
        (|u| u.bodies[0].code.truncate(4), "instruction 3: control runs off the end"),
        (|u| u.bodies[0].code[2].imm[0] = 5, "goes to instruction 5"),
        (|u| u.bodies[0].targets[1] = 5, "goes to instruction 5"),
        (|u| u.bodies[0].code[1].imm = [2, 0], "needs a default label"),
        (|u| u.bodies[0].code[1].imm = [0, 2], "overlap"),
        (|u| u.bodies[0].code[1].imm = [2, 2], "out of range"),
        (|u| u.bodies[0].code[1].imm = [u32::MAX; 2], "out of range"),
    ];
    cases.iter().for_each(|(edit, words)| assert_refused(edit, words));
}

#[test]
fn operands_must_exist() {
    assert_refused(|u| u.bodies[0].regs[0] = ValType::I64, "not the parameters");
    assert_refused(|u| u.bodies[0].code[3].imm[1] = 1, "an immediate too many");
    assert_refused(|u| u.bodies[0].push(Op::Copy, &[Reg(1)], &[Reg(0).into()], [0; 2], 0), "there is no register 1");
    assert_refused(|u| u.bodies[0].push(Op::Copy, &[Reg(0)], &[Reg(7).into()], [0; 2], 0), "there is no register 7");
    for &op in Op::ALL {
        for (at, kind) in op.info().immediates.iter().enumerate() {
            if !["offset", "label", "labels"].contains(&kind.noun()) {
                let imm = [[9, 0], [0, 9]][at];
                assert_refused(|u| u.bodies[0].push(op, &[], &[], imm, 0), &format!("there is no {} 9", kind.noun()));
            }
        }
    }
}

#[test]
fn literals_cannot_forge_an_address_or_a_reference() {
    for (ty, bits) in [(ValType::I32, 1 << 32), (ValType::F32, 1 << 63), (ValType::FuncRef, 8), (ValType::ExternRef, 1)]
    {
        let (forged, words) = (Const { ty, bits }, format!("{bits:#x} is not a literal of type {ty}"));
        assert_refused(|u| u.program.globals[1].init = Some(ConstExpr::Single(ConstOp::Const(forged))), &words);
        let in_code = |u: &mut Unit| {
            let body = &mut u.bodies[0];
            let (result, literal) = (body.add_reg(ty), body.literal(forged));
            body.push(Op::Copy, &[result], &[literal], [0; 2], 0);
        };
        assert_refused(in_code, &words);
    }
}
