//! Forward reachability in about linear space, for a large function.
//!
//! In the order of [`Cfg`] the blocks that one reaches form a few runs, and the later runs are mostly those of a
//! successor. So each set is a sorted list of runs, and lists share their tails.

use super::Use;
use crate::cfg::Cfg;
use crate::index::{Table, key};
use crate::ir::{Block, Function};

/// The steps that building the lists may take for each block, before they are given up.
const BUDGET_PER_BLOCK: usize = 16;
const BUDGET_BASE: usize = 1 << 16;

key!(Link "run");

/// The empty list: a run that starts after every block.
const END: Link = Link(0);

#[derive(Clone, Copy)]
struct Run {
    first: Block,
    last: Block,
    next: Link,
    /// A later run, and how many there are to the end. They make a search logarithmic, as in a
    /// [`Forest`](crate::cfg::Forest).
    leap: Link,
    rest: u32,
}

pub(super) struct RunLists {
    lists: Table<Block, Link>,
    runs: Table<Link, Run>,
}

impl RunLists {
    pub fn new(function: &Function<'_>, cfg: &Cfg) -> Option<RunLists> {
        let mut reach = RunLists { lists: Table::filled(cfg.len(), END), runs: Table::with_capacity(2 * cfg.len()) };
        reach.runs.add(Run { first: Block::NONE, last: Block::NONE, next: END, leap: END, rest: 0 });
        let mut budget = BUDGET_BASE + BUDGET_PER_BLOCK * cfg.len();
        let (mut targets, mut merged) = (Vec::new(), Vec::new());
        for block in function.blocks.keys().rev() {
            let forward = function[block].succs.iter().filter(|edge| edge.block > block);
            targets.extend(forward.map(|edge| cfg.outermost_loop_without(edge.block, block)));
            // From the last, so that each merge is at the head of the list.
            targets.sort_unstable();
            let mut list = END;
            while let Some(target) = targets.pop() {
                list = reach.union(list, reach.lists[target], &mut merged, &mut budget)?;
            }
            reach.lists[block] = reach.prepend(block, block, list);
        }
        Some(reach)
    }

    /// Puts a run before a list whose runs do not start earlier.
    fn prepend(&mut self, first: Block, mut last: Block, mut next: Link) -> Link {
        next = self.seek(next, last);
        while self.runs[next].first.0 <= last.0 + 1 {
            (last, next) = (last.max(self.runs[next].last), self.runs[next].next);
        }
        let Run { leap, rest, .. } = self.runs[next];
        let further = self.runs[leap];
        let is_even = rest - further.rest == further.rest - self.runs[further.leap].rest;
        self.runs.add(Run { first, last, next, leap: if is_even { further.leap } else { next }, rest: rest + 1 })
    }

    /// Drops the runs that end before a block.
    #[inline]
    fn seek(&self, mut list: Link, block: Block) -> Link {
        while self.runs[list].last < block {
            let Run { next, leap, .. } = self.runs[list];
            list = if self.runs[leap].last < block { leap } else { next };
        }
        list
    }

    fn union(
        &mut self,
        mut a: Link,
        mut b: Link,
        merged: &mut Vec<(Block, Block)>,
        budget: &mut usize,
    ) -> Option<Link> {
        while a != b && a != END && b != END {
            *budget = budget.checked_sub(1)?;
            let earlier = if self.runs[a].first <= self.runs[b].first { &mut a } else { &mut b };
            let Run { first, last, next, .. } = self.runs[*earlier];
            *earlier = next;
            match merged.last_mut() {
                Some((_, end)) if first.0 <= end.0 + 1 => *end = last.max(*end),
                _ => merged.push((first, last)),
            }
        }
        let tail = if a == END { b } else { a };
        Some(merged.drain(..).rev().fold(tail, |list, (first, last)| self.prepend(first, last, list)))
    }

    /// Whether a block is in the first run of `from`.
    #[inline]
    pub fn begins_with(&self, from: Block, block: Block) -> bool {
        (from <= block) & (block <= self.runs[self.lists[from]].last)
    }

    /// The first of `uses`, which are sorted by block, that `from` reaches.
    #[inline]
    pub fn first_of<'u>(&self, from: Block, mut uses: &'u [Use]) -> Option<&'u Use> {
        let mut list = self.lists[from];
        loop {
            let block = uses.first()?.block;
            list = self.seek(list, block);
            let first = self.runs[list].first;
            if first <= block {
                return uses.first();
            }
            uses = &uses[uses.partition_point(|used| used.block < first)..];
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.lists.as_slice()) + size_of_val(self.runs.as_slice())
    }
}
