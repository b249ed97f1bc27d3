//! Watches one more run under `auto`: which tier the guest's thread is in, and what is compiled and entered when.
//!
//! The tier is sampled, by whether the thread is in the code of a compilation. This run is not among those that are
//! timed.

use std::collections::BTreeMap;
use std::time::Duration;

use hotphi::{Context, Result, internals};
use hotphi_vm::tiering::{EventKind, Request, Tier};

use super::runs::{Run, Runner, Setup};
use super::sampler;
use crate::journal::milliseconds;

/// The samples that a run of the usual length gets, unless they would be nearer than `LEAST_INTERVAL`.
const SAMPLES: f64 = sampler::CAPACITY as f64 / 8.0;
const LEAST_INTERVAL: Duration = Duration::from_micros(100);
const MOST_SLICES: usize = 160;
const SAMPLES_IN_SLICE: usize = 4;

/// Times are in milliseconds from the start.
pub struct Timeline {
    pub total: f64,
    pub slices: Vec<Slice>,
    /// In the order in which they ended.
    pub happenings: Vec<Happening>,
}

pub struct Slice {
    pub start: f64,
    pub end: f64,
    /// For each tier. The interpreter's include the runtime and the host.
    pub samples: [u32; 3],
}

pub struct Happening {
    pub kind: Kind,
    pub request: Request,
    pub name: String,
    pub start: f64,
    pub end: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Compilation,
    Refusal,
    OsrEntry,
}

impl Kind {
    pub fn name(self) -> &'static str {
        ["compilation", "refusal", "osr_entry"][self as usize]
    }
}

impl Timeline {
    /// `usual` is how many milliseconds such a run takes.
    pub fn record(runner: &mut Runner<'_>, usual: f64) -> Result<Timeline> {
        let interval = Duration::from_secs_f64(usual / 1e3 / SAMPLES).max(LEAST_INTERVAL);
        let (run, samples) = sampler::sample(interval, || runner.run(Setup::AUTO)).context("cannot start a timer")?;
        let Run { started, total, module, events } = run?;

        let (mut code, mut happenings) = (BTreeMap::new(), Vec::new());
        for (event, _) in events {
            let (kind, cost) = match event.kind {
                EventKind::Compiled { cost, entry, code_bytes, .. } => {
                    code.insert(entry, (entry + code_bytes, event.request.tier));
                    (Kind::Compilation, cost)
                }
                EventKind::Refused { cost, .. } => (Kind::Refusal, cost),
                EventKind::OsrEntry => (Kind::OsrEntry, Duration::ZERO),
            };
            let (start, end) = (milliseconds(event.time.saturating_sub(cost)), milliseconds(event.time));
            let name = internals::subject(internals::vm_module(&module), event.request);
            happenings.push(Happening { kind, request: event.request, name, start, end });
        }

        let (total, count) = (milliseconds(total), (samples.len() / SAMPLES_IN_SLICE).clamp(1, MOST_SLICES));
        let edge = |nth: usize| total * nth as f64 / count as f64;
        let mut slices: Vec<_> =
            (0..count).map(|nth| Slice { start: edge(nth), end: edge(nth + 1), samples: [0; 3] }).collect();
        for (time, address) in samples {
            let within = code.range(..=address).next_back().filter(|(_, (end, _))| address < *end);
            let tier = within.map_or(Tier::Interp, |(_, &(_, tier))| tier);
            if let Some(slice) = slices.get_mut((milliseconds(time - started) / total * count as f64) as usize) {
                slice.samples[tier as usize] += 1;
            }
        }
        Ok(Timeline { total, slices, happenings })
    }
}
