//! Configurations, engines and modules.

use hotphi::{Config, Engine, Module, Tier};

use crate::error::{Status, attempt, misuse, produce};
use crate::{Out, array};

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_config_new() -> Box<Config> {
    Box::default()
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_config_delete(_: Option<Box<Config>>) {}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_config_tier(config: &mut Config, tier: u32) -> Status {
    let known = [Tier::Auto, Tier::Interp, Tier::Quick, Tier::Opt].get(tier as usize);
    attempt(|| known.map(|&tier| _ = config.tier(tier)).ok_or_else(|| misuse(format!("there is no tier {tier}"))))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_config_compiler_threads(config: &mut Config, threads: usize) {
    config.compiler_threads(threads);
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_config_consume_fuel(config: &mut Config, enable: bool) {
    config.consume_fuel(enable);
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_config_interruptible(config: &mut Config, enable: bool) {
    config.interruptible(enable);
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_config_max_stack(config: &mut Config, bytes: usize) {
    config.max_wasm_stack(bytes);
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_engine_new(config: Option<&Config>, out: Out<'_, Box<Engine>>) -> Status {
    produce(out, || config.map_or_else(|| Ok(Engine::default()), Engine::new).map(Box::new))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_engine_delete(_: Option<Box<Engine>>) {}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hotphi_module_new(
    engine: &Engine,
    bytes: *const u8,
    size: usize,
    out: Out<'_, Box<Module>>,
) -> Status {
    // SAFETY: see the header.
    produce(out, || Module::new(engine, unsafe { array(bytes, size) }).map(Box::new))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_module_delete(_: Option<Box<Module>>) {}
