//! Checks what every pass may assume and must keep true: a well-formed graph, right types, and strict SSA form.

use hotphi_vm::bytecode::Typing;

use super::{Block, Function, Op, Type, Value};
use crate::cfg::Cfg;
use crate::index::Table;

macro_rules! require {
    ($holds:expr, $($message:tt)*) => {
        if !$holds {
            return Err(format!($($message)*));
        }
    };
}

pub fn verify(function: &Function<'_>, cfg: &Cfg) -> Result<(), String> {
    require!(cfg.len() == function.blocks.len(), "the analysis of the graph is stale");
    let mut places = Table::filled(function.insts.len(), None);
    for block in function.blocks.keys() {
        verify_edges(function, cfg, block).map_err(|error| format!("{block:?}: {error}"))?;
        for (at, value) in function.contents(block).enumerate() {
            require!(places[value].replace((block, at)).is_none(), "{value:?} is in two places");
        }
    }
    for block in function.blocks.keys() {
        let (phis, len) = (function[block].phis.len(), function.contents(block).count());
        for (at, value) in function.contents(block).enumerate() {
            let (op, args) = (function[value].op, function.args(value));
            let check = || {
                require!((op == Op::Phi) == (at < phis), "phis, and only phis, come first");
                require!(op.is_terminator() == (at + 1 == len), "a terminator, and only that, comes last");
                require!(op != Op::Phi || args.len() == function[block].preds.len(), "not one argument for each edge");
                for (nth, &arg) in args.iter().enumerate() {
                    require!(arg != Value::NONE && function.insts.lookup(arg).is_some(), "argument {nth} is missing");
                    let user = if op == Op::Phi { (function[block].preds[nth].block, usize::MAX) } else { (block, at) };
                    let is_defined = places[arg].is_some_and(|def| def < user && cfg.dominates(def.0, user.0));
                    require!(is_defined || function[arg].op == Op::Const, "argument {nth} does not dominate its use");
                }
                let mut present = 0;
                function.visit_args(value, |arg| present += usize::from(arg != Value::NONE));
                require!(present == args.len(), "an unused argument is not absent");
                if op == Op::Result {
                    let before = function.contents(block).take(at).last().map(|before| function[before].op);
                    require!(matches!(before, Some(Op::Call | Op::CallRef | Op::Result)), "it is apart from its call");
                }
                verify_types(function, value)
            };
            check().map_err(|error| format!("{block:?}, instruction {at} ({op}): {error}"))?;
        }
    }
    Ok(())
}

fn verify_edges(function: &Function<'_>, cfg: &Cfg, block: Block) -> Result<(), String> {
    let data = &function[block];
    require!(!data.insts.is_empty(), "it has no terminator");
    require!(data.preds.is_empty() == (block == Block::ENTRY), "only the entry lacks predecessors");
    require!(data.phis.is_empty() || data.preds.len() > 1, "it has phis and is not a join");
    for (nth, edge) in data.succs.iter().enumerate() {
        let back = function[edge.block].preds.get(edge.index as usize);
        require!(
            back.is_some_and(|back| back.block == block && back.index as usize == nth),
            "successor {nth} disagrees"
        );
        require!(data.succs.len() == 1 || function[edge.block].preds.len() == 1, "successor {nth} is a critical edge");
        require!(edge.block > block || cfg.loop_contains(edge.block, block), "successor {nth} is out of order");
    }
    for (nth, edge) in data.preds.iter().enumerate() {
        let forth = function[edge.block].succs.get(edge.index as usize);
        require!(
            forth.is_some_and(|forth| forth.block == block && forth.index as usize == nth),
            "edge {nth} disagrees"
        );
    }
    let terminator = function.terminator(block);
    let fits = match terminator.op {
        Op::Jump => data.succs.len() == 1,
        Op::Branch | Op::CountLoop => data.succs.len() == 2,
        Op::Switch => {
            let cases = function.cases[terminator.imm as usize];
            data.succs.len() > 1 && cases.iter().all(|&case| (case as usize) < data.succs.len())
        }
        _ => data.succs.is_empty(),
    };
    require!(fits, "{} cannot have {} successors", terminator.op, data.succs.len());
    Ok(())
}

fn verify_types(function: &Function<'_>, value: Value) -> Result<(), String> {
    let inst = &function[value];
    let args: Vec<Type> = function.args(value).iter().map(|&arg| function[arg].ty).collect();
    require!(!args.contains(&Type::Void), "an argument has no value");
    let opcode = match inst.op {
        Op::Load(op) | Op::Store(op) => Some(op),
        op => args.first().and_then(|&ty| op.to_scalar(ty)),
    };
    let fits = match (inst.op, opcode.map(|opcode| opcode.info().typing)) {
        (_, Some(Typing::Fixed(params, result))) => {
            params.iter().map(|&ty| Type::from(ty)).eq(args.iter().copied())
                && inst.ty == result.map_or(Type::Void, Type::from)
        }
        (Op::Const | Op::Alias | Op::Pending, _) => return Err("it does not belong in a block".to_owned()),
        (Op::Phi, _) => args.iter().all(|&ty| ty == inst.ty),
        (Op::Select, _) => args == [Type::I32, inst.ty, inst.ty],
        (Op::MulHighU | Op::MulHighS, _) => args == [Type::I64; 2] && inst.ty == Type::I64,
        (Op::Branch | Op::Switch | Op::TableGet | Op::Callee, _) => args == [Type::I32],
        (Op::CallRef | Op::TailCallRef, _) => args.last() == Some(&Type::I64),
        _ => true,
    };
    require!(fits, "it cannot take {args:?} to {}", inst.ty);
    Ok(())
}
