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
    pub ends: Table<Block, Option<Block>>,
    pub is_irreducible: bool,
}

struct Search {
    /// For each block, its number in preorder and the last such number in its subtree.
    subtrees: Table<Block, (u32, u32)>,
    postorder: Vec<Block>,
}

const UNREACHED: (u32, u32) = (u32::MAX, u32::MAX);

impl Search {
    fn new(function: &Function<'_>) -> Search {
        let mut subtrees = Table::filled(function.blocks.len(), UNREACHED);
        let mut postorder = Vec::with_capacity(function.blocks.len());
        let (mut stack, mut visited) = (vec![(Block::ENTRY, 0)], 0);
        subtrees[Block::ENTRY].0 = 0;
        while let Some((block, done)) = stack.last_mut() {
            let succs = &function[*block].succs;
            if *done == succs.len() {
                subtrees[*block].1 = visited;
                postorder.push(*block);
                stack.pop();
                continue;
            }
            // The successor that is searched last comes first in the order, so that should be the likelier one.
            let is_reversed = succs.len() > 2 || succs[0].count > succs[succs.len() - 1].count;
            let next = succs[if is_reversed { succs.len() - 1 - *done } else { *done }].block;
            *done += 1;
            if subtrees[next] == UNREACHED {
                visited += 1;
                subtrees[next].0 = visited;
                stack.push((next, 0));
            }
        }
        Search { subtrees, postorder }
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
    let len = function.blocks.len();
    let mut collapsed: Table<Block, Block> = function.blocks.keys().collect();
    let mut parents = Table::filled(len, Block::ENTRY);
    // The blocks in each loop; zero for a block that heads none.
    let mut sizes = Table::filled(len, 0);
    // For an irreducible loop, the blocks outside it with an edge to somewhere other than its header.
    let mut side_entries: HashMap<Block, Vec<Block>> = HashMap::new();
    let (mut is_irreducible, mut work) = (false, Vec::new());

    let preds = |block: Block| function[block].preds.iter().map(|edge| edge.block);
    for &header in &search.postorder {
        work.extend(preds(header).filter(|&pred| search.is_ancestor(header, pred)));
        sizes[header] = (!work.is_empty()).into();
        while let Some(block) = work.pop() {
            let member = representative(&mut collapsed, block);
            if member == header || search.subtrees[member] == UNREACHED {
                continue;
            }
            if !search.is_ancestor(header, member) {
                is_irreducible = true;
                side_entries.entry(header).or_default().push(member);
                continue;
            }
            (collapsed[member], parents[member]) = (header, header);
            sizes[header] += u32::max(sizes[member], 1);
            work.extend(preds(member));
            if is_irreducible {
                work.extend(side_entries.remove(&member).unwrap_or_default());
            }
        }
    }

    // Reverse postorder, with the blocks of each loop drawn up behind its header.
    let len_reached = search.postorder.len();
    let (order, ends) = (Table::filled(len_reached, Block::ENTRY), Table::filled(len_reached, None));
    let mut nest = Nest { order, forest: Forest::new(len_reached), ends, is_irreducible };
    let (mut renamed, mut next_free) = (Table::filled(len, Block::ENTRY), Table::filled(len, 1));
    nest.ends[Block::ENTRY] = Some(Block(len_reached as u32 - 1));
    for &block in search.postorder.iter().rev().skip(1) {
        let place = Block(next_free[parents[block]]);
        next_free[parents[block]] += sizes[block].max(1);
        (renamed[block], next_free[block], nest.order[place]) = (place, place.0 + 1, block);
        nest.ends[place] = (sizes[block] > 0).then(|| Block(place.0 + sizes[block] - 1));
        nest.forest.attach(place, renamed[parents[block]]);
    }
    nest
}
