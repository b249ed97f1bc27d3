//! Proves an allocation by running it on symbols.
//!
//! Each place holds a set of values that it is known to equal. A move copies the set, a definition replaces it, a phi
//! joins the sets that have its argument, and at a join only what every edge agrees on remains. When nothing changes
//! any more, each instruction must find each of its arguments where the allocation says that it is.

use std::collections::{BTreeMap, BTreeSet};

use super::{Allocation, Edit, Place};
use crate::index::Table;
use crate::ir::{Block, Function, Value};
use crate::x64::inst::{Inst, Machine, Right, Sharing};
use crate::x64::registers::{FLOAT_SCRATCH, Register, Registers};

#[derive(Clone, Default, PartialEq)]
struct State(BTreeMap<Place, Vec<Value>>);

impl State {
    fn holds(&self, place: Place, value: Value) -> bool {
        self.0.get(&place).is_some_and(|values| values.contains(&value))
    }

    fn take_copy(&self, place: Place) -> Vec<Value> {
        match place {
            Place::Constant(value) => vec![Value(value)],
            _ => self.0.get(&place).cloned().unwrap_or_default(),
        }
    }

    fn destroy(&mut self, registers: Registers) {
        registers.iter().for_each(|register| _ = self.0.remove(&Place::Register(register)));
    }

    /// Tells whether anything was lost.
    fn meet(&mut self, other: &State) -> bool {
        let (mut others, mut has_changed) = (other.0.iter().peekable(), false);
        self.0.retain(|place, values| {
            while others.next_if(|other| other.0 < place).is_some() {}
            let (before, agreed) = (values.len(), others.next_if(|other| other.0 == place));
            values.retain(|value| agreed.is_some_and(|(_, agreed)| agreed.contains(value)));
            has_changed |= values.len() < before;
            !values.is_empty()
        });
        has_changed
    }
}

struct Checker<'c> {
    function: &'c Function<'c>,
    machine: &'c Machine,
    allocation: &'c Allocation,
    target: super::Target,
}

pub fn check(
    function: &Function<'_>,
    machine: &Machine,
    allocation: &Allocation,
    target: super::Target,
) -> Result<(), String> {
    let checker = Checker { function, machine, allocation, target };
    let mut heads: Table<Block, Option<State>> = Table::filled(function.blocks.len(), None);
    heads[Block::ENTRY] = Some(State::default());
    // States only shrink, so a fault that shows on the way is still there at the end.
    let (mut work, mut block) = (BTreeSet::from([Block::ENTRY]), Block::ENTRY);
    // Whole sweeps, since turning back at each loop would go through the inner ones again for every loop around them.
    while let Some(&first) = work.range(block..).chain(&work).next() {
        block = first;
        work.remove(&block);
        let end = checker.run(block, heads[block].clone().expect("it was reached"))?;
        for next in function[block].succs.iter().map(|edge| edge.block) {
            if heads[next].as_mut().is_none_or(|head| head.meet(&end)) {
                heads[next].get_or_insert_with(|| end.clone());
                work.insert(next);
            }
        }
    }
    Ok(())
}

impl Checker<'_> {
    fn run(&self, block: Block, mut state: State) -> Result<State, String> {
        for (at, inst) in self.machine.insts_of(block) {
            for edit in self.allocation.edits_before(at) {
                let (to, from) = match edit {
                    Edit::Move { to, from } => (to, from),
                    Edit::Swap(a, b) => (Place::Register(a), Place::Register(b)),
                };
                let old = state.0.insert(to, state.take_copy(from)).unwrap_or_default();
                if let Edit::Swap(..) = edit {
                    state.0.insert(from, old);
                }
                state.destroy(Registers::of(&[FLOAT_SCRATCH]));
            }
            self.step(at, inst, &mut state).map_err(|error| format!("{block:?}, {inst:?}: {error}"))?;
        }
        if let [edge] = self.function[block].succs[..] {
            let (phis, args) = (&self.function[edge.block].phis, self.machine.phi_args(block));
            for values in state.0.values_mut() {
                let born: Vec<_> =
                    phis.iter().zip(args).filter(|(_, arg)| values.contains(arg)).map(|pair| *pair.0).collect();
                values.retain(|value| !phis.contains(value));
                values.extend(born);
            }
        }
        Ok(state)
    }

    fn step(&self, at: u32, inst: &Inst, state: &mut State) -> Result<(), String> {
        let assignment = self.allocation.assignments[at as usize];
        let expect = |place: Place, value: Value| match state.holds(place, value) {
            true => Ok(()),
            false => Err(format!("{place:?} holds {:?}, not {value:?}", state.take_copy(place))),
        };
        let suits = |register: Register, value: Value| match register.is_float() == self.machine.types[value].is_float()
        {
            true if Registers::UNPINNED.has(register) => Ok(()),
            _ => Err(format!("{value:?} cannot be in {register:?}")),
        };
        for (nth, &arg) in inst.args.iter().enumerate().filter(|&(_, &arg)| arg != Value::NONE) {
            match assignment.arg(nth) {
                Some(register) => suits(register, arg).and_then(|()| expect(Place::Register(register), arg))?,
                None if nth == 1 && inst.right == Right::Any => {
                    expect(Place::Slot(self.allocation.slots.of(arg)), arg)?
                }
                None => return Err(format!("{arg:?} needs a register")),
            }
        }
        self.machine.fixed_args(inst).iter().try_for_each(|&(arg, register)| expect(Place::Register(register), arg))?;

        let reads = |register: Register| (0..3).any(|nth| assignment.arg(nth) == Some(register));
        if inst.needs_temporary() {
            if reads(assignment.temporary()) {
                return Err("its temporary is an argument".to_owned());
            }
            state.destroy(Registers::of(&[assignment.temporary()]));
        }
        state.destroy(inst.convention().map_or(Registers::NONE, |(_, destroyed)| destroyed));
        if inst.result != Value::NONE {
            let result = assignment.result();
            let is_allowed = match (inst.convention(), inst.sharing(self.target.has_avx)) {
                (Some((fixed, _)), _) => result == fixed,
                (_, Sharing::Any | Sharing::Either) => true,
                (_, Sharing::Left) => assignment.arg(0) == Some(result) || !reads(result),
            };
            if !is_allowed {
                return Err(format!("its result cannot be in {result:?}"));
            }
            suits(result, inst.result)?;
            state.0.insert(Place::Register(result), vec![inst.result]);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn state(slots: &[(u32, &[u32])]) -> State {
        let values = |numbers: &[u32]| numbers.iter().copied().map(Value).collect();
        State(slots.iter().map(|&(slot, numbers)| (Place::Slot(slot), values(numbers))).collect())
    }

    #[test]
    fn a_join_keeps_what_both_edges_agree_on() {
        let mut head = state(&[(1, &[10]), (3, &[30, 31]), (4, &[40]), (6, &[60]), (8, &[80])]);
        let other = state(&[(0, &[10]), (2, &[10]), (3, &[31, 32]), (4, &[41]), (5, &[60]), (6, &[60])]);
        assert!(head.meet(&other));
        assert!(head == state(&[(3, &[31]), (6, &[60])]));
        assert!(!head.meet(&other));
    }
}
