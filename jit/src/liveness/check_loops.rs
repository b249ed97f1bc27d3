//! The liveness check by the loop-nesting forest and forward reachability.
//!
//! A value is live into a block that its definition strictly dominates if a use can be reached from there without
//! passing the definition. Such a path can go anywhere in a loop that lacks the definition, so the question moves to
//! the header of the outermost such loop, and from there only forward edges matter.
//!
//! The tables depend on the control-flow graph alone: edit instructions freely, rebuild after changing an edge.
//!
//! *The SSA Book*, §8.3; Boissinot et al., "Fast Liveness Checking for SSA-Form Programs", CGO 2008.

use super::reach::Reach;
use super::{Liveness, Procedure, Use};
use crate::ir::{Block, Value};

pub struct LoopCheck<'p> {
    procedure: Procedure<'p>,
    reach: Reach,
}

impl<'p> LoopCheck<'p> {
    /// `None` if the graph is so tangled that the tables would pass their budget.
    pub fn new(procedure: Procedure<'p>) -> Option<Self> {
        Some(LoopCheck { procedure, reach: Reach::new(procedure.function, procedure.cfg)? })
    }
}

impl Liveness for LoopCheck<'_> {
    #[inline]
    fn is_live_in(&self, value: Value, block: Block) -> bool {
        let (cfg, home, uses) = (self.procedure.cfg, self.procedure.homes[value], &self.procedure.uses[value]);
        self.procedure.strictly_dominates(home, block)
            && self.reach.any_of(cfg.outermost_loop_without(block, home), uses)
    }

    #[inline]
    fn is_live_out(&self, value: Value, block: Block) -> bool {
        let (cfg, home, uses) = (self.procedure.cfg, self.procedure.homes[value], &self.procedure.uses[value]);
        if home == block {
            return self.procedure.is_global(value);
        }
        if cfg.loop_of(block) > home {
            return self.is_live_in(value, block);
        }
        let later = uses.partition_point(|used| used.block < block || (used.block == block && !used.is_phi));
        cfg.dominates(home, block) && self.reach.any_of(block, &uses[later..])
    }

    #[inline]
    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.reach.first_of(block, uses)
    }

    fn bytes(&self) -> usize {
        self.reach.bytes()
    }
}
