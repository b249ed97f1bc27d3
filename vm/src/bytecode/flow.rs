//! Cuts a verified body into basic blocks, and finds the registers whose values pass between them.

use super::{Body, Op};

/// A basic block of the bytecode: the unit in which fuel is charged, on every tier alike.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub start: u32,
    pub end: u32,
    /// Whether a jump leads back here. Every cycle passes such a block.
    pub is_loop_header: bool,
}

impl Span {
    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn fuel(self) -> u32 {
        self.end - self.start
    }

    /// Whether the guest looks at its fuel and for an interrupt here, just after the block is charged.
    pub fn polls(self) -> bool {
        self.is_loop_header || self.start == 0
    }
}

#[derive(Debug)]
pub struct Flow {
    pub blocks: Vec<Span>,
    /// For each register, whether some block reads it before writing it.
    pub crosses_blocks: Vec<bool>,
    block_starting_at: Vec<u32>,
}

impl Flow {
    pub fn of(body: &Body) -> Flow {
        const LEADER: u32 = 1;
        const LOOP_HEADER: u32 = 2;
        let mut marks = vec![0; body.code.len() + 1];
        for (at, inst) in body.code.iter().enumerate() {
            if matches!(inst.op, Op::JumpIf | Op::JumpUnless) || !inst.op.falls_through() {
                marks[at + 1] |= LEADER;
                for &label in body.labels(inst) {
                    marks[label as usize] |= if label as usize <= at { LOOP_HEADER } else { LEADER };
                }
            }
        }

        let mut blocks = Vec::with_capacity(body.code.len() / 3 + 1);
        let mut crosses_blocks = vec![false; body.regs.len()];
        let mut last_written_in = vec![u32::MAX; body.regs.len()];
        let mut start = 0;
        for (at, inst) in body.code.iter().enumerate() {
            let block = blocks.len() as u32;
            for reg in body.args(inst).iter().filter_map(|arg| arg.reg()) {
                crosses_blocks[reg.index()] |= last_written_in[reg.index()] != block;
            }
            body.results(inst).for_each(|reg| last_written_in[reg.index()] = block);
            if marks[at + 1] != 0 {
                let is_loop_header = std::mem::replace(&mut marks[start], block) & LOOP_HEADER != 0;
                blocks.push(Span { start: start as u32, end: at as u32 + 1, is_loop_header });
                start = at + 1;
            }
        }
        Flow { blocks, crosses_blocks, block_starting_at: marks }
    }

    /// The index of the block that begins at `label`.
    pub fn block_at(&self, label: u32) -> usize {
        self.block_starting_at[label as usize] as usize
    }

    /// The blocks that can follow `block`: its jump's targets, then the next block if control can fall into it.
    pub fn successors<'a>(&'a self, body: &'a Body, block: usize) -> impl Iterator<Item = usize> + 'a {
        let last = &body.code[self.blocks[block].end as usize - 1];
        body.labels(last).iter().map(|&label| self.block_at(label)).chain(last.op.falls_through().then_some(block + 1))
    }
}
