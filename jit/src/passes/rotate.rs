//! Turns a loop that tests at its top into a test, and a loop that tests at its bottom.
//!
//! The body then runs whenever the loop is entered, so [PRE](super::pre) can hoist from it what might trap.

use super::duplicate::Copies;
use super::{OverBudget, Unit};
use crate::ir::{Block, Op};

const MOST_INSTRUCTIONS: usize = 10;
const MOST_PHIS: usize = 16;

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let Unit { function, cfg, .. } = unit;
    let mut entries = Vec::new();
    for header in function.blocks.keys().filter(|&block| cfg.is_loop_header(block)) {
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
