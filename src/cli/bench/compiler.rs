//! Takes apart the time of compiling the functions that the program calls: by stage, by function, and by how liveness
//! is found. A time here is the least of its repeats.

use std::time::{Duration, Instant};

use hotphi::internals::report::{self, Comparison};
use hotphi::internals::{self, CompilerOptions, Jit, LivenessAlgorithm};
use hotphi::{Error, Result};
use hotphi_vm::runtime::{Cause, Module};
use hotphi_vm::tiering::{Request, Tier};
use indicatif::ProgressBar;

use super::runs::{Runner, Setup};
use crate::journal::milliseconds;

const COSTLIEST: usize = 10;
const COMPILERS: [Tier; 2] = [Tier::Quick, Tier::Opt];

pub struct Breakdown {
    /// In order, with the milliseconds of quick and of opt.
    pub stages: Vec<(&'static str, [f64; 2])>,
    /// By opt's time, from the highest.
    pub costliest: Vec<Function>,
    /// Under opt.
    pub liveness: Comparison,
}

pub struct Function {
    pub index: u32,
    pub name: String,
    /// Of bytecode.
    pub instructions: usize,
    /// The milliseconds of quick and of opt.
    pub compile: [f64; 2],
}

/// The stages of one compilation.
type Laps = Vec<(&'static str, Duration)>;

impl Breakdown {
    /// How far `measure` moves the progress bar.
    pub fn steps(rounds: usize) -> usize {
        rounds * (COMPILERS.len() + LivenessAlgorithm::ALL.len())
    }

    pub fn measure(runner: &Runner<'_>, rounds: usize, progress: &ProgressBar) -> Result<Breakdown> {
        let (options, called) = (CompilerOptions::default(), &runner.called);
        let (jit, mut best) = (Jit::new(options.clone()), vec![[Laps::new(), Laps::new()]; called.len()]);
        for (nth, &tier) in (0..rounds).flat_map(|_| COMPILERS.iter().enumerate()) {
            // A module translates each function only once.
            let (_, module) = runner.load(Setup::OPT, None)?;
            for (&function, best) in called.iter().zip(&mut best) {
                let request = Request { function, tier, osr_label: None };
                let mut laps = time(&jit, internals::vm_module(&module), request).map_err(internals::error_of)?;
                laps.iter_mut().zip(&best[nth]).for_each(|(lap, earlier)| lap.1 = lap.1.min(earlier.1));
                best[nth] = laps;
            }
            progress.inc(1);
        }

        let (_, module) = runner.load(Setup::OPT, None)?;
        let module = internals::vm_module(&module);
        let (mut costliest, mut requests) = (Vec::new(), Vec::new());
        for (&index, laps) in called.iter().zip(&best) {
            let body = &module.translation(index).map_err(|invalid| internals::error_of(Cause::Invalid(invalid)))?.body;
            let compile = laps.each_ref().map(|laps| milliseconds(laps.iter().map(|lap| lap.1).sum()));
            let request = Request { function: index, tier: Tier::Opt, osr_label: None };
            costliest.push(Function {
                index,
                name: internals::subject(module, request),
                instructions: body.code.len(),
                compile,
            });
            requests.push(request);
        }
        costliest.sort_by(|a, b| b.compile[1].total_cmp(&a.compile[1]));
        costliest.truncate(COSTLIEST);

        let compared = report::compare_liveness(&options, module, &requests, rounds, &mut || progress.inc(1));
        let liveness = compared.map_err(|refusal| Error::msg(refusal.to_string()))?.iter().sum();
        Ok(Breakdown { stages: by_stage(&best), costliest, liveness })
    }
}

fn time(jit: &Jit, module: &Module, request: Request) -> Result<Laps, Cause> {
    let (mut laps, mut last) = (Laps::with_capacity(32), Instant::now());
    let mut lap = |stage: &'static str| {
        let before = std::mem::replace(&mut last, Instant::now());
        laps.push((stage, last - before));
    };
    module.translation(request.function).map_err(Cause::Invalid)?;
    lap("translate");
    report::in_stages(jit, module, request, lap)
        .map_err(|refusal| Cause::Refused { function: request.function, refusal })?;
    Ok(laps)
}

fn by_stage(functions: &[[Laps; 2]]) -> Vec<(&'static str, [f64; 2])> {
    let mut stages: Vec<(&str, [f64; 2])> = Vec::new();
    // Opt has every stage, so it gives the order.
    for (nth, laps) in functions.iter().flat_map(|laps| laps.iter().enumerate().rev()) {
        for &(name, time) in laps {
            let known = stages.iter().position(|stage| stage.0 == name);
            let stage = match known {
                Some(known) => &mut stages[known],
                None => stages.push_mut((name, [0.0; 2])),
            };
            stage.1[nth] += milliseconds(time);
        }
    }
    stages
}
