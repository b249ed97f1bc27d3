//! Live sets by path exploration, variable by variable.
//!
//! Takes the values that leave their block one at a time, and walks back from each of its uses to its definition. It
//! never looks at the other values, but each one takes it down a column of the sets.
//!
//! Brandner et al., "Computing Liveness Sets for SSA-Form Programs", INRIA report 7503, 2011, §5.2.

use super::Procedure;
use super::sets::Sets;

pub fn solve(procedure: Procedure<'_>) -> Option<Sets<'_>> {
    let (mut sets, mut work) = (Sets::empty(procedure)?, Vec::new());
    for (value, column) in std::mem::take(&mut sets.globals) {
        for used in &procedure.uses[value] {
            sets.mark_upwards(column, procedure.homes[value], used, &mut work);
        }
    }
    Some(sets)
}
