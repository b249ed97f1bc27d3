//! Orders moves that are meant to happen at once.
//!
//! A move is ready when no other still needs what it overwrites. What remains when none is ready is disjoint cycles.
//!
//! *The SSA Book*, §19.4.

use super::{Edit, Place};
use crate::x64::registers::CYCLE_SCRATCH;

/// Empties `moves`, which are pairs of a destination and a source. No destination may be there twice.
pub(super) fn sequence(moves: &mut Vec<(Place, Place)>, mut emit: impl FnMut(Edit)) {
    moves.retain(|(to, from)| to != from);
    const FEW: usize = 8;
    if moves.len() <= FEW && moves.iter().all(|&(to, _)| moves.iter().all(|&(_, from)| from != to)) {
        return moves.drain(..).for_each(|(to, from)| emit(Edit::Move { to, from }));
    }

    moves.sort_unstable();
    // For each move, the one that overwrites its source, and how many moves still need its own destination.
    let mut links: Vec<(Option<usize>, u32)> =
        moves.iter().map(|&(_, from)| (moves.binary_search_by_key(&from, |&(to, _)| to).ok(), 0)).collect();
    for at in 0..links.len() {
        links[at].0.into_iter().for_each(|writer| links[writer].1 += 1);
    }
    const DONE: u32 = u32::MAX;
    for start in 0..moves.len() {
        let mut next = Some(start);
        while let Some(at) = next.filter(|&at| links[at].1 == 0) {
            emit(Edit::Move { to: moves[at].0, from: moves[at].1 });
            (next, links[at].1) = (links[at].0, DONE);
            next.into_iter().for_each(|writer| links[writer].1 -= 1);
        }
    }

    let mut cycle = Vec::new();
    for start in 0..moves.len() {
        let mut next = Some(start);
        while let Some(at) = next.filter(|&at| links[at].1 != DONE) {
            cycle.push(moves[at].0);
            (next, links[at].1) = (links[at].0, DONE);
        }
        rotate(&cycle, &mut emit);
        cycle.clear();
    }
    moves.clear();
}

/// Gives each place what the next one has, and the last what the first has.
fn rotate(cycle: &[Place], emit: &mut impl FnMut(Edit)) {
    let general = |place: Place| match place {
        Place::Register(register) if !register.is_float() => Some(register),
        _ => None,
    };
    if cycle.iter().all(|&place| general(place).is_some()) {
        let pairs = cycle.windows(2).filter_map(|pair| general(pair[0]).zip(general(pair[1])));
        return pairs.for_each(|(a, b)| emit(Edit::Swap(a, b)));
    }
    let scratch = [Place::Register(CYCLE_SCRATCH)];
    let (destinations, sources) = (scratch.iter().chain(cycle), cycle.iter().chain(&scratch));
    destinations.zip(sources).for_each(|(&to, &from)| emit(Edit::Move { to, from }));
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::x64::registers::Register;

    #[test]
    fn the_sequence_has_the_effect_of_moving_all_at_once() {
        let mut random = fastrand::Rng::with_seed(4);
        let registers = [0, 1, 2, 3, 5, 16, 17].map(|number| Place::Register(Register(number)));
        let mut places: Vec<Place> = registers.into_iter().chain((0..5).map(Place::Slot)).collect();
        for _ in 0..20_000 {
            random.shuffle(&mut places);
            let (written, mut sources) = (&places[..random.usize(..=places.len())], places.clone());
            random.shuffle(&mut sources[..written.len()]);
            for (nth, source) in sources.iter_mut().enumerate().take(random.usize(..4)) {
                *source = if nth == 2 { Place::Constant(0) } else { places[random.usize(..places.len())] };
            }
            let moves: Vec<_> = written.iter().copied().zip(sources).collect();

            let mut state: HashMap<Place, Place> =
                places.iter().chain(&[Place::Constant(0)]).map(|&place| (place, place)).collect();
            let mut expected = state.clone();
            expected.extend(moves.iter().copied());
            sequence(&mut moves.clone(), |edit| match edit {
                Edit::Move { to, from } => _ = state.insert(to, state[&from]),
                Edit::Swap(a, b) => {
                    let [a, b] = [a, b].map(Place::Register);
                    state.extend([(a, state[&b]), (b, state[&a])]);
                }
            });
            state.remove(&Place::Register(CYCLE_SCRATCH));
            assert_eq!(state, expected, "{moves:?}");
        }
    }
}
