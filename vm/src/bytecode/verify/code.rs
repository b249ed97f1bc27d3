//! Checks the code of one function against the opcode table.
//!
//! A register keeps its type and starts as zero, so each instruction can be judged alone, with no flow analysis.

use super::{Flaw, Invalid, Part, Site, a, canonical, exists, has_memory, require};
use crate::bytecode::typing::{callee_type, signature};
use crate::bytecode::{Body, FuncType, Immediate, Inst, Op, Program, Source, Typing, ValType};
use crate::limits;

pub(super) fn check(program: &Program, function: u32, body: &Body) -> Result<(), Invalid> {
    outline(program.function_type(function), body).map_err(|flaw| flaw.at(Site::Body(function)))?;
    let (mut scratch, mut targets_used) = (FuncType::default(), 0);
    for (index, inst) in (0..).zip(&body.code) {
        instruction(program, function, body, inst, &mut scratch)
            .and_then(|()| successors(body, index, &mut targets_used))
            .map_err(|flaw| flaw.at(Site::Inst { function, index }))?;
    }
    Ok(())
}

fn outline(ty: &FuncType, body: &Body) -> Result<(), Flaw> {
    limits::REGISTERS.check(body.regs.len() as u64)?;
    limits::FUNCTION_SIZE.check(body.size() as u64)?;
    require(body.regs.starts_with(&ty.params), || format!("the first registers are not the parameters of {ty}"))?;
    require(!body.code.is_empty(), || "the function has no instructions".into())?;
    body.targets.iter().try_for_each(|&label| in_function(body, label))
}

fn in_function(body: &Body, label: u32) -> Result<(), Flaw> {
    let count = body.code.len();
    require((label as usize) < count, || format!("a jump goes to instruction {label}, but the function has {count}"))
}

/// Checks where control goes from instruction `index`.
///
/// Table jumps use their labels in order and share none, so that a walk over all edges is linear in the body's size.
fn successors(body: &Body, index: u32, targets_used: &mut usize) -> Result<(), Flaw> {
    let inst = &body.code[index as usize];
    match inst.op.info().immediates {
        [Immediate::Label] => in_function(body, inst.imm[0])?,
        [Immediate::Labels] => {
            let [start, count] = inst.imm.map(|number| number as usize);
            require(count > 0, || "a table jump needs a default label".into())?;
            require(start >= *targets_used, || "a table jump's labels overlap or precede an earlier one's".into())?;
            *targets_used = start.saturating_add(count);
            require(*targets_used <= body.targets.len(), || "a table jump's labels are out of range".into())?;
        }
        _ => {}
    }
    let is_last = index as usize + 1 == body.code.len();
    require(!(is_last && inst.op.falls_through()), || "control runs off the end of the function".into())
        .map_err(|flaw| flaw.with_cure("put a `return` after this"))
}

/// Checks all of an instruction but its labels, so it can be done while the body is still being written.
pub(crate) fn instruction(
    program: &Program,
    function: u32,
    body: &Body,
    inst: &Inst,
    scratch: &mut FuncType,
) -> Result<(), Flaw> {
    let (name, args) = (inst.op.name(), body.args(inst));
    immediates(program, function, inst)?;
    for operand in body.results(inst).map(Source::Reg).chain(args.iter().map(|&arg| body.source(arg))) {
        match operand {
            Source::Const(literal) => canonical(literal)?,
            Source::Reg(reg) => require(reg.index() < body.regs.len(), || {
                format!("there is no register {}: the function has {}", reg.0, body.regs.len())
            })?,
        }
    }

    let open = args.first().map_or(ValType::I32, |&arg| body.type_of(arg));
    signature(program, function, inst.op, inst.imm, open, scratch);
    let FuncType { params, results } = scratch;
    let count = |verb, noun, wanted: usize, found: usize| {
        let plural = if wanted == 1 { "" } else { "s" };
        require(wanted == found, || format!("{name} {verb} {wanted} {noun}{plural} here, not {found}"))
    };
    count("takes", "argument", params.len(), args.len())?;
    count("gives", "result", results.len(), body.results(inst).len())?;

    for (at, (&arg, &wanted)) in args.iter().zip(&*params).enumerate() {
        let found = body.type_of(arg);
        require(found == wanted, || format!("is {}, but {name} needs {}", a(found), a(wanted)))
            .map_err(|flaw| flaw.in_part(Part::Arg(at)).with_cure(conversion(found, wanted)))?;
    }
    for (at, (reg, &given)) in body.results(inst).zip(&*results).enumerate() {
        let found = body.regs[reg.index()];
        require(found == given, || format!("is {}, but {name} gives {}", a(found), a(given)))
            .map_err(|flaw| flaw.in_part(Part::Result(at)).with_cure(format!("use a register of type {given}")))?;
    }
    Ok(())
}

fn immediates(program: &Program, function: u32, inst: &Inst) -> Result<(), Flaw> {
    let (op, [first, second]) = (inst.op, inst.imm);
    let (name, kinds) = (op.name(), op.info().immediates);
    kinds.iter().zip(inst.imm).try_for_each(|(&kind, index)| exists(program, kind, index))?;
    let unused = if kinds == [Immediate::Labels] { &[] } else { &inst.imm[kinds.len()..] };
    require(unused.iter().all(|&imm| imm == 0), || format!("{name} has an immediate too many"))?;
    if op.needs_memory() {
        has_memory(program, name)?;
    }

    // An instruction that takes references from a table or a segment and puts them to use must agree with it.
    let table = |index: u32| program.tables[index as usize].element;
    let agree = |found: ValType, wanted: ValType| {
        require(found == wanted, || format!("holds {found}, but {name} needs {wanted} here"))
            .map_err(|flaw| flaw.in_part(Part::Immediate(1)))
    };
    match op {
        Op::CallIndirect | Op::TailCallIndirect => agree(table(second), ValType::FuncRef)?,
        Op::TableCopy => agree(table(second), table(first))?,
        Op::TableInit => agree(table(second), program.elements[first as usize].ty)?,
        Op::GlobalSet => require(program.globals[first as usize].ty.mutable, || "is not mutable".into())
            .map_err(|flaw| flaw.in_part(Part::Immediate(0)).with_cure("declare its type with `mut`"))?,
        _ => {}
    }
    if op.info().typing == Typing::Call && !op.falls_through() {
        let (callee, caller) = (callee_type(program, op, inst.imm), program.function_type(function));
        require(callee.results == caller.results, || {
            format!("a tail call must return what its caller does, but the callee is {callee} and the caller {caller}")
        })?;
    }
    Ok(())
}

/// Advice on how to get from one type to another. The table lists the usual conversion before the others.
fn conversion(from: ValType, to: ValType) -> String {
    let (prefix, source) = (format!("{to}."), format!("_{from}"));
    let mut names = Op::ALL.iter().map(|op| op.name());
    let found = names.find(|name| name.starts_with(&prefix) && name.contains(&source));
    found.map_or_else(String::new, |name| format!("convert it with {name}"))
}
