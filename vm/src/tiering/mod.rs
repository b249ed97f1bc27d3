//! Moves functions from the interpreter to the quick tier to the optimising tier, as their work pays for it.

mod journal;
mod policy;
mod profile;
mod queue;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

pub use journal::{Event, EventKind, Journal, Listener, Reason, Statistics, TierStatistics};
pub use policy::Thresholds;
pub(crate) use policy::{Progress, review};
pub use profile::Profile;
pub(crate) use queue::Queue;

use crate::runtime::{Cause, Context, Module, Translation};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Tier {
    #[default]
    Interp,
    Quick,
    Opt,
}

impl Tier {
    pub const ALL: [Tier; 3] = [Tier::Interp, Tier::Quick, Tier::Opt];

    pub fn name(self) -> &'static str {
        ["interp", "quick", "opt"][self as usize]
    }
}

/// One compilation of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    pub function: u32,
    pub tier: Tier,
    /// For on-stack replacement, the label of the loop header where the code is entered.
    pub osr_label: Option<u32>,
}

pub struct Compiled {
    pub entry: usize,
    pub code_bytes: usize,
    /// The passes that were left out because they would have cost too much.
    pub skipped_passes: Vec<&'static str>,
}

/// Why a function was not compiled.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The named stage would pass its budget of time or memory.
    TooComplex(&'static str),
    NoCodeMemory(String),
    NoWorkingMemory(String),
    /// The compiler broke one of its own rules.
    Bug(String),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Refusal::TooComplex(stage) => write!(f, "too-complex: over the budget for {stage}"),
            Refusal::NoCodeMemory(why) => write!(f, "no-code-memory: {why}"),
            Refusal::NoWorkingMemory(why) => write!(f, "no-working-memory: {why}"),
            Refusal::Bug(what) => write!(f, "compiler-bug: {what}"),
        }
    }
}

/// Makes and runs machine code.
///
/// # Safety
///
/// The code does what the bytecode does, and keeps the contract of [`native`](crate::runtime::native).
pub unsafe trait Compiler: Send + Sync {
    /// Compiles a function into memory that the module owns, and publishes it unless it is entered at a loop header.
    fn compile(&self, module: &Module, translation: &Translation, request: Request) -> Result<Compiled, Refusal>;

    /// The entry of a function that has no code yet.
    fn runtime_entry(&self) -> usize;

    /// Calls compiled code on the slots of the context's store. A fault is left in the store.
    ///
    /// # Safety
    ///
    /// This runs on the guest's stack, `entry` was compiled for the context's module, and the slots fit it.
    unsafe fn enter(&self, entry: usize, context: *mut Context);
}

/// Compiles one function on this thread, and has its later calls use the code.
pub fn compile_now(module: &Arc<Module>, function: u32, tier: Tier) -> Result<(), Cause> {
    let started = Instant::now();
    let request = Request { function, tier, osr_label: None };
    let outcome = module.with_translation(function, |it| compile(module, it, request, Reason::Asked, started));
    outcome.map_err(Cause::Invalid)?.map(|_| ()).map_err(|refusal| Cause::Refused { function, refusal })
}

/// Runs the compiler, records what came of it, and gives the code's entry.
fn compile(
    module: &Module,
    translation: &Translation,
    request: Request,
    reason: Reason,
    started: Instant,
) -> Result<usize, Refusal> {
    let engine = &module.engine;
    let compiler = engine.compiler.as_ref().ok_or_else(|| Refusal::NoCodeMemory("there is no compiler".to_owned()))?;
    let outcome =
        catch_unwind(AssertUnwindSafe(|| compiler.compile(module, translation, request))).unwrap_or_else(|panic| {
            let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(Refusal::Bug(message.unwrap_or("panicked").to_owned()))
        });
    let cost = started.elapsed();
    let (kind, outcome) = match outcome {
        Ok(Compiled { entry, code_bytes, skipped_passes }) => {
            (EventKind::Compiled { reason, cost, entry, code_bytes, skipped_passes }, Ok(entry))
        }
        Err(refusal) => (EventKind::Refused { cost, refusal: refusal.clone() }, Err(refusal)),
    };
    engine.journal.record(module, request, kind);
    outcome
}
