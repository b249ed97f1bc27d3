//! `--timeout`, `--fuel` and `--max-memory`.

use std::time::{Duration, Instant};

use clap::Args;
use hotphi::{Config, Error, ErrorKind, ResourceLimiter, Result, Store, Trap};

#[derive(Args)]
pub struct LimitOptions {
    /// Stop the guest after this long, such as 200ms, 1.5s or 2m
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,

    /// Stop the guest after this many bytecode instructions
    #[arg(long, value_name = "N")]
    fuel: Option<u64>,

    /// The most that the guest's memory may hold, such as 64M; its tables may hold as much again
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<usize>,
}

impl LimitOptions {
    pub fn configure<'a>(&self, config: &'a mut Config) -> &'a mut Config {
        config.consume_fuel(self.fuel.is_some()).interruptible(self.timeout.is_some())
    }

    pub fn memory(&self) -> MemoryLimit {
        MemoryLimit { most: self.max_memory.unwrap_or(usize::MAX), in_tables: 0, refused: None }
    }

    /// Fills the store with fuel, and starts the clock.
    pub fn start<T>(&self, store: &mut Store<T>) -> Result<()> {
        self.fuel.map_or(Ok(()), |fuel| store.set_fuel(fuel))?;
        self.timeout.map_or(Ok(()), |timeout| store.set_deadline(Instant::now().checked_add(timeout)))
    }

    pub fn fuel_used<T>(&self, store: &Store<T>) -> Option<u64> {
        Some(self.fuel?.min(i64::MAX as u64) - store.get_fuel().ok()?)
    }

    /// Names the option that may be behind a failure. A guest that is refused memory is told so, and fails in its own
    /// way.
    pub fn explain(&self, error: Error, memory: &MemoryLimit) -> Error {
        match (error.kind(), self.timeout, self.fuel, memory.refused) {
            (ErrorKind::Trap(Trap::Interrupt), Some(time), _, _) => error.context(format!("--timeout {time:?} passed")),
            (ErrorKind::Trap(Trap::OutOfFuel), _, Some(fuel), _) => error.context(format!("--fuel {fuel} ran out")),
            (ErrorKind::Trap(_) | ErrorKind::Limit, _, _, Some(bytes)) => {
                error.context(format!("the guest wanted {bytes} bytes, but --max-memory is {}", memory.most))
            }
            _ => error,
        }
    }
}

pub struct MemoryLimit {
    most: usize,
    in_tables: usize,
    /// The bytes of the latest request that was over the limit.
    refused: Option<usize>,
}

impl MemoryLimit {
    fn allows(&mut self, bytes: usize) -> bool {
        self.refused = Some(bytes).filter(|&bytes| bytes > self.most).or(self.refused);
        bytes <= self.most
    }
}

impl ResourceLimiter for MemoryLimit {
    fn memory_growing(&mut self, _current: usize, desired: usize, _maximum: Option<usize>) -> Result<bool> {
        Ok(self.allows(desired))
    }

    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        let in_tables = self.in_tables.saturating_add((desired - current).saturating_mul(size_of::<u64>()));
        let is_allowed = maximum.is_none_or(|maximum| desired <= maximum) && self.allows(in_tables);
        if is_allowed {
            self.in_tables = in_tables;
        }
        Ok(is_allowed)
    }
}

/// A number that is not negative, and the unit after it in lower case.
fn quantity(word: &str) -> Option<(f64, String)> {
    let (number, unit) = word.split_at(word.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(word.len()));
    Some((number.parse().ok()?, unit.trim_start().to_lowercase()))
}

fn duration(word: &str) -> Result<Duration, &'static str> {
    const UNITS: [(&str, f64); 8] =
        [("ns", 1e-9), ("us", 1e-6), ("ms", 1e-3), ("s", 1.0), ("", 1.0), ("m", 60.0), ("min", 60.0), ("h", 3600.0)];
    let parsed = quantity(word).and_then(|(number, unit)| {
        let (_, seconds) = UNITS.iter().find(|(name, _)| *name == unit)?;
        Some(Duration::try_from_secs_f64(number * seconds).unwrap_or(Duration::MAX))
    });
    parsed.ok_or("a time is a number and one of ns, us, ms, s, m or h, such as 200ms")
}

fn size(word: &str) -> Result<usize, &'static str> {
    let parsed = quantity(word).and_then(|(number, unit)| {
        let is_named = |prefix: &&str| ["", "b", "ib"].iter().any(|suffix| unit == format!("{prefix}{suffix}"));
        let power = ["", "k", "m", "g", "t"].iter().position(is_named)?;
        Some((number * 1024_f64.powi(power as i32)) as usize)
    });
    parsed.ok_or("a size is a number of bytes, perhaps with K, M or G for a power of 1024, such as 64M")
}
