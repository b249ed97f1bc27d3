//! Places the stores of spilled values.
//!
//! The walk noted a store wherever a dirty value lost its register, and those alone are correct. But a value never
//! changes, so one store that dominates them all will do instead: at the definition, or at the head of any block on the
//! way that still has the value in a register. The choice that runs least often wins.

use super::scan::{Store, Walk};
use super::{Edit, Place, Problem};

/// How far up the dominator tree to look.
const MOST_STEPS: usize = 48;
/// A single store is less code, so it may run this much more often.
const LEEWAY: f32 = 1.05;

/// Leaves the walk's stores sorted by value.
pub(super) fn place(problem: &Problem<'_>, walk: &mut Walk) -> Vec<(u32, Edit)> {
    let (cfg, mut edits) = (problem.cfg, Vec::with_capacity(walk.stores.len() + 2 * walk.edits.len()));
    walk.stores.sort_unstable_by_key(|store| (store.value, store.at));
    for stores in walk.stores.chunk_by(|a, b| a.value == b.value) {
        let value = stores[0].value;
        let (home, life) = (problem.values.homes[value], problem.values.lives[value]);
        let mut cost = LEEWAY * stores.iter().map(|store| cfg.frequency[store.block]).sum::<f32>();
        let at_head = |block| {
            let from = walk.head(block).find(value)?;
            Some(Store { value, block, at: problem.machine.blocks[block].start, from })
        };

        let mut single = None;
        let common = stores.iter().map(|store| store.block).reduce(|a, b| cfg.dominators.common_ancestor(a, b));
        let above = std::iter::successors(common, |&block| Some(cfg.dominators.parent(block)));
        for block in above.take(MOST_STEPS).take_while(|&block| block != home) {
            if cfg.frequency[block] < cost
                && let Some(store) = at_head(block)
            {
                (single, cost) = (Some(store), cfg.frequency[block] / LEEWAY);
            }
        }
        if cfg.frequency[home] <= cost * LEEWAY {
            let at_birth =
                || Store { at: life.born, from: walk.assignments[life.born as usize - 1].result(), ..stores[0] };
            single = if life.is_phi { at_head(home).or(single) } else { Some(at_birth()) };
        }
        edits.extend(
            single
                .as_ref()
                .map_or(stores, std::slice::from_ref)
                .iter()
                .map(|store| (store.at, Edit::Move { to: Place::Slot(value.0), from: Place::Register(store.from) })),
        );
    }
    edits
}
