//! Decides which values are in registers at the head of a block.
//!
//! After a branch they are [inherited](super::inherit), as they are in haste and in cold code, except into a tight
//! loop. At a join, the predecessors vote by their frequency: keeping a value costs a reload on each edge that lacks
//! it, and dropping it costs one if it is used before the next call. At a loop header the back edges are still unknown,
//! so the registers go to the values that the loop uses most before it makes a call.

use std::cell::LazyCell;

use super::Problem;
use super::demand::Demand;
use super::scan::Scan;
use crate::index::{Key, Table};
use crate::ir::{Block, Value};
use crate::liveness::Liveness;
use crate::x64::registers::{Register, Registers};

/// A join weighs no more values than this, besides its phis.
const MOST_CANDIDATES: usize = 64;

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

    /// Whether no register has it on much of the arrivals that have it in one.
    fn is_unsettled(&self) -> bool {
        self.register.is_some_and(|(_, hottest)| hottest <= 0.4 * self.share)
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
    demand: Demand,
}

impl Heads {
    pub fn new(problem: &Problem<'_>) -> Heads {
        let (function, cfg) = (problem.function, problem.cfg);
        let mut call_ahead = Table::filled(if problem.target.is_hasty { 0 } else { cfg.len() }, 1.0);
        for block in call_ahead.keys().rev().filter(|&block| problem.values.calls[block].is_none()) {
            let forward = function[block].succs.iter().map(|edge| edge.block).filter(|&next| next > block);
            let flow: f32 = forward.map(|next| cfg.edge_frequency(block, next) * call_ahead[next]).sum();
            call_ahead[block] = (flow / cfg.frequency[block]).min(1.0);
        }
        Heads { candidates: Vec::with_capacity(Register::COUNT), call_ahead, demand: Demand::new(problem) }
    }

    pub fn fill(&mut self, scan: &mut Scan<'_, impl Liveness + ?Sized>) {
        let (problem, block) = (scan.problem, scan.block);
        let is_header = problem.cfg.is_loop_header(block);
        if block == Block::ENTRY {
            return;
        }
        if (problem.target.is_hasty || problem.cfg.is_cold(block)) && !problem.cfg.heads_tight_loop(block) {
            return scan.inherit_at_join();
        }
        scan.now.occupied = Registers::NONE;
        self.tally(scan);
        if is_header {
            self.weigh_loop(scan)
        } else {
            self.weigh_join(scan)
        }
        self.seat(scan);
    }

    /// Lists the live phis, and the live values that an earlier predecessor has in a register.
    fn tally(&mut self, scan: &Scan<'_, impl Liveness + ?Sized>) {
        let (problem, block) = (scan.problem, scan.block);
        let (cfg, phis) = (problem.cfg, &problem.function[block].phis);
        let preds = || problem.function[block].preds.iter().map(|edge| edge.block).filter(|&pred| pred < block);
        let total: f32 = preds().map(|pred| cfg.frequency[pred]).sum();
        self.candidates.clear();
        self.candidates.extend(phis.iter().map(|&phi| Candidate::new(phi, true)));
        // The candidate that was last seen in each register, where the next predecessor is likely to have it too.
        let mut last_seen = [None; Register::COUNT];
        for (nth, pred) in preds().enumerate() {
            let (end, share) = (scan.walk.end(pred), cfg.frequency[pred] / total);
            for (candidate, &arg) in self.candidates.iter_mut().zip(problem.machine.phi_args(pred)) {
                match end.find(arg) {
                    Some(register) => candidate.vote(register, share),
                    None if problem.is_constant(arg) => candidate.share += share,
                    None => {}
                }
            }
            for (register, value) in end.held(end.occupied) {
                let (len, is_it) = (self.candidates.len(), |&at: &usize| self.candidates[at].value == value);
                let search = || (phis.len()..len).find(is_it);
                let at = match last_seen[register.index()].filter(is_it) {
                    Some(at) => at,
                    None if !cfg.dominates(problem.values.homes[value], block) => continue,
                    None if let Some(at) = (nth > 0).then(search).flatten() => at,
                    None if len - phis.len() == MOST_CANDIDATES => continue,
                    None => {
                        self.candidates.push(Candidate::new(value, false));
                        len
                    }
                };
                last_seen[register.index()] = Some(at);
                self.candidates[at].vote(register, share);
                self.candidates[at].is_dirty |= end.dirty.has(register);
            }
        }
        self.candidates.retain(|&Candidate { value, .. }| match problem.values.homes[value] == block {
            true => problem.values.lives[value].is_used,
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
        let chance_of_call = self.demand.measure(problem, header);
        self.candidates.iter_mut().for_each(|candidate| candidate.priority = self.demand.take(candidate.value));
        let from_outside = self.demand.drain().filter(|&(value, _)| problem.values.homes[value] < header);
        self.candidates
            .extend(from_outside.map(|(value, priority)| Candidate { priority, ..Candidate::new(value, false) }));

        // In a register, a value is reloaded after each call; in its slot, before its first use in each round.
        self.candidates.retain_mut(|candidate| {
            let is_worthwhile = candidate.priority.min(1.0) + 0.02 * candidate.share > chance_of_call;
            candidate.priority *= if problem.values.homes[candidate.value] == header { 2.0 } else { 1.0 };
            is_worthwhile
        });
        self.candidates.sort_by(|a, b| b.priority.total_cmp(&a.priority));
        // A value that is used in most rounds loses nothing by being evicted. The others must leave the loop its room.
        let (mut seated, pressure) = ([0; 2], LazyCell::new(|| self.demand.pressure(problem)));
        self.candidates.retain(|candidate| {
            let class = usize::from(problem.machine.types[candidate.value].is_float());
            let room = if candidate.priority >= 0.5 { 2 } else { pressure[class] };
            seated[class] += 1;
            seated[class] + room <= problem.class_of(candidate.value).size()
        });
    }

    /// Gives registers to the worthiest candidates, each its own where it can. The other phis are born in slots.
    fn seat(&mut self, scan: &mut Scan<'_, impl Liveness + ?Sized>) {
        let (problem, block) = (scan.problem, scan.block);
        let is_header = problem.cfg.is_loop_header(block);
        let owned: Registers = self.candidates.iter().filter_map(|candidate| Some(candidate.register?.0)).collect();
        let is_contested = (owned & problem.target.registers).size() < self.candidates.len();
        if is_contested {
            self.candidates.sort_by(|a, b| b.priority.total_cmp(&a.priority));
            let mut seated = [0; 2];
            self.candidates.retain(|candidate| {
                let class = usize::from(problem.machine.types[candidate.value].is_float());
                seated[class] += 1;
                seated[class] <= problem.class_of(candidate.value).size()
            });
        }
        // Those that the hottest edges agree on choose first.
        if is_contested || self.candidates.iter().any(Candidate::is_unsettled) {
            self.candidates.sort_by(|a, b| b.register.map_or(0.0, |r| r.1).total_cmp(&a.register.map_or(0.0, |r| r.1)));
        }
        self.candidates.retain(|candidate @ &Candidate { value, register, is_dirty, .. }| {
            let free = problem.class_of(value) & !scan.now.occupied;
            let own = register.filter(|&(register, _)| free.has(register));
            // Where the edges disagree anyway, they may as well agree with the back edge.
            let onward = || scan.loop_register(value).filter(|&r| free.has(r)).or_else(|| scan.preference(value, free));
            let choice =
                own.map(|(own, _)| if !is_header && candidate.is_unsettled() { onward().unwrap_or(own) } else { own });
            choice.inspect(|&register| scan.hold(value, register, is_dirty)).is_none()
        });
        for &Candidate { value, is_dirty, .. } in &self.candidates {
            let free: Registers = problem.class_of(value) & !scan.now.occupied;
            let wanted = scan.loop_register(value).filter(|&r| free.has(r)).or_else(|| scan.preference(value, free));
            let register =
                wanted.or_else(|| scan.pick(value, free)).expect("no more were kept than there are registers");
            scan.hold(value, register, is_dirty);
        }
        for &phi in &problem.function[block].phis {
            if scan.register_of(phi).is_none() && problem.values.lives[phi].is_used {
                scan.bear_in_slot(phi);
            }
        }
    }
}
