//! A bit set for each block, which is how the papers keep their tables, and a numbering of some blocks as its columns.

use crate::index::{Key, Table};
use crate::ir::Block;

/// A matrix is quadratic, so a function that needs a larger one is refused. No algorithm has more than three.
const MOST_BYTES: usize = 256 << 20;

pub(super) struct Matrix {
    words: Vec<u64>,
    /// The words in a row.
    width: usize,
}

impl Matrix {
    /// All clear, or `None` past the budget.
    pub fn new(blocks: usize, columns: usize) -> Option<Matrix> {
        let width = columns.div_ceil(64);
        (blocks * width * size_of::<u64>() <= MOST_BYTES).then(|| Matrix { words: vec![0; blocks * width], width })
    }

    #[inline]
    fn locate(&self, block: Block, column: u32) -> (usize, u64) {
        (block.index() * self.width + column as usize / 64, 1 << (column % 64))
    }

    #[inline]
    pub fn has(&self, block: Block, column: u32) -> bool {
        let (word, bit) = self.locate(block, column);
        self.words[word] & bit != 0
    }

    /// Whether the bit was clear.
    #[inline]
    pub fn insert(&mut self, block: Block, column: u32) -> bool {
        let (word, bit) = self.locate(block, column);
        let was_clear = self.words[word] & bit == 0;
        self.words[word] |= bit;
        was_clear
    }

    #[inline]
    pub fn remove(&mut self, block: Block, column: u32) {
        let (word, bit) = self.locate(block, column);
        self.words[word] &= !bit;
    }

    #[inline]
    pub fn row(&self, block: Block) -> &[u64] {
        &self.words[block.index() * self.width..][..self.width]
    }

    /// Adds a row of another matrix of this width. Whether that changed anything.
    #[inline]
    pub fn add(&mut self, block: Block, row: &[u64]) -> bool {
        unite(&mut self.words[block.index() * self.width..][..self.width], row)
    }

    /// Adds the row of `other`, which has nothing before the column `first`. Whether that changed anything.
    #[inline]
    pub fn add_own(&mut self, block: Block, other: Block, first: u32) -> bool {
        let span = |block: Block| block.index() * self.width + first as usize / 64..(block.index() + 1) * self.width;
        self.words.get_disjoint_mut([span(block), span(other)]).is_ok_and(|[into, from]| unite(into, from))
    }

    /// Sets a block's row to the union of two that have nothing before its own column.
    #[inline]
    pub fn unite_later(&mut self, block: Block, others: [Block; 2]) {
        let (into, [a, b]) = (block.index() * self.width, others.map(|other| other.index() * self.width));
        for word in block.index() / 64..self.width {
            self.words[into + word] = self.words[a + word] | self.words[b + word];
        }
    }

    /// The first column in a block's set that is not before `column`.
    #[inline]
    pub fn next(&self, block: Block, column: u32) -> Option<u32> {
        let (row, mut at) = (self.row(block), column as usize / 64);
        let mut word = row.get(at)? & (u64::MAX << (column % 64));
        while word == 0 {
            at += 1;
            word = *row.get(at)?;
        }
        Some(64 * at as u32 + word.trailing_zeros())
    }

    /// A block's set, from `column` on.
    #[inline]
    pub fn iter(&self, block: Block, column: u32) -> impl Iterator<Item = u32> {
        let mut from = column;
        std::iter::from_fn(move || self.next(block, from).inspect(|found| from = found + 1))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.words.as_slice())
    }
}

#[inline]
fn unite(into: &mut [u64], from: &[u64]) -> bool {
    let mut gained = 0;
    for (word, other) in into.iter_mut().zip(from) {
        gained |= other & !*word;
        *word |= other;
    }
    gained != 0
}

/// Numbers the blocks of one kind in their order, for sets that can hold no others.
pub(super) struct Columns {
    pub blocks: Table<u32, Block>,
    /// For each block, how many of the kind come no later: the column of the first one after it.
    pub after: Table<Block, u32>,
}

impl Columns {
    pub fn new(blocks: usize, is_column: impl Fn(Block) -> bool) -> Columns {
        let mut chosen = Table::with_capacity(blocks / 2);
        let count = |block: Block| {
            chosen.extend(is_column(block).then_some(block));
            chosen.len() as u32
        };
        let after = (0..blocks).map(Block::new).map(count).collect();
        Columns { blocks: chosen, after }
    }

    /// The column of a block that is of the kind.
    #[inline]
    pub fn of(&self, block: Block) -> u32 {
        self.after[block] - 1
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.blocks.as_slice()) + size_of_val(self.after.as_slice())
    }
}
