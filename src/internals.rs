//! What the command line, the tests and the benchmarks need beyond the library. **Not part of the API**: anything here
//! may change in any release.

use std::sync::Arc;

#[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
pub use hotphi_jit::{Jit, report};
use hotphi_vm::bytecode::{Bytes, Unit};
use hotphi_vm::runtime as vm;
use hotphi_vm::tiering::{Listener, Statistics};

pub use crate::compiler::{
    AVAILABLE as HAS_JIT, Algorithm as LivenessAlgorithm, Options as CompilerOptions, optional_passes, processors,
};
use crate::module::Source;
pub use crate::module::{function_name, read_to_limit, unreadable};
pub use crate::perf_map::subject;
#[cfg(feature = "wat")]
pub use crate::script::{Report, run_script};
use crate::{Config, Engine, Error, Module, Result};

pub fn settings(config: &mut Config) -> &mut vm::Settings {
    &mut config.settings
}

pub fn compiler_options(config: &mut Config) -> &mut CompilerOptions {
    &mut config.compiler
}

/// An engine that tells `listener` of each tiering event.
pub fn engine_with_listener(config: &Config, listener: Option<Listener>) -> Result<Engine> {
    Engine::with_listener(config, listener)
}

pub fn statistics(engine: &Engine) -> Statistics {
    engine.vm().journal.statistics()
}

/// Loads a module without copying its file, which errors call `name`.
pub fn load(engine: &Engine, file: &Bytes, name: &str) -> Result<Module> {
    Module::load(engine, file, name)
}

/// All the bytecode of a file in any format.
pub fn unit(file: &Bytes, name: &str) -> Result<Unit> {
    let unit = Source::read(file).and_then(|source| match source {
        Source::Wasm(file) => hotphi_vm::wasm::to_unit(&file),
        Source::Bytecode(unit) => Ok(*unit),
    });
    unit.map_err(|error| Error::load(&error, name))
}

pub fn vm_module(module: &Module) -> &Arc<vm::Module> {
    module.vm()
}

pub fn error_of(cause: vm::Cause) -> Error {
    Error::from_fault(cause.into())
}
