//! Live sets in two passes, over the graph without its back edges and then over the loop-nesting forest.
//!
//! The first pass misses only the values that are live round a loop that lacks their definition, and it does find each
//! of those at the header of the outermost such loop. The second hands what is live into a header to its whole loop.
//! An edge into the side of an irreducible loop counts as leading to its header, which changes no set.
//!
//! Brandner et al., "Computing Liveness Sets for SSA-Form Programs", INRIA report 7503, 2011, §4.2 and §4.3.

use super::Procedure;
use super::sets::Sets;
use crate::ir::Block;

pub fn solve(procedure: Procedure<'_>) -> Option<Sets<'_>> {
    let (cfg, blocks) = (procedure.cfg, procedure.function.blocks.keys());
    let (mut sets, definitions) = Sets::with_local_uses(procedure)?;
    for block in blocks.clone().rev() {
        let entered = |succ: Block| if cfg.is_irreducible { cfg.outermost_loop_without(succ, block) } else { succ };
        sets.flow(block, procedure.succs(block).filter(|&succ| succ > block).map(entered), &definitions);
    }
    // A header comes before its loop, so the order of the blocks is a preorder of the forest.
    for block in blocks.filter(|&block| cfg.loop_of(block) != Block::ENTRY) {
        sets.live_in.add_own(block, cfg.loops.parent(block), 0);
        sets.live_out.add(block, sets.live_in.row(cfg.loop_of(block)));
    }
    Some(sets)
}
