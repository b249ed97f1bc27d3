//! `hotphi bench`: measures what compile time buys a program, on every tier and with each pass left out.
//!
//! [`runs`] times the program, [`timeline`] watches one run under `auto`, and [`compiler`] takes the compile time
//! apart. The rest shows the [`Report`].

mod compiler;
mod json;
mod page;
mod plots;
mod runs;
mod sampler;
mod streams;
mod tables;
mod timeline;
mod trade;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Parser, value_parser};
use hotphi::Result;
use hotphi_vm::printable;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::file::{self, Input};
use crate::guest::GuestOptions;
use crate::status;
use compiler::Breakdown;
use runs::{Runner, Setup, Timed};
use timeline::Timeline;

/// Time a program on every tier, and show what its compile time buys
#[derive(Parser)]
pub struct Bench {
    /// Write a page with plots
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,

    /// Write every figure as JSON
    #[arg(long, value_name = "OUT")]
    json: Option<PathBuf>,

    /// Timed runs of each configuration
    #[arg(long, value_name = "N", default_value = "5", value_parser = value_parser!(u16).range(1..))]
    runs: u16,

    /// Runs of each configuration before those, which are checked but not timed
    #[arg(long, value_name = "N", default_value = "1")]
    warmup: u16,

    /// Compiler threads under auto; with 0, the guest's thread compiles
    #[arg(long, value_name = "N")]
    threads: Option<usize>,

    #[command(flatten)]
    guest: GuestOptions,

    /// The module, and then every word that goes to the guest
    #[arg(required = true, trailing_var_arg = true, value_names = ["FILE", "ARG"], num_args = 1..)]
    words: Vec<OsString>,
}

struct Report {
    /// The file and its arguments.
    words: Vec<String>,
    runs: u16,
    warmup: u16,
    /// In the order of [`Setup::all`].
    timed: Vec<Timed>,
    timeline: Timeline,
    compiler: Breakdown,
    /// One for each configuration that ever did something other than the first run did.
    disagreements: Vec<String>,
}

impl Report {
    fn title(&self) -> String {
        format!("hotphi bench {}", printable(&self.words.join(" ")))
    }

    fn method(&self) -> String {
        let verdict = match self.disagreements.len() {
            0 => "All gave the same output.".to_owned(),
            _ => format!("THE OUTPUTS DIFFER: {}.", self.disagreements.join("; ")),
        };
        format!("Medians of {} runs, after {} to warm up, in milliseconds. {verdict}", self.runs, self.warmup)
    }
}

impl Bench {
    pub fn execute(self) -> Result<i32> {
        let report = self.measure()?;
        let mut text = format!("{}\n{}\n", report.title(), report.method());
        text.extend(tables::all(&report).iter().map(tables::Table::text));
        // A long measurement is not lost because one of its three outputs fails.
        let json = self.json.map(|path| file::write_whole(&path, format!("{:#}\n", json::of(&report)).as_bytes()));
        let html = self.html.map(|path| file::write_whole(&path, page::of(&report)?.as_bytes()));
        let printed = io::stdout().write_all(text.as_bytes());
        json.into_iter().chain(html).collect::<Result<()>>()?;
        if !report.disagreements.is_empty() {
            writeln!(io::stderr(), "error: the runs do not agree: {}", report.disagreements.join("; "))?;
            return Ok(status::FAILED);
        }
        Ok(printed.map(|()| 0)?)
    }

    fn measure(&self) -> Result<Report> {
        let input = Input::open(Path::new(&self.words[0]))?;
        let (mut runner, setups) = (Runner::new(self, &input)?, Setup::all());
        let (runs, warmup) = (usize::from(self.runs), usize::from(self.warmup));
        let progress = ProgressBar::new((setups.len() * (warmup + runs) + 1 + Breakdown::steps(runs)) as u64)
            .with_style(
                ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}").expect("it is well formed"),
            )
            .with_finish(ProgressFinish::AndClear);

        let timed = runner.time(&setups, warmup, runs, &progress)?;
        progress.set_message("the timeline");

        let timeline = Timeline::record(&mut runner, trade::find(&timed, Setup::AUTO).total.median)?;
        progress.inc(1);
        progress.set_message("the compiler");
        let compiler = Breakdown::measure(&runner, runs, &progress)?;
        let words = self.words.iter().map(|word| word.to_string_lossy().into_owned()).collect();
        let disagreements = runner.disagreements();
        Ok(Report { words, runs: self.runs, warmup: self.warmup, timed, timeline, compiler, disagreements })
    }
}
