//! Finds the dominator tree of a function whose blocks are in order.
//!
//! A block's immediate dominator is the common ancestor of its predecessors. In a reducible graph the back edges add
//! nothing, so one pass is enough; otherwise it is repeated until nothing changes.
//!
//! Cooper, Harvey and Kennedy, "A Simple, Fast Dominance Algorithm", 2001.

use super::Forest;
use crate::ir::{Block, Function};

pub(super) fn find(function: &Function<'_>, is_irreducible: bool) -> Forest {
    let mut tree = refine(function, None);
    while is_irreducible {
        let next = refine(function, Some(&tree));
        if function.blocks.keys().all(|block| next.parent(block) == tree.parent(block)) {
            break;
        }
        tree = next;
    }
    tree
}

fn refine(function: &Function<'_>, previous: Option<&Forest>) -> Forest {
    let mut tree = Forest::new(function.blocks.len());
    for block in function.blocks.keys().skip(1) {
        // A later predecessor is not in the new tree yet. Its first ancestor that is stands in for it.
        let stand_in = |pred: Block| {
            let previous = previous?;
            let top = previous.highest(pred, |above| above >= block);
            (top != block).then(|| previous.parent(top))
        };
        let preds = function[block].preds.iter().map(|edge| edge.block);
        let known = preds.filter_map(|pred| if pred < block { Some(pred) } else { stand_in(pred) });
        let parent = known.reduce(|a, b| tree.common_ancestor(a, b)).expect("every block has an earlier predecessor");
        tree.attach(block, parent);
    }
    tree
}
