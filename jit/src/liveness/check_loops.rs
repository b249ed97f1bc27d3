//! The liveness check by the loop-nesting forest and forward reachability.
//!
//! A value is live into a block if a use can be reached from there without passing the definition. Such a path can go
//! anywhere in a loop that lacks the definition, so the question moves to the header of the outermost such loop, and
//! from there only forward edges matter.
//!
//! The book first asks whether the definition dominates the block. Here it need only come earlier: the path then stays
//! past the definition, so if it ends at a use, which the definition dominates, so is its start dominated.
//!
//! The tables depend on the control-flow graph alone: edit instructions freely, rebuild after changing an edge.
//!
//! *The SSA Book*, §8.3; Boissinot et al., "Fast Liveness Checking for SSA-Form Programs", CGO 2008.

use std::hint::select_unpredictable;

use super::reach::Reach;
use super::{Liveness, Procedure, Use};
use crate::index::Table;
use crate::ir::{Block, Value};

pub struct LoopCheck<'p> {
    procedure: Procedure<'p>,
    pub(super) reach: Reach,
    /// The headers of the loops around each block, from the innermost, and then the entry.
    nearest_loops: Table<Block, [Block; 3]>,
}

impl<'p> LoopCheck<'p> {
    /// `None` if the graph is so tangled that the tables would pass their budget.
    pub fn new(procedure: Procedure<'p>) -> Option<Self> {
        let Procedure { function, cfg, .. } = procedure;
        let mut nearest_loops = Table::filled(cfg.len(), [Block::ENTRY; 3]);
        for block in function.blocks.keys().skip(1) {
            let around @ [first, second, _] = nearest_loops[cfg.loops.parent(block)];
            nearest_loops[block] = if cfg.is_loop_header(block) { [block, first, second] } else { around };
        }
        Some(LoopCheck { procedure, reach: Reach::new(function, cfg)?, nearest_loops })
    }

    /// The header of the outermost loop that contains `block` but not `home`, or else `block`. Which it is varies too
    /// much for a branch, unless the loops are deep.
    #[inline(always)]
    fn start(&self, block: Block, home: Block) -> Block {
        let [first, second, third] = self.nearest_loops[block];
        if third > home {
            return self.procedure.cfg.outermost_loop_without(third, home);
        }
        select_unpredictable(second > home, second, select_unpredictable(first > home, first, block))
    }
}

impl Liveness for LoopCheck<'_> {
    #[inline(always)]
    fn is_live_in(&self, value: Value, block: Block) -> bool {
        let home = self.procedure.homes[value];
        home < block && self.reach.any_of(self.start(block, home), &self.procedure.uses[value])
    }

    #[inline(always)]
    fn is_live_out(&self, value: Value, block: Block) -> bool {
        let (home, uses) = (self.procedure.homes[value], &self.procedure.uses[value]);
        let is_later = |used: &Use| (used.block > block) | ((used.block == block) & used.is_phi);
        if home >= block {
            return home == block && uses.last().is_some_and(is_later);
        }
        if self.nearest_loops[block][0] > home {
            return self.reach.any_of(self.start(block, home), uses);
        }
        // No loop comes back here without the definition, so the block's own instructions are behind.
        match uses.last() {
            Some(last) if is_later(last) => {
                self.reach.plainly_has(block, last.block)
                    || self.reach.first_of(block, &uses[uses.partition_point(|used| !is_later(used))..]).is_some()
            }
            _ => false,
        }
    }

    #[inline]
    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.reach.first_of(block, uses)
    }

    fn bytes(&self) -> usize {
        self.reach.bytes() + size_of_val(self.nearest_loops.as_slice())
    }
}
