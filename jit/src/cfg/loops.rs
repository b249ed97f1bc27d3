//! Finds the loop-nesting forest, and an order of the blocks that keeps each loop together.
//!
//! A loop's header is the first of its blocks that a depth-first search meets, and its body is the descendants of the
//! header that can get back to it. Inner loops are found first, and collapsed into their headers. An irreducible loop
//! is one that can also be entered elsewhere.
//!
//! Havlak, "Nesting of Reducible and Irreducible Loops", TOPLAS 19(4), 1997.

use hashbrown::HashMap;

use super::Forest;
use crate::index::Table;
use crate::ir::{Block, Function};

pub(super) struct Nest {
    /// The old number of each block. The other fields use the new numbers.
    pub order: Table<Block, Block>,
    pub forest: Forest,
    /// As in [`Cfg`](super::Cfg).
    pub spans: Table<Block, (Block, Block)>,
    pub is_irreducible: bool,
}

struct Search {
    /// For each block, its number in preorder and the last such number in its subtree.
    subtrees: Table<Block, (u32, u32)>,
    postorder: Vec<Block>,
    /// The blocks that an edge leads back to, in postorder.
    headers: Vec<Block>,
}

const UNKNOWN: u32 = u32::MAX;
/// Stands for the last number of a subtree that is still being searched, once an edge has led back to its root.
const HEADER: u32 = UNKNOWN - 1;
const UNREACHED: (u32, u32) = (UNKNOWN, UNKNOWN);

impl Search {
    fn new(function: &Function<'_>) -> Search {
        let mut subtrees = Table::filled(function.blocks.len(), UNREACHED);
        let mut postorder = Vec::with_capacity(function.blocks.len());
        let (mut stack, mut headers, mut visited) = (Vec::with_capacity(function.blocks.len()), Vec::new(), 0);
        let (mut block, mut rest) = (Block::ENTRY, &function[Block::ENTRY].succs[..]);
        subtrees[block].0 = 0;
        loop {
            // The successor that is searched last comes first in the order, so that should be the likelier one.
            let is_reversed = rest.len() > 2 || matches!(rest, [first, last] if first.count > last.count);
            let Some(edge) = (if is_reversed { rest.split_off_last() } else { rest.split_off_first() }) else {
                if std::mem::replace(&mut subtrees[block].1, visited) == HEADER {
                    headers.push(block);
                }
                postorder.push(block);
                let Some(parent) = stack.pop() else { return Search { subtrees, postorder, headers } };
                (block, rest) = parent;
                continue;
            };
            match &mut subtrees[edge.block] {
                (first @ UNKNOWN, _) => {
                    visited += 1;
                    *first = visited;
                    stack.push((block, rest));
                    (block, rest) = (edge.block, &function[edge.block].succs);
                }
                (_, last) => *last = if *last == UNKNOWN { HEADER } else { *last },
            }
        }
    }

    fn is_ancestor(&self, above: Block, below: Block) -> bool {
        (self.subtrees[above].0..=self.subtrees[above].1).contains(&self.subtrees[below].0)
    }
}

/// The header of the outermost loop found so far around `block`.
fn representative(collapsed: &mut Table<Block, Block>, mut block: Block) -> Block {
    while collapsed[block] != block {
        collapsed[block] = collapsed[collapsed[block]];
        block = collapsed[block];
    }
    block
}

pub(super) fn find(function: &Function<'_>) -> Nest {
    let search = Search::new(function);
    let (len, len_reached) = (function.blocks.len(), search.postorder.len());
    let mut nest = Nest {
        order: search.postorder.iter().rev().copied().collect(),
        forest: Forest::flat(len_reached),
        spans: (0..len_reached as u32).map(|block| (Block::ENTRY, Block(block))).collect(),
        is_irreducible: false,
    };
    nest.spans[Block::ENTRY].1 = Block(len_reached as u32 - 1);
    if search.headers.is_empty() {
        return nest;
    }

    let mut collapsed: Table<Block, Block> = function.blocks.keys().collect();
    let mut parents = Table::filled(len, Block::ENTRY);
    // The blocks in each loop; zero for a block that heads none.
    let mut sizes = Table::filled(len, 0);
    // For an irreducible loop, the blocks outside it with an edge to somewhere other than its header.
    let mut side_entries: HashMap<Block, Vec<Block>> = HashMap::new();
    let mut work = Vec::with_capacity(len);

    let preds = |block: Block| function[block].preds.iter().map(|edge| edge.block);
    for &header in &search.headers {
        work.extend(preds(header).filter(|&pred| search.is_ancestor(header, pred)));
        sizes[header] = 1;
        while let Some(block) = work.pop() {
            let member = representative(&mut collapsed, block);
            if member == header || search.subtrees[member] == UNREACHED {
                continue;
            }
            if !search.is_ancestor(header, member) {
                nest.is_irreducible = true;
                side_entries.entry(header).or_default().push(member);
                continue;
            }
            (collapsed[member], parents[member]) = (header, header);
            sizes[header] += u32::max(sizes[member], 1);
            preds(member).for_each(|pred| work.push(pred));
            if nest.is_irreducible {
                work.extend(side_entries.remove(&member).unwrap_or_default());
            }
        }
    }

    // Reverse postorder, with the blocks of each loop drawn up behind its header.
    let (mut renamed, mut next_free) = (Table::filled(len, Block::ENTRY), Table::filled(len, 1));
    for &block in search.postorder.iter().rev().skip(1) {
        let place = Block(next_free[parents[block]]);
        next_free[parents[block]] += sizes[block].max(1);
        (renamed[block], next_free[block], nest.order[place]) = (place, place.0 + 1, block);
        let around = renamed[parents[block]];
        nest.spans[place] = (if sizes[block] > 0 { place } else { around }, Block(place.0 + sizes[block].max(1) - 1));
        nest.forest.attach(place, around);
    }
    nest
}
