//! Builds SSA form from bytecode, and repairs it after a pass has copied definitions.

mod build;
mod live_registers;
mod phis;
mod search;
mod skeleton;

pub use build::{Purpose, build};
pub use phis::{remove_if_trivial, remove_redundant_phis};
pub use search::{Search, Variable};
