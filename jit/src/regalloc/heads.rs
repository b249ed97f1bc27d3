//! Decides which values are in registers at the head of a block.
//!
//! After a branch, they are those of the predecessor that are still live. At a join, the predecessors vote by their
//! frequency: keeping a value costs a reload on each edge that lacks it, and dropping it costs one if it is used before
//! the next call. At a loop header the back edges are still unknown, so the registers go to the values that the loop
//! uses most before it makes a call.

use super::Problem;
use super::scan::Scan;
use crate::index::Table;
use crate::ir::{Block, Value};
use crate::liveness::Liveness;
use crate::x64::registers::{Register, Registers};

/// A join weighs no more values than this, besides its phis.
const MOST_CANDIDATES: usize = 64;
/// The instructions that may be read to weigh loops, as a multiple of the function's. After that, only a few for each.
const LOOP_BUDGET: usize = 8;
const LEAST_LOOP_BUDGET: usize = 100;

#[derive(Clone, Copy)]
struct Candidate {
    value: Value,
    /// The share of arrivals on which it is in a register already.
    share: f32,
    /// Its register on the hottest edge that has it in one, and that edge's share.
    register: Option<(Register, f32)>,
    is_dirty: bool,
    /// How much it is worth a register.
    priority: f32,
}

impl Candidate {
    fn new(value: Value, is_dirty: bool) -> Candidate {
        Candidate { value, share: 0.0, register: None, is_dirty, priority: 0.0 }
    }

    fn vote(&mut self, register: Register, share: f32) {
        self.share += share;
        self.register = self.register.filter(|best| best.1 >= share).or(Some((register, share)));
    }
}

pub(super) struct Heads {
    candidates: Vec<Candidate>,
    /// The probability of a call between the head of each block and the end of its loop's round.
    call_ahead: Table<Block, f32>,
    /// For the loop at hand: the share of each block's runs on which no call has come since the header, and each
    /// value's uses for each round before a call.
    call_free: Table<Block, f32>,
    demand: Table<Value, f32>,
    demanded: Vec<Value>,
    budget: usize,
}

impl Heads {
    pub fn new(problem: &Problem<'_>) -> Heads {
        let (function, cfg) = (problem.function, problem.cfg);
        let mut call_ahead = Table::filled(cfg.len(), 1.0);
        for block in function.blocks.keys().rev().filter(|&block| problem.values.calls[block].is_none()) {
            let forward = function[block].succs.iter().map(|edge| edge.block).filter(|&next| next > block);
            let flow: f32 = forward.map(|next| cfg.edge_frequency(block, next) * call_ahead[next]).sum();
            call_ahead[block] = (flow / cfg.frequency[block]).min(1.0);
        }
        let has_loops = function.blocks.keys().any(|block| cfg.is_loop_header(block));
        Heads {
            candidates: Vec::new(),
            call_ahead,
            call_free: Table::filled(if has_loops { cfg.len() } else { 0 }, 0.0),
            demand: Table::filled(if has_loops { problem.machine.types.len() } else { 0 }, 0.0),
            demanded: Vec::new(),
            budget: LOOP_BUDGET * problem.machine.insts.len(),
        }
    }

    pub fn fill(&mut self, scan: &mut Scan<'_, impl Liveness + ?Sized>) {
        let (problem, block) = (scan.problem, scan.block);
        match problem.function[block].preds[..] {
            [] => {}
            [pred] => {
                for nth in 0..scan.walk.at_end(pred.block).len() {
                    let held = scan.walk.at_end(pred.block)[nth];
                    if scan.liveness.is_live_in(held.value, block) {
                        scan.hold(held.value, held.register, held.is_dirty);
                    }
                }
            }
            _ => {
                self.tally(scan);
                if problem.cfg.is_loop_header(block) {
                    self.weigh_loop(scan)
                } else {
                    self.weigh_join(scan)
                }
                self.seat(scan);
            }
        }
    }

    /// Lists the live phis, and the live values that an earlier predecessor has in a register.
    fn tally(&mut self, scan: &Scan<'_, impl Liveness + ?Sized>) {
        let (problem, block) = (scan.problem, scan.block);
        let (cfg, phis) = (problem.cfg, &problem.function[block].phis);
        let preds = || problem.function[block].preds.iter().map(|edge| edge.block).filter(|&pred| pred < block);
        let total: f32 = preds().map(|pred| cfg.frequency[pred]).sum();
        self.candidates.clear();
        self.candidates.extend(phis.iter().map(|&phi| Candidate::new(phi, true)));
        for pred in preds() {
            let (end, share) = (scan.walk.at_end(pred), cfg.frequency[pred] / total);
            for (candidate, &arg) in self.candidates.iter_mut().zip(problem.machine.phi_args(pred)) {
                match end.iter().find(|held| held.value == arg) {
                    Some(held) => candidate.vote(held.register, share),
                    None if problem.is_constant(arg) => candidate.share += share,
                    None => {}
                }
            }
            for held in end.iter().filter(|held| cfg.dominates(problem.values.homes[held.value], block)) {
                let others = &mut self.candidates[phis.len()..];
                let candidate = match others.iter().position(|candidate| candidate.value == held.value) {
                    Some(known) => &mut others[known],
                    None if others.len() < MOST_CANDIDATES => {
                        self.candidates.push_mut(Candidate::new(held.value, false))
                    }
                    None => continue,
                };
                candidate.vote(held.register, share);
                candidate.is_dirty |= held.is_dirty;
            }
        }
        self.candidates.retain(|&Candidate { value, .. }| match problem.values.homes[value] == block {
            true => !problem.values.uses[value].is_empty(),
            false => scan.liveness.is_live_in(value, block),
        });
    }

    fn weigh_join(&mut self, scan: &mut Scan<'_, impl Liveness + ?Sized>) {
        let (problem, block) = (scan.problem, scan.block);
        for candidate in &mut self.candidates {
            let value = candidate.value;
            let uses = &problem.values.uses[value];
            let first = uses.get(uses.partition_point(|used| used.block < block)).filter(|used| used.block == block);
            let is_wanted_again = || {
                let heir = problem.values.lives[value].heir;
                scan.loop_register(value).is_some() || (heir != Value::NONE && scan.loop_register(heir).is_some())
            };
            let chance_of_use = match (first, problem.values.calls[block]) {
                (Some(first), Some((call, _))) if first.at <= call => 1.0,
                (_, Some(_)) => 0.0,
                (Some(first), None) if !first.is_phi => 1.0,
                _ => (1.0 - self.call_ahead[block]) * if is_wanted_again() { 1.0 } else { 0.4 },
            };
            // A phi that is born in its slot costs stores as well.
            let stores = if problem.values.homes[value] == block { 0.5 * candidate.share * chance_of_use } else { 0.0 };
            candidate.priority = chance_of_use * 0.9 + stores - (1.0 - candidate.share) + 0.01;
        }
        self.candidates.retain(|candidate| candidate.priority > 0.0);
    }

    fn weigh_loop(&mut self, scan: &mut Scan<'_, impl Liveness + ?Sized>) {
        let (problem, header) = (scan.problem, scan.block);
        let (chance_of_call, pressure) = self.measure_loop(problem, header);
        for candidate in &mut self.candidates {
            candidate.priority = std::mem::take(&mut self.demand[candidate.value]);
        }
        for value in self.demanded.drain(..) {
            let priority = std::mem::take(&mut self.demand[value]);
            if priority > 0.0 && problem.values.homes[value] < header {
                self.candidates.push(Candidate { priority, ..Candidate::new(value, false) });
            }
        }

        // In a register, a value is reloaded after each call; in its slot, before its first use in each round.
        self.candidates.retain_mut(|candidate| {
            let is_worthwhile = candidate.priority.min(1.0) + 0.02 * candidate.share > chance_of_call;
            candidate.priority *= if problem.values.homes[candidate.value] == header { 2.0 } else { 1.0 };
            is_worthwhile
        });
        self.candidates.sort_by(|a, b| b.priority.total_cmp(&a.priority));
        // A value that is used in most rounds loses nothing by being evicted. The others must leave the loop its room.
        let mut seated = [0; 2];
        self.candidates.retain(|candidate| {
            let class = usize::from(problem.machine.types[candidate.value].is_float());
            let room = if candidate.priority >= 0.5 { pressure[class].min(2) } else { pressure[class] };
            seated[class] += 1;
            seated[class] + room <= problem.class_of(candidate.value).size()
        });
    }

    /// Fills in `demand`. Gives the probability of a call in a round, and how many registers of each kind the values
    /// that live within a round need.
    fn measure_loop(&mut self, problem: &Problem<'_>, header: Block) -> (f32, [usize; 2]) {
        let (function, cfg, machine) = (problem.function, problem.cfg, problem.machine);
        let leaves_free = |call_free: &Table<Block, f32>, block: Block| match problem.values.calls[block] {
            Some(_) => 0.0,
            None => call_free[block],
        };
        let arrivals = |call_free: &Table<Block, f32>, block: Block, from: std::ops::Range<Block>| {
            let preds = function[block].preds.iter().map(|edge| edge.block).filter(|pred| from.contains(pred));
            let flows = preds.map(|pred| (cfg.edge_frequency(pred, block), leaves_free(call_free, pred)));
            let (all, free) = flows.fold((0.0, 0.0), |(all, free), (flow, share)| (all + flow, free + flow * share));
            if all > 0.0 { free / all } else { 1.0 }
        };

        let (mut allowance, mut last) = (self.budget.max(LEAST_LOOP_BUDGET), header);
        let (mut deaths, mut pressure) = ([Vec::new(), Vec::new()], [0; 2]);
        for block in cfg.loop_blocks(header) {
            if allowance == 0 {
                break;
            }
            last = block;
            self.call_free[block] = arrivals(&self.call_free, block, header..block);
            let heat = cfg.frequency[block] / cfg.frequency[header];
            let (weight, call) =
                (heat * self.call_free[block], problem.values.calls[block].map_or(u32::MAX, |calls| calls.0));
            if cfg.is_loop_header(block) && block != header && heat > 0.5 {
                pressure = [usize::MAX / 2; 2];
            }
            for (at, inst) in machine.insts_of(block).take(allowance).take_while(|&(at, _)| at <= call) {
                let fixed =
                    machine.fixed_args(inst).iter().map(|&(arg, _)| arg).filter(|&arg| !problem.is_constant(arg));
                for arg in inst.args.into_iter().filter(|&arg| arg != Value::NONE).chain(fixed) {
                    self.add_demand(problem, header, arg, weight);
                }
                if heat > 0.1 && inst.result != Value::NONE {
                    let class = usize::from(machine.types[inst.result].is_float());
                    deaths[class].retain(|&death| death > at);
                    if deaths[class].len() < Register::COUNT {
                        deaths[class].extend(problem.values.uses[inst.result].last().map(|last| last.at));
                    }
                    pressure[class] = pressure[class].max(deaths[class].len());
                }
            }
            allowance = allowance.saturating_sub(machine.blocks[block].len());
        }
        self.budget = self.budget.min(allowance);

        // What an inner phi is asked for, its arguments are asked for.
        for block in (header.0 + 1..=last.0).map(Block).rev().filter(|&block| !function[block].phis.is_empty()) {
            for pred in
                function[block].preds.iter().map(|edge| edge.block).filter(|&pred| header <= pred && pred < block)
            {
                let share = (cfg.frequency[pred] / cfg.frequency[block]).min(1.0) * leaves_free(&self.call_free, pred);
                for (&phi, &arg) in function[block].phis.iter().zip(machine.phi_args(pred)) {
                    if !problem.is_constant(arg) {
                        self.add_demand(problem, header, arg, self.demand[phi] * share);
                    }
                }
            }
        }
        (1.0 - arrivals(&self.call_free, header, header..Block(last.0 + 1)), pressure)
    }

    #[inline]
    fn add_demand(&mut self, problem: &Problem<'_>, header: Block, value: Value, weight: f32) {
        if weight > 0.0 && (problem.values.homes[value] < header || problem.values.lives[value].is_phi) {
            if self.demand[value] == 0.0 {
                self.demanded.push(value);
            }
            self.demand[value] += weight;
        }
    }

    /// Gives registers to the worthiest candidates, each its own where it can. The other phis are born in slots.
    fn seat(&mut self, scan: &mut Scan<'_, impl Liveness + ?Sized>) {
        let (problem, block) = (scan.problem, scan.block);
        let is_header = problem.cfg.is_loop_header(block);
        self.candidates.sort_by(|a, b| b.priority.total_cmp(&a.priority));
        let mut seated = [0; 2];
        self.candidates.retain(|candidate| {
            let class = usize::from(problem.machine.types[candidate.value].is_float());
            seated[class] += 1;
            seated[class] <= problem.class_of(candidate.value).size()
        });
        // Those that the hottest edges agree on choose first.
        self.candidates.sort_by(|a, b| b.register.map_or(0.0, |r| r.1).total_cmp(&a.register.map_or(0.0, |r| r.1)));
        self.candidates.retain(|&Candidate { value, register, is_dirty, share, .. }| {
            let free = problem.class_of(value) & !scan.occupied;
            let own = register.filter(|&(register, _)| free.has(register));
            // Where the edges disagree anyway, they may as well agree with the back edge.
            let onward = || scan.loop_register(value).filter(|&r| free.has(r)).or_else(|| scan.preference(value, free));
            let choice = own
                .map(|(own, hottest)| if is_header || hottest > 0.4 * share { own } else { onward().unwrap_or(own) });
            choice.inspect(|&register| scan.hold(value, register, is_dirty)).is_none()
        });
        for &Candidate { value, is_dirty, .. } in &self.candidates {
            let free: Registers = problem.class_of(value) & !scan.occupied;
            let wanted = scan.loop_register(value).filter(|&r| free.has(r)).or_else(|| scan.preference(value, free));
            let register =
                wanted.or_else(|| scan.pick(value, free)).expect("no more were kept than there are registers");
            scan.hold(value, register, is_dirty);
        }
        for &phi in &problem.function[block].phis {
            if scan.register_of(phi).is_none() && !problem.values.uses[phi].is_empty() {
                scan.latest[phi] = None;
                scan.walk.slot_phis.push(phi);
            }
        }
    }
}
