//! Builds the C libraries, and compiles and runs C programs with each.

#![cfg(all(feature = "cli", target_os = "linux"))]

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

fn output_of(command: &mut Command) -> String {
    let output = command.current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}\n{}", output.status, String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Builds the libraries, which Cargo does not do for a test, and gives their folder.
fn libraries() -> std::path::PathBuf {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    output_of(Command::new(env!("CARGO")).args(["build", "--quiet", "-p", "hotphi-c", "--target-dir"]).arg(target));
    target.join("debug")
}

fn run_with_each_library(source: &str, expected: &str) {
    let (libraries, folder) = (libraries(), tempfile::TempDir::new().unwrap());
    for library in ["libhotphi.a", "libhotphi.so"] {
        let (mut cc, program) = (Command::new("cc"), folder.path().join("program"));
        cc.args(["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-Ic/include", "-s", source]);
        output_of(cc.arg(libraries.join(library)).args(["-lm", "-o"]).arg(&program));
        assert_eq!(output_of(&mut Command::new(program)), expected, "with {library}");
    }
}

#[test]
fn the_example_runs() {
    let expected = "dividing\ninteger divide by zero\nguest backtrace:\n   0: divide at 0x51\ndividing\n42\n";
    run_with_each_library("examples/host.c", expected);
}

#[test]
fn every_function_works() {
    run_with_each_library("tests/c_api/every_function.c", "done\n");
}

#[test]
fn the_header_the_library_and_the_test_have_the_same_functions() {
    let names = |text: &str| -> BTreeSet<String> {
        let words = text.split(|c: char| !c.is_alphanumeric() && !"_(".contains(c));
        let called = words.flat_map(|word| word.split('(').rev().skip(1));
        called.filter(|name| name.starts_with("hotphi_")).map(str::to_owned).collect()
    };
    let symbols = output_of(Command::new("nm").args(["-D", "--defined-only"]).arg(libraries().join("libhotphi.so")));
    let declared = names(include_str!("../../c/include/hotphi.h"));
    assert_eq!(names(&symbols.replace('\n', "(\n")), declared);
    assert_eq!(names(include_str!("every_function.c")), declared);
}
