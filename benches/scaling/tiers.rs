//! Runs a shape on a tier.

use hotphi::{Config, Error, Instance, Module, Result, Store, Tier};

use crate::shapes::X;

pub const TIERS: [(&str, Tier); 4] =
    [("interp", Tier::Interp), ("quick", Tier::Quick), ("opt", Tier::Opt), ("auto", Tier::Auto)];

/// In `auto`, enough calls to pass through every tier.
const CALLS: usize = 6;

/// Compiles on this thread, so that its cost can be measured and its stack is the one that must suffice.
pub fn config(tier: Tier) -> Config {
    let mut config = Config::new();
    config.tier(tier).compiler_threads(0).tier_up_every(2);
    // The checker of register allocations, which is on in a debug build, keeps all the live values of each block.
    hotphi::internals::compiler_options(&mut config).verify = false;
    config
}

pub fn is_too_complex(error: &Error) -> bool {
    error.to_string().contains("too-complex")
}

/// What each call of `main` gives.
pub fn run(module: &Module) -> Result<Vec<u32>> {
    let mut store = Store::new(module.engine(), ());
    let main = Instance::new(&mut store, module, &[])?.get_typed_func::<i32, i32>(&mut store, "main")?;
    (0..CALLS).map(|_| main.call(&mut store, X as i32).map(|answer| answer as u32)).collect()
}
