//! Errs on the side of "live", with no table at all, for a graph so tangled that the exact check would pass its budget.
//!
//! A value is taken to be live wherever its definition dominates, up to its last use in the order of the blocks, and
//! all round a loop that has that use. That wastes registers, but the allocator needs only that a value which is live
//! into a block is live out of each predecessor.
//!
//! Poletto and Sarkar, "Linear Scan Register Allocation", TOPLAS 21(5), 1999.

use super::{Liveness, Procedure, Use};
use crate::ir::{Block, Value};

pub struct Intervals<'p>(pub Procedure<'p>);

impl Liveness for Intervals<'_> {
    fn is_live_in(&self, value: Value, block: Block) -> bool {
        let home = self.0.homes[value];
        let is_ahead = |last: &Use| last.block >= self.0.cfg.outermost_loop_without(block, home);
        self.0.strictly_dominates(home, block) && self.0.uses[value].last().is_some_and(is_ahead)
    }

    fn is_live_out(&self, value: Value, block: Block) -> bool {
        let home = self.0.homes[value];
        let is_later = |last: &Use| last.block > block || (last.block == block && last.is_phi);
        if self.0.cfg.loop_of(block) > home {
            self.is_live_in(value, block)
        } else {
            self.0.cfg.dominates(home, block) && self.0.uses[value].last().is_some_and(is_later)
        }
    }

    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        uses.get(uses.partition_point(|used| used.block < block))
    }

    fn bytes(&self) -> usize {
        0
    }
}
