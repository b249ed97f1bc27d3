//! Tests of the verifier, of the text and binary forms, and of telling them apart.

mod binary;
mod input;
mod mutations;
mod reference;
mod text;
mod verify;

use hotphi_vm::binary::{decode, encode};
use hotphi_vm::bytecode::{Body, Bytes, Immediate, Source, Unit};
use hotphi_vm::text::{assemble, disassemble};

const STORED_HPA: &str = include_str!("../stored/version-1.hpa");
const STORED_HPB: &[u8] = include_bytes!("../stored/version-1.hpb");

#[track_caller]
fn unit(source: &str) -> Unit {
    assemble(source).unwrap_or_else(|error| panic!("{error}"))
}

fn text_of(unit: &Unit) -> String {
    let mut text = Vec::new();
    disassemble(unit, &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

/// Takes a valid unit through both forms, and checks that nothing was lost.
#[track_caller]
fn assert_round_trips(original: &Unit) {
    assert!(decode(&Bytes::new(encode(original))).as_ref() == Ok(original), "the binary form lost something");
    let text = text_of(original);
    assert!(text.bytes().all(|byte| byte == b'\n' || (b' '..=b'~').contains(&byte)));
    assert!(essence(&unit(&text)) == essence(original), "this text lost something:\n{text}");
}

/// A unit without its positions, and with its function types numbered in the order of their use.
fn essence(unit: &Unit) -> Unit {
    let (mut program, mut types) = (unit.program.clone(), Vec::new());
    let mut renumber = |index: &mut u32| {
        types.push(unit.program.types[*index as usize].clone());
        *index = types.len() as u32 - 1;
    };
    program.functions.iter_mut().for_each(&mut renumber);
    let mut bodies = Vec::new();
    for old in &unit.bodies {
        let mut new = Body::default();
        (new.regs, new.targets) = (old.regs.clone(), old.targets.clone());
        for inst in &old.code {
            let mut imm = inst.imm;
            if inst.op.info().immediates.first() == Some(&Immediate::Type) {
                renumber(&mut imm[0]);
            }
            let args = old.args(inst).iter().map(|&arg| match old.source(arg) {
                Source::Reg(_) => arg,
                Source::Const(literal) => new.literal(literal),
            });
            let (args, results): (Vec<_>, Vec<_>) = (args.collect(), old.results(inst).collect());
            new.push(inst.op, &results, &args, imm, 0);
        }
        bodies.push(new);
    }
    (program.types, program.positions_are_bytes) = (types, false);
    Unit { program, bodies, names: unit.names.clone() }
}
