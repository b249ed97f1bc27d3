//! Measures one host on hotphi, Wasmtime and wasmi, and prints a table.
//!
//!     cargo run --release -- SQLITE.wasm [ENGINE...]
//!
//! Each engine is built from clean the first time, and again whenever it is named.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const ENGINES: [&str; 3] = ["hotphi", "wasmtime", "wasmi"];
/// The first rounds are not counted, which lets hotphi reach its compiled code.
const WARM_UP: usize = 5;
const ROUNDS: usize = 41;

struct Host {
    build_seconds: f64,
    bytes: u64,
    process: Child,
    answers: BufReader<ChildStdout>,
    /// The nanoseconds that it printed in each round.
    rounds: Vec<Vec<f64>>,
}

/// The processor time of every child that has ended, which other work on the machine barely changes.
fn children_seconds() -> f64 {
    // SAFETY: the structure is plain numbers, and the call writes only that.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6).sum()
}

fn cargo(words: &[&str], target: &Path) -> Outcome {
    let mut command = Command::new(env!("CARGO"));
    command.args(words).current_dir(env!("CARGO_MANIFEST_DIR")).env("CARGO_TARGET_DIR", target);
    if command.status()?.success() { Ok(()) } else { Err(format!("cargo {} failed", words.join(" ")).into()) }
}

/// Builds both hosts, and gives the seconds of the smallest one's latest clean build.
fn build(engine: &str, target: &Path, from_clean: bool) -> Outcome<f64> {
    let build = |host| cargo(&["build", "--release", "--no-default-features", "-F", engine, "--bin", host], target);
    let record = target.join("build-seconds");
    if from_clean || !record.exists() {
        _ = fs::remove_dir_all(target);
        cargo(&["fetch"], target)?;
        let before = children_seconds();
        build("smallest")?;
        fs::write(&record, (children_seconds() - before).to_string())?;
    }
    build("smallest").and_then(|()| build("timed"))?;
    Ok(fs::read_to_string(record)?.parse()?)
}

impl Host {
    fn start(engine: &str, folder: &Path, [calls, large]: [&Path; 2], from_clean: bool) -> Outcome<Host> {
        let target = folder.join(engine);
        let build_seconds = build(engine, &target, from_clean)?;
        let smallest = target.join("release/smallest");
        if Command::new(&smallest).arg(calls).output()?.stdout != b"42\n" {
            return Err(format!("the smallest host does not work on {engine}").into());
        }
        let mut command = Command::new(target.join("release/timed"));
        let mut process = command.args([calls, large]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let answers = BufReader::new(process.stdout.take().ok_or("no pipe")?);
        Ok(Host { build_seconds, bytes: fs::metadata(smallest)?.len(), process, answers, rounds: Vec::new() })
    }

    fn run_round(&mut self) -> Outcome {
        self.process.stdin.as_ref().ok_or("no pipe")?.write_all(b"\n")?;
        let mut line = String::new();
        self.answers.read_line(&mut line)?;
        self.rounds.push(line.trim_end().split(' ').map(str::parse).collect::<Result<_, _>>()?);
        Ok(())
    }

    fn median(&self, column: usize) -> f64 {
        let mut times: Vec<f64> = self.rounds[WARM_UP..].iter().map(|round| round[column]).collect();
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    }
}

fn main() -> Outcome {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let (large, to_clean) = words.split_first().ok_or("usage: cargo run --release -- SQLITE.wasm [ENGINE...]")?;
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("target/hosts");
    let calls = folder.join("calls.wasm");
    fs::create_dir_all(&folder)?;
    fs::write(&calls, wat::parse_str(include_str!("calls.wat"))?)?;

    let start = |engine| Host::start(engine, &folder, [&calls, large.as_ref()], to_clean.iter().any(|it| it == engine));
    let mut hosts = ENGINES.into_iter().map(start).collect::<Outcome<Vec<_>>>()?;
    for _ in 0..WARM_UP + ROUNDS {
        hosts.iter_mut().try_for_each(Host::run_round)?;
    }

    println!("| | {} | hotphi / wasmtime |\n| --- | --- | --- | --- | --- |", ENGINES.join(" | "));
    let row = |name: &str, figure: fn(&Host) -> f64| {
        let [ours, wasmtime, wasmi] = [0, 1, 2].map(|nth| figure(&hosts[nth]));
        println!("| {name} | {ours:.1} | {wasmtime:.1} | {wasmi:.1} | {:.2} |", ours / wasmtime);
    };
    row("typed call into the guest, ns", |host| host.median(0));
    row("call out to the host, ns", |host| host.median(1));
    row("new store and instance, then dropped, µs", |host| host.median(2) / 1e3);
    row("the same, with 200 alive at once, µs", |host| host.median(3) / 1e3);
    row("stripped smallest host, MB", |host| host.bytes as f64 / 1e6);
    row("its clean build, processor seconds", |host| host.build_seconds);
    Ok(())
}
