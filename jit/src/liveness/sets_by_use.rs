//! Live sets by path exploration, use by use.
//!
//! Reads the operands in the order of the instructions, and from each walks back to its definition. It needs no list of
//! a value's uses, and neighbouring walks touch the same few rows.
//!
//! Brandner et al., "Computing Liveness Sets for SSA-Form Programs", INRIA report 7503, 2011, §5.1.

use super::Procedure;
use super::sets::Sets;

pub fn solve(procedure: Procedure<'_>) -> Option<Sets<'_>> {
    let (mut sets, mut work) = (Sets::empty(procedure)?, Vec::new());
    for &(value, ref used) in procedure.operands {
        if let Some(column) = sets.column(value) {
            sets.mark_upwards(column, procedure.homes[value], used, &mut work);
        }
    }
    Some(sets)
}
