//! `hotphi run`: takes a file to its result, as directly as it can. Nothing is freed on the way out.

use std::ffi::OsString;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::path::Path;

use clap::Parser;
use hotphi::wasi::WasiCtx;
use hotphi::{Config, ProfilingStrategy, Result};

use crate::file::Input;
use crate::guest::{Ending, GuestOptions};
use crate::options::EngineOptions;

/// Run a module: its `_start`, or else its `main`
#[derive(Parser)]
#[command(bin_name = "hotphi run")]
pub struct Run {
    #[command(flatten)]
    engine: EngineOptions,

    #[command(flatten)]
    guest: GuestOptions,

    /// Write /tmp/perf-PID.map, so that `perf report` names the guest's functions
    #[arg(long)]
    perf_map: bool,

    /// The module, and then every word that goes to the guest
    #[arg(required = true, trailing_var_arg = true, value_names = ["FILE", "ARG"], num_args = 1..)]
    words: Vec<OsString>,
}

impl Run {
    pub fn execute(self) -> Result<i32> {
        let profiler = if self.perf_map { ProfilingStrategy::PerfMap } else { ProfilingStrategy::None };
        let engine =
            self.engine.engine(self.guest.limits.configure(Config::new().lazy_validation(true).profiler(profiler)))?;
        let input = Input::open(Path::new(&self.words[0]))?;
        let module = input.module(&engine)?;
        let guest = self.guest.prepare(&engine, &module, &self.words, WasiCtx::builder().inherit_stdio())?;
        let mut guest = ManuallyDrop::new(guest);
        let ending = guest.run(&input);
        let written = self.engine.finish(&engine, guest.fuel_used());
        match ending? {
            Ending::Exited(status) => written.map(|()| status),
            Ending::Returned(results) => {
                results.iter().try_for_each(|result| writeln!(io::stdout(), "{result}"))?;
                written.map(|()| 0)
            }
        }
    }
}
