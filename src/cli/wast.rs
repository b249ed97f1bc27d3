//! `hotphi wast`: runs test scripts, and counts their commands.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Parser;
use hotphi::{Config, Engine, Error, Result, internals};

use crate::file::Input;
use crate::options::EngineOptions;
use crate::status;

/// Run WebAssembly test scripts (.wast)
#[derive(Parser)]
pub struct Wast {
    #[command(flatten)]
    engine: EngineOptions,

    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

impl Wast {
    pub fn execute(self) -> Result<i32> {
        let engine = self.engine.engine(&mut Config::new())?;
        let (mut passed, mut failed) = (0, 0);
        for path in &self.files {
            let (passes, failures) = run(&engine, path).unwrap_or_else(|error| (0, vec![error]));
            failures.iter().for_each(|failure| _ = writeln!(io::stderr(), "error: {failure:#}"));
            passed += passes;
            failed += failures.len();
        }
        // The status tells the outcome even if nobody reads the line.
        _ = writeln!(io::stdout(), "{passed} passed, {failed} failed");
        self.engine.finish(&engine, None)?;
        Ok(if failed == 0 { 0 } else { status::FAILED })
    }
}

fn run(engine: &Engine, path: &Path) -> Result<(usize, Vec<Error>)> {
    let input = Input::open(path)?;
    let report = internals::run_script(engine, &input.bytes).map_err(|error| input.blame(error.into()))?;
    Ok((report.passed, report.failures.into_iter().map(|failure| input.blame(failure.into())).collect()))
}
