//! Which blocks can be reached from each block without taking a back edge.
//!
//! An edge into the side of an irreducible loop counts as leading to its header: *The SSA Book*, §8.3.1.

use std::cell::OnceCell;
use std::hint::select_unpredictable;

use super::matrix::Matrix;
use super::runs::RunLists;
use super::{Procedure, Use};
use crate::cfg::Cfg;
use crate::ir::{Block, Function};

/// Up to here the published table, which is quadratic, is the quicker. It then takes 128 KiB.
const MOST_BLOCKS_IN_MATRIX: usize = 1024;

pub(super) enum Reach {
    Matrix(Matrix),
    Runs(RunLists),
}

impl Reach {
    /// `None` if the graph is so tangled that the table would pass its budget.
    pub fn new(function: &Function<'_>, cfg: &Cfg) -> Option<Reach> {
        if cfg.len() > MOST_BLOCKS_IN_MATRIX {
            return RunLists::new(function, cfg).map(Reach::Runs);
        }
        let mut matrix = Matrix::new(cfg.len(), cfg.len())?;
        for block in function.blocks.keys().rev() {
            // A back edge counts as leading to the block itself, and so adds nothing.
            let target = |succ: Block| match cfg.is_irreducible && succ > block {
                true => cfg.outermost_loop_without(succ, block),
                false => succ.max(block),
            };
            // One successor is taken twice, since how many there are is hard for the processor to guess.
            let succs = &function[block].succs[..];
            if let (Some(first), Some(last)) = (succs.first(), succs.last()) {
                matrix.unite_later(block, [target(first.block), target(last.block)]);
            }
            if succs.len() > 2 {
                succs.iter().for_each(|edge| _ = matrix.add_own(block, target(edge.block), block.0));
            }
            matrix.insert(block, block.0);
        }
        Some(Reach::Matrix(matrix))
    }

    /// Whether `from` is seen at a glance to reach a block. If not, it may still do so in a large function.
    #[inline(always)]
    pub fn plainly_has(&self, from: Block, block: Block) -> bool {
        match self {
            Reach::Matrix(matrix) => matrix.has(from, block.0),
            Reach::Runs(lists) => lists.begins_with(from, block),
        }
    }

    /// Whether `from` reaches any of `uses`, which are sorted by block.
    #[inline(always)]
    pub fn any_of(&self, from: Block, uses: &[Use]) -> bool {
        // The last use mostly settles it, one way or the other.
        let Some(last) = uses.last() else { return false };
        let is_reached = self.plainly_has(from, last.block);
        if select_unpredictable(is_reached, 0, last.block.0 + 1) <= from.0 {
            is_reached
        } else {
            self.search(from, uses)
        }
    }

    #[inline(never)]
    fn search(&self, from: Block, uses: &[Use]) -> bool {
        const FEW: usize = 8;
        match self {
            Reach::Matrix(matrix) if uses.len() <= FEW => {
                uses.iter().fold(false, |is_reached, used| is_reached | matrix.has(from, used.block.0))
            }
            _ => self.first_of(from, uses).is_some(),
        }
    }

    /// The first of `uses`, which are sorted by block, that `from` reaches.
    pub fn first_of<'u>(&self, from: Block, mut uses: &'u [Use]) -> Option<&'u Use> {
        let matrix = match self {
            Reach::Matrix(matrix) => matrix,
            Reach::Runs(lists) => return lists.first_of(from, uses),
        };
        loop {
            let used = uses.first()?;
            let reached = Block(matrix.next(from, used.block.max(from).0)?);
            if reached == used.block {
                return Some(used);
            }
            uses = &uses[uses.partition_point(|used| used.block < reached)..];
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Reach::Matrix(matrix) => matrix.bytes(),
            Reach::Runs(lists) => lists.bytes(),
        }
    }
}

/// The table for an algorithm that needs it only for the spiller's sake, and so only in a function that spills.
#[derive(Default)]
pub(super) struct LazyReach(OnceCell<Option<Reach>>);

impl LazyReach {
    /// Past the budget no use is found, which costs the code only speed.
    #[inline]
    pub fn first_of<'u>(&self, procedure: &Procedure<'_>, from: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.0.get_or_init(|| Reach::new(procedure.function, procedure.cfg)).as_ref()?.first_of(from, uses)
    }
}
