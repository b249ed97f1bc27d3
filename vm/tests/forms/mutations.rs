//! Damaged files never cause a panic, and one that is accepted survives both forms and is safe to run.

use hotphi_vm::binary::{decode, encode};
use hotphi_vm::bytecode::{Bytes, Unit};
use hotphi_vm::input::{Input, sniff};
use hotphi_vm::runtime::{Engine, Extern, Module, Settings, Store};
use hotphi_vm::text::assemble;
use hotphi_vm::tiering::Journal;
use hotphi_vm::{LoadError, Place};

use crate::{STORED_HPA, assert_round_trips, unit};

/// Xorshift, with a fixed seed.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 % bound as u64) as usize
    }

    /// Replaces, inserts or removes an item or two. New ones come from `new`, or from elsewhere in `original`.
    fn mutate<T: Copy>(&mut self, original: &[T], new: &[T]) -> Vec<T> {
        let mut items = original.to_vec();
        for _ in 0..=self.below(2) {
            let (at, pool) = (self.below(items.len()), [original, new][self.below(2)]);
            let item = pool[self.below(pool.len())];
            match self.below(8) {
                0 => items.insert(at, item),
                1 => drop(items.remove(at)),
                _ => items[at] = item,
            }
        }
        items
    }
}

/// The stored program with a function in place of its import, and without its long and uniform `scalars`.
fn seed() -> String {
    let is_scalar = |line: &str| line.contains(" a, b") || line.contains(" c, d") || line.contains(" e, f");
    let mut lines: Vec<_> = STORED_HPA.lines().filter(|line| !line.starts_with(['#', 'i'])).collect();
    let start = lines.iter().position(|line| line.starts_with("func scalars")).unwrap() + 1;
    let length = lines[start..].iter().position(|&line| line == "}").unwrap();
    let kept: Vec<_> = lines.drain(start..start + length).filter(|line| is_scalar(line)).step_by(8).collect();
    lines.splice(start..start, kept);
    lines.join("\n") + "\nfunc sched_yield() -> i32 {\n    return 0\n}\n"
}

/// Returns whether `main` ran to its end.
fn exercise(unit: Unit) -> bool {
    assert_round_trips(&unit);
    let engine = Engine::new(Settings { metered: true, ..Settings::default() }, None, Journal::new(None));
    let mut store = Store::new(&engine, Box::new(()));
    store.set_fuel(20_000);
    store.set_limits(1 << 20, 1000);
    let Ok(instance) = store.instantiate(&Module::from_verified(&engine, unit), &[]) else { return false };
    matches!(store.export(instance, "main"), Some(Extern::Func(main)) if store.call(main, &[]).is_ok())
}

fn count_runs(rounds: usize, mut load: impl FnMut() -> Result<Unit, LoadError>) -> usize {
    let ran = |_: &usize| match load() {
        Ok(unit) => exercise(unit),
        Err(error) => {
            assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n'));
            false
        }
    };
    (0..rounds).filter(ran).count()
}

#[test]
fn mutated_binary() {
    let (original, mut random) = (encode(&unit(&seed())), Random(1));
    let bytes: Vec<_> = (0..=255).collect();
    let runs = count_runs(10_000, || decode(&Bytes::new(random.mutate(&original, &bytes))));
    assert!(runs > 100, "only {runs} mutants ran, so this tests little");
}

#[test]
fn mutated_tokens() {
    let (source, mut random) = (seed(), Random(2));
    let original: Vec<_> = source.split_inclusive([' ', '\n', '(', '[', ',']).filter(|&it| it != " ").collect();
    let odd = ["\"", "'", "\\", "-", "@", "}\n", "{", "nan:0x", "1e999 ", "é", "\x1b", "0x ", "null ", "var ", ": "];
    let runs = count_runs(5000, || assemble(&random.mutate(&original, &odd).concat()));
    assert!(runs > 20, "only {runs} mutants ran, so this tests little");
}

#[test]
fn mutated_text_bytes() {
    let (source, mut random) = (seed(), Random(3));
    let bytes: Vec<_> = (0..=255).collect();
    let runs = count_runs(3000, || match sniff(&random.mutate(source.as_bytes(), &bytes))? {
        Input::Hpa(text) => assemble(&text),
        _ => Err(LoadError::new("no longer .hpa")),
    });
    assert!(runs > 20, "only {runs} mutants ran, so this tests little");
}

#[test]
fn every_truncation_of_text_is_a_module_or_has_a_place() {
    let source = seed();
    for length in 0..source.len() {
        if let Err(error) = assemble(&source[..length]) {
            assert!(matches!(error.place, Place::Text(_)), "{error}");
        }
    }
}
