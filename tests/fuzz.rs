//! A few seconds of each fuzzer, from fixed seeds. `docs/fuzzing.md` tells how to run them for longer.

#![cfg(unix)]

use hotphi::internals::HAS_JIT;
use hotphi_fuzz::case::{Case, Rival, Tally};
use hotphi_fuzz::{generate, parsers, shrink, smith};
use hotphi_vm::{binary, text};

/// Gives the share of the calls that trapped.
fn campaign(name: &str, generate: fn(&mut fastrand::Rng) -> String, programs: u64) -> f64 {
    let mut tally = Tally::default();
    for seed in 0..programs {
        let shrinks = format!("cargo run -p hotphi-fuzz -- {name} --seed {seed}");
        tally.add(Case::random(generate, seed).check().unwrap_or_else(|why| panic!("{why}\nto shrink it: {shrinks}")));
    }
    let Tally([_, calls, traps, _, quick, opt, osr_entries]) = tally;
    assert!(!HAS_JIT || quick.min(opt).min(osr_entries) > programs, "too little was compiled: {tally}");
    traps as f64 / calls as f64
}

#[test]
fn generated_bytecode() {
    let trapped = campaign("bytecode", generate::module, 150);
    assert!((0.01..0.3).contains(&trapped), "{trapped}");
}

/// Intervals keep many values in slots, and this program's loops are many and deep.
#[test]
fn an_allocation_with_many_slots_in_nested_loops_is_proved() {
    let case = Case::random(generate::module, 1_224_001_650);
    assert!(!HAS_JIT || case.rivals.iter().any(|rival| rival.to_string().starts_with("quick verify intervals")));
    case.check().unwrap();
}

#[test]
fn random_webassembly() {
    let trapped = campaign("wasm", smith::module, 150);
    assert!((0.01..0.6).contains(&trapped), "{trapped}");
}

#[test]
fn a_case_shrinks_to_what_matters_and_reads_back() {
    let is_metered = |rival: &Rival| matches!(rival, Rival::Hotphi(variant) if variant.metered);
    let fails = |case: &Case| {
        case.rivals.iter().any(is_metered) && case.source.contains("jump_table") && text::assemble(&case.source).is_ok()
    };
    let large = (0..).map(|seed| Case::random(generate::module, seed)).find(fails).unwrap();
    let small = shrink::shrink(large.clone(), fails);
    assert!(fails(&small) && large.source.lines().count() > 100 && small.source.lines().count() < 15, "{small}");
    assert!(matches!(&small.rivals[..], [rival] if rival.to_string().split(' ').count() == 2), "{small}");
    assert_eq!(Case::parse(&large.to_string()).unwrap().rivals, large.rivals);
}

/// What the coverage-guided fuzzer does with each input, on the files that it starts from.
#[test]
fn samples_and_their_mutants() {
    let samples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/bytecode-samples")).unwrap();
    let mut accepted = 0;
    for source in samples.map(|sample| std::fs::read_to_string(sample.unwrap().path()).unwrap()) {
        let mut rng = fastrand::Rng::with_seed(source.len() as u64);
        for file in [binary::encode(&text::assemble(&source).unwrap()), source.into_bytes()] {
            assert!(parsers::exercise(&file));
            for _ in 0..20 {
                let mut mutant = file.clone();
                mutant[rng.usize(..file.len())] = file[rng.usize(..file.len())];
                accepted += usize::from(parsers::exercise(&mutant));
            }
        }
    }
    assert!((50..400).contains(&accepted), "{accepted}");
}
