//! The `hotphi` command: chooses a subcommand, and turns its outcome into a message and an exit status.

#[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
mod bench;
mod compile;
mod convert;
#[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
mod explain;
mod file;
mod guest;
mod heap;
#[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
mod html;
mod journal;
mod limits;
mod options;
mod run;
mod wast;

use std::ffi::OsString;
use std::io::{self, Write};

use clap::{Parser, Subcommand};
use hotphi::{Error, ErrorKind};

/// Runs WebAssembly and hotphi bytecode: .wasm, .wat, .hpb or .hpa, told apart by content
#[derive(Parser)]
#[command(name = "hotphi", version, after_help = "`hotphi FILE [ARG...]` is short for `hotphi run FILE [ARG...]`.")]
enum Command {
    Run(run::Run),
    Compile(compile::Compile),
    Wast(wast::Wast),
    Asm(convert::Asm),
    Disasm(convert::Disasm),
    #[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
    Explain(explain::Explain),
    #[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
    Bench(bench::Bench),
}

/// The exit statuses that are not the guest's own.
mod status {
    pub const FAILED: i32 = 1;
    pub const USAGE: i32 = 2;
    /// As for a native program that aborts.
    pub const STOPPED: i32 = 134;
}

#[global_allocator]
static HEAP: heap::Heap = heap::Heap;

fn main() {
    heap::tune();
    let outcome = match parse(std::env::args_os().collect()) {
        Command::Run(command) => command.execute(),
        Command::Compile(command) => command.execute(),
        Command::Wast(command) => command.execute(),
        Command::Asm(command) => command.execute(),
        Command::Disasm(command) => command.execute(),
        #[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
        Command::Explain(command) => command.execute(),
        #[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
        Command::Bench(command) => command.execute(),
    };
    std::process::exit(outcome.unwrap_or_else(|error| report(&error)))
}

/// `run` and `compile` are parsed alone, which spares them the cost of describing the other commands.
fn parse(mut words: Vec<OsString>) -> Command {
    let first = words.get(1).map_or("--help".into(), |word| word.to_string_lossy());
    if first == "run" {
        words.remove(1);
    } else if first == "compile" {
        return Command::Compile(compile::Compile::parse_from(&words[1..]));
    } else if Command::has_subcommand(&first) || ["help", "-h", "--help", "-V", "--version"].contains(&&*first) {
        return Command::parse_from(words);
    }
    Command::Run(run::Run::parse_from(words))
}

fn report(error: &Error) -> i32 {
    // Whoever closed the pipe has read all that they wanted.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return 0;
    }
    _ = writeln!(io::stderr(), "error: {error:?}");
    match error.kind() {
        ErrorKind::Trap(_) | ErrorKind::Limit => status::STOPPED,
        _ if error.is::<options::Misuse>() => status::USAGE,
        _ => status::FAILED,
    }
}
