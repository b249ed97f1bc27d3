//! Turns an inner loop that tests at its top into a test, and a loop that tests at its bottom.
//!
//! The body then runs whenever the loop is entered, so [PRE](super::pre) can hoist from it what might trap. Other loops
//! are left to the emitter, which copies a short test at less cost.

use std::cell::OnceCell;

use super::duplicate::Copies;
use super::{OverBudget, Unit};
use crate::cfg::Cfg;
use crate::index::Table;
use crate::ir::{Block, Function, Op, Value};

const MOST_INSTRUCTIONS: usize = 10;
const MOST_PHIS: usize = 16;
const MOST_SEARCHED: usize = 200;

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let Unit { function, cfg, .. } = unit;
    let (mut entries, homes) = (Vec::new(), OnceCell::new());
    for header in function.blocks.keys().filter(|&block| cfg.heads_tight_loop(block)) {
        let data = &function[header];
        let exits = |block: Block| function[block].succs.iter().any(|edge| !cfg.loop_contains(header, edge.block));
        let [a, b] = data.preds[..] else { continue };
        let (entry, latch) = (a.block.min(b.block), a.block.max(b.block));
        let tests_at_bottom =
            matches!(function[latch].preds[..], [test] if exits(test.block) && function[latch].insts.len() == 1);
        let is_short = data.insts.len() <= MOST_INSTRUCTIONS && data.phis.len() <= MOST_PHIS;
        if function.terminator(header).op == Op::Branch
            && exits(header)
            && entry < header
            && is_short
            && !tests_at_bottom
            && may_hoist_a_trap(function, cfg, header, homes.get_or_init(|| function.homes()))
        {
            entries.push((header, entry));
        }
    }
    if !entries.is_empty() {
        let mut copies = Copies::new(cfg);
        for (header, entry) in entries {
            if copies.can_copy(header, entry) {
                copies.copy(function, entry, None);
            }
        }
        copies.repair(unit);
    }
    Ok(())
}

/// Whether the loop computes or reads something that can trap, from nothing that changes in it.
fn may_hoist_a_trap(function: &Function<'_>, cfg: &Cfg, header: Block, homes: &Table<Value, Block>) -> bool {
    let mut invariants = Vec::new();
    for &value in cfg.loop_blocks(header).flat_map(|block| &function[block].insts).take(MOST_SEARCHED) {
        let (inst, is_invariant) = (&function[value], |arg: &Value| homes[*arg] < header || invariants.contains(arg));
        if !inst.op.acts() && !inst.op.is_pinned() && function.args(value).iter().all(is_invariant) {
            if inst.can_trap() {
                return true;
            }
            invariants.push(value);
        }
    }
    false
}
