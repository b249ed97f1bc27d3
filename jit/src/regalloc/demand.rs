//! Measures what a loop asks of the registers, before the walk has seen its body.

use std::ops::Range;

use super::Problem;
use crate::index::Table;
use crate::ir::{Block, Value};
use crate::x64::registers::Register;

/// The instructions that may be read, as a multiple of the function's. After that, only a few for each loop.
const BUDGET: usize = 8;
const LEAST_BUDGET: usize = 100;
/// A block counts towards the pressure if it runs in this share of the rounds, and an inner loop if it has this share.
const WARM: f32 = 0.1;
const BUSY: f32 = 0.5;

pub(super) struct Demand {
    /// For the loop at hand: the share of each block's runs on which no call has come since the header.
    call_free: Table<Block, f32>,
    /// The uses in a round that come before any call, of each value that can be live at the header.
    uses: Table<Value, f32>,
    used: Vec<Value>,
    /// The part of the loop that was read.
    blocks: Range<u32>,
    budget: usize,
}

impl Demand {
    pub fn new(problem: &Problem<'_>) -> Demand {
        let has_loops = problem.function.blocks.keys().any(|block| problem.cfg.is_loop_header(block));
        let (blocks, values) = if has_loops { (problem.cfg.len(), problem.machine.types.len()) } else { (0, 0) };
        let budget = BUDGET * problem.machine.insts.len();
        Demand {
            call_free: Table::filled(blocks, 0.0),
            uses: Table::filled(values, 0.0),
            used: Vec::new(),
            blocks: 0..0,
            budget,
        }
    }

    /// Gives a value's uses, and forgets them.
    pub fn take(&mut self, value: Value) -> f32 {
        std::mem::take(&mut self.uses[value])
    }

    /// Takes those of all the other values.
    pub fn drain(&mut self) -> impl Iterator<Item = (Value, f32)> {
        self.used.drain(..).map(|value| (value, std::mem::take(&mut self.uses[value]))).filter(|&(_, uses)| uses > 0.0)
    }

    /// Counts the uses in a loop. Gives the probability of a call in a round.
    pub fn measure(&mut self, problem: &Problem<'_>, header: Block) -> f32 {
        let Problem { function, cfg, machine, values, .. } = problem;
        let mut allowance = self.budget.max(LEAST_BUDGET);
        for block in cfg.loop_blocks(header) {
            self.blocks = header.0..block.0 + 1;
            self.call_free[block] = self.arrivals(problem, block, header..block);
            let weight = cfg.frequency[block] / cfg.frequency[header] * self.call_free[block];
            if weight > 0.0 {
                let call = values.calls[block].map_or(u32::MAX, |calls| calls.0);
                let operands = values
                    .operands_of(block)
                    .iter()
                    .take(2 * allowance)
                    .take_while(|(_, used)| used.at <= call && !used.is_phi);
                operands.for_each(|&(value, _)| self.add(problem, header, value, weight));
            }
            allowance = allowance.saturating_sub(machine.blocks[block].len());
            if allowance == 0 {
                break;
            }
        }
        self.budget = self.budget.min(allowance);

        // What an inner phi is asked for, its arguments are asked for.
        for block in self.blocks.clone().skip(1).rev().map(Block).filter(|&block| !function[block].phis.is_empty()) {
            for pred in
                function[block].preds.iter().map(|edge| edge.block).filter(|pred| (header..block).contains(pred))
            {
                let share = (cfg.frequency[pred] / cfg.frequency[block]).min(1.0) * self.leaves_free(problem, pred);
                for (&phi, &arg) in function[block].phis.iter().zip(machine.phi_args(pred)) {
                    if self.uses[phi] * share > 0.0 {
                        self.add(problem, header, arg, self.uses[phi] * share);
                    }
                }
            }
        }
        1.0 - self.arrivals(problem, header, header..Block(self.blocks.end))
    }

    #[inline]
    fn add(&mut self, problem: &Problem<'_>, header: Block, value: Value, weight: f32) {
        if problem.values.homes[value] < header || problem.values.lives[value].is_phi {
            if self.uses[value] == 0.0 {
                self.used.push(value);
            }
            self.uses[value] += weight;
        }
    }

    fn leaves_free(&self, problem: &Problem<'_>, block: Block) -> f32 {
        if problem.values.calls[block].is_some() { 0.0 } else { self.call_free[block] }
    }

    /// Of the runs that arrive at a block from these, the share that has met no call.
    fn arrivals(&self, problem: &Problem<'_>, block: Block, from: Range<Block>) -> f32 {
        let preds = problem.function[block].preds.iter().map(|edge| edge.block).filter(|pred| from.contains(pred));
        let flows = preds.map(|pred| (problem.cfg.edge_frequency(pred, block), self.leaves_free(problem, pred)));
        let (all, free) = flows.fold((0.0, 0.0), |(all, free), (flow, share)| (all + flow, free + flow * share));
        if all > 0.0 { free / all } else { 1.0 }
    }

    /// How many registers of each kind are needed by the values that live within a round of the loop just measured.
    pub fn pressure(&self, problem: &Problem<'_>) -> [usize; 2] {
        let (Problem { cfg, machine, values, .. }, header) = (problem, Block(self.blocks.start));
        let heat = |block: Block| cfg.frequency[block] / cfg.frequency[header];
        if self.blocks.clone().skip(1).map(Block).any(|block| cfg.is_loop_header(block) && heat(block) > BUSY) {
            return [Register::COUNT; 2];
        }
        let (mut deaths, mut pressure) = ([Vec::new(), Vec::new()], [0; 2]);
        for block in self.blocks.clone().map(Block).filter(|&block| heat(block) > WARM) {
            let call = values.calls[block].map_or(u32::MAX, |calls| calls.0);
            let insts = machine.insts_of(block).take(LEAST_BUDGET).take_while(|&(at, _)| at <= call);
            for (at, result) in insts.map(|(at, inst)| (at, inst.result)).filter(|&(_, result)| result != Value::NONE) {
                let class = usize::from(machine.types[result].is_float());
                deaths[class].retain(|&death| death > at);
                if deaths[class].len() < Register::COUNT {
                    deaths[class].extend(values.uses[result].last().map(|last| last.at));
                }
                pressure[class] = pressure[class].max(deaths[class].len());
            }
        }
        pressure
    }
}
