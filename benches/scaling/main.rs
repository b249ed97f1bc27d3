//! Shows how the cost of loading, and of compiling and running on each tier, grows with the size of a function.
//!
//!     cargo bench --bench scaling [-- WORD...]            the shapes and stages with these names, or all
//!     cargo bench --bench scaling -- SHAPE STAGE SIZE     one measurement, for a profiler
//!
//! Each measurement has a process of its own, so that none inherits a heap or an arena from another.

mod meter;
mod shapes;
mod tiers;

use std::error::Error;
use std::process::{Command, ExitCode};

use hotphi::{Engine, Module, Result, Tier};

use crate::shapes::{SHAPES, Shape, TOO_COMPLEX};
use crate::tiers::TIERS;

const SIZES: [u32; 2] = [10_000, 100_000];
/// The most that ten times the size may cost.
const TARGET: f64 = 15.0;
/// The quickest of so many runs counts.
const RUNS: usize = 5;
const MAX_SECONDS: u64 = 30;
/// A guarded memory counts as 8 GiB for a moment.
const MAX_BYTES: u64 = 9 << 30;
const LOAD: &str = "load";

fn main() -> Result<ExitCode> {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if let [shape, stage, size] = &words[..]
        && let (Some(shape), Ok(size)) = (SHAPES.iter().chain(TOO_COMPLEX).find(|it| it.name == shape), size.parse())
    {
        return measure_here(shape, stage, size).map(|()| ExitCode::SUCCESS);
    }
    let chosen = |all: Vec<&'static str>| {
        let named: Vec<_> = all.iter().copied().filter(|&name| words.iter().any(|word| word == name)).collect();
        if named.is_empty() { all } else { named }
    };
    let stages = chosen([LOAD].into_iter().chain(TIERS.map(|(name, _)| name)).collect());

    println!("At size {}, and the ratio to size {}; ! marks one over {TARGET}.\n", SIZES[1], SIZES[0]);
    println!("{:22}{:8}{:>9}{:>8} {:>9}{:>8}", "shape", "stage", "ms", "ratio", "MB", "ratio");
    let mut is_met = true;
    for shape in chosen(SHAPES.iter().chain(TOO_COMPLEX).map(|shape| shape.name).collect()) {
        for stage in &stages {
            print!("{shape:22}{stage:8}");
            match measure_both(shape, stage) {
                Ok([small, large]) => {
                    for (small, large, unit) in [(small.0, large.0, 1e-3), (small.1, large.1, 1e6)] {
                        let (ratio, is_over) = (large / small, large > small * TARGET);
                        print!("{:9.1}{ratio:8.1}{}", large / unit, if is_over { '!' } else { ' ' });
                        is_met &= !is_over;
                    }
                    println!();
                }
                Err(why) => {
                    println!("! {why}");
                    is_met = false;
                }
            }
        }
    }
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Seconds and bytes, at each size. The larger is not run again once it meets the target, since it could only gain.
fn measure_both(shape: &str, stage: &str) -> Result<[(f64, f64); 2], Box<dyn Error>> {
    let mut best = [(f64::INFINITY, 0.0); 2];
    for (nth, size) in SIZES.into_iter().enumerate() {
        for _ in 0..RUNS {
            let (seconds, bytes) = measure_apart(shape, stage, size)?;
            best[nth] = (best[nth].0.min(seconds), bytes);
            if nth > 0 && seconds <= best[0].0 * TARGET {
                break;
            }
        }
    }
    Ok(best)
}

fn measure_apart(shape: &str, stage: &str, size: u32) -> Result<(f64, f64), Box<dyn Error>> {
    let output = Command::new(std::env::current_exe()?).args([shape, stage, &size.to_string()]).output()?;
    let (figures, complaint) = (String::from_utf8(output.stdout)?, String::from_utf8_lossy(&output.stderr));
    let (seconds, bytes) = figures.trim().split_once(' ').ok_or_else(|| match complaint.lines().next() {
        Some(line) => format!("at size {size}: {line}"),
        None => format!("at size {size}: {}; the limit is {MAX_SECONDS} s", output.status),
    })?;
    Ok((seconds.parse()?, bytes.parse()?))
}

fn measure_here(shape: &Shape, stage: &str, size: u32) -> Result<()> {
    meter::limit(MAX_SECONDS, MAX_BYTES);
    let tier = TIERS.into_iter().find(|&(name, _)| name == stage).map(|(_, tier)| tier);
    let (engine, (source, answer)) = (Engine::new(&tiers::config(tier.unwrap_or(Tier::Interp)))?, (shape.make)(size));
    let (module, mut seconds, mut bytes) = meter::measure(|| Module::new(&engine, &source));
    let module = module?;
    if tier.is_some() {
        let answers;
        (answers, seconds, bytes) = meter::measure(|| tiers::run(&module));
        let may_be_refused = tier != Some(Tier::Auto) && TOO_COMPLEX.iter().any(|it| it.name == shape.name);
        let answers = answers
            .or_else(|error| if may_be_refused && tiers::is_too_complex(&error) { Ok(vec![]) } else { Err(error) });
        if let Some(wrong) = answers?.into_iter().find(|&given| given != answer) {
            return Err(hotphi::Error::msg(format!("the answer is {answer}, not {wrong}")));
        }
    }
    println!("{seconds} {bytes}");
    Ok(())
}
