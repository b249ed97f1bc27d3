//! The liveness check by the DJ graph and merge sets.
//!
//! The DJ graph is the dominator tree and the *J edges*, whose source does not strictly dominate their target. A
//! block's *merge set* is where a definition in it would need phis. From a block, a path reaches what that block
//! dominates and what the members of its merge set do. So a value is live there if the way up the tree from one of its
//! uses to its definition meets the block, or its merge set.
//!
//! Das and Ramakrishna, "A Practical and Fast Iterative Algorithm for φ-Function Computation Using DJ Graphs", TOPLAS
//! 27(3), 2005, for the sets; their "Fast Liveness Using DJ Graphs" for the check.

use super::matrix::{Columns, Matrix};
use super::reach::LazyReach;
use super::{Liveness, Procedure, Use};
use crate::index::{Lists, Table};
use crate::ir::{Block, Value};

/// The words of merge sets that may be united, before the function is given up. The worst case is cubic.
const BUDGET: usize = 1 << 32;

pub struct MergeCheck<'p> {
    procedure: Procedure<'p>,
    /// Over `joins`.
    pub(super) merge_sets: Matrix,
    pub(super) joins: Columns,
    /// The nearest join that dominates each block, or else the entry. A climb need look at nothing in between.
    nearest_join: Table<Block, Block>,
    spiller: LazyReach,
}

impl<'p> MergeCheck<'p> {
    pub fn new(procedure: Procedure<'p>) -> Option<Self> {
        let (function, cfg) = (procedure.function, procedure.cfg);
        let is_join = |block: Block| function[block].preds.len() > 1;
        let joins = Columns::new(cfg.len(), is_join);
        let (mut levels, mut nearest_join) = (Table::filled(cfg.len(), 0), Table::filled(cfg.len(), Block::ENTRY));
        for block in function.blocks.keys().skip(1) {
            let parent = cfg.dominators.parent(block);
            levels[block] = levels[parent] + 1;
            nearest_join[block] = if is_join(block) { block } else { nearest_join[parent] };
        }
        let merge_sets = merge_top_down(procedure, &joins, &levels)?;
        Some(MergeCheck { procedure, merge_sets, joins, nearest_join, spiller: LazyReach::default() })
    }

    /// A use that `block` dominates must be one that `counts`.
    #[inline]
    fn is_live(&self, value: Value, block: Block, counts: impl Fn(&Use) -> bool) -> bool {
        let (cfg, home) = (self.procedure.cfg, self.procedure.homes[value]);
        if !self.procedure.strictly_dominates(home, block) {
            return false;
        }
        // Nothing before the first member of the set that is past the definition can be met.
        let first = self.merge_sets.next(block, self.joins.after[home]).map_or(Block::NONE, |it| self.joins.blocks[it]);
        let mut climbed_from = Block::ENTRY;
        for used in self.procedure.uses[value].iter().rev().take_while(|used| used.block >= first.min(block)) {
            if cfg.dominates(block, used.block) && counts(used) {
                return true;
            }
            let mut join = self.nearest_join[used.block];
            while join >= first && !cfg.dominates(join, climbed_from) {
                if self.merge_sets.has(block, self.joins.of(join)) {
                    return true;
                }
                join = self.nearest_join[cfg.dominators.parent(join)];
            }
            climbed_from = used.block;
        }
        false
    }
}

/// Level by level, each J edge gives its target and the target's set to the blocks from its source up to that level.
/// If that adds to a join whose own edges were taken before, they are out of date, and another pass is needed.
fn merge_top_down(procedure: Procedure<'_>, joins: &Columns, levels: &Table<Block, u32>) -> Option<Matrix> {
    let cfg = procedure.cfg;
    let mut sets = Matrix::new(cfg.len(), joins.blocks.len())?;
    let leveled: Vec<_> = joins.blocks.iter().map(|&join| (levels[join], join)).collect();
    let depth = leveled.iter().map(|&(level, _)| level + 1).max().unwrap_or(0);
    let by_level = Lists::new(depth as usize, &leveled);
    let (mut budget, mut is_stale) = (BUDGET, !leveled.is_empty());
    while std::mem::take(&mut is_stale) {
        // The target that each block was last given, so that two edges do not climb the same way.
        let mut given = Table::filled(cfg.len(), Block::NONE);
        for &target in (0..depth).flat_map(|level| &by_level[level]) {
            for mut block in procedure.preds(target) {
                while levels[block] >= levels[target] && std::mem::replace(&mut given[block], target) != target {
                    budget = budget.checked_sub(sets.row(block).len())?;
                    let has_grown = sets.add_own(block, target, 0) | sets.insert(block, joins.of(target));
                    if has_grown && levels[block] == levels[target] && block < target {
                        let lacks = |pred: Block| sets.row(block).iter().zip(sets.row(pred)).any(|(a, b)| a & !b != 0);
                        is_stale =
                            is_stale || procedure.preds(block).any(|pred| levels[pred] >= levels[block] && lacks(pred));
                    }
                    block = cfg.dominators.parent(block);
                }
            }
        }
    }
    Some(sets)
}

impl Liveness for MergeCheck<'_> {
    #[inline]
    fn is_live_in(&self, value: Value, block: Block) -> bool {
        self.is_live(value, block, |_| true)
    }

    #[inline]
    fn is_live_out(&self, value: Value, block: Block) -> bool {
        if self.procedure.homes[value] == block {
            return self.procedure.is_global(value);
        }
        self.is_live(value, block, |used| used.block != block || used.is_phi)
    }

    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.spiller.first_of(&self.procedure, block, uses)
    }

    fn bytes(&self) -> usize {
        self.merge_sets.bytes() + self.joins.bytes() + size_of_val(self.nearest_join.as_slice())
    }
}
