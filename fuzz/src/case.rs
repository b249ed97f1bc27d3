//! A program, and the engines that must agree on it with the metered interpreter.

use std::fmt;
use std::str::FromStr;

use fastrand::Rng;
use hotphi::internals;
use hotphi_vm::Trap;
use hotphi_vm::bytecode::Bytes;

use crate::observe::{Detail, Effort, Step, observe};
use crate::oracle;
use crate::variant::Variant;

/// Begins the comments in which a file names its rivals.
const AGAINST: &str = " against: ";
const FUEL_PER_CALL: i64 = 200_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rival {
    Wasmi,
    Hotphi(Variant),
}

#[derive(Clone, Debug)]
pub struct Case {
    /// `.hpa` or `.wat`.
    pub source: String,
    pub rivals: Vec<Rival>,
}

/// Its first line tells its kind, and stays the same as a case shrinks.
pub type Failure = String;

/// What the cases have exercised.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally(pub [u64; Tally::NAMES.len()]);

impl Tally {
    const NAMES: [&str; 7] = ["programs", "calls", "traps", "out of fuel", "quick", "opt", "OSR entries"];

    pub fn add(&mut self, other: Tally) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }
}

impl Case {
    pub fn random(generate: fn(&mut Rng) -> String, seed: u64) -> Case {
        let mut rng = Rng::with_seed(seed);
        let mut case = Case { source: generate(&mut rng), rivals: Vec::new() };
        case.add_rivals(&mut rng);
        case
    }

    pub fn add_rivals(&mut self, rng: &mut Rng) {
        self.rivals.extend(self.is_wasm().then_some(Rival::Wasmi));
        self.rivals.extend(Variant::sample(rng).into_iter().map(Rival::Hotphi));
    }

    /// Reads what [`Display`](fmt::Display) wrote.
    pub fn parse(file: &str) -> Result<Case, String> {
        let named = file.lines().filter_map(|line| line.trim_start_matches(['#', ';']).strip_prefix(AGAINST));
        Ok(Case { source: file.to_owned(), rivals: named.map(str::parse).collect::<Result<_, _>>()? })
    }

    pub fn is_wasm(&self) -> bool {
        self.source.trim_start().starts_with(['(', ';'])
    }

    pub fn check(&self) -> Result<Tally, Failure> {
        let file = self.binary().map_err(|error| format!("the file is refused\n{error}"))?;
        let run = |variant: &Variant, detail, steps| {
            observe(&file, variant, detail, Effort { steps, fuel_per_step: FUEL_PER_CALL })
                .map_err(|error| format!("the module is refused\n{error}"))
        };
        let expected = run(&Variant::reference(), Detail::Full, usize::MAX)?.steps;
        let count = |is_counted: fn(&Step) -> bool| expected.iter().filter(|step| is_counted(step)).count() as u64;
        let is_out_of_fuel = |step: &Step| step.trap == Some(Trap::OutOfFuel);
        let (calls, traps) = (expected.len() as u64 - 1, count(|step| step.trap.is_some()));
        let mut tally = Tally([1, calls, traps, count(is_out_of_fuel), 0, 0, 0]);

        // Without fuel, a call that ran out might never end.
        let finite = expected.iter().take_while(|step| !is_out_of_fuel(step)).count();
        for rival in &self.rivals {
            match rival {
                Rival::Hotphi(variant) => {
                    let most = if variant.metered { expected.len() } else { finite };
                    let seen = run(variant, Detail::Full, most)?;
                    let statistics = seen.statistics;
                    if let Some((request, refusal)) = statistics.refusals.first() {
                        return Err(format!("a function is not compiled\n{request:?}\n{refusal}"));
                    }
                    compare(&expected[..most], &seen.steps)?;
                    let (quick, opt) = (statistics.quick.functions, statistics.opt.functions);
                    tally.add(Tally([0, 0, 0, 0, quick, opt, statistics.osr_entries]));
                }
                Rival::Wasmi => {
                    let mut expected = run(&Variant::reference(), Detail::Portable, finite)?.steps;
                    expected.iter_mut().for_each(oracle::coarsen);
                    let unit = internals::unit(&file, "module").map_err(|error| error.to_string())?;
                    let seen = oracle::observe(&file, &unit.program, finite);
                    compare(&expected, &seen.map_err(|error| format!("wasmi refuses the module\n{error}"))?)?;
                }
            }
        }
        Ok(tally)
    }

    /// The text is read once for all the rivals.
    fn binary(&self) -> Result<Bytes, Box<dyn std::error::Error>> {
        Ok(Bytes::new(match self.is_wasm() {
            true => wat::parse_str(&self.source)?,
            false => hotphi_vm::binary::encode(&hotphi_vm::text::assemble(&self.source)?),
        }))
    }
}

pub(crate) fn compare(expected: &[Step], seen: &[Step]) -> Result<(), Failure> {
    let comparable = expected.iter().zip(seen).take_while(|(a, b)| !a.is_too_deep && !b.is_too_deep);
    for (expected, seen) in comparable {
        if let Some([right, wrong]) = expected.difference(seen) {
            return Err(format!("they disagree\nafter {}\nexpected {right}\nbut saw  {wrong}", expected.action));
        }
    }
    Ok(())
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The comments go last, so that the lines in a backtrace keep their numbers.
        writeln!(f, "{}", self.source.trim_end())?;
        let comment = if self.is_wasm() { ";;" } else { "#" };
        self.rivals.iter().try_for_each(|rival| writeln!(f, "{comment}{AGAINST}{rival}"))
    }
}

impl fmt::Display for Rival {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Rival::Wasmi => f.write_str("wasmi"),
            Rival::Hotphi(variant) => variant.fmt(f),
        }
    }
}

impl FromStr for Rival {
    type Err = String;

    fn from_str(line: &str) -> Result<Rival, String> {
        if line.trim() == "wasmi" { Ok(Rival::Wasmi) } else { line.parse().map(Rival::Hotphi) }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = self.0.iter().zip(Tally::NAMES).map(|(count, name)| format!("{name}: {count}"));
        f.write_str(&counts.collect::<Vec<_>>().join(", "))
    }
}
