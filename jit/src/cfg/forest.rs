//! A tree over the blocks, in which a parent comes before its children, and ancestors are found in logarithmic time.
//!
//! Besides its parent, each node keeps one pointer further up, to a height that follows the skew-binary numbers.
//!
//! Myers, "An Applicative Random-Access Stack", Information Processing Letters 17(5), 1983.

use crate::index::Table;
use crate::ir::Block;

pub struct Forest(Table<Block, Node>);

#[derive(Clone, Copy)]
struct Node {
    parent: Block,
    leap: Block,
    depth: u32,
}

impl Forest {
    /// Every block starts as a child of the entry, which is the root and its own parent.
    pub fn flat(len: usize) -> Forest {
        let mut nodes = Table::filled(len, Node { parent: Block::ENTRY, leap: Block::ENTRY, depth: 1 });
        nodes[Block::ENTRY].depth = 0;
        Forest(nodes)
    }

    /// Blocks are attached in order, so `parent` has its own ancestors already.
    #[inline]
    pub fn attach(&mut self, block: Block, parent: Block) {
        let above = self.0[parent];
        let further = self.0[above.leap];
        let is_even = above.depth - further.depth == further.depth - self.0[further.leap].depth;
        self.0[block] = Node { parent, leap: if is_even { further.leap } else { parent }, depth: above.depth + 1 };
    }

    #[inline]
    pub fn parent(&self, block: Block) -> Block {
        self.0[block].parent
    }

    /// Climbs from `block` for as long as `allows` the next step. Once that fails, it must fail for all that is higher.
    #[inline]
    pub fn highest(&self, mut block: Block, allows: impl Fn(Block) -> bool) -> Block {
        loop {
            let Node { parent, leap, .. } = self.0[block];
            if block == Block::ENTRY || !allows(parent) {
                return block;
            }
            block = if allows(leap) { leap } else { parent };
        }
    }

    pub fn common_ancestor(&self, mut a: Block, mut b: Block) -> Block {
        while a != b {
            // The later block cannot be the ancestor, and neither can those of its own that are later than the other.
            (a, b) = (a.min(b), a.max(b));
            let Node { parent, leap, .. } = self.0[b];
            b = if leap > a { leap } else { parent };
        }
        a
    }

    /// The first and the last number of each subtree, in a preorder.
    pub(super) fn subtrees(&self) -> Table<Block, (u32, u32)> {
        let mut sizes = Table::filled(self.0.len(), 1);
        for block in self.0.keys().skip(1).rev() {
            sizes[self.parent(block)] += sizes[block];
        }
        // The second number grows as the children are numbered.
        let mut subtrees = Table::filled(self.0.len(), (0, 0));
        for block in self.0.keys().skip(1) {
            let taken = &mut subtrees[self.parent(block)].1;
            let first = *taken + 1;
            *taken += sizes[block];
            subtrees[block] = (first, first);
        }
        subtrees
    }
}
