//! Removes the stores that are overwritten, and sinks stores out of loops, where nothing could see the difference.
//!
//! The host sees all state after a trap, and a callee can read it, so a store never passes either. That leaves writes
//! to globals, and those to memory that have their τ. Once PRE has replaced a loop's loads, the variable that they read
//! lives in a register for the length of the loop.
//!
//! *The SSA Book*, §10.4.3.

use super::Pre;
use super::memory::{load_for, may_overlap};
use crate::ir::{Block, Function, Inst, Op, Type, Value};
use crate::ssa::{Search, Variable, remove_redundant_phis};

/// The most stores that are remembered in a block, and the most accesses in a loop whose stores are sunk.
const MOST_ACCESSES: usize = 16;
const MOST_INSTRUCTIONS: usize = 200;

fn is_store(inst: &Inst) -> bool {
    load_for(inst.op).is_some()
}

fn is_same_place(a: &Inst, b: &Inst) -> bool {
    (a.op, a.imm) == (b.op, b.imm) && (!matches!(a.op, Op::Store(_)) || a.args[0] == b.args[0])
}

fn stored_value(function: &Function<'_>, store: Value) -> Value {
    *function.args(store).last().expect("a store has a value")
}

impl Pre<'_, '_> {
    pub(super) fn remove_dead_stores(&mut self) {
        let (mut later, mut dead): (Vec<Inst>, _) = (Vec::new(), Vec::new());
        for block in std::mem::take(&mut self.writes.rewriting) {
            later.clear();
            for &value in self.function[block].insts.iter().rev() {
                let inst = &self.function[value];
                if inst.can_trap() {
                    later.clear();
                } else if is_store(inst) && later.iter().any(|other| is_same_place(inst, other)) {
                    dead.push(value);
                } else if is_store(inst) && later.len() < MOST_ACCESSES {
                    later.push(*inst);
                } else if inst.op.reads_state() {
                    later.retain(|other| !may_overlap(self.function, inst, other));
                }
            }
            if !dead.is_empty() {
                dead.iter()
                    .for_each(|&store| self.remark(&{ self.function[store] }, || format!("overwritten in {block:?}")));
                self.function[block].insts.retain(|value| dead.pop_if(|next| next == value).is_none());
            }
        }
    }

    pub(super) fn sink_stores(&mut self) {
        // A store that leaves an inner loop can go on to leave the one around it.
        for header in self
            .function
            .blocks
            .keys()
            .rev()
            .filter(|&block| self.cfg.is_loop_header(block) && !self.cfg.is_irreducible)
        {
            let Some((entry, accesses)) = self.quiet_loop(header) else { continue };
            for (nth, &(_, store)) in accesses.iter().enumerate() {
                let inst = self.function[store];
                let same = |&&(_, other): &&(Block, Value)| is_same_place(&inst, &self.function[other]);
                let is_alone = accesses
                    .iter()
                    .all(|other| same(&other) || !may_overlap(self.function, &inst, &self.function[other.1]));
                if !is_store(&inst) || !is_alone || accesses[..nth].iter().any(|other| same(&other)) {
                    continue;
                }
                let is_invariant = || self.homes[inst.args[0]] < header && self.tau(&inst, entry).is_some();
                if !matches!(inst.op, Op::Store(_)) || is_invariant() {
                    self.sink(header, entry, &accesses.iter().filter(same).copied().collect::<Vec<_>>());
                }
            }
        }
        if self.has_changed {
            remove_redundant_phis(self.function, self.cfg);
        }
    }

    /// The way into a small loop that neither traps nor calls, and the loop's reads and writes.
    fn quiet_loop(&self, header: Block) -> Option<(Block, Vec<(Block, Value)>)> {
        let mut accesses = Vec::new();
        let insts = self
            .cfg
            .loop_blocks(header)
            .flat_map(|block| self.function[block].insts.iter().map(move |&value| (block, value)));
        for (nth, (block, value)) in insts.enumerate() {
            let inst = &self.function[value];
            if inst.can_trap() || nth == MOST_INSTRUCTIONS || accesses.len() == MOST_ACCESSES {
                return None;
            }
            accesses.extend((is_store(inst) || inst.op.reads_state()).then_some((block, value)));
        }
        let mut entries = self.function[header].preds.iter().filter(|edge| edge.block < header);
        entries.next().filter(|_| entries.next().is_none()).map(|entry| (entry.block, accesses))
    }

    /// Replaces all the stores to one place in a loop by one at each exit.
    fn sink(&mut self, header: Block, entry: Block, stores: &[(Block, Value)]) {
        let (cfg, store) = (self.cfg, self.function[stores[0].1]);
        let successors = cfg.loop_blocks(header).flat_map(|block| &self.function[block].succs);
        let exits: Vec<Block> =
            successors.map(|edge| edge.block).filter(|&next| !cfg.loop_contains(header, next)).collect();
        if stores.iter().map(|&(block, _)| cfg.frequency[block]).sum::<f32>() < 2.0 * cfg.frequency[entry] {
            return;
        }
        let (ty, address): (Type, _) = (self.function[stored_value(self.function, stores[0].1)].ty, &store.args[..1]);
        let address = if matches!(store.op, Op::Store(_)) { address } else { &[] };
        let mut load =
            Inst::new(load_for(store.op).expect("it is a store"), ty, address).with_imm(store.imm).at(store.origin);
        load.is_safe = store.is_safe;

        let variable = Variable(0);
        let mut definitions = vec![(variable, (entry, self.append(load, entry)))];
        for &(block, store) in stores {
            definitions.pop_if(|(_, (last, _))| *last == block);
            definitions.push((variable, (block, stored_value(self.function, store))));
            self.function[block].insts.retain(|&value| value != store);
        }
        let mut search = Search::new(cfg, [ty].into_iter().collect(), &definitions);
        for exit in exits {
            let (value, sunk) = (search.at_head(self.function, variable, exit), self.function.insts.add(store));
            self.function.args_mut(sunk)[address.len()] = value;
            self.function[exit].insts.insert(0, sunk);
            self.adopt(sunk, exit);
        }
        self.remark(&store, || format!("sunk out of the loop of {header:?}"));
        self.has_changed = true;
    }
}
