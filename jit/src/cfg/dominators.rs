//! Finds the dominator tree of a function whose blocks are in order.
//!
//! In a reducible graph, a block's immediate dominator is the common ancestor of its earlier predecessors. Otherwise it
//! is the common ancestor of its semidominator and its parent in a depth-first search.
//!
//! Cooper, Harvey and Kennedy, "A Simple, Fast Dominance Algorithm", 2001; Georgiadis, Tarjan and Werneck, "Finding
//! Dominators in Practice", JGAA 10(1), 2006.

use super::Forest;
use crate::index::Table;
use crate::ir::{Block, Function};

pub(super) fn find(function: &Function<'_>, is_irreducible: bool) -> Forest {
    let mut tree = Forest::flat(function.blocks.len());
    if is_irreducible {
        by_semidominators(function, &mut tree);
        return tree;
    }
    for block in function.blocks.keys().skip(1) {
        if let [only] = function[block].preds[..] {
            tree.attach(block, only.block);
            continue;
        }
        let earlier = function[block].preds.iter().map(|edge| edge.block).filter(|&pred| pred < block);
        tree.attach(
            block,
            earlier.reduce(|a, b| tree.common_ancestor(a, b)).expect("every block has an earlier predecessor"),
        );
    }
    tree
}

fn by_semidominators(function: &Function<'_>, tree: &mut Forest) {
    // The vectors are in the preorder of the search, and hold numbers in it.
    let (mut numbers, mut blocks, mut parents) =
        (Table::filled(function.blocks.len(), usize::MAX), Vec::new(), Vec::new());
    let mut stack = vec![(Block::ENTRY, 0)];
    while let Some((block, parent)) = stack.pop() {
        if numbers[block] == usize::MAX {
            numbers[block] = blocks.len();
            stack.extend(function[block].succs.iter().map(|edge| (edge.block, blocks.len())));
            blocks.push(block);
            parents.push(parent);
        }
    }

    // For a vertex that is done: an ancestor, and the least semidominator on the way up to it.
    let (mut ancestors, mut least): (_, Vec<usize>) = (parents.clone(), (0..blocks.len()).collect());
    let (mut semidominators, mut path) = (least.clone(), Vec::new());
    for vertex in (1..blocks.len()).rev() {
        for pred in function[blocks[vertex]].preds.iter().map(|edge| numbers[edge.block]) {
            path.extend(
                std::iter::successors(Some(pred), |&it| Some(ancestors[it])).take_while(|&it| ancestors[it] > vertex),
            );
            while let Some(below) = path.pop() {
                let above = ancestors[below];
                (least[below], ancestors[below]) = (least[below].min(least[above]), ancestors[above]);
            }
            semidominators[vertex] = semidominators[vertex].min(least[pred]);
        }
        least[vertex] = semidominators[vertex];
    }

    for vertex in 1..blocks.len() {
        let (parent, is_too_deep) = (blocks[parents[vertex]], |block: Block| numbers[block] > semidominators[vertex]);
        let dominator = if is_too_deep(parent) { tree.parent(tree.highest(parent, is_too_deep)) } else { parent };
        tree.attach(blocks[vertex], dominator);
    }
}
