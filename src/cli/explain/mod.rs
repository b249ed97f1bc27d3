//! `hotphi explain`: shows one function at each stage, from bytecode to x86-64.

mod disassembly;
mod sections;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};
use hotphi::internals::{self, Jit, report};
use hotphi::wasi::WasiCtx;
use hotphi::{Config, Engine, ErrorKind, Result};
use hotphi_vm::printable;
use hotphi_vm::runtime::{Cause, Module};
use hotphi_vm::tiering::{Request, Tier};

use crate::file::{self, Input};
use crate::guest::GuestOptions;
use crate::options::{CompilerChoices, Misuse};

/// Show a function's bytecode, its IR after each pass, its registers and its machine code
#[derive(Parser)]
pub struct Explain {
    /// The compiler to show
    #[arg(long, value_enum, default_value = "opt")]
    tier: CompilerName,

    #[command(flatten)]
    compiler: CompilerChoices,

    /// Write a page with the stages side by side, and print nothing
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,

    /// First run the program with the ARGs, and compile with its profile
    #[arg(long)]
    profile: bool,

    #[command(flatten)]
    guest: GuestOptions,

    /// The module, a function's name or index, and with --profile, every word that goes to the guest
    #[arg(required = true, trailing_var_arg = true, value_names = ["FILE", "FUNCTION", "ARG"], num_args = 2..)]
    words: Vec<OsString>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum CompilerName {
    Quick,
    Opt,
}

impl Explain {
    pub fn execute(mut self) -> Result<i32> {
        let wanted = self.words.remove(1);
        if self.words.len() > 1 && !self.profile {
            return Err(Misuse("words after FUNCTION go to the guest, which only runs with --profile".into()).into());
        }
        let mut config = Config::new();
        config.tier(if self.profile { hotphi::Tier::Auto } else { hotphi::Tier::Opt }).compiler_threads(0);
        self.compiler.configure(self.guest.limits.configure(&mut config));
        let (engine, input) = (Engine::new(&config)?, Input::open(Path::new(&self.words[0]))?);
        let loaded = input.module(&engine)?;
        let module = internals::vm_module(&loaded);
        let function = find(module, &wanted.to_string_lossy())?;
        if self.profile {
            self.gather_profile(&engine, &loaded, &input)?;
        }

        let body = &module.translation(function).map_err(|invalid| internals::error_of(Cause::Invalid(invalid)))?.body;
        let tier = if self.tier == CompilerName::Quick { Tier::Quick } else { Tier::Opt };
        let request = Request { function, tier, osr_label: None };
        let listing = report::list(&Jit::new(internals::compiler_options(&mut config).clone()), module, request);
        let listing = listing.map_err(|refusal| internals::error_of(Cause::Refused { function, refusal }))?;
        let sections = sections::all(module, function, body, listing);

        let (name, with) = (internals::subject(module, request), if self.profile { "with" } else { "without" });
        let title = format!("{name} in {}: {}, {with} a profile", input.name, tier.name());
        match &self.html {
            Some(path) => file::write_whole(path, sections::page(&title, &sections).as_bytes())?,
            None => io::stdout().write_all(sections::text(&title, &sections).as_bytes())?,
        }
        Ok(0)
    }

    /// A program that traps or reaches a limit still leaves a profile.
    fn gather_profile(&self, engine: &Engine, module: &hotphi::Module, input: &Input) -> Result<()> {
        let mut streams = WasiCtx::builder();
        streams.inherit_stdin().stdout(io::stderr()).inherit_stderr();
        match self.guest.prepare(engine, module, &self.words, &mut streams)?.run(input) {
            Err(error) if matches!(error.kind(), ErrorKind::Trap(_) | ErrorKind::Limit) => {
                Ok(writeln!(io::stderr(), "note: the profile ends where the program stopped: {error}")?)
            }
            outcome => outcome.map(drop),
        }
    }
}

/// By its own name, by that of an export, or else by its index.
fn find(module: &Module, wanted: &str) -> Result<u32, Misuse> {
    const SHOWN: usize = 10;
    let own = module.defined_functions().filter_map(|index| Some((module.names().functions.get(&index)?, index)));
    let exports = module.program.exports.iter().filter(|it| it.kind == hotphi_vm::bytecode::ExternKind::Function);
    let mut names: Vec<(&String, u32)> = own.chain(exports.map(|export| (&export.name, export.index))).collect();
    let named = names.iter().find(|(name, _)| *name == wanted || Some(name.as_str()) == wanted.strip_prefix('$'));
    let (defined, shown) = (module.defined_functions(), printable(wanted));
    match named.map(|&(_, index)| index).or(wanted.parse().ok()) {
        Some(index) if defined.contains(&index) => return Ok(index),
        Some(index) if index < defined.start => {
            return Err(Misuse(format!("`{shown}` is imported, so it has no code")));
        }
        _ if defined.is_empty() => return Err(Misuse("the module defines no function".to_owned())),
        _ => {}
    }

    let part = wanted.to_lowercase();
    names.sort_by_cached_key(|&(name, _)| (!name.to_lowercase().contains(&part), name));
    names.dedup();
    let mut offer = format!("give an index from {} to {}", defined.start, defined.end - 1);
    if !names.is_empty() {
        let some: Vec<_> = names.iter().take(SHOWN).map(|(name, _)| printable(name).to_string()).collect();
        offer += &format!(", or a name such as: {}", some.join(", "));
    }
    Err(Misuse(format!("the module has no function `{shown}`; {offer}")))
}
