//! The passes over the IR, and the order in which each tier runs them.

mod dead_code;

use hotphi_vm::runtime::Module;

use crate::cfg::Cfg;
use crate::ir::Function;

pub const QUICK: &[Pass] = &[];

pub const OPT: &[Pass] = &[Pass::required("dead-code", dead_code::run)];

/// What a pass works on. It finds the graph analysed and no aliases, and must leave them so.
pub struct Unit<'a> {
    pub function: Function<'a>,
    pub cfg: Cfg,
    pub module: &'a Module,
}

/// A pass gave up, before it changed anything or with the part that it had done, because of what it would have cost.
pub struct OverBudget;

type Run = fn(&mut Unit<'_>) -> Result<(), OverBudget>;

pub struct Pass {
    pub name: &'static str,
    pub is_optional: bool,
    pub run: Run,
}

impl Pass {
    const fn required(name: &'static str, run: Run) -> Pass {
        Pass { name, is_optional: false, run }
    }
}
