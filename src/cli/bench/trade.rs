//! What the timings say of the trade between compiling and running: the frontier, and when each tier breaks even.

use super::runs::{Setup, Timed};

/// Whether no other configuration both compiles and runs in less time.
pub fn is_on_frontier(timed: &Timed, all: &[Timed]) -> bool {
    let point = |timed: &Timed| (timed.compile.median, timed.run.median);
    let (compile, run) = point(timed);
    !all.iter().map(point).any(|other| other.0 <= compile && other.1 <= run && other != (compile, run))
}

/// The time to the result on one tier, if the same functions did `length` times the work.
pub fn time_for(timed: &Timed, length: f64) -> f64 {
    timed.compile.median + length * timed.run.median
}

pub struct BreakEven {
    pub tier: Setup,
    pub against: Setup,
    /// The length of run, as a multiple of this one, past which `tier` is earlier to the result, and the milliseconds
    /// that both take then. `None` if it runs no faster.
    pub at: Option<(f64, f64)>,
}

pub fn break_evens(all: &[Timed]) -> [BreakEven; 3] {
    [(Setup::QUICK, Setup::INTERP), (Setup::OPT, Setup::INTERP), (Setup::OPT, Setup::QUICK)].map(|(tier, against)| {
        let (higher, lower) = (find(all, tier), find(all, against));
        let (outlay, gain) = (higher.compile.median - lower.compile.median, lower.run.median - higher.run.median);
        let length = (gain > 0.0).then(|| outlay.max(0.0) / gain);
        BreakEven { tier, against, at: length.map(|length| (length, time_for(higher, length))) }
    })
}

pub fn find(all: &[Timed], setup: Setup) -> &Timed {
    all.iter().find(|timed| timed.setup == setup).expect("every tier is timed")
}
