//! Which registers of the bytecode are live at each of its blocks: what a call must take along when it changes tier.

use hotphi_vm::bytecode::{Body, Flow, Reg};

/// The most words in the table, and the most that are read to fill it.
const MOST_WORDS: usize = 1 << 20;
const MOST_WORK: usize = 32 * MOST_WORDS;

/// The stores that the exits of any function may have.
const LEAST_STORES: usize = 150;

pub(super) struct LiveRegisters {
    words: usize,
    live_in: Vec<u64>,
}

impl LiveRegisters {
    /// `None` for a function so large that this would cost too much.
    pub fn new(body: &Body, flow: &Flow) -> Option<LiveRegisters> {
        let words = body.regs.len().div_ceil(64);
        let size = Some(words * flow.blocks.len()).filter(|&size| size <= MOST_WORDS)?;
        let (mut live_in, mut live) = (vec![0; size], vec![0u64; words]);
        for _ in 0..MOST_WORK / (size + words * body.targets.len() + body.code.len()) {
            let mut is_stable = true;
            for (index, block) in flow.blocks.iter().enumerate().rev() {
                live.fill(0);
                for next in flow.successors(body, index) {
                    live.iter_mut().zip(&live_in[next * words..]).for_each(|(word, more)| *word |= more);
                }
                for inst in body.code[block.range()].iter().rev() {
                    body.results(inst).for_each(|reg| live[reg.index() / 64] &= !(1 << (reg.0 % 64)));
                    let reads = body.args(inst).iter().filter_map(|arg| arg.reg());
                    reads.for_each(|reg| live[reg.index() / 64] |= 1 << (reg.0 % 64));
                }
                let known = &mut live_in[index * words..][..words];
                is_stable &= *known == *live;
                known.copy_from_slice(&live);
            }
            if is_stable {
                return Some(LiveRegisters { words, live_in });
            }
        }
        None
    }

    /// Which loop headers get a way out to better code. Each costs a store for every live register, so they go to the
    /// longest loops, which are around the others, until they would make much of the function.
    pub fn choose_exits(&self, body: &Body, flow: &Flow) -> Vec<bool> {
        let mut lengths = vec![0; flow.blocks.len()];
        for block in 0..flow.blocks.len() {
            flow.successors(body, block)
                .filter(|&header| header <= block)
                .for_each(|header| lengths[header] = block + 1 - header);
        }
        let mut headers: Vec<usize> = (0..lengths.len()).filter(|&block| lengths[block] > 0).collect();
        headers.sort_by_key(|&header| std::cmp::Reverse(lengths[header]));
        let (mut has_exit, mut stores) = (vec![false; lengths.len()], 0);
        for header in headers {
            has_exit[header] = true;
            stores += self.at(header).count();
            if stores > LEAST_STORES + body.code.len() / 8 {
                break;
            }
        }
        has_exit
    }

    pub fn at(&self, block: usize) -> impl Iterator<Item = Reg> + '_ {
        let words = (0..).step_by(64).zip(&self.live_in[block * self.words..][..self.words]);
        words.flat_map(|(base, &word)| {
            let remainders = std::iter::successors(Some(word), |&rest| Some(rest & rest.wrapping_sub(1)));
            remainders.take_while(|&rest| rest != 0).map(move |rest| Reg(base + rest.trailing_zeros()))
        })
    }
}
