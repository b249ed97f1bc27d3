//! Counts the instructions of each stage, over every function of the lua workload. `benches/compiler/count` runs it.
//!
//! The stages run inside the real pipeline, on this thread, and Callgrind is told to count only while the one in
//! question does.

use std::hint::black_box;
use std::sync::Arc;

use hotphi::internals::{self, CompilerOptions, Jit, LivenessAlgorithm, report};
use hotphi::wasi::{self, WasiCtx};
use hotphi::{Config, Engine, Linker, Module, Store};
use hotphi_vm::runtime as vm;
use hotphi_vm::tiering::{Request, Tier};
use iai_callgrind::{Callgrind, EntryPoint, LibraryBenchmarkConfig, library_benchmark, library_benchmark_group, main};

/// Names the module.
const VARIABLE: &str = "HOTPHI_BENCH_MODULE";

/// Starts or stops the count. This is a client request, in the form that `valgrind.h` has for x86-64: rotations
/// that change nothing, and then an exchange, with `rax` pointing to the request and five arguments.
fn toggle_count() {
    const CALLGRIND_TOGGLE_COLLECT: u64 = 0x4354_0002;
    let request = [CALLGRIND_TOGGLE_COLLECT, 0, 0, 0, 0, 0];
    // SAFETY: a processor leaves all but the flags as they were, and Valgrind reads the request and sets `rdx`.
    unsafe {
        std::arch::asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") request.as_ptr(),
            inout("rdx") 0_u64 => _,
        );
    }
}

fn counted<T>(work: impl FnOnce() -> T) -> T {
    toggle_count();
    let outcome = black_box(work());
    toggle_count();
    outcome
}

fn load(tier: hotphi::Tier) -> (Engine, Module) {
    let engine = Engine::new(Config::new().tier(tier).lazy_validation(true)).unwrap();
    let module = Module::from_file(&engine, std::env::var_os(VARIABLE).expect(VARIABLE)).unwrap();
    (engine, module)
}

fn for_each_function(tier: Tier, mut compile: impl FnMut(&Jit, &Arc<vm::Module>, Request)) {
    let (jit, (_, module)) = (Jit::new(CompilerOptions::default()), load(hotphi::Tier::Opt));
    let module = internals::vm_module(&module);
    // So that inlining finds its callees translated.
    module.defined_functions().for_each(|function| _ = module.translation(function).unwrap());
    module.defined_functions().for_each(|function| compile(&jit, module, Request { function, tier, osr_label: None }));
}

#[library_benchmark]
fn translation() {
    let (_, module) = load(hotphi::Tier::Interp);
    let module = internals::vm_module(&module);
    counted(|| module.defined_functions().for_each(|function| _ = module.translation(function).unwrap()));
}

#[library_benchmark]
fn interpreter() {
    let (engine, module) = load(hotphi::Tier::Interp);
    let (mut store, mut linker) =
        (Store::new(&engine, WasiCtx::builder().args(["lua", "5"]).build()), Linker::new(&engine));
    wasi::add_to_linker(&mut linker, |context: &mut WasiCtx| context).unwrap();
    let instance = linker.instantiate(&mut store, &module).unwrap();
    let start = instance.get_typed_func::<(), ()>(&mut store, "_start").unwrap();
    counted(|| start.call(&mut store, ())).unwrap();
}

#[library_benchmark]
#[bench::ssa(Tier::Quick, "ssa")]
#[bench::pre(Tier::Opt, "pre")]
#[bench::selection(Tier::Opt, "select")]
#[bench::allocation(Tier::Opt, "allocate")]
#[bench::emission(Tier::Opt, "emit")]
fn stage(tier: Tier, name: &str) {
    let mut stages = Vec::new();
    for_each_function(tier, |jit, module, request| {
        if stages.is_empty() {
            report::in_stages(jit, module, request, |stage| stages.push(stage)).unwrap();
        }
        let before = stages.iter().position(|&stage| stage == name).unwrap().checked_sub(1).map(|at| stages[at]);
        if before.is_none() {
            toggle_count();
        }
        let ended = |stage| {
            if stage == name || Some(stage) == before {
                toggle_count();
            }
        };
        report::in_stages(jit, module, request, ended).unwrap();
    });
}

#[library_benchmark]
#[bench::check_reach("check-reach")]
#[bench::check_loops("check-loops")]
#[bench::check_merge("check-merge")]
#[bench::sets_iterative("sets-iterative")]
#[bench::sets_loops("sets-loops")]
#[bench::sets_by_use("sets-by-use")]
#[bench::sets_by_var("sets-by-var")]
fn liveness(name: &str) {
    let algorithm = LivenessAlgorithm::ALL.into_iter().find(|algorithm| algorithm.name == name).unwrap();
    for_each_function(Tier::Opt, |jit, module, request| {
        let solve_and_ask =
            |trial: &mut report::Trial<'_>| counted(|| trial.ask(&trial.precompute(algorithm).unwrap()));
        report::with_trial(jit, module, request, solve_and_ask).unwrap();
    });
}

library_benchmark_group!(name = counts; benchmarks = translation, interpreter, stage, liveness);

main!(
    config = LibraryBenchmarkConfig::default()
        .pass_through_env(VARIABLE)
        .tool(Callgrind::with_args(["--collect-atstart=no", "--cache-sim=no"]).entry_point(EntryPoint::None));
    library_benchmark_groups = counts
);
