//! Chooses the value to evict: the one whose next use is furthest away, as in Belady's rule.
//!
//! The distance comes from the value's own uses. One in a colder block counts as further in proportion, one beyond a
//! call or outside the loop as very far, and the back edge counts as a use of whatever the loop's header holds.

use super::scan::Scan;
use crate::ir::Value;
use crate::liveness::Liveness;
use crate::x64::registers::{Register, Registers};

const VERY_FAR: f32 = 1e6;
/// Other arms lie between a block and its successors in the order, so no longer gap is believed.
const LONGEST_GAP: u32 = 40;
/// How many uses are tried, in case the first are cold.
const MOST_USES: usize = 3;

impl<L: Liveness + ?Sized> Scan<'_, L> {
    /// One of `candidates`, which are all occupied.
    pub fn victim(&mut self, candidates: Registers) -> Register {
        let problem = self.problem;
        let mut worst = (0.0, None);
        for register in candidates.iter() {
            let value = self.now.holder(register);
            // A value from outside the loop can be stored out there.
            let needs_store =
                self.now.dirty.has(register) && problem.values.homes[value] >= problem.cfg.loop_of(self.block);
            let score = (self.distance(value) + 1.0) * if needs_store { 1.0 } else { 2.0 };
            if score > worst.0 {
                worst = (score, Some(register));
            }
        }
        worst.1.expect("an instruction needs fewer registers than there are")
    }

    fn distance(&mut self, value: Value) -> f32 {
        let (problem, block, mut ahead) = (self.problem, self.block, self.uses_ahead(value));
        let (cfg, end) = (problem.cfg, problem.machine.blocks[block].end);
        let next_here = ahead.first().filter(|next| next.block == block).map(|next| next.at);
        if let Some((first, last)) = problem.values.calls[block]
            && [first, last].iter().any(|call| (self.at..next_here.unwrap_or(end)).contains(call))
        {
            return VERY_FAR;
        }
        if let Some(next) = next_here {
            return (next - self.at) as f32;
        }

        let to = |at: u32| (end - self.at + (at - end).min(LONGEST_GAP)) as f32;
        let header = cfg.loop_of(block);
        let mut nearest = match self.loop_register(value) {
            Some(_) => to(problem.machine.blocks[cfg.loop_end(header)].end) + 4.0,
            None => 2.0 * VERY_FAR,
        };
        if problem.target.is_hasty {
            return ahead.first().map_or(nearest, |next| nearest.min(to(next.at)));
        }
        for _ in 0..MOST_USES {
            let Some(next) = self.liveness.next_use(block, ahead) else { break };
            let rarity = (cfg.frequency[block] / cfg.frequency[next.block]).max(1.0);
            let penalty = if cfg.loop_contains(header, next.block) { 0.0 } else { VERY_FAR };
            nearest = nearest.min(to(next.at) * rarity.min(1000.0) + penalty);
            if rarity < 1.5 {
                break;
            }
            ahead = &ahead[ahead.partition_point(|used| used.block <= next.block)..];
        }
        nearest
    }
}
