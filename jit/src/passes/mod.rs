//! The passes over the IR, and the order in which each tier runs them.

mod dead_code;
mod divide;
mod duplicate;
mod facts;
mod if_convert;
mod inline;
mod pre;
mod propagate;
mod rotate;
mod simplify;
mod spelling;
#[cfg(test)]
mod tests;
mod thread;
mod tidy;

use hotphi_vm::runtime::{Mode, Module};

use crate::cfg::Cfg;
use crate::ir::Function;
use crate::ssa::remove_redundant_phis;

pub const QUICK: &[Pass] = &[];

pub const OPT: &[Pass] = &[
    Pass::optional("inline", inline::run),
    Pass::optional("propagate", propagate::run),
    Pass::optional("divide", divide::run),
    Pass::optional("simplify", simplify::run),
    Pass::optional("tidy", tidy::run),
    Pass::optional("thread", thread::run),
    Pass::optional("rotate", rotate::run),
    Pass::optional("if-convert", if_convert::run),
    Pass::optional("pre", pre::run),
    Pass::optional("dead-code", dead_code::run),
];

/// What a pass works on. It finds the graph analysed and no aliases, and must leave them so.
pub struct Unit<'a> {
    pub function: Function<'a>,
    pub cfg: Cfg,
    pub module: &'a Module,
    /// What the passes have to say of their decisions, if anybody listens.
    pub remarks: Option<Vec<String>>,
}

impl Unit<'_> {
    /// Brings the unit into shape after its edges have changed.
    fn reanalyse(&mut self) {
        self.cfg = Cfg::new(&mut self.function);
        remove_redundant_phis(&mut self.function, &self.cfg);
    }

    /// The same, after [edits that only take blocks away](Cfg::shrink).
    fn shrink(&mut self) {
        self.cfg.shrink(&mut self.function);
        remove_redundant_phis(&mut self.function, &self.cfg);
    }

    fn has_profile(&self) -> bool {
        self.module.engine.settings.mode == Mode::Auto
    }
}

/// A pass left some of its work undone, because of what it would have cost.
pub struct OverBudget;

type Run = fn(&mut Unit<'_>) -> Result<(), OverBudget>;

pub struct Pass {
    pub name: &'static str,
    pub run: Run,
}

impl Pass {
    /// The back end takes any well-formed IR, so every pass can be switched off.
    const fn optional(name: &'static str, run: Run) -> Pass {
        Pass { name, run }
    }
}
