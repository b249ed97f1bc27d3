//! Decides when a function moves up a tier. Nothing else does.
//!
//! Compiling costs time in proportion to a function's size, so a function's *heat* is the work that it has done for
//! each instruction that it has, and it earns a tier when its heat passes that tier's threshold. The interpreter and
//! quick code only count down calls and back edges, and ask for a [`review`] when the count runs out.
//!
//! New code only helps new calls. Work that was done in a call which is *stuck* in a lower tier is counted apart, and
//! earns one of the function's loops an entry of its own.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Instant;

use super::queue::Job;
use super::{EventKind, Profile, Reason, Request, Tier};
use crate::runtime::{Module, Translation};

/// All the thresholds of the policy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Thresholds {
    /// The heat at which an interpreted function is compiled by the quick tier.
    pub quick: u32,
    /// The heat at which a function is optimised.
    pub opt: u32,
    /// The heat that stuck calls must gain in the interpreter before a loop gets an entry. In quick code it is `opt`.
    pub osr: u32,
    /// Overrides the rest: a function moves up one tier after each so many calls or back edges.
    pub every: Option<u32>,
}

impl Default for Thresholds {
    fn default() -> Self {
        Thresholds { quick: 30, opt: 3000, osr: 20, every: None }
    }
}

/// What any compilation costs, counted as instructions added to the function's size.
const OVERHEAD: u64 = 30;
/// The bounds on the calls and back edges between two reviews.
const INTERVAL: std::ops::RangeInclusive<u64> = 20..=10_000;
/// Bounds the code and the time that one function's loops can take.
const MAX_OSR_ENTRIES: usize = 16;
/// An outer loop is the better entry if it makes a round for every so many of the inner one.
const INNER_ROUNDS: u32 = 64;
/// How many loop headers a call in quick code tries in a row, when there is an entry at another than its own.
const TRIES: u32 = 4 * INNER_ROUNDS;
/// After so many reviews of stuck calls that found no entry, a loop gets one whatever is around it: in the
/// interpreter, which never passes an entry by, and in quick code.
const PATIENCE: [u32; 2] = [2, 8];

impl Thresholds {
    pub(crate) fn first_review(&self) -> i32 {
        self.every.map_or(*INTERVAL.start() as i32, |every| every.min(i32::MAX as u32) as i32)
    }
}

/// What the policy remembers of a function.
#[derive(Default)]
pub(crate) struct Progress {
    /// The highest tier asked for, for new calls. A tier that refused the function is not asked again.
    requested: Tier,
    heat: Arc<AtomicU32>,
    /// The work and the calls at the last review.
    work: u64,
    calls: u32,
    /// The calls and back edges up to the next review.
    events: u64,
    /// The work of stuck calls since one last found an entry or had one asked for.
    stuck_work: u64,
    osr: Vec<LoopEntry>,
    tries: u32,
    misses: u32,
}

struct LoopEntry {
    label: u32,
    /// The tier of the calls that it is for. Quick code gathers a better profile than the interpreter had.
    from: Tier,
    code: Option<usize>,
}

fn progress(translation: &Translation) -> MutexGuard<'_, Progress> {
    translation.progress.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A call whose countdown has run out.
struct Sample<'s> {
    translation: &'s Translation,
    limits: &'s Thresholds,
    size: u64,
    running: Tier,
    /// The tier that a new call would run on.
    best: Tier,
    label: Option<u32>,
}

impl Progress {
    fn entries_for(&self, running: Tier) -> impl Iterator<Item = &LoopEntry> {
        self.osr.iter().rev().filter(move |entry| entry.from >= running)
    }

    /// Takes note of the work since the last review. Gives the tier to compile for now, and the loop to enter at.
    fn decide(&mut self, sample: &Sample<'_>) -> Option<(Tier, Option<u32>)> {
        let Sample { translation: Translation { profile, .. }, limits, size, running, .. } = *sample;
        let (work, calls) = (profile.work(), profile.count(Profile::CALLS));
        let heat = u32::try_from(work / size).unwrap_or(u32::MAX);
        let stuck_at = sample.label.filter(|_| running < sample.best || calls == self.calls || limits.every.is_some());
        self.stuck_work += stuck_at.map_or(0, |_| work.saturating_sub(self.work));
        (self.work, self.calls) = (work, calls);
        self.heat.store(heat, Relaxed);

        let earned = match limits.every {
            Some(_) => Tier::ALL[running as usize + 1],
            None if heat >= limits.opt => Tier::Opt,
            // The work that is done in optimised code is not counted, so a loop's entry is proof enough.
            None if heat >= limits.quick || !self.osr.is_empty() => Tier::Quick,
            None => Tier::Interp,
        };
        // Code for new calls is no use to a function that has only ever had the one.
        if earned > self.requested && (sample.label.is_none() || calls > 1) {
            self.requested = earned;
            return Some((earned, None));
        }
        self.choose_loop(sample, stuck_at?).map(|label| (Tier::Opt, Some(label)))
    }

    fn choose_loop(&mut self, sample: &Sample<'_>, label: u32) -> Option<u32> {
        let Sample { translation: Translation { body, profile, .. }, limits, .. } = *sample;
        // One entry is compiled at a time. One that was refused never gets its code, so no other is tried.
        let is_awaited = self.osr.last().is_some_and(|entry| entry.code.is_none());
        if is_awaited || self.entries_for(sample.running).any(|entry| entry.label == label) {
            return None;
        }
        if self.entries_for(sample.running).next().is_some() && limits.every.is_none() {
            (self.tries, self.misses) = (if sample.running == Tier::Quick { TRIES } else { 0 }, self.misses + 1);
        }
        let threshold = if sample.running == Tier::Interp { limits.osr } else { limits.opt };
        if (limits.every.is_none() && self.stuck_work / sample.size < threshold.into())
            || self.osr.len() == MAX_OSR_ENTRIES
        {
            return None;
        }
        // Code that is entered at an inner loop needs a copy of the rest of each loop around it.
        let looks_outwards = limits.every.is_none() && self.misses < PATIENCE[sample.running as usize];
        let label = if looks_outwards { profile.busy_loop_around(body, label, INNER_ROUNDS) } else { label };
        let is_new = self.entries_for(sample.running).all(|entry| entry.label != label);
        is_new.then(|| {
            self.osr.push(LoopEntry { label, from: sample.running, code: None });
            (self.stuck_work, self.misses, self.tries) = (0, 0, 0);
            label
        })
    }

    /// A review reads every counter, so a large function has them less often. Otherwise, aim for a quarter more work.
    fn next_countdown(&mut self, sample: &Sample<'_>) -> i32 {
        if sample.limits.every.is_some() {
            return sample.limits.first_review();
        }
        let interval = (self.events / 4).clamp(*INTERVAL.start(), *INTERVAL.end()).max(sample.size / 16);
        self.events += interval;
        // An uneven stride cannot keep step with a nest of loops and miss one of their headers for ever.
        (interval + self.work % 7) as i32
    }
}

/// Looks at a function whose countdown has run out, and winds it up again. If the call is at the loop header `label`
/// and there is better code to continue in, gives its entry.
#[cold]
pub(crate) fn review(module: &Arc<Module>, index: u32, running: Tier, label: Option<u32>) -> Option<usize> {
    let (engine, function) = (&module.engine, module.function(index));
    let (limits, translation) = (&engine.settings.thresholds, module.translation(index).expect("it is running"));
    let size = translation.body.code.len() as u64 + OVERHEAD;
    let sample = Sample { translation, limits, size, running, best: function.tier(), label };
    if sample.best > Tier::Interp {
        // The function may have been lowered just as it was published.
        function.interpreted.store(std::ptr::null_mut(), Relaxed);
    }

    let mut state = progress(translation);
    let is_due = function.countdown.load(Relaxed) <= 0;
    if state.tries > 0 {
        state.tries -= 1;
    } else if is_due && let Some((tier, osr_label)) = state.decide(&sample) {
        let (request, reason) = (Request { function: index, tier, osr_label }, Reason::Hot { work: state.work, size });
        let job = Job { module: Arc::downgrade(module), request, reason, heat: state.heat.clone() };
        drop(state);
        engine.queue.submit(job);
        state = progress(translation);
    }
    let entry = state.entries_for(running).filter(|entry| Some(entry.label) == label).find_map(|entry| entry.code);
    if entry.is_some() {
        (state.stuck_work, state.misses, state.tries) = (0, 0, 0);
    }
    if is_due {
        function.countdown.store(if state.tries > 0 { 1 } else { state.next_countdown(&sample) }, Relaxed);
    }
    drop(state);

    let request = Request { function: index, tier: Tier::Opt, osr_label: label };
    entry.inspect(|_| engine.journal.record(module, request, EventKind::OsrEntry))
}

/// Carries out a decision of [`review`], on any thread.
pub(super) fn carry_out(module: &Module, request: Request, reason: Reason) {
    let translation = module.translation(request.function).expect("it has run");
    let is_overtaken = request.osr_label.is_none() && request.tier < progress(translation).requested;
    let entry =
        if is_overtaken { None } else { super::compile(module, translation, request, reason, Instant::now()).ok() };
    let state = &mut *progress(translation);
    if let Some(osr) = state.osr.last_mut().filter(|_| request.osr_label.is_some()) {
        osr.code = entry;
        let function = module.function(request.function);
        if osr.code.is_some() {
            function.open_loop.store(osr.label, Relaxed);
        }
        if osr.from == Tier::Quick {
            state.tries = if module.engine.settings.thresholds.every.is_none() { TRIES } else { 0 };
            function.countdown.store(0, Relaxed);
        }
    }
}
