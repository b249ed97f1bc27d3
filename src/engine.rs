//! A configuration put to work: what modules and stores share.

use std::fmt;
use std::sync::Arc;

use hotphi_vm::runtime::{self as vm, Mode};
use hotphi_vm::tiering::{Journal, Listener, Tier};

use crate::store::Schedule;
use crate::{Config, Error, ProfilingStrategy, Result, compiler, perf_map};

const STACK_SIZES: std::ops::RangeInclusive<usize> = 4 << 10..=1 << 30;

/// Compiles and runs modules. A clone is the same engine, and may go to another thread.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    vm: Arc<vm::Engine>,
    config: Config,
    epochs: Arc<Schedule>,
}

impl Engine {
    /// Fails if the configuration asks for something that this build cannot do.
    pub fn new(config: &Config) -> Result<Engine> {
        Engine::with_listener(config, None)
    }

    pub(crate) fn with_listener(config: &Config, listener: Option<Listener>) -> Result<Engine> {
        let settings = config.settings.clone();
        let compiler = match settings.mode {
            Mode::Only(Tier::Interp) => None,
            Mode::Only(tier) if !compiler::AVAILABLE => {
                let tier = tier.name();
                return Err(Error::usage(format!("the {tier} tier needs the `jit` feature, on x86-64 Linux")));
            }
            _ => compiler::compiler(config.compiler.clone()),
        };
        if !STACK_SIZES.contains(&settings.stack_size) {
            let size = settings.stack_size;
            return Err(Error::usage(format!("a guest's stack must have 4 KiB to 1 GiB, not {size} bytes")));
        }
        let listener = match config.profiler {
            ProfilingStrategy::None => listener,
            ProfilingStrategy::PerfMap => Some(perf_map::listener(listener)?),
        };
        let vm = vm::Engine::new(settings, compiler, Journal::new(listener));
        Ok(Engine(Arc::new(Shared { vm, config: config.clone(), epochs: Arc::default() })))
    }

    /// What the engine was made from.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// Whether one is a clone of the other.
    pub fn same(a: &Engine, b: &Engine) -> bool {
        Arc::ptr_eq(&a.0, &b.0)
    }

    /// Brings each [`Store::set_epoch_deadline`](crate::Store::set_epoch_deadline) one tick nearer. It takes a lock, so
    /// a signal handler must not call it.
    pub fn increment_epoch(&self) {
        self.0.epochs.tick();
    }

    pub(crate) fn epochs(&self) -> &Arc<Schedule> {
        &self.0.epochs
    }

    pub(crate) fn vm(&self) -> &Arc<vm::Engine> {
        &self.0.vm
    }
}

impl Default for Engine {
    fn default() -> Self {
        Engine::new(&Config::default()).expect("every build can run the default configuration")
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Engine").field(self.config()).finish()
    }
}
