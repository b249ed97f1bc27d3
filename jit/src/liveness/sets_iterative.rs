//! Live sets by iterative data flow: the baseline.
//!
//! Sweeps the blocks from the last to the first until no set grows. A sweep skips each block whose successors are as it
//! last saw them, so that only the loops are gone through again.
//!
//! Brandner et al., "Computing Liveness Sets for SSA-Form Programs", INRIA report 7503, 2011, §4.1.

use super::Procedure;
use super::sets::Sets;
use crate::index::Table;

pub fn solve(procedure: Procedure<'_>) -> Option<Sets<'_>> {
    let (mut sets, definitions) = Sets::with_local_uses(procedure)?;
    let (mut is_stale, mut needs_sweep) = (Table::filled(procedure.cfg.len(), true), true);
    while std::mem::take(&mut needs_sweep) {
        for block in procedure.function.blocks.keys().rev() {
            if std::mem::take(&mut is_stale[block]) && sets.flow(block, procedure.succs(block), &definitions) {
                for pred in procedure.preds(block) {
                    is_stale[pred] = true;
                    needs_sweep |= pred >= block;
                }
            }
        }
    }
    Some(sets)
}
