//! Puts the liveness algorithms through the same work, and times them.
//!
//! A query takes less time than reading a clock. So the allocator's queries are recorded once, and each algorithm then
//! builds its tables and answers them all in a row.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use hotphi_vm::runtime::Module;
use hotphi_vm::tiering::{Refusal, Request};

use super::observe;
use crate::ir::{Block, Value};
use crate::liveness::{Algorithm, Liveness, Procedure, Query, Use};
use crate::pipeline::Stage;
use crate::{Jit, Options, regalloc};

const ALGORITHMS: usize = Algorithm::ALL.len();

/// Notes what the allocator asks.
struct Recorder<'r> {
    liveness: Box<dyn Liveness + 'r>,
    asked: RefCell<Vec<(Query, bool)>>,
    spills: Cell<bool>,
}

impl Recorder<'_> {
    fn note(&self, query: Query, answer: bool) -> bool {
        self.asked.borrow_mut().push((query, answer));
        answer
    }
}

impl Liveness for Recorder<'_> {
    fn is_live_in(&self, value: Value, block: Block) -> bool {
        self.note(Query { value, block, is_out: false }, self.liveness.is_live_in(value, block))
    }

    fn is_live_out(&self, value: Value, block: Block) -> bool {
        self.note(Query { value, block, is_out: true }, self.liveness.is_live_out(value, block))
    }

    fn next_use<'u>(&self, block: Block, uses: &'u [Use]) -> Option<&'u Use> {
        self.spills.set(true);
        self.liveness.next_use(block, uses)
    }

    fn bytes(&self) -> usize {
        self.liveness.bytes()
    }
}

/// One function, and all that the allocator asked about it.
pub struct Trial<'t> {
    procedure: Procedure<'t>,
    queries: Vec<Query>,
    expected: Vec<bool>,
    answers: Vec<bool>,
    spills: bool,
}

/// What an algorithm computes before the first query.
pub struct Tables<'t>(Box<dyn Liveness + 't>);

impl<'t> Trial<'t> {
    /// `None` if the tables would pass their budget.
    pub fn precompute(&self, algorithm: Algorithm) -> Option<Tables<'t>> {
        (algorithm.solve)(self.procedure).map(Tables)
    }

    pub fn ask(&mut self, tables: &Tables<'_>) {
        tables.0.answer(&self.queries, &mut self.answers);
    }

    fn sizes(&self) -> Comparison {
        let Procedure { cfg, homes, uses, .. } = self.procedure;
        let values = homes.keys().filter(|&value| !uses[value].is_empty()).count();
        Comparison { functions: 1, blocks: cfg.len(), values, queries: self.queries.len(), ..Comparison::default() }
    }

    /// Leaves `compile` for the caller. `tick` is what reading the clock takes.
    fn time(&mut self, algorithm: Algorithm, tick: Duration) -> Result<Cost, Refusal> {
        let mut last = Instant::now();
        let mut lap = || {
            let before = std::mem::replace(&mut last, Instant::now());
            (last - before).saturating_sub(tick)
        };
        let tables = self.precompute(algorithm).ok_or(Refusal::TooComplex("liveness"))?;
        let building = lap();
        self.ask(&tables);
        let (queries, bytes) = (lap(), tables.0.bytes());
        if self.answers != self.expected {
            return Err(Refusal::Bug(format!("{algorithm:?} does not give the answers that were recorded")));
        }
        lap();
        drop(tables);
        let precompute = building + lap();

        let mut spill_table = Duration::ZERO;
        if let Some(tables) = self.spills.then(|| self.precompute(algorithm)).flatten() {
            lap();
            tables.0.next_use(Block::ENTRY, &[]);
            spill_table = lap();
        }
        Ok(Cost { precompute, queries, spill_table, compile: Duration::ZERO, bytes })
    }
}

/// Compiles a function, and hands its trial to `hold` on the way.
pub fn with_trial<T>(
    jit: &Jit,
    module: &Module,
    request: Request,
    mut hold: impl FnMut(&mut Trial<'_>) -> T,
) -> Result<T, Refusal> {
    let mut outcome = None;
    observe(jit, module, request, &mut |stage| {
        let Stage::Allocated(problem, _) = stage else { return };
        let procedure = problem.procedure();
        let Some(liveness) = (jit.options.liveness.solve)(procedure) else { return };
        let recorder = Recorder { liveness, asked: RefCell::default(), spills: Cell::new(false) };
        regalloc::allocate::<dyn Liveness>(problem, &recorder);
        // The allocator never has to branch on the kind of a query, so the replay should not pay for that.
        let mut asked = recorder.asked.take();
        asked.sort_by_key(|(query, _)| query.is_out);
        let (queries, expected): (Vec<_>, Vec<_>) = asked.into_iter().unzip();
        let (answers, spills) = (vec![false; queries.len()], recorder.spills.get());
        outcome = Some(hold(&mut Trial { procedure, queries, expected, answers, spills }));
    })?;
    outcome.ok_or(Refusal::TooComplex("liveness"))
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// Building the tables, and freeing them.
    pub precompute: Duration,
    pub queries: Duration,
    /// Building the table for the spiller's `next_use`, where it is not among the others.
    pub spill_table: Duration,
    /// The whole compilation, from bytecode to machine code.
    pub compile: Duration,
    pub bytes: usize,
}

impl Cost {
    /// As the papers count it, without the spiller's table.
    pub fn total(&self) -> Duration {
        self.precompute + self.queries
    }

    fn combine(self, other: Cost, times: fn(Duration, Duration) -> Duration, bytes: usize) -> Cost {
        Cost {
            precompute: times(self.precompute, other.precompute),
            queries: times(self.queries, other.queries),
            spill_table: times(self.spill_table, other.spill_table),
            compile: times(self.compile, other.compile),
            bytes,
        }
    }
}

/// The algorithms on one function, or on the sum of several.
#[derive(Clone, Copy, Debug, Default)]
pub struct Comparison {
    pub functions: usize,
    pub blocks: usize,
    /// Those that are used.
    pub values: usize,
    pub queries: usize,
    /// In the order of [`Algorithm::ALL`].
    pub costs: [Cost; ALGORITHMS],
}

impl<'c> std::iter::Sum<&'c Comparison> for Comparison {
    fn sum<I: Iterator<Item = &'c Comparison>>(parts: I) -> Comparison {
        parts.fold(Comparison::default(), |sum, part| Comparison {
            functions: sum.functions + part.functions,
            blocks: sum.blocks + part.blocks,
            values: sum.values + part.values,
            queries: sum.queries + part.queries,
            costs: std::array::from_fn(|nth| {
                let (a, b) = (sum.costs[nth], part.costs[nth]);
                a.combine(b, Duration::saturating_add, a.bytes + b.bytes)
            }),
        })
    }
}

/// Measures each function `rounds` times with each algorithm, and keeps the least of each time. An algorithm goes
/// through all the functions before the next begins, so that none finds its branches already learnt. `progress` is
/// called then.
///
/// A function that any algorithm refuses is left out. It is an error if two differ in an answer or in the machine code.
pub fn compare_liveness(
    options: &Options,
    module: &Module,
    requests: &[Request],
    rounds: usize,
    progress: &mut dyn FnMut(),
) -> Result<Vec<Comparison>, Refusal> {
    let tick = (0..100).map(|_| Instant::now().elapsed()).min().unwrap_or_default();
    let hasher = RandomState::new();
    let mut subjects: Vec<_> = requests.iter().map(|&request| Some((request, Comparison::default(), None))).collect();
    for (round, nth) in (0..rounds).flat_map(|round| (0..ALGORITHMS).map(move |nth| (round, nth))) {
        let algorithm = Algorithm::ALL[nth];
        let jit = Jit::new(Options { liveness: algorithm, ..options.clone() });
        for subject in &mut subjects {
            let Some((request, best, code)) = subject else { continue };
            let started = Instant::now();
            let Some(output) = within_budget(observe(&jit, module, *request, &mut |_| {}))? else {
                *subject = None;
                continue;
            };
            let (compile, digest) = (started.elapsed(), hasher.hash_one(&output.assembled.code.bytes));
            if *code.get_or_insert(digest) != digest {
                return Err(Refusal::Bug(format!("{algorithm:?} gives other code for function {}", request.function)));
            }
            let cost = &mut best.costs[nth];
            cost.compile = if round == 0 { compile } else { compile.min(cost.compile) };
        }

        // For the same reason, the queries are recorded with an algorithm that shares no code with this one.
        let recording = Algorithm::ALL[if algorithm.name.starts_with("check") { ALGORITHMS - 1 } else { 0 }];
        let jit = Jit::new(Options { liveness: recording, ..options.clone() });
        for subject in &mut subjects {
            let Some((request, best, _)) = subject else { continue };
            let timed = with_trial(&jit, module, *request, |trial| Ok((trial.time(algorithm, tick)?, trial.sizes())));
            let Some((cost, sizes)) = within_budget(timed.flatten())? else {
                *subject = None;
                continue;
            };
            let cost = Cost { compile: best.costs[nth].compile, ..cost };
            *best = Comparison { costs: best.costs, ..sizes };
            best.costs[nth] = if round == 0 { cost } else { cost.combine(best.costs[nth], Duration::min, cost.bytes) };
        }
        progress();
    }
    Ok(subjects.into_iter().flatten().map(|(_, best, _)| best).collect())
}

fn within_budget<T>(outcome: Result<T, Refusal>) -> Result<Option<T>, Refusal> {
    match outcome {
        Err(Refusal::TooComplex(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}
