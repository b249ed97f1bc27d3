//! Jump threading: where the constants that an edge passes to a short join decide its branch, the edge gets a copy of
//! the join and goes straight on.
//!
//! That removes the test of an inlined function's result, and the table jump through which a front end with structured
//! control flow must send a `goto`.

use super::duplicate::Copies;
use super::{OverBudget, Unit};
use crate::ir::{Block, Function, Op, Value};

/// The most instructions in a join that is copied.
const MOST_INSTRUCTIONS: usize = 7;

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let has_profile = unit.has_profile();
    let Unit { function, cfg, .. } = unit;
    let mut threads = Vec::new();
    for join in function.blocks.keys() {
        let data = &function[join];
        if data.phis.is_empty() || data.succs.len() < 2 || data.insts.len() > MOST_INSTRUCTIONS {
            continue;
        }
        // To thread a branch at a loop's header would only peel a round, or give the loop a second entry.
        let terminator = function.terminator(join);
        if terminator.op == Op::Switch || !cfg.is_loop_header(join) {
            let decided = |nth: usize| Some((nth, value_on_edge(function, join, nth, terminator.args[0])?));
            let edges = (0..data.preds.len()).filter_map(decided);
            threads.extend(
                edges.map(|(nth, bits)| (join, data.preds[nth].block, function.successor_for(terminator, bits))),
            );
        }
    }
    if threads.is_empty() {
        return Ok(());
    }

    if has_profile {
        cfg.estimate_frequencies(function);
    }
    let (mut copies, mut budget) = (Copies::new(cfg), Some(2 * function.insts.len()));
    for threads in threads.chunk_by(|a, b| a.0 == b.0) {
        let join = threads[0].0;
        let (size, runs) =
            (function.contents(join).count(), function[join].succs.iter().map(|edge| edge.count).sum::<f32>());
        for &(_, pred, successor) in threads {
            budget = budget.and_then(|budget| budget.checked_sub(size));
            if budget.is_some() && copies.can_copy(join, pred) {
                copies.copy(function, pred, Some(successor));
                let count = &mut function[join].succs[successor].count;
                if has_profile {
                    *count = (*count - runs * cfg.frequency[pred] / cfg.frequency[join]).max(0.0);
                }
            }
        }
    }
    copies.repair(unit);
    budget.map(|_| ()).ok_or(OverBudget)
}

/// What a value is in a join, when that is entered by its `nth` edge.
fn value_on_edge(function: &Function<'_>, join: Block, nth: usize, value: Value) -> Option<u64> {
    match function[value].op {
        Op::Const => function.as_constant(value),
        Op::Phi => {
            function.as_constant(*function.args(value).get(nth)?).filter(|_| function[join].phis.contains(&value))
        }
        _ if function[join].insts.contains(&value) => {
            function.evaluate_with(&function[value], |arg| value_on_edge(function, join, nth, arg))
        }
        _ => None,
    }
}
