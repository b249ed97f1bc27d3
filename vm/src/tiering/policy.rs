//! Decides when a function moves up a tier. Nothing else does.
//!
//! Compiling costs time in proportion to a function's size, so a function's *heat* is the work that it has done for
//! each instruction that it has, and it earns a tier when its heat passes that tier's threshold. The interpreter and
//! quick code only count down calls and back edges, and ask for a [`review`] when the count runs out.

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
    /// The further heat that a call stuck in a lower tier must gain before one of its loops gets an entry of its own.
    pub osr: u32,
    /// What any compilation costs, counted as instructions added to the function's size.
    pub overhead: u32,
    /// Overrides the rest: a function moves up one tier after each so many calls or back edges.
    pub every: Option<u32>,
}

impl Default for Thresholds {
    fn default() -> Self {
        Thresholds { quick: 100, opt: 1000, osr: 50, overhead: 30, every: None }
    }
}

/// The bounds on the calls and back edges between two reviews.
const INTERVAL: std::ops::RangeInclusive<u64> = 20..=10_000;
/// Bounds the code and the time that one function's loops can take.
const MAX_OSR_ENTRIES: usize = 16;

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
    /// The compilations that are under way.
    pending: u32,
    /// The heat when the last compilation ended.
    settled_at: u32,
    heat: Arc<AtomicU32>,
    /// The loop headers that were asked for, with their code once it is ready.
    osr: Vec<(u32, Option<usize>)>,
    /// The calls and back edges up to the next review.
    events: u64,
}

fn progress(translation: &Translation) -> MutexGuard<'_, Progress> {
    translation.progress.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Progress {
    fn osr_entry(&self, label: Option<u32>) -> Option<usize> {
        self.osr.iter().find(|&&(header, _)| Some(header) == label)?.1
    }

    /// What to compile now, if anything, for a call that is `running` on a tier, perhaps at a loop header.
    fn decide(&self, limits: &Thresholds, heat: u32, calls: u32, running: Tier, label: Option<u32>) -> Option<Step> {
        let earned = match limits.every {
            Some(_) => Tier::ALL[running as usize + 1],
            None if heat >= limits.opt => Tier::Opt,
            None if heat >= limits.quick => Tier::Quick,
            None => Tier::Interp,
        };
        // Code for new calls is no use to a function that has only ever had the one.
        if earned > self.requested && (label.is_none() || calls > 1) {
            return Some(Step::Entry(earned));
        }
        let is_stuck = limits.every.is_some() || heat >= self.settled_at.saturating_add(limits.osr);
        let is_worthwhile = earned > running && is_stuck && self.pending == 0 && self.osr.len() < MAX_OSR_ENTRIES;
        label.filter(|&label| is_worthwhile && self.osr.iter().all(|&(header, _)| header != label)).map(Step::Loop)
    }
}

enum Step {
    Entry(Tier),
    Loop(u32),
}

/// Looks at a function whose countdown has run out, and winds it up again. If the call is at the loop header `label`
/// and there is better code to continue in, gives its entry.
#[cold]
pub(crate) fn review(module: &Arc<Module>, index: u32, running: Tier, label: Option<u32>) -> Option<usize> {
    let (engine, function) = (&module.engine, module.function(index));
    let (limits, translation) = (&engine.settings.thresholds, module.translation(index).expect("it is running"));
    let mut state = progress(translation);
    if function.tier() > Tier::Interp {
        // The function may have been lowered just as it was published.
        function.interpreted.store(std::ptr::null_mut(), Relaxed);
    }

    let size = translation.body.code.len() as u64 + u64::from(limits.overhead);
    let work = translation.profile.work();
    let heat = u32::try_from(work / size).unwrap_or(u32::MAX);
    state.heat.store(heat, Relaxed);

    // A review reads every counter, so a large function has them less often. Otherwise, aim for a quarter more work.
    let interval = (state.events / 4).clamp(*INTERVAL.start(), *INTERVAL.end()).max(size / 16);
    state.events += interval;
    // An odd stride cannot keep step with a nest of loops and miss one of their headers for ever.
    let countdown = if limits.every.is_some() { limits.first_review() } else { (interval + work % 7) as i32 };
    function.countdown.store(countdown, Relaxed);

    if state.osr_entry(label).is_none()
        && let Some(step) = state.decide(limits, heat, translation.profile.count(Profile::CALLS), running, label)
    {
        let request = match step {
            Step::Entry(tier) => {
                state.requested = tier;
                Request { function: index, tier, osr_label: None }
            }
            Step::Loop(label) => {
                state.osr.push((label, None));
                Request { function: index, tier: Tier::Opt, osr_label: Some(label) }
            }
        };
        state.pending += 1;
        let job = Job {
            module: Arc::downgrade(module),
            request,
            reason: Reason::Hot { work, size },
            heat: state.heat.clone(),
        };
        drop(state);
        engine.queue.submit(job);
        state = progress(translation);
    }

    let entry = state.osr_entry(label)?;
    drop(state);
    engine.journal.record(module, Request { function: index, tier: Tier::Opt, osr_label: label }, EventKind::OsrEntry);
    Some(entry)
}

/// Carries out a decision of [`review`], on any thread.
pub(super) fn carry_out(module: &Module, request: Request, reason: Reason) {
    let translation = module.translation(request.function).expect("it has run");
    let is_overtaken = request.osr_label.is_none() && request.tier < progress(translation).requested;
    let entry = if is_overtaken { None } else { super::compile(module, request, reason, Instant::now()).ok() };
    let mut state = progress(translation);
    state.pending -= 1;
    state.settled_at = state.heat.load(Relaxed);
    if let Some(osr) = state.osr.iter_mut().find(|(header, _)| Some(*header) == request.osr_label) {
        osr.1 = entry;
        module.function(request.function).countdown.store(0, Relaxed);
    }
}
