//! A few seconds of each differential fuzzer, from fixed seeds.

use std::process::Command;

/// The counts in the closing line, by name.
fn campaign(fuzzer: &str, programs: u64) -> impl Fn(&str) -> u64 {
    let out = tempfile::tempdir().unwrap().keep();
    let mut command = Command::new(env!("CARGO_BIN_EXE_hotphi-fuzz"));
    command.args([fuzzer, "--count", &programs.to_string(), "--time", "1h", "--shrink", "20s", "--out"]).arg(&out);
    let output = command.output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{report}{}", String::from_utf8_lossy(&output.stderr));
    std::fs::remove_dir(out).unwrap();
    move |name| {
        let count = report.trim().split(", ").find_map(|count| count.strip_prefix(name)?.strip_prefix(": "));
        count.unwrap().parse().unwrap()
    }
}

#[test]
fn bytecode() {
    let count = campaign("bytecode", 150);
    assert_eq!(count("programs"), 150);
    assert!(count("traps") > 0 && count("traps") < count("calls") / 3, "most calls must run to their end");
}

#[test]
fn wasm() {
    let count = campaign("wasm", 100);
    assert_eq!(count("programs"), 100);
    assert!(count("traps") > 0 && count("traps") < count("calls") * 2 / 3, "many calls must run to their end");
}
