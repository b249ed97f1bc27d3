//! The liveness check by reduced reachability and back-edge targets.
//!
//! A path from a block to a use is a chain of stretches without back edges, each begun at the block itself or at the
//! target of a back edge. One table holds what each block reaches in a stretch (the paper's R). Another holds the
//! targets that lead anywhere new (T). A path that goes through those alone never comes back into a subtree of the
//! dominator tree, so it avoids the definition if its last target is strictly dominated by it.
//!
//! Boissinot et al., "Fast Liveness Checking for SSA-Form Programs", CGO 2008.

use std::cmp::Reverse;

use super::matrix::{Columns, Matrix};
use super::reach::LazyReach;
use super::{Liveness, Procedure, Use};
use crate::ir::{Block, Value};

pub struct ReachCheck<'p> {
    procedure: Procedure<'p>,
    pub(super) reachable_without_back_edges: Matrix,
    /// Over `headers`. The paper also counts a block among its own targets.
    pub(super) targets: Matrix,
    pub(super) headers: Columns,
    spiller: LazyReach,
}

impl<'p> ReachCheck<'p> {
    pub fn new(procedure: Procedure<'p>) -> Option<Self> {
        let (cfg, blocks) = (procedure.cfg, procedure.function.blocks.keys());
        let headers = Columns::new(cfg.len(), |block| cfg.is_loop_header(block));
        let mut reachable = Matrix::new(cfg.len(), cfg.len())?;
        let mut targets = Matrix::new(cfg.len(), headers.blocks.len())?;

        // First, the targets that one stretch and one back edge lead to, and that a stretch alone does not.
        for block in blocks.clone().rev() {
            reachable.insert(block, block.0);
            for succ in procedure.succs(block) {
                if succ > block {
                    reachable.add_own(block, succ, succ.0);
                    targets.add_own(block, succ, 0);
                } else {
                    targets.insert(block, headers.of(succ));
                }
            }
            let mut from = headers.after[block] - u32::from(cfg.is_loop_header(block));
            while let Some(column) = targets.next(block, from) {
                if reachable.has(block, headers.blocks[column].0) {
                    targets.remove(block, column);
                }
                from = column + 1;
            }
        }

        // Then their closure. A header's targets are around it, or are later loops that it enters from the side.
        let mut order = headers.blocks.to_vec();
        order.sort_by_key(|&header| Reverse(cfg.loop_end(header)));
        let mut direct = Vec::new();
        for block in order.into_iter().chain(blocks.filter(|&block| !cfg.is_loop_header(block))) {
            direct.extend(targets.iter(block, 0));
            direct.drain(..).for_each(|column| _ = targets.add_own(block, headers.blocks[column], 0));
        }
        let spiller = LazyReach::default();
        Some(ReachCheck { procedure, reachable_without_back_edges: reachable, targets, headers, spiller })
    }

    /// Whether a value is used, as `counts` says, in a stretch from `start`.
    #[inline]
    fn reaches_use(&self, value: Value, start: Block, counts: impl Fn(&Use) -> bool) -> bool {
        let mut later = self.procedure.uses[value].iter().rev().take_while(|used| used.block >= start);
        later.any(|used| self.reachable_without_back_edges.has(start, used.block.0) && counts(used))
    }

    /// A use in the stretch from `block` itself must be one that `counts`.
    #[inline]
    fn is_live(&self, value: Value, block: Block, counts: impl Fn(&Use) -> bool) -> bool {
        let (cfg, home) = (self.procedure.cfg, self.procedure.homes[value]);
        if !self.procedure.strictly_dominates(home, block) {
            return false;
        }
        let later = self.targets.iter(block, self.headers.after[home]).map(|column| self.headers.blocks[column]);
        for target in later.filter(|&target| cfg.dominates(home, target)) {
            // In a reducible graph the first target dominates the others and the block, so it reaches all that they do.
            let is_live = self.reaches_use(value, target, |_| true);
            if is_live || !cfg.is_irreducible {
                return is_live;
            }
        }
        self.reaches_use(value, block, counts)
    }
}

impl Liveness for ReachCheck<'_> {
    #[inline]
    fn is_live_in(&self, value: Value, block: Block) -> bool {
        self.is_live(value, block, |_| true)
    }

    #[inline]
    fn is_live_out(&self, value: Value, block: Block) -> bool {
        if self.procedure.homes[value] == block {
            return self.procedure.is_global(value);
        }
        self.is_live(value, block, |used| {
            used.block != block || used.is_phi || self.procedure.cfg.is_loop_header(block)
        })
    }

    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.spiller.first_of(&self.procedure, block, uses)
    }

    fn bytes(&self) -> usize {
        self.reachable_without_back_edges.bytes() + self.targets.bytes() + self.headers.bytes()
    }
}
