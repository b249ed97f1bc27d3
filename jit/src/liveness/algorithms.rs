//! The table of the algorithms, which `--liveness` chooses from.
//!
//! The choice is made once for each function: a row holds the allocator as compiled for its kind of tables. A host that
//! names only the default links nothing of the others.

use std::fmt;

use super::check_loops::LoopCheck;
use super::check_merge::MergeCheck;
use super::check_reach::ReachCheck;
use super::sets::Sets;
use super::{Liveness, Procedure, sets_by_use, sets_by_var, sets_iterative, sets_loops};
use crate::regalloc::{self, Allocation, Problem};

/// Both functions give `None` if the tables would pass their budget.
#[derive(Clone, Copy)]
pub struct Algorithm {
    pub name: &'static str,
    /// Builds the tables, and allocates registers with them.
    pub(crate) allocate: fn(&Problem<'_>) -> Option<Allocation>,
    /// Only builds the tables.
    pub(crate) solve: for<'p> fn(Procedure<'p>) -> Option<Box<dyn Liveness + 'p>>,
}

macro_rules! algorithm {
    ($name:literal, $solve:path, $asked_as:ty) => {
        Algorithm {
            name: $name,
            allocate: |problem| Some(regalloc::allocate::<$asked_as>(problem, &$solve(problem.procedure())?)),
            solve: |procedure| Some(Box::new($solve(procedure)?)),
        }
    };
}

impl Algorithm {
    pub const DEFAULT: Algorithm = algorithm!("check-loops", LoopCheck::new, LoopCheck<'_>);

    /// The two slower checks share one copy of the allocator.
    pub const ALL: [Algorithm; 7] = [
        algorithm!("check-reach", ReachCheck::new, dyn Liveness),
        Algorithm::DEFAULT,
        algorithm!("check-merge", MergeCheck::new, dyn Liveness),
        algorithm!("sets-iterative", sets_iterative::solve, Sets<'_>),
        algorithm!("sets-loops", sets_loops::solve, Sets<'_>),
        algorithm!("sets-by-use", sets_by_use::solve, Sets<'_>),
        algorithm!("sets-by-var", sets_by_var::solve, Sets<'_>),
    ];
}

impl fmt::Debug for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
