//! The limits of `docs/limits.md`: a module at one runs, and one past it is refused by name, under a cap on memory.

#![cfg(all(feature = "cli", target_os = "linux"))]

use std::path::Path;
use std::process::Command;

/// A gigabyte of address space.
const CAP: &str = "-v 1048576";

fn capped(ulimit: &str, args: &[&str], file: &Path) -> Result<String, String> {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("ulimit {ulimit}; exec \"$@\""), "sh", env!("CARGO_BIN_EXE_hotphi")]);
    let output = command.args(args).arg(file).env("RUST_BACKTRACE", "0").output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(matches!(output.status.code(), Some(0 | 1 | 134)), "{}: {err}", output.status);
    if output.status.success() { Ok(out) } else { Err(err) }
}

fn hotphi(args: &[&str], module: impl AsRef<[u8]>) -> Result<String, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, module).unwrap();
    capped(CAP, args, file.path())
}

#[track_caller]
fn assert_refused(module: impl AsRef<[u8]>, words: &str) {
    let message = hotphi(&["disasm"], module).map(|_| ()).unwrap_err();
    assert!(message.contains(words) && message.len() < 1000, "{message}");
}

/// As it is and as `.hpa`, on every tier.
#[track_caller]
fn assert_runs(module: impl AsRef<[u8]>, answer: &str) {
    for tier in if hotphi::internals::HAS_JIT { &["interp", "quick", "opt"][..] } else { &["interp"] } {
        assert_eq!(hotphi(&["run", "--tier", tier], &module).unwrap().trim(), answer, "on {tier}");
    }
    assert_eq!(hotphi(&["run"], hotphi(&["disasm"], module).unwrap()).unwrap().trim(), answer);
}

fn number(value: usize) -> [u8; 5] {
    std::array::from_fn(|at| (value >> (7 * at)) as u8 & 0x7f | if at < 4 { 0x80 } else { 0 })
}

fn blob(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len())[..], bytes].concat()
}

/// A module of sections, each with its number, the count of its items, and their bytes.
fn wasm(sections: &[(u8, usize, &[u8])]) -> Vec<u8> {
    let sections =
        sections.iter().map(|&(id, count, items)| [vec![id], blob(&[&number(count), items].concat())].concat());
    [b"\0asm\x01\0\0\0".to_vec()].into_iter().chain(sections).flatten().collect()
}

/// So many functions with this body, which give an `i32`. The first is `main`.
fn functions(count: usize, body: &[u8]) -> Vec<u8> {
    let (types, code) = (vec![0; count], blob(body).repeat(count));
    wasm(&[(1, 1, b"\x60\0\x01\x7f"), (3, count, &types), (7, 1, b"\x04main\0\0"), (10, count, &code)])
}

fn with_locals(count: usize) -> Vec<u8> {
    [&[1], &number(count)[..], b"\x7f\x20", &number(count - 1), b"\x0b"].concat()
}

#[test]
fn bytes_in_a_module() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let small = functions(1, b"\0\x41\x07\x0b");
    // The rest is a custom section of zeros, which the file system need not store.
    std::fs::write(&file, [&small[..], &[0], &number((1 << 30) - small.len() - 6)].concat()).unwrap();
    file.as_file().set_len(1 << 30).unwrap();
    assert_eq!(capped("-v 2000000", &["run"], file.path()).unwrap(), "7\n");
    file.as_file().set_len((1 << 30) + 1).unwrap();
    for cap in ["-v 2000000", "-v 250000"] {
        let message = capped(cap, &["run"], file.path()).unwrap_err();
        assert!(message.contains("over the limit of 1073741824 bytes in a module"), "{message}");
    }
}

#[test]
fn bytes_in_a_function() {
    let of_size = |size: usize| {
        let increments = b"\x41\x01\x6a".repeat(100_000);
        functions(1, &[b"\0\x41\0", &increments[..], &vec![1; size - increments.len() - 4], b"\x0b"].concat())
    };
    assert_runs(of_size(7_654_321), "100000");
    assert_refused(of_size(7_654_322), "function body size");
}

#[test]
fn locals() {
    assert_runs(functions(1, &with_locals(50_000)), "0");
    assert_refused(functions(1, &with_locals(50_001)), "too many locals");
    assert_refused(functions(1, &with_locals(u32::MAX as usize)), "too many locals");
}

#[test]
fn parameters_and_results() {
    let each = |count, item: fn(usize) -> String, between| (0..count).map(item).collect::<Vec<_>>().join(between);
    let wat = |params, results| {
        let (gets, args) =
            (each(results, |i| format!("local.get {i}"), " "), each(params, |i| format!("i32.const {i}"), " "));
        let [params, sum, results] = [" i32".repeat(params), " i32.add".repeat(results - 1), " i32".repeat(results)];
        format!(
            "(func $wide (param{params}) (result{results}) {gets}) \
             (func (export \"main\") (result i32) {args} call $wide{sum})"
        )
    };
    assert_runs(wat(1000, 1000), "499500");
    assert_refused(wat(1001, 1), "params");
    assert_refused(wat(1, 1001), "returns");
    let types = each(1001, |_| "i32".to_owned(), ", ");
    assert_refused(format!("func f({types}) {{\n}}"), "over the limit of 1000 parameters of a function");
    assert_refused(format!("func f() -> ({types}) {{\n}}"), "over the limit of 1000 results of a function");
}

#[test]
fn a_small_file_that_claims_a_huge_count() {
    let sections = [(1, "types"), (2, "imports"), (3, "functions"), (4, "tables"), (6, "globals"), (7, "exports")];
    for (section, name) in sections.into_iter().chain([(9, "element segments"), (11, "data segments")]) {
        assert_refused(wasm(&[(section, u32::MAX as usize, b"")]), &format!("{name} count exceeds limit"));
    }
    assert_refused("memory 65537", "over the limit of 65536 pages in a memory");
    assert_refused("table t: funcref 10000001", "over the limit of 10000000 elements in a table");
}

#[test]
fn a_small_file_that_stands_for_much() {
    assert_refused(
        functions(100_000, &with_locals(50_000)),
        "extra registers, instructions and operands from WebAssembly",
    );
    let (wide, calls) = (" i32".repeat(1000), " call 0".repeat(500_000));
    assert_refused(format!("(func (result{wide}) unreachable{calls})"), "values on the operand stack");
    let passed_on = format!("(func (param{wide}) (result{wide}) {}{calls})", " i32.const 0".repeat(1000));
    assert_refused(passed_on, "instructions and operands in a function");
}

#[test]
fn a_function_counts_once_however_often_it_is_translated() {
    let file = hotphi_vm::bytecode::Bytes::new(functions(1, &with_locals(50_000)));
    let (program, code) = hotphi_vm::wasm::parse(&file).unwrap();
    for _ in 0..hotphi_vm::limits::EXPANSION.max / 40_000 {
        code.translate(&program, 0).unwrap();
    }
}

#[test]
fn text_that_nests_without_end() {
    let (open, close) = ("(".repeat(1_000_000), ")".repeat(1_000_000));
    assert_eq!(hotphi(&["disasm"], format!("global g: i32 = {open}7{close}")).unwrap().trim(), "global g: i32 = 7");
    assert_refused(open, "expected");
    let folded = format!(
        "(func (export \"main\") (result i32) {}(i32.const 7){})",
        "(i32.eqz ".repeat(100_000),
        &close[..100_000]
    );
    assert_runs(folded, "1");
}

#[test]
fn what_does_not_fit_is_an_error() {
    let message = hotphi(&["run"], "memory 65536\nexport func main() {\n}").unwrap_err();
    assert!(message.contains("cannot make a memory of 4294967296 bytes"), "{message}");
    assert_runs("memory 1\nexport func main() -> i32 {\nold = memory.grow 65535\nreturn old\n}", "-1");
    let message = hotphi(&["run"], "export func main() {\ncall main()\n}").unwrap_err();
    assert!(message.contains("call stack exhausted"), "{message}");
}

#[test]
fn what_the_heap_cannot_hold_is_an_error_or_a_lower_tier() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let branches = b"\x20\0\x04\x40\x41\x01\x21\0\x0b".repeat(250_000);
    std::fs::write(&file, functions(1, &[b"\x01\x01\x7f", &branches[..], b"\x41\x07\x0b"].concat())).unwrap();
    assert_eq!(capped("-v 350000", &["run", "--threads", "0", "--threshold", "1"], file.path()).unwrap(), "7\n");
    let tiers = if hotphi::internals::HAS_JIT { &["quick", "opt"][..] } else { &[] };
    for (cap, tier) in tiers.iter().map(|&tier| ("-v 350000", tier)).chain([("-v 70000", "interp")]) {
        let message = capped(cap, &["run", "--tier", tier], file.path()).unwrap_err();
        assert!(message.contains("MiB of memory"), "{tier}: {message}");
    }
    for text in ["(func)", "func f() {\n}\n"] {
        std::fs::write(&file, text.repeat(900_000)).unwrap();
        let message = capped("-v 100000", &["run"], file.path()).unwrap_err();
        assert!(message.contains("MiB of memory"), "{message}");
    }
}

#[test]
fn a_program_is_compiled_with_no_threads_to_be_had() {
    let fib = concat!(env!("CARGO_MANIFEST_DIR"), "/bytecode-samples/fib.hpa");
    for (command, proof) in [("run", "832040"), ("compile", "functions")] {
        // No thread can have so large a stack.
        let mut hotphi = Command::new(env!("CARGO_BIN_EXE_hotphi"));
        hotphi.env("RUST_MIN_STACK", (1_u64 << 50).to_string());
        let output = hotphi.args([command, "--threads", "2", "--log-tiers", fib]).output().unwrap();
        let [out, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success() && out.contains(proof), "{out}{log}");
        assert_eq!(log.contains("bytes in"), hotphi::internals::HAS_JIT, "{log}");
    }
}

#[test]
fn a_program_runs_with_no_room_for_files() {
    let fib = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/bytecode-samples/fib.hpa"));
    for ulimit in ["-f 0", "-n 4"] {
        assert_eq!(capped(ulimit, &["run", "--threads", "0"], fib).unwrap(), "832040\n", "{ulimit}");
    }
    // The data of a module that is instantiated again is kept in a file in memory, if it can be.
    let (script, data) = (tempfile::NamedTempFile::new().unwrap(), "x".repeat(20_000));
    let module = format!("(module definition $m (memory 1) (data (i32.const 0) \"{data}\"))");
    std::fs::write(&script, module + "(module instance $a $m) (module instance $b $m)").unwrap();
    assert_eq!(capped("-f 0", &["wast"], script.path()).unwrap(), "3 passed, 0 failed\n");
}
