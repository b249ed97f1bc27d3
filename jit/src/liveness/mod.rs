//! Answers "is this value live here?", in seven ways that all agree.
//!
//! Three *checks* work out each answer from the value's uses and from tables that depend on the control-flow graph
//! alone. Four algorithms compute live *sets*, and look the answer up. The compiler uses [`check_loops`]; the other six
//! are there to hold it against, and `docs/liveness.md` has the figures. Past its budget, it gives way to
//! [`intervals`].
//!
//! A phi's argument is used at the end of its predecessor, and so is live out of it; a phi's result is not live in.

mod algorithms;
mod check_loops;
mod check_merge;
mod check_reach;
mod intervals;
mod matrix;
mod reach;
mod runs;
mod sets;
mod sets_by_use;
mod sets_by_var;
mod sets_iterative;
mod sets_loops;
#[cfg(test)]
mod tests;

pub use algorithms::Algorithm;
pub use intervals::Intervals;

use crate::cfg::Cfg;
use crate::index::{Lists, Table};
use crate::ir::{Block, Function, Value};

pub trait Liveness {
    /// Whether a value is live on entry to a block.
    fn is_live_in(&self, value: Value, block: Block) -> bool;

    /// Whether it is live at the end of the block.
    fn is_live_out(&self, value: Value, block: Block) -> bool;

    /// The first of `uses` that can be reached from the head of `block` without taking a back edge. This is the
    /// spiller's question, which no live set answers.
    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use>;

    /// The size of the tables that the first two read.
    fn bytes(&self) -> usize;

    /// Asks each of `queries`, with no indirect call for each even if `self` is a trait object.
    fn answer(&self, queries: &[Query], answers: &mut [bool]) {
        for (&Query { value, block, is_out }, answer) in queries.iter().zip(answers) {
            *answer = if is_out { self.is_live_out(value, block) } else { self.is_live_in(value, block) };
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub value: Value,
    pub block: Block,
    pub is_out: bool,
}

/// One use of a value.
#[derive(Clone, Copy, Debug)]
pub struct Use {
    pub block: Block,
    /// The index of the instruction, counted through the whole function. For a phi, that of the predecessor's jump.
    pub at: u32,
    pub is_phi: bool,
}

/// A function in strict SSA form, as liveness sees it. The allocator has all this anyway.
#[derive(Clone, Copy)]
pub struct Procedure<'p> {
    pub function: &'p Function<'p>,
    pub cfg: &'p Cfg,
    /// The block that defines each value.
    pub homes: &'p Table<Value, Block>,
    /// Each value's uses, in the order of the blocks.
    pub uses: &'p Lists<Value, Use>,
    /// Every use, in the order of the instructions.
    pub operands: &'p [(Value, Use)],
}

impl<'p> Procedure<'p> {
    /// Whether a value is live out of the block that defines it. One that is not is live at no block's head or end.
    #[inline]
    fn is_global(&self, value: Value) -> bool {
        self.uses[value].last().is_some_and(|last| last.block != self.homes[value] || last.is_phi)
    }

    #[inline]
    fn strictly_dominates(&self, above: Block, below: Block) -> bool {
        above < below && self.cfg.dominates(above, below)
    }

    #[inline]
    fn preds(&self, block: Block) -> impl Iterator<Item = Block> + use<'p> {
        self.function[block].preds.iter().map(|edge| edge.block)
    }

    #[inline]
    fn succs(&self, block: Block) -> impl Iterator<Item = Block> + use<'p> {
        self.function[block].succs.iter().map(|edge| edge.block)
    }
}
