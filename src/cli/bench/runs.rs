//! Runs the program in each configuration, each time from its file with a new engine, and checks that the runs agree.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use hotphi::wasi::WasiCtx;
use hotphi::{Config, Engine, ErrorKind, Module, Result, Tier, internals};
use hotphi_vm::tiering::{Event, EventKind, Listener};
use indicatif::ProgressBar;

use super::Bench;
use super::streams::{Digest, Replay};
use crate::file::Input;
use crate::guest::Ending;
use crate::journal::milliseconds;

/// A configuration: a tier, and for opt perhaps a pass that is left out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Setup {
    tier: Tier,
    pub tier_name: &'static str,
    pub without: Option<&'static str>,
}

impl Setup {
    pub const INTERP: Setup = Setup { tier: Tier::Interp, tier_name: "interp", without: None };
    pub const QUICK: Setup = Setup { tier: Tier::Quick, tier_name: "quick", without: None };
    pub const OPT: Setup = Setup { tier: Tier::Opt, tier_name: "opt", without: None };
    pub const AUTO: Setup = Setup { tier: Tier::Auto, tier_name: "auto", without: None };

    pub fn all() -> Vec<Setup> {
        let mut all = vec![Setup::INTERP, Setup::QUICK, Setup::OPT, Setup::AUTO];
        for setup in internals::optional_passes().map(|pass| Setup { without: Some(pass), ..Setup::OPT }) {
            // A pass may run more than once.
            if !all.contains(&setup) {
                all.push(setup);
            }
        }
        all
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.tier_name)?;
        self.without.map_or(Ok(()), |pass| write!(f, " without {pass}"))
    }
}

/// Repeats of one measurement, in milliseconds.
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
    /// In the order in which they were taken.
    pub samples: Vec<f64>,
}

impl Spread {
    fn of(times: impl Iterator<Item = Duration>) -> Spread {
        let samples: Vec<f64> = times.map(milliseconds).collect();
        let (mut sorted, last) = (samples.clone(), samples.len() - 1);
        sorted.sort_by(f64::total_cmp);
        let median = sorted[last / 2].midpoint(sorted[last.div_ceil(2)]);
        Spread { median, least: sorted[0], most: sorted[last], samples }
    }
}

pub struct Timed {
    pub setup: Setup,
    /// On every thread.
    pub compile: Spread,
    /// The total, less what the guest's own thread spent compiling.
    pub run: Spread,
    /// From the bytes of the file to the result.
    pub total: Spread,
    /// In the last run.
    pub functions: usize,
    pub code_bytes: usize,
}

/// One run.
pub struct Run {
    pub started: Instant,
    pub total: Duration,
    pub module: Module,
    /// Each with its time since `started`, and whether it was on the guest's thread.
    pub events: Vec<(Event, bool)>,
}

/// What is kept of a run that is timed.
#[derive(Clone, Copy, Default)]
struct Sample {
    total: Duration,
    compiling: Duration,
    waiting: Duration,
    functions: usize,
    code_bytes: usize,
}

impl Run {
    fn sample(&self) -> Sample {
        let mut sample = Sample { total: self.total, ..Sample::default() };
        for (event, is_on_guest_thread) in &self.events {
            if let EventKind::Compiled { cost, .. } | EventKind::Refused { cost, .. } = event.kind {
                sample.compiling += cost;
                sample.waiting += if *is_on_guest_thread { cost } else { Duration::ZERO };
            }
            if let EventKind::Compiled { code_bytes, .. } = event.kind {
                (sample.functions, sample.code_bytes) = (sample.functions + 1, sample.code_bytes + code_bytes);
            }
        }
        sample
    }
}

/// All that a run shows the world, but for the files that it writes.
struct Output {
    /// Or else the trap.
    ending: Result<Ending, String>,
    streams: [u64; 2],
}

pub struct Runner<'r> {
    options: &'r Bench,
    input: &'r Input,
    stdin: Replay,
    /// Of the first run, which is in the interpreter.
    expected: Option<Output>,
    differences: Vec<(Setup, String)>,
    /// The functions that the program calls.
    pub called: Vec<u32>,
}

impl<'r> Runner<'r> {
    /// Validates the whole file, which the runs then do not.
    pub fn new(options: &'r Bench, input: &'r Input) -> Result<Self> {
        input.module(&Engine::new(Config::new().tier(Tier::Interp))?)?;
        let (stdin, differences, called) = (Replay::default(), Vec::new(), Vec::new());
        Ok(Runner { options, input, stdin, expected: None, differences, called })
    }

    pub fn load(&self, setup: Setup, listener: Option<Listener>) -> Result<(Engine, Module)> {
        let mut config = Config::new();
        self.options.guest.limits.configure(config.tier(setup.tier).lazy_validation(true));
        if let Some(threads) = self.options.threads {
            config.compiler_threads(threads);
        }
        internals::compiler_options(&mut config).disabled.extend(setup.without.map(str::to_owned));
        let engine = internals::engine_with_listener(&config, listener)?;
        self.input.module(&engine).map(|module| (engine, module))
    }

    /// The configurations take turns, so that a slow spell of the machine falls on all alike.
    pub fn time(&mut self, setups: &[Setup], warmup: usize, runs: usize, progress: &ProgressBar) -> Result<Vec<Timed>> {
        let mut samples = vec![Vec::new(); setups.len()];
        for round in 0..warmup + runs {
            for (&setup, samples) in setups.iter().zip(&mut samples) {
                progress.set_message(format!("{setup}{}", if round < warmup { ", to warm up" } else { "" }));
                let run = self.run(setup)?;
                samples.extend((round >= warmup).then(|| run.sample()));
                if setup == Setup::OPT {
                    self.called = run.events.iter().map(|(event, _)| event.request.function).collect();
                }
                progress.inc(1);
            }
        }
        let timed = |(&setup, samples): (&Setup, Vec<Sample>)| Timed {
            setup,
            compile: Spread::of(samples.iter().map(|sample| sample.compiling)),
            run: Spread::of(samples.iter().map(|sample| sample.total.saturating_sub(sample.waiting))),
            total: Spread::of(samples.iter().map(|sample| sample.total)),
            functions: samples[runs - 1].functions,
            code_bytes: samples[runs - 1].code_bytes,
        };
        Ok(setups.iter().zip(samples).map(timed).collect())
    }

    pub fn run(&mut self, setup: Setup) -> Result<Run> {
        let (events, guest_thread) = (Arc::new(Mutex::new(Vec::new())), thread::current().id());
        let (heard, started) = (Arc::clone(&events), Instant::now());
        let listener: Listener = Box::new(move |_, event| {
            let event = Event { time: started.elapsed(), ..event.clone() };
            heard.lock().unwrap_or_else(PoisonError::into_inner).push((event, thread::current().id() == guest_thread));
        });
        let (engine, module) = self.load(setup, Some(listener))?;
        let (outputs, mut streams) = ([Digest::default(), Digest::default()], WasiCtx::builder());
        streams.stdin(self.stdin.clone()).stdout(outputs[0].clone()).stderr(outputs[1].clone());
        let mut guest = self.options.guest.prepare(&engine, &module, &self.options.words, &mut streams)?;
        let ending = guest.run(self.input);
        let total = started.elapsed();
        let events = std::mem::take(&mut *events.lock().unwrap_or_else(PoisonError::into_inner));
        drop(guest);

        // A program that fails from the start is not worth timing, but a trap that only some runs meet is a finding.
        let ending = match ending {
            Err(error) if self.expected.is_some() && matches!(error.kind(), ErrorKind::Trap(_)) => {
                Err(error.to_string())
            }
            ending => Ok(ending.map_err(|error| error.context(format!("the run on {setup} failed")))?),
        };
        self.check(setup, Output { ending, streams: outputs.map(|output| output.value()) });
        Ok(Run { started, total, module, events })
    }

    fn check(&mut self, setup: Setup, output: Output) {
        let Some(expected) = &self.expected else { return self.expected = Some(output) };
        let difference = match &output.ending {
            Err(trap) => format!("stopped with `{trap}`"),
            Ok(Ending::Exited(status)) if output.ending != expected.ending => {
                format!("exited with another status, {status}")
            }
            _ if output.ending != expected.ending => "returned other results".to_owned(),
            _ if output.streams[0] != expected.streams[0] => "wrote something else on standard output".to_owned(),
            _ if output.streams[1] != expected.streams[1] => "wrote something else on standard error".to_owned(),
            _ => return,
        };
        if self.differences.iter().all(|(other, _)| *other != setup) {
            self.differences.push((setup, difference));
        }
    }

    pub fn disagreements(&self) -> Vec<String> {
        match self.differences.iter().find(|(setup, _)| *setup == Setup::INTERP) {
            Some((_, what)) => vec![format!("the program varies by itself: a second run on interp {what}")],
            None => self.differences.iter().map(|(setup, what)| format!("unlike interp, {setup} {what}")).collect(),
        }
    }
}
