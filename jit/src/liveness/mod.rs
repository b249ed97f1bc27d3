//! Answers "is this value live here?" without computing live sets.
//!
//! A phi's argument is used at the end of its predecessor, and so is live out of it; a phi's result is not live in.

mod check;
mod reach;
#[cfg(test)]
mod tests;

pub use check::Liveness;

use crate::ir::Block;

/// One use of a value. A value's uses are kept in the order of the blocks.
#[derive(Clone, Copy, Debug)]
pub struct Use {
    pub block: Block,
    /// The index of the instruction, counted through the whole function. For a phi, that of the predecessor's jump.
    pub at: u32,
    pub is_phi: bool,
}
