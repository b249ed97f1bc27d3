//! The library as a host uses it. Whatever runs a guest does so on every tier.

#![cfg(feature = "wat")]

mod api;
mod backtraces;
mod budgets;
#[cfg(target_os = "linux")]
mod neighbour;
mod resumable;
mod threads;

use hotphi::{Config, Engine, Error, ErrorKind, Instance, Linker, Module, Store, Tier, Trap, internals};

/// Runs `test` with an engine for each tier that this build has, and for tiers that change as the guest runs.
fn on_every_tier(configure: impl Fn(&mut Config) -> &mut Config, mut test: impl FnMut(&Engine)) {
    let tiers: [fn(&mut Config) -> &mut Config; 6] = [
        |config| config.tier(Tier::Interp),
        |config| config.tier(Tier::Quick),
        |config| config.tier(Tier::Opt),
        |config| config.tier(Tier::Opt).signals_based_traps(false),
        |config| config.tier_up_every(3).compiler_threads(0),
        |config| config.tier_up_every(50).compiler_threads(1),
    ];
    for tier in &tiers[..if internals::HAS_JIT { tiers.len() } else { 1 }] {
        let engine = Engine::new(configure(tier(&mut Config::new()))).unwrap();
        println!("on {engine:?}");
        test(&engine);
        assert_eq!(internals::statistics(&engine).refusals, []);
    }
}

fn plain(config: &mut Config) -> &mut Config {
    config
}

fn start<T>(linker: &Linker<T>, data: T, source: &str) -> (Store<T>, Instance) {
    let mut store = Store::new(linker.engine(), data);
    let instance = linker.instantiate(&mut store, &Module::new(linker.engine(), source).unwrap()).unwrap();
    (store, instance)
}

/// Calls an export that takes and gives an `i32`.
fn call<T>(store: &mut Store<T>, instance: Instance, name: &str, argument: i32) -> hotphi::Result<i32> {
    instance.get_typed_func(&mut *store, name)?.call(store, argument)
}

#[track_caller]
fn trap_of<T: std::fmt::Debug>(outcome: Result<T, Error>) -> Trap {
    let error = outcome.unwrap_err();
    let ErrorKind::Trap(trap) = error.kind() else { panic!("not a trap: {error:?}") };
    assert_eq!(error.downcast_ref(), Some(&trap));
    trap
}
