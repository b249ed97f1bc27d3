//! Cuts a verified body into basic blocks, and finds the registers whose values pass between them.

use super::{Body, Operand};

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
        let (mut marks, mut leaders) = (vec![0; body.code.len() + 1], 0);
        for (at, inst) in body.code.iter().enumerate().filter(|(_, inst)| inst.op.ends_block()) {
            marks[at + 1] |= LEADER;
            leaders += 2;
            for &label in body.labels(inst) {
                marks[label as usize] |= if label as usize <= at { LOOP_HEADER } else { LEADER };
            }
        }

        // What is no register goes to one more place at the end, which saves a branch on each operand.
        let spare = body.regs.len();
        let (mut crosses_blocks, mut last_written_in) = (vec![false; spare + 1], vec![u32::MAX; spare + 1]);
        let (mut blocks, mut start) = (Vec::with_capacity(leaders), 0);
        for (at, inst) in body.code.iter().enumerate() {
            let block = blocks.len() as u32;
            let mut read = |arg: &Operand| {
                crosses_blocks[arg.reg_or(spare)] |= last_written_in[arg.reg_or(spare)] != block;
            };
            if let Some([result, args @ ..]) = inst.few_operands() {
                args.iter().for_each(read);
                last_written_in[result.reg_or(spare)] = block;
            } else {
                body.args(inst).iter().for_each(&mut read);
                body.results(inst).for_each(|reg| last_written_in[reg.index()] = block);
            }
            if marks[at + 1] != 0 {
                let is_loop_header = std::mem::replace(&mut marks[start], block) & LOOP_HEADER != 0;
                blocks.push(Span { start: start as u32, end: at as u32 + 1, is_loop_header });
                start = at + 1;
            }
        }
        crosses_blocks.pop();
        Flow { blocks, crosses_blocks, block_starting_at: marks }
    }

    /// The index of the block that begins at `label`.
    #[inline]
    pub fn block_at(&self, label: u32) -> usize {
        self.block_starting_at[label as usize] as usize
    }

    /// The blocks that can follow `block`: its jump's targets, then the next block if control can fall into it.
    pub fn successors<'a>(&'a self, body: &'a Body, block: usize) -> impl Iterator<Item = usize> + 'a {
        let last = &body.code[self.blocks[block].end as usize - 1];
        body.labels(last).iter().map(|&label| self.block_at(label)).chain(last.op.falls_through().then_some(block + 1))
    }
}
