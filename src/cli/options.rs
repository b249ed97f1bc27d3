//! The options that every command with an engine takes.

use std::fmt;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use hotphi::internals::LivenessAlgorithm;
use hotphi::{Config, Engine, Result, Tier, internals};

use crate::journal;

#[derive(Args)]
pub struct EngineOptions {
    /// Where functions run
    #[arg(long, value_enum, default_value = "auto")]
    pub tier: TierName,

    /// Compiler threads; with 0, the guest's thread compiles, which makes tiering repeatable
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,

    /// In auto, move up one tier after each N calls or back edges, whatever the policy says
    #[arg(long, value_name = "N")]
    threshold: Option<u32>,

    #[command(flatten)]
    compiler: CompilerChoices,

    /// Write what the tiers did to this file, as JSON
    #[arg(long, value_name = "OUT")]
    stats: Option<PathBuf>,

    /// Print each tiering event on standard error
    #[arg(long)]
    log_tiers: bool,
}

#[derive(Args)]
pub struct CompilerChoices {
    /// Leave out these passes of the compiler, for measuring
    #[arg(long, value_name = "PASS", value_delimiter = ',', value_parser = optional_pass)]
    disable: Vec<String>,

    /// How the register allocator learns what is live, for measuring
    #[arg(long, value_name = "NAME", value_parser = liveness_algorithm)]
    liveness: Option<LivenessAlgorithm>,
}

impl CompilerChoices {
    pub fn configure(&self, config: &mut Config) {
        let options = internals::compiler_options(config);
        options.disabled.clone_from(&self.disable);
        options.liveness = self.liveness.unwrap_or(options.liveness);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum TierName {
    Auto,
    Interp,
    Quick,
    Opt,
}

impl EngineOptions {
    /// An engine with these options on top of a command's own.
    pub fn engine(&self, config: &mut Config) -> Result<Engine> {
        config.tier(match self.tier {
            TierName::Auto => Tier::Auto,
            TierName::Interp => Tier::Interp,
            TierName::Quick => Tier::Quick,
            TierName::Opt => Tier::Opt,
        });
        if let Some(threads) = self.threads {
            config.compiler_threads(threads);
        }
        if let Some(count) = self.threshold {
            config.tier_up_every(count);
        }
        self.compiler.configure(config);
        let listener = self.log_tiers.then(|| Box::new(journal::log) as _);
        internals::engine_with_listener(config, listener).map_err(|error| Misuse(error.to_string()).into())
    }

    /// Writes `--stats`, if it was asked for.
    pub fn finish(&self, engine: &Engine, fuel_used: Option<u64>) -> Result<()> {
        self.stats.as_deref().map_or(Ok(()), |path| journal::write_statistics(path, engine, fuel_used))
    }
}

fn optional_pass(name: &str) -> Result<String, String> {
    let passes: Vec<_> = internals::optional_passes().collect();
    if passes.contains(&name) { Ok(name.to_owned()) } else { Err(format!("the passes are: {}", passes.join(", "))) }
}

fn liveness_algorithm(name: &str) -> Result<LivenessAlgorithm, String> {
    let all = LivenessAlgorithm::ALL;
    let found = all.into_iter().find(|algorithm| algorithm.name == name);
    found.ok_or_else(|| format!("the algorithms are: {}", all.map(|algorithm| algorithm.name).join(", ")))
}

/// Wrong usage that shows only after the words are parsed.
#[derive(Debug)]
pub struct Misuse(pub String);

impl fmt::Display for Misuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Misuse {}
