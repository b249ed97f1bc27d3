//! Takes out the blocks that add nothing: joins that only lead to another join, and the links of straight chains.

use super::{OverBudget, Unit};
use crate::index::Table;
use crate::ir::{Block, Function, Op, Value};

/// Merging two joins may give the phis of the second no more than so many new arguments.
const MOST_ARGUMENTS: usize = 256;

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let Unit { function, cfg, .. } = unit;
    let (mut use_counts, mut has_changed) = (None, false);
    // From the last, so that each edge moves once.
    for block in function.blocks.keys().rev() {
        let (data, [edge]) = (&function[block], &function[block].succs[..]) else { continue };
        let is_empty_join = data.insts.len() == 1 && data.preds.len() > 1 && !cfg.is_loop_header(block);
        // A loop keeps its one way in, where code can be hoisted to.
        let is_preheader = cfg.is_loop_header(edge.block) && edge.block > block;
        let arguments = data.preds.len() * function[edge.block].phis.len();
        if is_empty_join && !is_preheader && function[edge.block].preds.len() > 1 && arguments <= MOST_ARGUMENTS {
            let use_counts = use_counts.get_or_insert_with(|| function.use_counts());
            has_changed |= bypass(function, block, use_counts);
        }
    }
    if absorb_chains(function) || has_changed {
        unit.shrink();
    }
    Ok(())
}

/// Has a join's predecessors jump past it, if its phis serve only those of its successor.
fn bypass(function: &mut Function<'_>, block: Block, use_counts: &mut Table<Value, u32>) -> bool {
    let edge = function[block].succs[0];
    let (own, next) = (&function[block].phis, &function[edge.block].phis);
    let passed: Vec<_> = next.iter().map(|&phi| (phi, function.args(phi)[edge.index as usize])).collect();
    if own.len() > passed.len()
        || own.iter().any(|&phi| passed.iter().filter(|pair| pair.1 == phi).count() != use_counts[phi] as usize)
    {
        return false;
    }
    let own = own.to_vec();
    while let Some(&pred) = function[block].preds.last() {
        let nth = function[block].preds.len() - 1;
        for &(phi, arg) in &passed {
            let arg = if own.contains(&arg) { function.args(arg)[nth] } else { arg };
            use_counts[arg] += 1;
            function.push_arg(phi, arg);
        }
        own.iter().for_each(|&phi| use_counts[function.args(phi)[nth]] -= 1);
        function.redirect_edge(pred.block, pred.index as usize, edge.block);
    }
    passed.iter().for_each(|&(_, arg)| use_counts[arg] -= 1);
    function.detach_edge(block, 0);
    function[block].succs.clear();
    true
}

pub(super) fn absorb_chains(function: &mut Function<'_>) -> bool {
    function.blocks.keys().fold(false, |has_changed, block| absorb_chain(function, block, usize::MAX) | has_changed)
}

/// Appends to a block those that only it jumps to, up to one that is longer than `longest`. They are left empty and
/// unreachable.
#[inline]
pub(super) fn absorb_chain(function: &mut Function<'_>, block: Block, longest: usize) -> bool {
    let mut has_changed = false;
    while let [edge] = function[block].succs[..]
        && function[edge.block].preds.len() == 1
        && function[edge.block].insts.len() <= longest
    {
        while let Some(phi) = function[edge.block].phis.pop() {
            if function[phi].op == Op::Phi {
                function.replace(phi, function.args(phi)[0]);
            }
        }
        let insts = function.take_insts(edge.block);
        function[block].insts.pop();
        function[block].insts.extend_from_slice(&insts);
        function[edge.block].preds.clear();
        function.move_edges(edge.block, block);
        has_changed = true;
    }
    has_changed
}
