//! The liveness check by the loop-nesting forest and forward reachability.
//!
//! A value is live into a block that its definition strictly dominates if a use can be reached from there without
//! passing the definition. Such a path can go anywhere in a loop that lacks the definition, so the question moves to
//! the header of the outermost such loop, and from there only forward edges matter.
//!
//! The tables depend on the control-flow graph alone: edit instructions freely, rebuild after changing an edge.
//!
//! *The SSA Book*, §8.3; Boissinot et al., "Fast Liveness Checking for SSA-Form Programs", CGO 2008.

use super::Use;
use super::reach::Reach;
use crate::cfg::Cfg;
use crate::ir::{Block, Function};

pub struct Liveness<'c> {
    cfg: &'c Cfg,
    reach: Reach,
}

impl<'c> Liveness<'c> {
    /// `None` if the graph is so tangled that the tables would pass their budget.
    pub fn new(function: &Function<'_>, cfg: &'c Cfg) -> Option<Self> {
        Some(Liveness { cfg, reach: Reach::new(function, cfg)? })
    }

    /// Whether the value that is defined in `home` and has `uses` is live on entry to `block`.
    #[inline]
    pub fn is_live_in(&self, home: Block, uses: &[Use], block: Block) -> bool {
        home < block
            && self.cfg.dominates(home, block)
            && self.reach.any_of(self.cfg.outermost_loop_without(block, home), uses, |used| used.block)
    }

    /// Whether it is live at the end of `block`.
    #[inline]
    pub fn is_live_out(&self, home: Block, uses: &[Use], block: Block) -> bool {
        if home == block {
            return uses.last().is_some_and(|last| last.block != block || last.is_phi);
        }
        if self.cfg.loop_of(block) > home {
            return self.is_live_in(home, uses, block);
        }
        let later = uses.partition_point(|used| used.block < block || (used.block == block && !used.is_phi));
        self.cfg.dominates(home, block) && self.reach.any_of(block, &uses[later..], |used| used.block)
    }

    /// The first of `uses` that can be reached from the head of `block` without taking a back edge.
    #[inline]
    pub fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.reach.first_of(block, uses, |used| used.block)
    }
}
