//! The choices that are fixed for an engine.

use std::fmt;

use hotphi_vm::runtime::{Bounds, Mode, Settings};
use hotphi_vm::tiering;

use crate::compiler;

/// More threads than this find too little to compile.
const MAX_DEFAULT_THREADS: usize = 4;

/// Where functions run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Tier {
    /// Each function begins in the interpreter and moves up as it gets hot.
    #[default]
    Auto,
    /// In the interpreter alone.
    Interp,
    /// In code that the quick compiler makes at a function's first call.
    Quick,
    /// In code that the optimising compiler makes at a function's first call, with no profile.
    Opt,
}

/// What is told of the code that the JIT makes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ProfilingStrategy {
    /// Nothing.
    #[default]
    None,
    /// Each function's place and name go to `/tmp/perf-PID.map`, where Linux's `perf report` looks for them.
    PerfMap,
}

/// How to make an [`Engine`](crate::Engine).
#[derive(Clone)]
pub struct Config {
    pub(crate) settings: Settings,
    pub(crate) compiler: compiler::Options,
    pub(crate) lazy_validation: bool,
    pub(crate) profiler: ProfilingStrategy,
}

impl Default for Config {
    fn default() -> Self {
        let bounds = if compiler::address_space_is_plentiful() { Bounds::Guarded } else { Bounds::Explicit };
        let threads = compiler::processors().saturating_sub(1).clamp(1, MAX_DEFAULT_THREADS);
        Config {
            settings: Settings { bounds, threads, ..Settings::default() },
            compiler: compiler::Options::default(),
            lazy_validation: false,
            profiler: ProfilingStrategy::None,
        }
    }
}

impl Config {
    /// All tiers, with no fuel and no interrupts.
    pub fn new() -> Config {
        Config::default()
    }

    /// Where functions run. [`Tier::Quick`] and [`Tier::Opt`] need the JIT, and fail a call that they cannot compile.
    pub fn tier(&mut self, tier: Tier) -> &mut Self {
        self.settings.mode = match tier {
            Tier::Auto => Mode::Auto,
            Tier::Interp => Mode::Only(tiering::Tier::Interp),
            Tier::Quick => Mode::Only(tiering::Tier::Quick),
            Tier::Opt => Mode::Only(tiering::Tier::Opt),
        };
        self
    }

    /// The most threads that compile in the background; they start only when there is work. With none, the guest's own
    /// thread compiles, which makes tiering repeatable. By default, one less than the processors, from one to four.
    pub fn compiler_threads(&mut self, threads: usize) -> &mut Self {
        self.settings.threads = threads;
        self
    }

    /// How hot a function must be for the quick compiler, in about how many times each of its instructions has run.
    /// The default may change from one release to the next.
    pub fn quick_threshold(&mut self, heat: u32) -> &mut Self {
        self.settings.thresholds.quick = heat;
        self
    }

    /// As [`Config::quick_threshold`], for the optimising compiler.
    pub fn opt_threshold(&mut self, heat: u32) -> &mut Self {
        self.settings.thresholds.opt = heat;
        self
    }

    /// As [`Config::quick_threshold`], for the work of interpreted calls that are under way, before they move into
    /// optimised code in the middle of a loop.
    pub fn osr_threshold(&mut self, heat: u32) -> &mut Self {
        self.settings.thresholds.osr = heat;
        self
    }

    /// Moves a function up one tier after each `count` calls or back edges, whatever its heat. This is for tests.
    pub fn tier_up_every(&mut self, count: u32) -> &mut Self {
        self.settings.thresholds.every = Some(count);
        self
    }

    /// Whether a WebAssembly function is validated at its first call, and fails that call if it is invalid, so that a
    /// large module loads at once. By default, [`Module::new`](crate::Module::new) validates everything.
    pub fn lazy_validation(&mut self, enable: bool) -> &mut Self {
        self.lazy_validation = enable;
        self
    }

    /// Whether compiled code relies on guard pages, for which each memory reserves 8 GiB of addresses, or else checks
    /// each access. Guard pages are the default unless the address space is limited, and need the JIT.
    pub fn signals_based_traps(&mut self, enable: bool) -> &mut Self {
        self.settings.bounds = if enable && compiler::AVAILABLE { Bounds::Guarded } else { Bounds::Explicit };
        self
    }

    /// The bytes of stack for a guest's frames: 8 MiB by default. Guests have a stack of their own, so the size of the
    /// host's does not matter. How many calls fit depends on the tier.
    pub fn max_wasm_stack(&mut self, bytes: usize) -> &mut Self {
        self.settings.stack_size = bytes;
        self
    }

    /// Whether guests use fuel: one unit for each bytecode instruction, on every tier. A store begins with none; see
    /// [`Store::set_fuel`](crate::Store::set_fuel).
    pub fn consume_fuel(&mut self, enable: bool) -> &mut Self {
        self.settings.metered = enable;
        self
    }

    /// Whether a guest can be stopped by [`Store::set_deadline`](crate::Store::set_deadline) or an
    /// [`InterruptHandle`](crate::InterruptHandle). It then tests a flag in each function and loop.
    pub fn interruptible(&mut self, enable: bool) -> &mut Self {
        self.settings.interruptible = enable;
        self
    }

    /// Helps a profiler to name the guest's functions.
    pub fn profiler(&mut self, strategy: ProfilingStrategy) -> &mut Self {
        self.profiler = strategy;
        self
    }

    /// Wasmtime's name for [`Config::interruptible`].
    pub fn epoch_interruption(&mut self, enable: bool) -> &mut Self {
        self.interruptible(enable)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Config { settings, lazy_validation, .. } = self;
        f.debug_struct("Config").field("settings", settings).field("lazy_validation", lazy_validation).finish()
    }
}
