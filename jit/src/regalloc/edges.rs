//! Finds what must move on each edge into a join, so that every value is where the join's head expects it.
//!
//! No edge is critical, so the moves go before the predecessor's jump.

use super::scan::{Store, Walk};
use super::{Place, Problem};
use crate::ir::Value;
use crate::liveness::Liveness;

/// One part of a parallel copy before the instruction `at`.
pub(super) struct Transfer {
    pub at: u32,
    pub to: Place,
    pub from: Place,
}

/// Also notes a store for each dirty value that a join expects to find in its slot.
pub(super) fn reconcile(problem: &Problem<'_>, liveness: &(impl Liveness + ?Sized), walk: &mut Walk) -> Vec<Transfer> {
    let (function, values) = (problem.function, &problem.values);
    let (mut transfers, mut stores) = (Vec::with_capacity(function.blocks.len()), std::mem::take(&mut walk.stores));
    for block in function.blocks.keys() {
        let [edge] = function[block].succs[..] else { continue };
        let join = edge.block;
        if function[join].preds.len() == 1 {
            continue;
        }
        let (end, head, at) = (walk.end(block), walk.head(join), problem.machine.last_of(block));
        let mut add = |to: Place, value| {
            let from = match end.find(value) {
                Some(register) => Place::Register(register),
                None if problem.is_constant(value) => Place::Constant(value.0),
                None => Place::Slot(value.0),
            };
            if to != from {
                transfers.push(Transfer { at, to, from });
            }
        };
        for (&phi, &arg) in function[join].phis.iter().zip(problem.machine.phi_args(block)) {
            match head.find(phi) {
                Some(register) => add(Place::Register(register), arg),
                None if !values.lives[phi].is_used => {}
                None => add(Place::Slot(phi.0), arg),
            }
        }
        let (settled, is_carried) = (end.agreement(head), |&(_, value): &(_, Value)| values.homes[value] != join);
        head.held(!settled).filter(is_carried).for_each(|(register, value)| add(Place::Register(register), value));
        for (from, value) in end.held(end.dirty & !(settled & head.dirty)).filter(is_carried) {
            if head.find(value).map_or_else(|| liveness.is_live_in(value, join), |register| !head.dirty.has(register)) {
                stores.push(Store { value, block, at, from });
            }
        }
    }
    walk.stores = stores;
    transfers
}
