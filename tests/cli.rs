//! The command line: its output, messages, statuses and JSON.

#![cfg(feature = "cli")]

use std::fs;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use hotphi::internals::HAS_JIT;
use serde_json::Value;
use tempfile::TempDir;

const GUEST: &str = r#"(module
    (import "wasi_snapshot_preview1" "args_get" (func $args (param i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "environ_get" (func $environ (param i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "fd_prestat_dir_name" (func $dir (param i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "poll_oneoff" (func $poll (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
    (memory (export "memory") 1)
    (func $vector (param i32) (i32.store (i32.const 0) (i32.const 1000)) (i32.store (i32.const 4) (local.get 0)))
    (func $print (param i32) (result i32)
        (call $vector (local.get 0)) (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8)))
    (func (export "_start")
        (drop (call $args (i32.const 100) (i32.const 1000))) (drop (call $environ (i32.const 100) (i32.const 1100)))
        (drop (call $dir (i32.const 3) (i32.const 1200) (i32.const 100))) (drop (call $print (i32.const 300))))
    (func (export "cat") (loop
        (call $vector (i32.const 4096)) (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
        (if (i32.load (i32.const 8)) (then (drop (call $print (i32.load (i32.const 8)))) (br 1)))))
    (func (export "yes") (local i32) (loop (br_if 0 (i32.eqz (local.tee 0 (call $print (i32.const 4096))))))
        (call $exit (local.get 0)))
    (func (export "sleep") (i64.store (i32.const 24) (i64.const -1))
        (drop (call $poll (i32.const 0) (i32.const 64) (i32.const 1) (i32.const 100))))
    (func (export "exit") (param i32) (call $exit (local.get 0)))
    (func (export "echo") (param i32 i64 f32 f64) (result i32 i64 f32 f64)
        (local.get 0) (local.get 1) (local.get 2) (local.get 3))
    (func $inner (param i32) (result i32) (i32.div_u (i32.const 1) (local.get 0)))
    (func (export "divide") (param i32) (result i32) (call $inner (local.get 0)))
    (func (@name "odd\0aname\1b[0m") (export "count") (param i32) (result i32) (local i32)
        (loop (br_if 0 (i32.ne (local.tee 1 (i32.add (local.get 1) (i32.const 1))) (local.get 0)))) (local.get 1))
    (func (export "grow") (param i32) (result i32) (memory.grow (local.get 0)))
    (func (export "hoard") (loop (br_if 0 (i32.ne (memory.grow (i32.const 1)) (i32.const -1)))) unreachable))"#;

const TIERS: &[&str] = if HAS_JIT { &["interp", "quick", "opt", "auto"] } else { &["interp", "auto"] };

/// A folder to run in, with `guest.wat`.
struct Desk(TempDir);

impl Desk {
    fn new() -> Desk {
        Desk(TempDir::new().unwrap()).with("guest.wat", GUEST)
    }

    fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Desk {
        fs::write(self.0.path().join(name), contents).unwrap();
        self
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hotphi"));
        command.args(words.split_whitespace()).current_dir(&self.0).env("OWN", "own").env("HIDDEN", "hidden");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// The status, the output and the messages.
    fn run(&self, words: &str) -> (i32, String, String) {
        let output = self.command(words).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        (output.status.code().unwrap(), out, err)
    }

    #[track_caller]
    fn prints(&self, words: &str) -> String {
        let (status, out, err) = self.run(words);
        assert_eq!((status, err.as_str()), (0, ""), "hotphi {words}");
        out
    }

    #[track_caller]
    fn fails(&self, words: &str, expected: i32, message: &str) {
        let (status, _, err) = self.run(words);
        assert!(status == expected && err.contains(message), "hotphi {words}: status {status}\n{err}");
    }

    fn stats(&self) -> Value {
        serde_json::from_slice(&fs::read(self.0.path().join("stats.json")).unwrap()).unwrap()
    }
}

#[test]
fn the_guest_gets_the_words_after_the_file_and_only_what_is_granted() {
    let seen = |words| Desk::new().prints(words).split('\0').filter(|it| !it.is_empty()).collect::<Vec<_>>().join(" ");
    assert_eq!(seen("guest.wat"), "guest.wat");
    assert_eq!(seen("run guest.wat --tier -x --help -- run"), "guest.wat --tier -x --help -- run");
    assert_eq!(seen("run guest.wat -- a"), "guest.wat -- a");
    assert_eq!(seen("guest.wat --help"), "guest.wat --help");
    assert_eq!(seen("--env A=b=c --env OWN --env UNSET --dir .::/data guest.wat"), "guest.wat A=b=c OWN=own /data");
    assert_eq!(seen("run --dir . guest.wat"), "guest.wat .");
}

#[test]
fn invoke_takes_and_prints_numbers() {
    let desk = Desk::new();
    assert_eq!(desk.prints("--invoke echo guest.wat 4294967295 -0x10 1.5 -inf"), "-1\n-16\n1.5\n-inf\n");
    desk.fails("--invoke echo guest.wat 1", 2, "takes 4 arguments, not 1");
    desk.fails("--invoke exit guest.wat 4294967296", 2, "`4294967296` is not one");
    desk.fails("--invoke absent guest.wat", 2, "no function `absent`; --invoke can call: _start, cat");
}

#[test]
fn the_status_is_the_guests_own() {
    for status in [0, 1, 2, 126, 134, 200, 255] {
        assert_eq!(Desk::new().run(&format!("--invoke exit guest.wat {status}")), (status, "".into(), "".into()));
    }
}

#[test]
fn a_trap_gives_134_and_one_backtrace_on_every_tier() {
    let desk = Desk::new();
    let outcomes: Vec<_> =
        TIERS.iter().map(|tier| desk.run(&format!("--tier {tier} --invoke divide guest.wat 0"))).collect();
    let lines: Vec<_> = outcomes[0].2.lines().map(|line| line.split(" at 0x").next().unwrap()).collect();
    assert_eq!(lines, ["error: integer divide by zero", "guest backtrace:", "   0: inner", "   1: divide"]);
    assert!(outcomes.iter().all(|outcome| outcome.0 == 134 && *outcome == outcomes[0]), "{outcomes:?}");
}

#[test]
fn a_file_that_cannot_be_loaded_gives_1_and_its_place() {
    let desk = Desk::new()
        .with("typo.wat", "(module\n  (func i32.nonsense))")
        .with("typo.hpa", "export func main() {\n  x = i32.add 1\n}")
        .with("cut.wasm", b"\0asm\x01\0\0\0\x01\x05\x01")
        .with("ill.wat", r#"(module (func (export "main") (result i32) i64.const 1))"#)
        .with("needy.wat", r#"(module (import "env" "f" (func)) (func (export "main")))"#)
        .with("idle.wat", "(module)");
    for command in ["run", "compile", "disasm", "asm -o out.hpb"] {
        desk.fails(&format!("{command} absent.wasm"), 1, "cannot read absent.wasm");
        desk.fails(&format!("{command} ."), 1, "is a folder");
        desk.fails(&format!("{command} typo.wat"), 1, "typo.wat:2:9");
        desk.fails(&format!("{command} typo.hpa"), 1, "typo.hpa:2:");
        desk.fails(&format!("{command} cut.wasm"), 1, "cut.wasm");
        desk.fails(&format!("{command} ill.wat"), 1, "type mismatch");
    }
    assert!(!desk.0.path().join("out.hpb").exists());
    desk.fails("needy.wat", 1, "`env::f` is not defined");
    desk.fails("idle.wat", 1, "neither `_start` nor `main`");
}

#[test]
fn wrong_usage_gives_2() {
    let desk = Desk::new();
    for (words, message) in [
        ("", "Usage"),
        ("run", "FILE"),
        ("--teir opt guest.wat", "--tier"),
        ("--tier best guest.wat", "interp"),
        ("--timeout soon guest.wat", "such as 200ms"),
        ("--max-memory 64X guest.wat", "such as 64M"),
        ("--fuel lots guest.wat", "--fuel"),
        ("--disable nothing guest.wat", "the passes are"),
        ("--dir absent guest.wat", "absent"),
        ("asm guest.wat", "--output"),
    ] {
        desk.fails(words, 2, message);
    }
    assert!(desk.prints("--help").contains("disasm") && desk.prints("run --help").contains("--max-memory"));
    assert_eq!(desk.prints("--version"), format!("hotphi {}\n", env!("CARGO_PKG_VERSION")));
}

#[test]
fn a_timeout_stops_a_guest_that_spins_sleeps_reads_or_writes() {
    let desk = Desk::new();
    for tier in TIERS {
        desk.fails(&format!("--tier {tier} --timeout 50ms --invoke count guest.wat 0"), 134, "--timeout 50ms passed");
    }
    for name in ["sleep", "cat", "yes"] {
        let mut child = desk.command(&format!("--timeout 0.05s --invoke {name} guest.wat")).spawn().unwrap();
        let _open = child.stdin.take();
        assert_eq!(child.wait().unwrap().code(), Some(134), "{name}");
    }
    assert_eq!(desk.prints("--timeout 99999999999999999999h --invoke count guest.wat 9"), "9\n");
}

#[test]
fn fuel_used_is_the_least_that_suffices_on_every_tier() {
    let desk = Desk::new();
    desk.prints("--tier interp --fuel 18446744073709551615 --stats stats.json --invoke count guest.wat 100000");
    let used = desk.stats()["fuel_used"].as_u64().unwrap();
    assert!(used >= 200_000);
    for tier in TIERS {
        let words = |fuel| format!("--tier {tier} --fuel {fuel} --stats stats.json --invoke count guest.wat 100000");
        assert_eq!((desk.prints(&words(used)).as_str(), &desk.stats()["fuel_used"]), ("100000\n", &used.into()));
        desk.fails(&words(used - 1), 134, "all fuel consumed");
        assert_eq!(desk.stats()["fuel_used"], used - 1);
    }
}

#[test]
fn max_memory_bounds_memory_and_tables() {
    let desk =
        Desk::new().with("tables.wat", r#"(module (table 9000 funcref) (table 9000 funcref) (func (export "main")))"#);
    assert_eq!(desk.prints("--max-memory 1M --invoke grow guest.wat 15"), "1\n");
    assert_eq!(desk.prints("--max-memory 1024KiB --invoke grow guest.wat 16"), "-1\n");
    desk.fails("--max-memory 1M --invoke hoard guest.wat", 134, "wanted 1114112 bytes, but --max-memory is 1048576");
    desk.fails("--max-memory 65535 guest.wat", 134, "--max-memory");
    desk.fails("--max-memory 100K tables.wat", 134, "--max-memory");
}

#[test]
fn streams_pass_through_and_may_close() {
    let desk = Desk::new();
    let mut cat = desk.command("--invoke cat guest.wat").spawn().unwrap();
    cat.stdin.take().unwrap().write_all(&[0xfe; 10_000]).unwrap();
    assert_eq!(cat.wait_with_output().unwrap().stdout, [0xfe; 10_000]);

    let mut yes = desk.command("--invoke yes guest.wat").spawn().unwrap();
    yes.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    assert_eq!(yes.wait().unwrap().code(), Some(64), "the guest is told EPIPE");
}

#[test]
fn wast_counts_its_commands() {
    let script = r#"(module (func (export "f") (result i32) i32.const 1)) (assert_return (invoke "f") (i32.const 1))"#;
    let desk = Desk::new().with("good.wast", script).with("bad.wast", script.replace("(i32.const 1)", "(i32.const 2)"));
    assert_eq!(desk.prints("wast good.wast"), "2 passed, 0 failed\n");
    let (status, out, err) = desk.run("wast good.wast bad.wast absent.wast");
    assert!((status, out.as_str()) == (1, "3 passed, 2 failed\n") && err.contains("bad.wast:1:"), "{out}{err}");
}

#[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
mod jit {
    use super::{Desk, fs};

    #[test]
    fn stats_tell_what_each_tier_did() {
        let desk = Desk::new();
        for (words, quick, opt) in [
            ("run --tier interp --stats stats.json --invoke divide guest.wat 1", 0, 0),
            ("run --tier quick --stats stats.json --invoke divide guest.wat 1", 2, 0),
            ("run --tier opt --stats stats.json --invoke count guest.wat 1", 0, 1),
            ("compile --tier quick --stats stats.json guest.wat", 13, 0),
            ("compile --tier opt --threads 2 --stats stats.json guest.wat", 0, 13),
        ] {
            desk.prints(words);
            let stats = desk.stats();
            for (tier, functions) in [(&stats["quick"], quick), (&stats["opt"], opt)] {
                let (bytes, time) = (tier["code_bytes"].as_u64().unwrap(), tier["compile_ms"].as_f64().unwrap());
                assert!(tier["functions"] == functions && [bytes > 0, time > 0.0] == [functions > 0; 2], "{stats}");
            }
            assert!(stats["osr_entries"] == 0 && stats.get("fuel_used").is_none(), "{stats}");
        }
        desk.prints("--threads 0 --threshold 10 --stats stats.json --invoke count guest.wat 1000");
        assert_eq!(desk.stats()["osr_entries"], 1);
        desk.fails("--stats absent/stats.json guest.wat", 1, "cannot write absent/stats.json");
    }

    /// `perf report` reads the map only for anonymous memory.
    #[test]
    fn the_perf_map_is_of_addresses_that_perf_looks_up() {
        use std::io::{Read, Write};
        let desk = Desk::new();
        let mut child = desk.command("--tier opt --perf-map --invoke cat guest.wat").spawn().unwrap();
        child.stdin.as_ref().unwrap().write_all(b"x").unwrap();
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        let paths = [format!("/tmp/perf-{}.map", child.id()), format!("/proc/{}/maps", child.id())];
        let [map, mappings] = paths.each_ref().map(|path| fs::read_to_string(path).unwrap());
        child.wait().and(fs::remove_file(&paths[0])).unwrap();
        let address = |line: &str| u64::from_str_radix(line.split([' ', '-']).next().unwrap(), 16).unwrap();
        let home = mappings.lines().rfind(|line| address(line) <= address(&map)).unwrap();
        assert!(matches!(home.split_whitespace().nth(5), None | Some("/dev/zero")), "{home}");
    }

    #[test]
    fn a_name_takes_one_line_of_the_perf_map_and_of_the_log() {
        let desk = Desk::new();
        let child = desk.command("--tier opt --perf-map --log-tiers --invoke count guest.wat 1").spawn().unwrap();
        let path = format!("/tmp/perf-{}.map", child.id());
        let log = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
        let map = fs::read_to_string(&path).unwrap();
        fs::remove_file(path).unwrap();
        let [start, size, name] = map.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!("{map}") };
        assert!([start, size].iter().all(|number| u64::from_str_radix(number, 16).unwrap() > 0));
        assert_eq!(name, "odd\\nname\\u{1b}[0m [opt]\n");
        assert!(log.lines().count() == 1 && log.contains("opt   odd\\nname\\u{1b}[0m: asked for"), "{log}");
    }
}
