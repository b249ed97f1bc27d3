//! Counts what the tiers do, and tells a listener of each event.

use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::{Refusal, Request, Tier};
use crate::runtime::Module;

/// Why a function was compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The mode or the host asked for it.
    Asked,
    /// It had run about `work` instructions, and has `size`.
    Hot { work: u64, size: u64 },
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reason::Asked => f.write_str("asked for"),
            Reason::Hot { work, size } => write!(f, "ran {work} instructions, has {size}"),
        }
    }
}

#[derive(Clone, Debug)]
pub enum EventKind {
    Compiled {
        reason: Reason,
        cost: Duration,
        entry: usize,
        code_bytes: usize,
        skipped_passes: Vec<&'static str>,
    },
    Refused {
        cost: Duration,
        refusal: Refusal,
    },
    /// A running call moved into the code of the request.
    OsrEntry,
}

#[derive(Clone, Debug)]
pub struct Event {
    /// Since the engine was made.
    pub time: Duration,
    pub request: Request,
    pub kind: EventKind,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct TierStatistics {
    pub functions: u64,
    pub code_bytes: u64,
    pub compile_time: Duration,
}

#[derive(Clone, Debug, Default)]
pub struct Statistics {
    pub quick: TierStatistics,
    pub opt: TierStatistics,
    pub osr_entries: u64,
    pub refusals: Vec<(Request, Refusal)>,
}

/// Is called on whichever thread the event happens.
pub type Listener = Box<dyn Fn(&Module, &Event) + Send + Sync>;

pub struct Journal {
    started: Instant,
    statistics: Mutex<Statistics>,
    listener: Option<Listener>,
}

impl Journal {
    pub fn new(listener: Option<Listener>) -> Journal {
        Journal { started: Instant::now(), statistics: Mutex::default(), listener }
    }

    pub fn statistics(&self) -> Statistics {
        self.statistics.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn record(&self, module: &Module, request: Request, kind: EventKind) {
        let mut statistics = self.statistics.lock().unwrap_or_else(PoisonError::into_inner);
        match &kind {
            EventKind::Compiled { cost, code_bytes, .. } => {
                let tier = if request.tier == Tier::Opt { &mut statistics.opt } else { &mut statistics.quick };
                tier.functions += 1;
                tier.code_bytes += *code_bytes as u64;
                tier.compile_time += *cost;
            }
            EventKind::Refused { refusal, .. } => statistics.refusals.push((request, refusal.clone())),
            EventKind::OsrEntry => statistics.osr_entries += 1,
        }
        drop(statistics);
        if let Some(listener) = &self.listener {
            listener(module, &Event { time: self.started.elapsed(), request, kind });
        }
    }
}
