//! Edits the control-flow graph. Each edge knows its place at both ends, so an edit takes constant time for each phi.

use super::{Block, Edge, Function, Inst, List, Op, Type};
use crate::index::Table;

impl Function<'_> {
    /// The caller gives each phi of `to` its new argument.
    pub fn add_edge(&mut self, from: Block, to: Block, count: f32) {
        let (out, into) = (self[from].succs.len() as u32, self[to].preds.len() as u32);
        self[from].succs.push(Edge { block: to, index: into, count });
        self[to].preds.push(Edge { block: from, index: out, count: 0.0 });
    }

    /// Makes the target of an edge forget it, along with the arguments of its phis. The source still lists it.
    pub fn detach_edge(&mut self, from: Block, nth: usize) {
        let Edge { block: to, index, .. } = self[from].succs[nth];
        self[to].preds.swap_remove(index as usize);
        if let Some(&moved) = self[to].preds.get(index as usize) {
            self[moved.block].succs[moved.index as usize].index = index;
        }
        let last = self[to].preds.len();
        for at in 0..self[to].phis.len() {
            let phi = self[to].phis[at];
            if self[phi].op == Op::Phi {
                self.args_mut(phi).swap(index as usize, last);
                self.set_arity(phi, last);
            }
        }
    }

    /// The caller gives each phi of `to` its new argument.
    pub fn redirect_edge(&mut self, from: Block, nth: usize, to: Block) {
        self.detach_edge(from, nth);
        let index = self[to].preds.len() as u32;
        let edge = &mut self[from].succs[nth];
        (edge.block, edge.index) = (to, index);
        self[to].preds.push(Edge { block: from, index: nth as u32, count: 0.0 });
    }

    /// Turns the block's terminator into a jump to one of its successors.
    pub fn keep_only_edge(&mut self, block: Block, kept: usize) {
        (0..self[block].succs.len()).filter(|&nth| nth != kept).for_each(|nth| self.detach_edge(block, nth));
        let edge = self[block].succs[kept];
        self[block].succs.clear();
        self[block].succs.push(edge);
        self[edge.block].preds[edge.index as usize].index = 0;
        let terminator = self[block].terminator();
        self[terminator] = Inst::new(Op::Jump, Type::Void, &[]);
    }

    /// Puts an empty block on an edge.
    pub fn split_edge(&mut self, from: Block, nth: usize) -> Block {
        let (middle, edge) = (self.add_block(), self[from].succs[nth]);
        self.append(middle, Inst::new(Op::Jump, Type::Void, &[]));
        self[middle].succs.push(edge);
        self[middle].preds.push(Edge { block: from, index: nth as u32, count: 0.0 });
        self[from].succs[nth] = Edge { block: middle, index: 0, ..edge };
        self[edge.block].preds[edge.index as usize] = Edge { block: middle, index: 0, count: 0.0 };
        middle
    }

    /// Gives the successors of `from` to `to`, in place of its own, which must have forgotten it.
    pub fn move_edges(&mut self, from: Block, to: Block) {
        let none = List::new_in(self.arena);
        let succs = std::mem::replace(&mut self[from].succs, none);
        succs.iter().for_each(|edge| self[edge.block].preds[edge.index as usize].block = to);
        self[to].succs = succs;
    }

    /// Keeps the blocks in `order` alone, and numbers them by their place in it. No edge may lead to the others.
    pub fn reorder_blocks(&mut self, order: &[Block]) {
        let mut renamed = Table::filled(self.blocks.len(), Block::NONE);
        (0..).zip(order).for_each(|(new, &old)| renamed[old] = Block(new));
        let dropped = self.blocks.len() - order.len();
        for block in self.blocks.keys().filter(|&block| renamed[block] == Block::NONE).take(dropped) {
            for nth in 0..self[block].succs.len() {
                if renamed[self[block].succs[nth].block] != Block::NONE {
                    self.detach_edge(block, nth);
                }
            }
        }
        let rename = |edge: &mut Edge| edge.block = renamed[edge.block];
        for data in self.blocks.iter_mut() {
            data.preds.iter_mut().for_each(rename);
            data.succs.iter_mut().for_each(rename);
        }
        // Each swap puts one block in its place.
        for at in self.blocks.keys() {
            while renamed[at] != at && renamed[at] != Block::NONE {
                let place = renamed[at].0 as usize;
                self.blocks.swap(at.0 as usize, place);
                renamed.swap(at.0 as usize, place);
            }
        }
        self.blocks.truncate(order.len());
    }
}
