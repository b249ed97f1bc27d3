//! Functions of extreme shapes give the right answer on every tier, and no recursion follows their depth.

#![cfg(feature = "wat")]

#[path = "../benches/scaling/shapes.rs"]
mod shapes;
#[path = "../benches/scaling/tiers.rs"]
mod tiers;

use hotphi::{Engine, Instance, Module, Store, Tier, Trap, internals};
use hotphi_vm::runtime::Mode;
use hotphi_vm::tiering::{self, Refusal};
use shapes::{SHAPES, Shape, TOO_COMPLEX};

const SIZE: u32 = 10_000;
/// Less than 32 bytes for each level of nesting.
const STACK: usize = 128 << 10;

fn engines() -> impl Iterator<Item = (&'static str, Engine)> {
    let available = tiers::TIERS.into_iter().filter(|&(_, tier)| internals::HAS_JIT || tier == Tier::Interp);
    available.map(|(name, tier)| (name, Engine::new(&tiers::config(tier)).unwrap()))
}

/// At a first call, the compiler would run on the guest's stack, which has far more room.
fn compile_on_this_stack(module: &Module) {
    let module = internals::vm_module(module);
    if let Mode::Only(tier @ (tiering::Tier::Quick | tiering::Tier::Opt)) = module.engine.settings.mode {
        module.defined_functions().for_each(|function| _ = tiering::compile_now(module, function, tier));
    }
}

fn check(shape: &Shape, may_be_refused: bool) {
    let (source, answer) = (shape.make)(SIZE);
    for (tier, engine) in engines() {
        let module = Module::new(&engine, &source).unwrap();
        compile_on_this_stack(&module);
        match tiers::run(&module) {
            Ok(answers) => assert!(answers.iter().all(|&given| given == answer), "{tier}: {answers:?}, not {answer}"),
            Err(error) => assert!(tier != "auto" && tiers::is_too_complex(&error), "{tier}: {error}"),
        }
        let mut refusals = internals::statistics(&engine).refusals;
        refusals.retain(|(_, why)| !(may_be_refused && matches!(why, Refusal::TooComplex(_))));
        assert_eq!(refusals, [], "{tier}");
    }
}

fn check_all(shapes: &'static [Shape], may_be_refused: bool) {
    for shape in shapes {
        let thread = std::thread::Builder::new().name(shape.name.to_owned()).stack_size(STACK);
        thread.spawn(move || check(shape, may_be_refused)).unwrap().join().unwrap();
    }
}

#[test]
fn every_shape_runs_on_every_tier_from_a_small_stack() {
    check_all(SHAPES, false);
}

#[test]
fn a_shape_that_is_too_complex_to_compile_still_runs_in_auto() {
    check_all(TOO_COMPLEX, true);
}

#[test]
fn a_frame_cannot_leap_over_the_end_of_the_stack() {
    for values in [500, 5000, 150_000] {
        let define: String = (0..values).map(|i| format!("v{i} = i64.load [{i}]\n")).collect();
        let consume: String = (0..values).map(|i| format!("i64.store [{i}], v{i}\n")).collect();
        let source = format!("memory 3\nexport func main() {{\n{define}call main()\n{consume}}}");
        for (tier, engine) in engines().filter(|&(tier, _)| tier != "auto") {
            let mut store = Store::new(&engine, ());
            let instance = Instance::new(&mut store, &Module::new(&engine, &source).unwrap(), &[]).unwrap();
            let error =
                instance.get_typed_func::<(), ()>(&mut store, "main").unwrap().call(&mut store, ()).unwrap_err();
            assert_eq!(error.downcast_ref(), Some(&Trap::StackOverflow), "{values} values on {tier}: {error}");
        }
    }
}
