//! The interpreter: lowers a function's bytecode to a form of its own at the first call, and runs that in a plain loop.

mod code;
mod lower;
mod pairs;
mod run;

pub(crate) use code::Code;
pub(crate) use lower::lower;
pub(crate) use run::run;
