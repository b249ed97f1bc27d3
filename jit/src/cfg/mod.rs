//! Puts a function's blocks in order, and answers questions about its control-flow graph.
//!
//! After [`Cfg::new`] every block is reachable, no edge is critical, and a block's number is its place in an order in
//! which each loop is contiguous and begins with its header, and only edges to a header lead backwards. So a dominator
//! comes before the blocks that it dominates, and "is in this loop" is a comparison of numbers. All this holds for
//! irreducible graphs too. The analysis is stale as soon as an edge changes.

mod dominators;
mod forest;
mod frequency;
mod loops;
#[cfg(test)]
pub mod tests;

use crate::index::{Table, push_if};
use crate::ir::{Block, Function};
pub use forest::Forest;

pub struct Cfg {
    /// The number that each block had before it was put in order. Higher than any old one for a block that is new.
    pub old_numbers: Table<Block, Block>,
    pub dominators: Forest,
    /// The parent of a block is the header of the innermost loop around it; that of a header, the next one out. The
    /// entry stands for a loop around the whole function.
    pub loops: Forest,
    pub is_irreducible: bool,
    /// For each block, the header of its innermost loop, and the last block of the loop that it heads, or else itself.
    spans: Table<Block, (Block, Block)>,
    /// The first and the last number of a block's subtree, in a preorder of the dominator tree.
    subtrees: Table<Block, (u32, u32)>,
    /// How often each block runs for each call of the function. Empty until [`Cfg::estimate_frequencies`].
    pub frequency: Table<Block, f32>,
    /// The frequency below which a block is cold.
    chill: f32,
}

impl Cfg {
    pub fn new(function: &mut Function<'_>) -> Cfg {
        split_critical_edges(function);
        let nest = loops::find(function);
        function.reorder_blocks(&nest.order);
        Cfg::of(function, nest)
    }

    fn of(function: &Function<'_>, nest: loops::Nest) -> Cfg {
        let dominators = dominators::find(function, nest.is_irreducible);
        Cfg {
            old_numbers: nest.order,
            subtrees: dominators.subtrees(),
            dominators,
            loops: nest.forest,
            is_irreducible: nest.is_irreducible,
            spans: nest.spans,
            frequency: Table::default(),
            chill: 0.0,
        }
    }

    /// Catches up, at half the cost of [`Cfg::new`], after blocks that head no loop were merged into others or passed
    /// by, and were left without predecessors. No edge may have become critical.
    pub fn shrink(&mut self, function: &mut Function<'_>) {
        if self.is_irreducible {
            return *self = Cfg::new(function);
        }
        let mut order = Table::with_capacity(self.len());
        // For a block that is gone, the last one before it.
        let mut renamed = Table::with_capacity(self.len());
        for block in function.blocks.keys() {
            push_if(&mut order, (block == Block::ENTRY) | !function[block].preds.is_empty(), block);
            renamed.push(Block(order.len() as u32 - 1));
        }
        function.reorder_blocks(&order);
        let mut loops = Forest::flat(order.len());
        order.keys().skip(1).for_each(|block| loops.attach(block, renamed[self.loops.parent(order[block])]));
        let spans = order.iter().map(|&old| (renamed[self.loop_of(old)], renamed[self.loop_end(old)])).collect();
        *self = Cfg::of(function, loops::Nest { order, forest: loops, spans, is_irreducible: false });
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Every block dominates itself.
    #[inline]
    pub fn dominates(&self, above: Block, below: Block) -> bool {
        let (first, last) = self.subtrees[above];
        self.subtrees[below].0.wrapping_sub(first) <= last - first
    }

    /// The block's place in a preorder of the dominator tree.
    pub fn preorder(&self, block: Block) -> u32 {
        self.subtrees[block].0
    }

    pub fn dominator_preorder(&self) -> Vec<Block> {
        let mut order = vec![Block::ENTRY; self.len()];
        self.subtrees.keys().for_each(|block| order[self.preorder(block) as usize] = block);
        order
    }

    #[inline]
    pub fn is_loop_header(&self, block: Block) -> bool {
        (block != Block::ENTRY) & (self.loop_of(block) == block)
    }

    /// The header of the innermost loop that `block` is in, or else the entry.
    #[inline]
    pub fn loop_of(&self, block: Block) -> Block {
        self.spans[block].0
    }

    #[inline]
    pub fn loop_end(&self, header: Block) -> Block {
        self.spans[header].1
    }

    #[inline]
    pub fn loop_contains(&self, header: Block, block: Block) -> bool {
        let (own, end) = self.spans[header];
        (own == header) & (header <= block) & (block <= end)
    }

    pub fn loop_blocks(&self, header: Block) -> impl DoubleEndedIterator<Item = Block> + Clone + use<> {
        (header.0..self.loop_end(header).0 + 1).map(Block)
    }

    #[inline]
    fn is_short_loop(&self, header: Block) -> bool {
        const MOST_BLOCKS: u32 = 48;
        self.is_loop_header(header) && self.loop_end(header).0 - header.0 < MOST_BLOCKS
    }

    /// Whether a block is the header of a short loop that has no other in it.
    #[inline]
    pub fn heads_tight_loop(&self, block: Block) -> bool {
        self.is_short_loop(block) && self.loop_blocks(block).all(|inner| self.loop_of(inner) == block)
    }

    /// The header of the outermost loop that contains `block` but not the `earlier` one, or else `block` itself.
    #[inline]
    pub fn outermost_loop_without(&self, block: Block, earlier: Block) -> Block {
        self.loops.highest(block, |header| header > earlier)
    }

    /// The header of the innermost loop that contains both `block` and a `later` one, or else the entry.
    #[inline]
    pub fn innermost_loop_with(&self, block: Block, later: Block) -> Block {
        let header = self.loop_of(block);
        if self.loop_end(header) >= later {
            return header;
        }
        self.loops.parent(self.loops.highest(header, |header| self.loop_end(header) < later))
    }
}

fn split_critical_edges(function: &mut Function<'_>) {
    for block in function.blocks.keys() {
        let forks = Some(function[block].succs.len()).filter(|&succs| succs > 1);
        for nth in 0..forks.unwrap_or(0) {
            if function[function[block].succs[nth].block].preds.len() > 1 {
                function.split_edge(block, nth);
            }
        }
    }
}
