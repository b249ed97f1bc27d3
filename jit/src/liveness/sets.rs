//! Live sets, which four algorithms fill: two bit sets for each block, over the values that leave their own block.
//!
//! Brandner et al. found bit sets quicker than sorted lists for all four.

use super::matrix::Matrix;
use super::reach::LazyReach;
use super::{Liveness, Procedure, Use};
use crate::index::{Chains, Table};
use crate::ir::{Block, Value};

/// The column of the values that are in no set. It stays clear, so that a query needs no branch.
const LOCAL: u32 = 0;

pub struct Sets<'p> {
    procedure: Procedure<'p>,
    pub(super) live_in: Matrix,
    pub(super) live_out: Matrix,
    /// The values that leave their block, each with its column.
    pub(super) globals: Vec<(Value, u32)>,
    columns: Table<Value, u32>,
    spiller: LazyReach,
}

/// The columns of the values that each block defines.
pub(super) type Definitions = Chains<Block, u32>;

impl<'p> Sets<'p> {
    pub(super) fn empty(procedure: Procedure<'p>) -> Option<Self> {
        let (blocks, mut globals) = (procedure.cfg.len(), Vec::with_capacity(procedure.homes.len() / 2));
        let number = |value: Value| {
            let next = globals.len() as u32 + 1;
            if procedure.is_global(value) { globals.push_mut((value, next)).1 } else { LOCAL }
        };
        let columns = procedure.homes.keys().map(number).collect();
        let (live_in, live_out) = (Matrix::new(blocks, globals.len() + 1)?, Matrix::new(blocks, globals.len() + 1)?);
        Some(Sets { procedure, live_in, live_out, globals, columns, spiller: LazyReach::default() })
    }

    #[inline]
    pub(super) fn column(&self, value: Value) -> Option<u32> {
        Some(self.columns[value]).filter(|&column| column != LOCAL)
    }

    /// Where data flow starts: each block's upward-exposed uses are live in, and its arguments for phis live out.
    pub(super) fn with_local_uses(procedure: Procedure<'p>) -> Option<(Self, Definitions)> {
        let (mut sets, mut definitions) = (Sets::empty(procedure)?, Chains::new(procedure.cfg.len()));
        for &(value, column) in &sets.globals {
            let home = procedure.homes[value];
            definitions.push(home, column);
            for used in &procedure.uses[value] {
                if used.is_phi {
                    sets.live_out.insert(used.block, column);
                }
                if used.block != home {
                    sets.live_in.insert(used.block, column);
                }
            }
        }
        Some((sets, definitions))
    }

    /// The data-flow equations: what is live into `succs` is live out of `block`, and into it unless defined there.
    /// Whether anything became live out.
    #[inline]
    pub(super) fn flow(&mut self, block: Block, succs: impl Iterator<Item = Block>, definitions: &Definitions) -> bool {
        let has_grown =
            succs.fold(false, |has_grown, succ| self.live_out.add(block, self.live_in.row(succ)) | has_grown);
        if has_grown {
            self.live_in.add(block, self.live_out.row(block));
            definitions.iter(block).for_each(|column| self.live_in.remove(block, column));
        }
        has_grown
    }

    /// Path exploration: marks a value as live on each way back from a use, up to its definition or an earlier mark.
    #[inline]
    pub(super) fn mark_upwards(&mut self, column: u32, home: Block, used: &Use, work: &mut Vec<Block>) {
        if used.is_phi {
            self.live_out.insert(used.block, column);
        }
        let mut next = (used.block != home && self.live_in.insert(used.block, column)).then_some(used.block);
        while let Some(block) = next.take().or_else(|| work.pop()) {
            for pred in self.procedure.preds(block) {
                self.live_out.insert(pred, column);
                if pred != home && self.live_in.insert(pred, column) {
                    work.extend(next.replace(pred));
                }
            }
        }
    }
}

impl Liveness for Sets<'_> {
    #[inline]
    fn is_live_in(&self, value: Value, block: Block) -> bool {
        self.live_in.has(block, self.columns[value])
    }

    #[inline]
    fn is_live_out(&self, value: Value, block: Block) -> bool {
        self.live_out.has(block, self.columns[value])
    }

    #[inline]
    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.spiller.first_of(&self.procedure, block, uses)
    }

    fn bytes(&self) -> usize {
        self.live_in.bytes() + self.live_out.bytes() + size_of_val(self.columns.as_slice())
    }
}
