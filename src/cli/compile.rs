//! `hotphi compile`: compiles every function, and runs nothing.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use clap::Parser;
use hotphi::{Config, Error, Result, internals};
use hotphi_vm::runtime::{Cause, Module};
use hotphi_vm::tiering::{self, Tier};

use crate::file::Input;
use crate::journal::milliseconds;
use crate::options::{EngineOptions, TierName};

/// Validate and compile every function, run nothing, and print a summary
#[derive(Parser)]
#[command(bin_name = "hotphi compile")]
pub struct Compile {
    #[command(flatten)]
    engine: EngineOptions,

    file: PathBuf,
}

impl Compile {
    pub fn execute(self) -> Result<i32> {
        let started = Instant::now();
        // Compiling a function validates it.
        let engine = self.engine.engine(Config::new().lazy_validation(true))?;
        let input = Input::open(&self.file)?;
        let module = input.module(&engine)?;
        let tier = match self.engine.tier {
            TierName::Quick => Tier::Quick,
            TierName::Opt | TierName::Auto if internals::HAS_JIT => Tier::Opt,
            _ => Tier::Interp,
        };
        let vm = internals::vm_module(&module);
        let threads = self.engine.threads.unwrap_or_else(internals::processors);
        compile_all(vm, tier, threads).map_err(|error| input.blame(error))?;
        let elapsed = milliseconds(started.elapsed());

        let statistics = internals::statistics(&engine);
        let (functions, code_bytes) =
            (vm.defined_functions().len(), statistics.quick.code_bytes + statistics.opt.code_bytes);
        writeln!(io::stdout(), "{}: {functions} functions, {code_bytes} bytes of code, {elapsed:.1} ms", tier.name())?;
        self.engine.finish(&engine, None)?;
        std::mem::forget(module);
        Ok(0)
    }
}

/// Of several errors, gives the first in the file, however the threads raced.
fn compile_all(module: &Arc<Module>, tier: Tier, threads: usize) -> Result<()> {
    let (functions, taken) = (module.defined_functions(), AtomicUsize::new(0));
    let work = || -> Option<(u32, Error)> {
        loop {
            let function = functions.clone().nth(taken.fetch_add(1, Relaxed))?;
            let outcome = match tier {
                Tier::Interp => module.translation(function).map(drop).map_err(Cause::Invalid),
                _ => tiering::compile_now(module, function, tier),
            };
            if let Err(cause) = outcome {
                taken.store(functions.len(), Relaxed);
                return Some((function, internals::error_of(cause)));
            }
        }
    };
    let first_failure = std::thread::scope(|scope| {
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers: Vec<_> = (1..threads.min(functions.len())).map_while(spawn).collect();
        let own = work();
        let theirs = helpers.into_iter().filter_map(|helper| helper.join().expect("the compiler catches its panics"));
        theirs.chain(own).min_by_key(|&(function, _)| function)
    });
    first_failure.map_or(Ok(()), |(_, error)| Err(error))
}
