//! Runs each pass on the cases in `cases/PASS.ir`. `BLESS=1 cargo test` rewrites what they expect.
//!
//! A case is a line `=== what it shows`, a function, a line `---`, and that function after the pass and the removal of
//! dead code. It has a profile if its edges have counts, and it belongs to the module `cases/module.hpa`.

use std::fmt::Write;
use std::fs;

use bumpalo::Bump;
use hotphi_vm::runtime::{Engine, Settings};
use hotphi_vm::tiering::{Journal, Tier};

use super::*;
use crate::ir::{parse::parse, verify::verify};
use crate::{Jit, Options};

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/passes/cases");

fn transform(pass: &Pass, input: &str) -> String {
    let mode = if input.contains('*') || input.contains("call_ref") { Mode::Auto } else { Mode::Only(Tier::Opt) };
    let engine = Engine::new(
        Settings { mode, ..Settings::default() },
        Some(Box::new(Jit::new(Options::default()))),
        Journal::new(None),
    );
    let source = fs::read_to_string(format!("{CASES}/module.hpa")).unwrap();
    let module = Module::from_verified(&engine, hotphi_vm::text::assemble(&source).unwrap());
    // The indirect call of `subject` has gone to `twice` nine times in ten.
    let counters = module.translation(0).unwrap().profile.counters().get(3..).unwrap_or_default();
    counters
        .iter()
        .zip([100, 2, 90, 3, 10])
        .for_each(|(counter, count)| counter.store(count, std::sync::atomic::Ordering::Relaxed));

    let arena = Bump::new();
    let mut function = parse(&arena, 0, input).unwrap();
    let cfg = Cfg::new(&mut function);
    let mut unit = Unit { function, cfg, module: &module, remarks: None };
    for run in [pass.run, dead_code::run] {
        verify(&unit.function, &unit.cfg).unwrap();
        assert!(run(&mut unit).is_ok());
    }
    verify(&unit.function, &unit.cfg).unwrap();
    let output = unit.function.to_string();
    assert_eq!(parse(&arena, 0, &output).unwrap().to_string(), output, "the IR does not survive printing");
    output
}

#[test]
fn each_pass_does_what_its_cases_expect() {
    for pass in OPT {
        let path = format!("{CASES}/{}.ir", pass.name);
        let (text, mut blessed) = (fs::read_to_string(&path).unwrap(), String::new());
        for case in text.split("=== ").skip(1) {
            let (title, case) = case.split_once('\n').unwrap();
            let (input, expected) = case.split_once("---\n").unwrap_or((case, ""));
            let output = transform(pass, input);
            writeln!(blessed, "=== {title}\n{}\n---\n{output}", input.trim_end()).unwrap();
            assert!(
                std::env::var_os("BLESS").is_some() || output.trim() == expected.trim(),
                "{path}: {title}:\n{output}"
            );
        }
        assert!(!blessed.is_empty(), "{path} has no cases");
        if std::env::var_os("BLESS").is_some() {
            fs::write(&path, blessed.trim_end().to_owned() + "\n").unwrap();
        }
    }
}
