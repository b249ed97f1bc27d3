//! `hotphi bench`, `hotphi explain` and `--liveness`.

#![cfg(all(feature = "cli", feature = "jit", target_arch = "x86_64", target_os = "linux"))]

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use hotphi::internals::{self, LivenessAlgorithm};
use serde_json::Value;
use tempfile::TempDir;

const GUEST: &str = r#"(module
    (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32)))
    (memory (export "memory") 1)
    (data (i32.const 0) "\10\00\00\00\10\00\00\00")
    (func $print (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))
    (func (export "echo")
        (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
        (if (i32.eqz (i32.load (i32.const 8))) (then unreachable))
        (call $print))
    (func (export "noise") (drop (call $random (i32.const 16) (i32.const 16))) (call $print))
    (func (export "trap") unreachable)
    (func (@name "<script>&\"odd\0a") (export "count") (param i32) (result i32) (local i32)
        (loop (br_if 0 (i32.ne (local.tee 1 (i32.add (local.get 1) (i32.const 1))) (local.get 0)))) (local.get 1))
    (func (export "guarded") (param $n i32) (param $d i32) (result i32) (local $sum i32)
        (if (i32.eqz (local.get $d)) (then (return (i32.const 0))))
        (loop
            (if (i32.and (local.get $n) (i32.const 7))
                (then (local.set $sum (i32.add (local.get $sum) (i32.div_u (i32.const 1000) (local.get $d))))))
            (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (local.get $sum))
    (func (export "unguarded") (param $n i32) (param $d i32) (result i32) (local $sum i32)
        (loop
            (if (i32.and (local.get $n) (i32.const 7))
                (then (local.set $sum (i32.add (local.get $sum) (i32.div_u (i32.const 1000) (local.get $d))))))
            (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (local.get $sum))
    (func (export "scale") (param f64) (result f64) (f64.mul (local.get 0) (f64.const 2.5))))"#;

/// A folder to run in, with `guest.wat`.
struct Desk(TempDir);

impl Desk {
    fn new() -> Desk {
        let desk = Desk(TempDir::new().unwrap());
        fs::write(desk.0.path().join("guest.wat"), GUEST).unwrap();
        desk
    }

    /// Standard output and standard error, after checking the status.
    fn run(&self, words: &str, status: i32) -> (String, String) {
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(b"input").unwrap();
        drop(writer);
        let mut command = Command::new(env!("CARGO_BIN_EXE_hotphi"));
        let output = command.args(words.split(' ')).current_dir(&self.0).stdin(Stdio::from(reader)).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "{words}: {err}");
        (out, err)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }
}

fn section<'t>(text: &'t str, name: &str) -> &'t str {
    text.split("\n== ").find(|section| section.starts_with(name)).unwrap_or_else(|| panic!("no {name} in {text}"))
}

fn assert_names_stay_text(page: &str) {
    assert!(page.contains("&#60;script&#62;&#38;&#34;odd") && !page.contains("<script"), "{page}");
    assert!(!page.contains("src=") && !page.contains("href="), "the page must fetch nothing");
}

#[test]
fn bench_measures_every_tier_and_pass() {
    let desk = Desk::new();
    let (out, _) =
        desk.run("bench --runs 3 --threads 0 --json r.json --html r.html --invoke count guest.wat 2000000", 0);
    assert!(out.contains("All gave the same output") && out.contains("opt without pre"), "{out}");
    let report: Value = serde_json::from_str(&desk.read("r.json")).unwrap();
    let list = |value: &Value| value.as_array().unwrap().clone();
    let names = |value: &Value, key: &str| list(value).iter().map(|it| it[key].clone()).collect::<Vec<_>>();
    assert_eq!((&report["outputs_agree"], &report["args"][0]), (&true.into(), &"2000000".into()));

    let configurations = list(&report["configurations"]);
    assert_eq!(names(&report["configurations"], "tier")[..4], ["interp", "quick", "opt", "auto"]);
    assert!(internals::optional_passes().all(|pass| configurations.iter().any(|it| it["disabled"][0] == pass)));
    let median = |it: &Value, key: &str| it[key]["median"].as_f64().unwrap();
    for it in &configurations {
        let mut samples: Vec<_> = list(&it["total_ms"]["samples"]).iter().flat_map(Value::as_f64).collect();
        samples.sort_by(f64::total_cmp);
        assert_eq!(samples, ["min", "median", "max"].map(|key| it["total_ms"][key].as_f64().unwrap()));
        assert_eq!(median(it, "compile_ms") == 0.0, it["tier"] == "interp");
        let beats = |other: &Value| ["compile_ms", "run_ms"].iter().all(|key| median(other, key) < median(it, key));
        assert_eq!(it["on_frontier"], !configurations.iter().any(beats));
    }
    // At the length where two tiers break even, they take the same time.
    for even in list(&report["break_even"]).iter().filter(|even| !even["run_length"].is_null()) {
        let [higher, lower] = ["tier", "against"].map(|key| {
            let it = configurations.iter().find(|it| it["tier"] == even[key]).unwrap();
            median(it, "compile_ms") + even["run_length"].as_f64().unwrap() * median(it, "run_ms")
        });
        assert!(even["run_length"] == 0.0 || (higher / lower - 1.0).abs() < 1e-6, "{even}");
    }

    let kinds = names(&report["timeline"]["events"], "kind");
    assert!(kinds.contains(&"compilation".into()) && kinds.contains(&"osr_entry".into()), "{kinds:?}");
    let slices = list(&report["timeline"]["slices"]);
    let compiled =
        slices.iter().flat_map(|slice| ["quick", "opt"].map(|tier| slice["samples"][tier].as_u64().unwrap()));
    assert!(compiled.sum::<u64>() > 0, "{slices:?}");
    let stages = names(&report["stages"], "name");
    assert!(["translate", "ssa", "pre", "select", "allocate", "emit"].iter().all(|&it| stages.contains(&it.into())));
    assert_eq!(names(&report["costliest_functions"], "function"), [7]);
    assert_eq!(names(&report["liveness"]["algorithms"], "name"), LivenessAlgorithm::ALL.map(|it| it.name));
    assert!(report["liveness"]["queries"].as_u64().unwrap() > 0);

    let page = desk.read("r.html");
    assert_names_stay_text(&page);
    assert_eq!(page.matches("<svg").count(), 6);
}

#[test]
fn bench_gives_every_run_the_same_input_and_finds_outputs_that_differ() {
    let desk = Desk::new();
    desk.run("bench --runs 1 --warmup 0 --html r.html --invoke echo guest.wat", 0);
    let (_, err) = desk.run("bench --runs 1 --json r.json --invoke noise guest.wat", 1);
    assert!(err.contains("varies by itself") && err.contains("standard output"), "{err}");
    assert!(desk.read("r.json").contains("\"outputs_agree\": false"));
    let (_, err) = desk.run("bench --runs 1 --warmup 0 --invoke noise guest.wat", 1);
    assert!(err.contains("unlike interp, quick wrote something else"), "{err}");
}

#[test]
fn bench_fails_as_run_does() {
    let desk = Desk::new();
    assert!(desk.run("bench --invoke trap guest.wat", 134).1.contains("unreachable"));
    assert!(desk.run("bench --fuel 100 --invoke count guest.wat 0", 134).1.contains("--fuel 100 ran out"));
    assert!(desk.run("bench missing.wat", 1).1.contains("missing.wat"));
    desk.run("bench --runs 0 guest.wat", 2);
    let (out, err) = desk.run("bench --runs 1 --json no/r.json --html r.html --invoke count guest.wat 1", 1);
    assert!(err.contains("cannot write no/r.json") && out.contains("interp") && desk.read("r.html").contains("<svg"));
}

#[test]
fn explain_says_what_pre_moved_and_what_it_left() {
    let desk = Desk::new();
    let (out, _) = desk.run("explain guest.wat guarded", 0);
    assert!(section(&out, "bytecode").contains("i32.div_u"), "{out}");
    let pre = section(&out, "pre");
    let has_line = |mark: char| pre.lines().any(|line| line.starts_with(mark) && line.contains("div_u"));
    assert!(pre.contains("τ is the test before") && has_line('+') && has_line('-'), "{pre}");
    assert!(section(&out, "allocation").contains(":rax") && section(&out, "x86-64").contains(" div "), "{out}");

    let (out, _) = desk.run("explain guest.wat unguarded", 0);
    assert!(section(&out, "pre").contains("left in"), "{out}");
    assert!(section(&out, "x86-64").contains("integer divide by zero"), "{out}");
    for options in ["--disable pre", "--tier quick"] {
        assert!(!desk.run(&format!("explain {options} guest.wat guarded"), 0).0.contains("== pre"));
    }
}

#[test]
fn explain_names_callees_and_tells_data_from_code() {
    let desk = Desk::new();
    assert!(section(&desk.run("explain --tier quick guest.wat noise", 0).0, "x86-64").contains("call <print>"));
    let (out, _) = desk.run("explain guest.wat scale", 0);
    assert!(out.contains(&format!("dq {:#x}", 2.5_f64.to_bits())) && !out.contains("(bad)"), "{out}");
}

#[test]
fn explain_can_take_a_profile_first() {
    let desk = Desk::new();
    let (out, _) = desk.run("explain --profile --invoke guarded guest.wat guarded 80 3", 0);
    assert!(["*70", "*10"].iter().all(|count| section(&out, "ssa").contains(count)), "{out}");
    let (out, err) = desk.run("explain --profile --fuel 1000 --invoke count guest.wat 7 0", 0);
    assert!(out.contains("with a profile") && err.contains("the profile ends"), "{err}");
}

#[test]
fn explain_writes_a_page_and_refuses_clearly() {
    let desk = Desk::new();
    assert_eq!(desk.run("explain --html e.html guest.wat count", 0).0, "");
    assert_names_stay_text(&desk.read("e.html"));
    assert!(desk.run("explain guest.wat guard", 2).1.contains("such as: guarded, unguarded"));
    assert!(desk.run("explain guest.wat 0", 2).1.contains("imported"));
    assert!(desk.run("explain guest.wat 99", 2).1.contains("from 3 to 10"));
    assert!(desk.run("explain guest.wat count 5", 2).1.contains("--profile"));
}

#[test]
fn every_liveness_algorithm_gives_the_same_code() {
    let desk = Desk::new();
    fs::write(desk.0.path().join("pressure.hpa"), include_str!("../bytecode-samples/pressure.hpa")).unwrap();
    let allocation = |name: &str| {
        let (out, _) = desk.run(&format!("explain --liveness {name} pressure.hpa main"), 0);
        (
            section(&out, "allocation").to_owned(),
            desk.run(&format!("run --tier opt --liveness {name} pressure.hpa"), 0).0,
        )
    };
    let expected = allocation("check-loops");
    assert!(expected.0.contains("reload "), "the sample must spill");
    LivenessAlgorithm::ALL.iter().for_each(|algorithm| assert_eq!(allocation(algorithm.name), expected));
    assert!(desk.run("run --liveness guess guest.wat", 2).1.contains("sets-by-var"));
}
