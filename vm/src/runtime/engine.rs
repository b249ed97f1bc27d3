//! What all the modules and stores of one configuration share.

use std::sync::Arc;

use super::stack::GuestStack;
use crate::tiering::{Compiler, Journal, Queue, Thresholds, Tier};

/// Which tiers run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Functions begin in the interpreter and move up as they get hot.
    Auto,
    /// Every function runs on this tier from its first call, with no profile and no fall-back.
    Only(Tier),
}

/// How compiled code stays inside a guest's memory. Unchecked code must never meet an unguarded memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bounds {
    /// Each memory reserves every address that a guest can name, and never moves.
    Guarded,
    /// Each access is compared with the length, and a memory may move as it grows.
    Explicit,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub mode: Mode,
    pub bounds: Bounds,
    pub thresholds: Thresholds,
    /// The most threads that compile in the background. With none, the guest's thread compiles.
    pub threads: usize,
    /// Whether guests use fuel.
    pub metered: bool,
    /// Whether guests look for an [`Interrupt`](super::Interrupt).
    pub interruptible: bool,
    /// The bytes of stack for a guest's frames.
    pub stack_size: usize,
}

impl Settings {
    /// Whether guests have anything to poll for.
    pub fn polls(&self) -> bool {
        self.metered || self.interruptible
    }
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            mode: Mode::Auto,
            bounds: Bounds::Guarded,
            thresholds: Thresholds::default(),
            threads: 1,
            metered: false,
            interruptible: false,
            stack_size: 8 << 20,
        }
    }
}

pub struct Engine {
    pub settings: Settings,
    pub journal: Journal,
    pub(crate) compiler: Option<Box<dyn Compiler>>,
    pub(crate) queue: Arc<Queue>,
}

impl Engine {
    /// Without a compiler, everything is interpreted, whatever the mode.
    pub fn new(mut settings: Settings, compiler: Option<Box<dyn Compiler>>, journal: Journal) -> Arc<Engine> {
        if compiler.is_none() {
            settings.mode = Mode::Only(Tier::Interp);
        }
        Arc::new(Engine { queue: Arc::new(Queue::new(settings.threads)), settings, journal, compiler })
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        GuestStack::free_spare();
    }
}
