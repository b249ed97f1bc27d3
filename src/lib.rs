//! A small bytecode and WebAssembly VM that starts like an interpreter and ends like an optimising compiler.
//!
//! Where Wasmtime has the same thing, it has the same name and signature here.
//!
//! ```
//! use hotphi::{Engine, Linker, Module, Store};
//!
//! # #[cfg(not(feature = "wat"))] fn main() {}
//! # #[cfg(feature = "wat")]
//! fn main() -> hotphi::Result<()> {
//!     let engine = Engine::default();
//!     let module = Module::new(&engine, r#"(module
//!         (import "host" "double" (func $double (param i32) (result i32)))
//!         (func (export "answer") (result i32) (call $double (i32.const 21))))"#)?;
//!
//!     let mut linker = Linker::new(&engine);
//!     linker.func_wrap("host", "double", |n: i32| n * 2)?;
//!
//!     let mut store = Store::new(&engine, ());
//!     let instance = linker.instantiate(&mut store, &module)?;
//!     let answer = instance.get_typed_func::<(), i32>(&mut store, "answer")?;
//!     assert_eq!(answer.call(&mut store, ())?, 42);
//!     Ok(())
//! }
//! ```
//!
//! # Handles
//!
//! An [`Instance`], [`Func`], [`Memory`], [`Table`], [`Global`] or [`ExternRef`] names an object in one [`Store`].
//! Given another store, a method that returns a `Result` fails with [`ErrorKind::Usage`], one that looks something up
//! finds nothing, and one that has no way to fail, such as [`Memory::data`], panics.

#![warn(missing_docs)]

pub mod builder;
mod compiler;
mod config;
mod engine;
mod error;
mod func;
mod instance;
#[doc(hidden)]
pub mod internals;
mod linker;
mod module;
mod objects;
mod perf_map;
#[cfg(feature = "wat")]
mod script;
mod store;
mod types;
mod values;
#[cfg(all(feature = "wasi", unix))]
pub mod wasi;
#[cfg(feature = "wat")]
mod wat;

pub use config::{Config, ProfilingStrategy, Tier};
pub use engine::Engine;
pub use error::{Context, Error, ErrorKind, FrameInfo, Result, Trap, WasmBacktrace};
pub use func::{
    Caller, Func, IntoFunc, ResumableCall, Suspend, SuspendedCall, TypedFunc, WasmParams, WasmResults, WasmRet, WasmTy,
};
pub use instance::{Export, Instance};
pub use linker::{InstancePre, Linker};
pub use module::{ExportType, ImportType, Module};
pub use objects::{Extern, Global, Memory, MemoryAccessError, Table};
pub use store::{
    AsContext, AsContextMut, InterruptHandle, ResourceLimiter, Store, StoreContext, StoreContextMut, StoreLimits,
    StoreLimitsBuilder,
};
pub use types::{ExternType, FuncType, GlobalType, MemoryType, Mutability, RefType, TableType, ValType};
pub use values::{ExternRef, Ref, Val};

/// The guide's code is compiled and run with the other examples in the documentation.
#[cfg(all(doctest, feature = "wasi", feature = "wat", unix))]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingGuide;
