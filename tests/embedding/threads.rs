//! One module on several threads while it tiers up.

use std::sync::Barrier;

use hotphi::*;

use crate::{call, trap_of};

#[test]
fn what_hosts_share_is_send_and_sync() {
    fn shared<T: Send + Sync>() {}
    shared::<(Engine, Config, Module, Linker<std::rc::Rc<()>>, InstancePre<()>, Store<()>, Error, InterruptHandle)>();
    shared::<(Instance, Func, TypedFunc<i32, i32>, Memory, Table, Global, ExternRef, Val, ResumableCall<i32>)>();
}

const STEPS: u32 = 24;

/// A chain of functions, each with a loop of its own, that reach the next by a direct, an indirect or a tail call.
fn chain() -> String {
    let step = |n: u32| {
        let next = match n % 3 {
            _ if n + 1 == STEPS => "(i32.div_u (local.get 0) (global.get $divisor))".to_owned(),
            0 => format!("(call {} (local.get 0))", n + 1),
            1 => format!("(call_indirect (param i32) (result i32) (local.get 0) (i32.const {}))", n + 1),
            _ => format!("(return_call {} (local.get 0))", n + 1),
        };
        format!(
            "(func (param i32) (result i32) (local $i i32)
                (loop (local.set 0 (i32.add (i32.mul (local.get 0) (i32.const 31)) (i32.load (i32.const {at}))))
                    (i32.store (i32.const {at}) (i32.xor (local.get 0) (local.get $i)))
                    (br_if 0 (i32.le_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const {n}))))
                {next})",
            at = 4 * n
        )
    };
    let (functions, indices): (String, String) = (0..STEPS).map(|n| (step(n), format!(" {n}"))).unzip();
    format!(
        r#"(module (memory 1) (table funcref (elem {indices})) (global $divisor (export "divisor") (mut i32) (i32.const 1))
            {functions} (export "run" (func 0)))"#
    )
}

fn model(memory: &mut [i32], mut x: i32) -> i32 {
    for (n, word) in (0..).zip(memory) {
        for i in 0..=n {
            x = x.wrapping_mul(31).wrapping_add(*word);
            *word = x ^ i;
        }
    }
    x
}

#[test]
fn one_module_runs_on_several_threads_while_it_tiers_up() {
    const THREADS: usize = 4;
    let mut osr_entries = 0;
    for (every, compilers) in [(1, 2), (2, 0), (7, 0), (40, 1), (150, 0), (150, 3), (1000, 2)] {
        let engine = Engine::new(Config::new().tier_up_every(every).compiler_threads(compilers)).unwrap();
        for _ in 0..3 {
            let (module, start) = (Module::new(&engine, chain()).unwrap(), Barrier::new(THREADS));
            let guest = |seed: i32| {
                start.wait();
                for _ in 0..4 {
                    let (mut store, mut memory) = (Store::new(&engine, ()), [0; STEPS as usize]);
                    let instance = Instance::new(&mut store, &module, &[]).unwrap();
                    let divisor = instance.get_global(&store, "divisor").unwrap();
                    for round in 0..150 {
                        let (expected, traps) = (model(&mut memory, seed + round), round % 16 == seed);
                        divisor.set(&mut store, Val::I32((!traps).into())).unwrap();
                        match call(&mut store, instance, "run", seed + round) {
                            outcome if traps => assert_eq!(trap_of(outcome), Trap::IntegerDivisionByZero),
                            outcome => assert_eq!(outcome.unwrap(), expected),
                        }
                    }
                }
            };
            std::thread::scope(|scope| (0..THREADS as i32).for_each(|seed| _ = scope.spawn(move || guest(seed))));
        }
        let statistics = internals::statistics(&engine);
        assert_eq!(statistics.refusals, []);
        assert!(statistics.opt.functions > 0 || compilers > 0 || !internals::HAS_JIT);
        osr_entries += statistics.osr_entries;
    }
    assert_eq!(osr_entries > 0, internals::HAS_JIT);
}
