//! Assigns stack slots to the values that need one.
//!
//! A phi that lives in a slot shares it with its arguments wherever they do not interfere, so that a variable that
//! stays in memory is not copied at each join. Two values interfere if one is live where the other is defined, and in a
//! group without interference it is enough to ask that of a newcomer's nearest neighbours in the dominator tree. Groups
//! whose spans in the block order do not overlap then take turns in the same slot.
//!
//! Boissinot et al., "Revisiting Out-of-SSA Translation for Correctness, Code Quality, and Efficiency", CGO 2009.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::scan::Walk;
use super::{Place, Problem};
use crate::index::Table;
use crate::ir::Value;
use crate::liveness::Liveness;

const NO_SLOT: u32 = u32::MAX;
/// The members that may be visited in merging groups, for each instruction.
const BUDGET: usize = 128;

pub struct Slots {
    of: Table<Value, u32>,
    pub count: u32,
}

impl Slots {
    pub fn of(&self, value: Value) -> u32 {
        assert!(self.of[value] != NO_SLOT, "{value:?} is read from a slot that it never had");
        self.of[value]
    }

    pub(super) fn rename(&self, place: Place) -> Place {
        if let Place::Slot(value) = place { Place::Slot(self.of(Value(value))) } else { place }
    }
}

pub(super) fn assign(problem: &Problem<'_>, liveness: &(impl Liveness + ?Sized), walk: &Walk) -> Slots {
    let mut spilled: Vec<Value> = walk.stores.iter().map(|store| store.value).collect();
    spilled.dedup();
    spilled.extend(&walk.slot_phis);
    // The number of each value's group, and in the end, of its slot.
    let mut of = Table::filled(if spilled.is_empty() { 0 } else { problem.machine.types.len() }, NO_SLOT);
    (0..).zip(&spilled).for_each(|(group, &value)| of[value] = group);
    coalesce(problem, liveness, walk, &spilled, &mut of);

    let mut spans = vec![(u32::MAX, 0); spilled.len()];
    for &value in &spilled {
        let (home, span) = (problem.values.homes[value], &mut spans[of[value] as usize]);
        let last = problem.values.uses[value].last().expect("it is used");
        let end = match problem.cfg.outermost_loop_without(last.block, home) {
            header if header > home && problem.cfg.is_loop_header(header) => {
                problem.machine.last_of(problem.cfg.loop_end(header))
            }
            _ => last.at,
        };
        *span = (span.0.min(problem.values.lives[value].born), span.1.max(end));
    }

    let mut order: Vec<usize> = (0..spans.len()).filter(|&group| spans[group].0 != u32::MAX).collect();
    order.sort_unstable_by_key(|&group| spans[group].0);
    let (mut slots, mut count) = (vec![0; spans.len()], 0);
    let (mut in_use, mut free) = (BinaryHeap::new(), BinaryHeap::new());
    for group in order {
        while let Some(&Reverse((_, slot))) = in_use.peek().filter(|Reverse((end, _))| *end < spans[group].0) {
            in_use.pop();
            free.push(Reverse(slot));
        }
        slots[group] = free.pop().map_or(count, |Reverse(slot)| slot);
        count = count.max(slots[group] + 1);
        in_use.push(Reverse((spans[group].1, slots[group])));
    }
    spilled.iter().for_each(|&value| of[value] = slots[of[value] as usize]);
    Slots { of, count }
}

/// Merges the group of each phi that is born in a slot with those of its arguments, along the hottest edges first.
fn coalesce(
    problem: &Problem<'_>,
    liveness: &(impl Liveness + ?Sized),
    walk: &Walk,
    spilled: &[Value],
    group_of: &mut Table<Value, u32>,
) {
    let (function, lives, homes) = (problem.function, &problem.values.lives, &problem.values.homes);
    let mut edges = Vec::new();
    for phis in walk.slot_phis.chunk_by(|&a, &b| homes[a] == homes[b]) {
        edges.extend(function[homes[phis[0]]].preds.iter().map(|edge| (edge.block, phis)));
    }
    if edges.is_empty() {
        return;
    }
    edges.sort_unstable_by_key(|&(pred, _)| (Reverse(problem.cfg.frequency[pred].to_bits()), pred));
    let pairs = edges.into_iter().flat_map(|(pred, phis)| {
        let mut passed = function[homes[phis[0]]].phis.iter().zip(problem.machine.phi_args(pred));
        phis.iter().filter_map(move |phi| passed.find(|(other, _)| *other == phi))
    });

    let member = |value: Value| Member { rank: (problem.cfg.preorder(homes[value]), lives[value].born), value };
    let mut groups: Vec<Vec<Member>> = vec![Vec::new(); spilled.len()];
    let mut budget = BUDGET * problem.machine.insts.len();
    for (&phi, &arg) in pairs {
        let [a, b] = [phi, arg].map(|value| group_of[value] as usize);
        // An argument may be in the same group already, or in none.
        let Ok([mut small, mut large]) = groups.get_disjoint_mut([a, b]) else { continue };
        small.extend(small.is_empty().then(|| member(phi)));
        large.extend(large.is_empty().then(|| member(arg)));
        if small.len() > large.len() {
            (small, large) = (large, small);
        }
        if small.iter().all(|&member| fits(problem, liveness, member, large, &mut budget)) {
            for member in small.drain(..) {
                group_of[member.value] = group_of[large[0].value];
                large.insert(large.partition_point(|other| other.rank <= member.rank), member);
            }
        }
    }
}

/// A group is sorted by rank, so that each value is followed by those whose definitions its own dominates.
#[derive(Clone, Copy)]
struct Member {
    rank: (u32, u32),
    value: Value,
}

/// Whether a value interferes with nothing in a group. `false` once the budget is spent.
fn fits(
    problem: &Problem<'_>,
    liveness: &(impl Liveness + ?Sized),
    Member { rank, value }: Member,
    group: &[Member],
    budget: &mut usize,
) -> bool {
    let Some(left) = budget.checked_sub(group.len()) else { return false };
    *budget = left;
    let dominates =
        |above: Value, below: Value| problem.cfg.dominates(problem.values.homes[above], problem.values.homes[below]);
    let (before, mut after) = group.split_at(group.partition_point(|other| other.rank <= rank));
    let nearest = before.iter().rfind(|other| dominates(other.value, value));
    if nearest.is_some_and(|above| is_live_at_birth(problem, liveness, above.value, value)) {
        return false;
    }
    while let Some(below) = after.first().filter(|other| dominates(value, other.value)) {
        if is_live_at_birth(problem, liveness, value, below.value) {
            return false;
        }
        after = &after[after.partition_point(|other| dominates(below.value, other.value))..];
    }
    true
}

/// Whether a value is live just after the definition of one that it dominates.
fn is_live_at_birth(problem: &Problem<'_>, liveness: &(impl Liveness + ?Sized), above: Value, value: Value) -> bool {
    let (home, uses) = (problem.values.homes[value], &problem.values.uses[above]);
    let next = uses.get(uses.partition_point(|used| used.at < problem.values.lives[value].born));
    next.is_some_and(|next| next.block == home) || liveness.is_live_out(above, home)
}
