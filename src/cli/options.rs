//! The options that every command with an engine takes.

use std::fmt;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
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

    /// Leave out these passes of the compiler, for measuring
    #[arg(long, value_name = "PASS", value_delimiter = ',', value_parser = optional_pass)]
    disable: Vec<String>,

    /// Write what the tiers did to this file, as JSON
    #[arg(long, value_name = "OUT")]
    stats: Option<PathBuf>,

    /// Print each tiering event on standard error
    #[arg(long)]
    log_tiers: bool,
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
        internals::compiler_options(config).disabled.clone_from(&self.disable);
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

/// Wrong usage that shows only after the words are parsed.
#[derive(Debug)]
pub struct Misuse(pub String);

impl fmt::Display for Misuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Misuse {}
