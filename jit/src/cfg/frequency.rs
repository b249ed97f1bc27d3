//! Estimates how often each block runs.
//!
//! A branch's probabilities come from its counts in the profile, drawn a little towards a static guess, so that a path
//! that was never seen is unlikely but has sensible frequencies within it. They are then propagated in one pass: each
//! loop is first measured for a single round, and scaled by the number of rounds that its back edges imply.
//!
//! Wu and Larus, "Static Branch Frequency and Program Profile Analysis", MICRO 27, 1994; the guess is after
//! Ball and Larus, "Branch Prediction for Free", PLDI 1993.

use super::Cfg;
use crate::index::Table;
use crate::ir::{Block, Cond, Function, Op};

/// The weight of the static guess, as a number of observations.
const PRIOR: f32 = 1.0;
/// No profile counts as more observations than this, since programs change their ways.
const MOST_OBSERVATIONS: f32 = 2000.0;
const MOST_CASES: f32 = 8.0;
const USUAL_ROUNDS: f32 = 8.0;
const MOST_ROUNDS: f32 = 2000.0;
/// An edge that leaves more loops than this is scaled by the innermost only.
const MOST_EXITS: usize = 8;
/// The share of the function's calls in which a cold block runs: by the profile, and by the guess, which is less
/// skewed.
const COLD: (f32, f32) = (0.02, 0.25);
const RANGE: (f32, f32) = (1e-12, 1e12);

impl Cfg {
    /// Fills in [`Cfg::frequency`], unless that is done. An edge runs as often as the rarer of its ends.
    pub fn estimate_frequencies(&mut self, function: &Function<'_>) {
        if !self.frequency.is_empty() {
            return;
        }
        let shares = self.shares(function);
        // A block's frequency, as if each loop around it ran once.
        let mut mass: Table<Block, f32> = Table::filled(self.len(), 1.0);
        let (mut rounds, mut entered) = (Table::filled(self.len(), 1.0), Table::filled(self.len(), 0.0));
        for block in function.blocks.keys().skip(1) {
            // What arrives in the loop `within` from the end of `pred`.
            let flow = |mass: &Table<Block, f32>, rounds: &Table<Block, f32>, pred: Block, within: Block| {
                let around = std::iter::successors(Some(self.loop_of(pred)), |&header| Some(self.loops.parent(header)));
                let left = around.take(MOST_EXITS).take_while(|&header| !self.loop_contains(header, within));
                mass[pred] * left.map(|header| rounds[header]).product::<f32>()
            };
            let (mut total, mut header) = (0.0, self.loop_of(block));
            for pred in function[block].preds.iter().map(|edge| edge.block).filter(|&pred| pred < block) {
                if self.loop_of(pred) == header {
                    total += mass[pred] * shares[block];
                } else {
                    let arriving = flow(&mass, &rounds, pred, block) * shares[block];
                    total += arriving;
                    entered[header] += if pred < header { arriving } else { 0.0 };
                }
            }
            mass[block] = f32::clamp(total, RANGE.0, RANGE.1);
            while header != Block::ENTRY && self.loop_end(header) == block {
                let latches = function[header].preds.iter().map(|edge| edge.block).filter(|&pred| pred >= header);
                let back: f32 = latches.map(|latch| flow(&mass, &rounds, latch, header)).sum();
                let entered = mass[header].max(entered[header]);
                rounds[header] = 1.0 / (1.0 - back / entered).max(1.0 / MOST_ROUNDS);
                header = self.loops.parent(header);
            }
        }
        for block in function.blocks.keys().skip(1) {
            rounds[block] = (rounds[block] * rounds[self.loops.parent(block)]).min(RANGE.1);
            mass[block] = (mass[block] * rounds[block]).min(RANGE.1);
        }
        let has_counts = function.blocks.iter().any(|block| block.succs.iter().any(|edge| edge.count > 0.0));
        (self.frequency, self.chill) = (mass, if has_counts { COLD.0 } else { COLD.1 });
    }

    /// The same in haste and without a profile: by the depth of loops alone.
    pub fn guess_frequencies(&mut self) {
        self.frequency = Table::filled(self.len(), 1.0);
        for block in self.frequency.keys().skip(1) {
            let rounds = if self.is_loop_header(block) { USUAL_ROUNDS } else { 1.0 };
            self.frequency[block] = (self.frequency[self.loops.parent(block)] * rounds).min(RANGE.1);
        }
    }

    /// For each block that a branch leads to, the probability of that edge. One for the others.
    fn shares(&self, function: &Function<'_>) -> Table<Block, f32> {
        // A block is doomed if every path from it ends in a trap, without a loop on the way.
        let mut is_doomed = Table::filled(self.len(), false);
        let mut shares = Table::filled(self.len(), 1.0);
        for block in function.blocks.keys().rev() {
            let succs = &function[block].succs[..];
            is_doomed[block] = match succs {
                [] => function.terminator(block).op == Op::Unreachable,
                [only] => is_doomed[only.block],
                _ => succs.iter().all(|edge| is_doomed[edge.block]),
            };
            if succs.len() < 2 {
                continue;
            }
            let (mut guessed, mut observed, (unlikely, odds)) = (0.0, 0.0, unlikely_edge(function, block));
            for (nth, edge) in succs.iter().enumerate() {
                let weight = self.weight(function, block, edge.block) * if nth == unlikely { odds } else { 1.0 };
                let guess = if is_doomed[edge.block] { 0.001 } else { weight };
                shares[edge.block] = guess;
                guessed += guess;
                observed += edge.count;
            }
            // A table jump is an interpreter's, whose program is the likeliest of all to move on to something else.
            let trust = (if succs.len() > 2 { MOST_CASES } else { MOST_OBSERVATIONS } / observed).min(1.0);
            for edge in succs {
                let votes = edge.count * trust + PRIOR * shares[edge.block] / guessed;
                shares[edge.block] = votes / (observed * trust + PRIOR);
            }
        }
        shares
    }

    /// How likely an edge is by where it leads: less so out of a loop, or to a call.
    #[inline]
    fn weight(&self, function: &Function<'_>, from: Block, to: Block) -> f32 {
        let calls = function[to].insts.iter().any(|&value| matches!(function[value].op, Op::Call | Op::CallRef));
        let leaves = !self.loop_contains(self.loop_of(from), to);
        (if leaves { 0.08 } else { 1.0 }) * if calls { 0.4 } else { 1.0 }
    }

    /// Whether a block runs too seldom to repay the compiler's best efforts. A short loop always may.
    #[inline]
    pub fn is_cold(&self, block: Block) -> bool {
        self.frequency[block] < self.chill && !self.is_short_loop(self.loop_of(block))
    }

    #[inline]
    pub fn edge_frequency(&self, from: Block, to: Block) -> f32 {
        self.frequency[from].min(self.frequency[to])
    }
}

/// The successor that a block's test makes less likely, and by what factor.
#[inline]
fn unlikely_edge(function: &Function<'_>, block: Block) -> (usize, f32) {
    let terminator = function.terminator(block);
    match terminator.op {
        Op::CountLoop => (1, 1e-6),
        Op::Branch => match function.with_constant(terminator.args[0]) {
            Some((Op::Compare(Cond::Eq | Cond::LtS), _, 0)) => (0, 0.7),
            Some((Op::Compare(Cond::Eq), ..)) => (0, 0.6),
            Some((Op::Compare(Cond::Ne), ..)) => (1, 0.6),
            _ => (0, 1.0),
        },
        _ => (0, 1.0),
    }
}
