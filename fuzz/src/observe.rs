//! Calls the exports of a module in a fixed order with fixed arguments, and writes down all that a host could see.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use hotphi::internals;
use hotphi_vm::Trap;
use hotphi_vm::bytecode::{Bytes, ExternKind, ValType};
use hotphi_vm::runtime::{Cause, Extern, Fault, Instance, Module, Store, Value};
use hotphi_vm::tiering::Statistics;

use crate::host::{self, Host};
use crate::values;
use crate::variant::Variant;

/// How often each exported function is called.
pub const ROUNDS: usize = 8;
pub const MAX_MEMORY: usize = 4 << 16;
pub const MAX_TABLE: usize = 256;

/// How much of a program to run.
#[derive(Clone, Copy)]
pub struct Effort {
    pub steps: usize,
    pub fuel_per_step: i64,
}

/// How much to write down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// What WebAssembly specifies, and another engine can tell.
    Portable,
    Full,
}

/// The instantiation or one call, and the state that it left.
#[derive(Debug, Default)]
pub struct Step {
    pub action: String,
    pub trap: Option<Trap>,
    pub facts: Vec<String>,
    pub memory: Vec<u8>,
    pub fuel_left: Option<i64>,
    /// The stack overflowed, and with good reason. Where that happens depends on the tier.
    pub is_too_deep: bool,
}

pub struct Observation {
    pub steps: Vec<Step>,
    pub statistics: Statistics,
}

/// The arguments of a call, which depend on nothing but its round and their types.
pub fn arguments(round: usize, types: impl Iterator<Item = ValType>) -> Vec<Value> {
    let mut rng = Rng::with_seed(round as u64);
    types.map(|ty| values::random(&mut rng, ty)).collect()
}

impl Detail {
    pub fn show(self, value: Value) -> String {
        match (self, value) {
            (Detail::Portable, Value::FuncRef(Some(_)) | Value::ExternRef(Some(_))) => "a reference".to_owned(),
            _ => values::show(value),
        }
    }
}

/// Fails if the file cannot be loaded.
pub fn observe(file: &Bytes, variant: &Variant, detail: Detail, effort: Effort) -> hotphi::Result<Observation> {
    let engine = hotphi::Engine::new(&variant.config())?;
    let module = internals::vm_module(&internals::load(&engine, file, "module")?).clone();
    let mut store = Store::new(&module.engine, Box::new(Host::default()));
    store.set_limits(MAX_MEMORY, MAX_TABLE);
    let lies = variant.lies.map(|seed| Rng::with_seed(seed.into()));
    let mut observer = Observer { module, store, detail, effort, lies, instances: Vec::new(), steps: Vec::new() };
    observer.run();
    Ok(Observation { steps: observer.steps, statistics: internals::statistics(&engine) })
}

struct Observer {
    module: Arc<Module>,
    store: Store,
    detail: Detail,
    effort: Effort,
    lies: Option<Rng>,
    instances: Vec<Instance>,
    steps: Vec<Step>,
}

impl Observer {
    fn run(&mut self) {
        let Some(most_calls) = self.effort.steps.checked_sub(1) else { return };
        self.step("instantiation".to_owned(), |this| this.instantiate().map(|()| Vec::new()));
        let (module, instances) = (self.module.clone(), self.instances.clone());
        let functions = module.program.exports.iter().filter(|export| export.kind == ExternKind::Function);
        let rounds = (0..ROUNDS).zip(instances.into_iter().cycle());
        let calls = rounds.flat_map(|round| functions.clone().map(move |export| (round, export)));
        for ((round, instance), export) in calls.take(most_calls) {
            let Extern::Func(func) = self.store.item(instance, export.kind, export.index) else { continue };
            let args = arguments(round, self.store.signature(func).params.iter().copied());
            let shown: Vec<String> = args.iter().copied().map(values::show).collect();
            self.step(format!("{}({}) in round {round}", export.name, shown.join(", ")), |this| {
                this.store.call(func, &args)
            });
        }
    }

    /// A module with imports is instantiated twice, so that one instance can reach the other's functions.
    fn instantiate(&mut self) -> Result<(), Box<Fault>> {
        let imports = host::imports(&mut self.store, &self.module)?;
        for _ in 0..if imports.is_empty() { 1 } else { 2 } {
            self.instances.push(self.store.instantiate(&self.module, &imports)?);
        }
        Ok(())
    }

    fn step(&mut self, action: String, act: impl FnOnce(&mut Observer) -> Result<Vec<Value>, Box<Fault>>) {
        self.falsify_profiles();
        self.store.set_fuel(self.effort.fuel_per_step);
        let mut step = Step { action, ..Step::default() };
        match act(self).map_err(|fault| *fault) {
            Ok(results) => step.facts.extend(results.into_iter().map(|it| format!("result {}", self.detail.show(it)))),
            Err(Fault { cause: Cause::Trap(trap), backtrace }) => {
                step.trap = Some(trap);
                step.is_too_deep = trap == Trap::StackOverflow && backtrace.len() == Fault::DEPTH;
                step.facts.extend((self.detail == Detail::Full).then(|| format!("backtrace {backtrace:?}")));
            }
            Err(Fault { cause, .. }) => step.facts.push(format!("error {cause:?}")),
        }
        if self.detail == Detail::Full {
            step.facts.push(format!("calls to the host {:x}", Host::digest_of_calls(&mut self.store)));
            step.fuel_left = self.module.engine.settings.metered.then(|| self.store.fuel());
        }
        self.instances.iter().for_each(|&instance| self.record_exports(instance, &mut step));
        self.steps.push(step);
    }

    fn record_exports(&self, instance: Instance, step: &mut Step) {
        for export in &self.module.program.exports {
            let values: Vec<Value> = match self.store.item(instance, export.kind, export.index) {
                Extern::Global(global) => vec![self.store.global_get(global)],
                Extern::Table(table) => (0..).map_while(|index| self.store.table_get(table, index)).collect(),
                Extern::Memory(memory) => {
                    step.memory.extend_from_slice(self.store.memory_bytes(memory));
                    continue;
                }
                Extern::Func(_) => continue,
            };
            step.record(&export.name, values.into_iter().map(|value| self.detail.show(value)));
        }
    }

    /// Small numbers are also the names of callees.
    fn falsify_profiles(&mut self) {
        let Some(rng) = &mut self.lies else { return };
        let functions = self.module.defined_functions();
        for translation in functions.clone().filter_map(|function| self.module.translation(function).ok()) {
            for counter in translation.profile.counters() {
                let lies = [0, rng.u32(..=functions.end), rng.u32(..=functions.end), rng.u32(..) >> rng.u8(..32)];
                counter.store(if rng.u8(..32) == 0 { u32::MAX } else { lies[rng.usize(..lies.len())] }, Relaxed);
            }
        }
    }
}

impl Step {
    /// Notes the content of a global or a table.
    pub fn record(&mut self, name: &str, values: impl Iterator<Item = String>) {
        self.facts.push(format!("{name:?} holds {}", values.collect::<Vec<_>>().join(", ")));
    }

    /// The first thing that `other` saw differently. Fuel counts only if both have it.
    pub fn difference(&self, other: &Step) -> Option<[String; 2]> {
        let both = |show: &dyn Fn(&Step) -> String| Some([self, other].map(show));
        if self.trap != other.trap {
            both(&|step| step.trap.map_or("no trap".to_owned(), |trap| format!("trap: {trap}")))
        } else if self.facts != other.facts {
            let at = self.facts.iter().zip(&other.facts).take_while(|(a, b)| a == b).count();
            both(&|step| step.facts.get(at).cloned().unwrap_or_default())
        } else if self.memory != other.memory {
            let at = self.memory.iter().zip(&other.memory).take_while(|(a, b)| a == b).count();
            both(&|step| format!("memory from {at}: {:02x?}", &step.memory[at..step.memory.len().min(at + 8)]))
        } else if self.fuel_left.zip(other.fuel_left).is_some_and(|(a, b)| a != b) {
            both(&|step| format!("fuel left {:?}", step.fuel_left))
        } else {
            None
        }
    }
}
