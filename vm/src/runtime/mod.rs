//! Modules, the stores that hold their instances, and calls into and out of guests.

mod builtins;
mod call;
mod context;
mod engine;
mod fault;
mod growth;
mod host;
mod image;
mod instance;
mod interrupt;
mod memory;
mod module;
pub mod native;
mod reservation;
mod resumable;
mod signature;
mod stack;
mod store;
mod table;

pub use call::Target;
pub(crate) use call::{Callee, Next, instance_of};
pub use context::{Context, FuncRef, Layout, TableView};
pub use engine::{Bounds, Engine, Mode, Settings};
pub use fault::{Cause, Fault, Frame};
pub use growth::{Growth, Limiter, Resource};
pub use host::HostFunction;
pub use interrupt::Interrupt;
pub use module::{Function, Module, Translation};
pub use resumable::{Pause, Progress, Resumable};
pub use signature::Signature;
pub use store::{Extern, Func, Global, Instance, Memory, Store, Table, Value};
