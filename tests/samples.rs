//! Each sample prints the right answer on every tier, and after `asm` and `disasm`.
//!
//! The answers were worked out by separate programs in another language, not copied from hotphi's output.

#![cfg(feature = "cli")]

use std::path::{Path, PathBuf};
use std::process::Command;

const MANDELBROT: &str = "\
.................................,,,,,,,,,,,::=*-=#,,,,,,.......
.............................,,,,,,,,,,,,,:-*=*#*=-:,,,,,,,,....
..........................,,,,,,,,,,::::::-=*#####*-::::,,,,,,..
......................,,,,,,,,,,:::****+*#*#########*#*-=+=*-,,,
.................,,,,,,,,,,,,::::-*+*#####################*+::,,
.........,,,,,,,,:-=-::-=-::::--=**########################***:,
...,,,,,,,,,,,,,::--*##**#*#*+=+*###########################**:,
.,,,,,,,,:::::-*==+*###########*############################*:,,
#########################################################*=-::,,
.,,,,,,,,:::::-*==+*###########*############################*:,,
...,,,,,,,,,,,,,::--*##**#*#*+=+*###########################**:,
.........,,,,,,,,:-=-::-=-::::--=**########################***:,
.................,,,,,,,,,,,,::::-*+*#####################*+::,,
......................,,,,,,,,,,:::****+*#*#########*#*-=+=*-,,,
..........................,,,,,,,,,,::::::-=*#####*-::::,,,,,,..
.............................,,,,,,,,,,,,,:-*=*#*=-:,,,,,,,,....
.................................,,,,,,,,,,,::=*-=#,,,,,,.......
";

const SAMPLES: &[(&str, &str)] = &[
    ("collatz", "13255\n275\n"),
    ("fib", "832040\n"),
    ("mandelbrot", MANDELBROT),
    ("nbody", "-0.0010737180339887502\n-0.0010737216587390385\n"),
    ("pressure", "1897969528311982405\n"),
    ("quicksort", "8371689\n-1463525184\n"),
    ("redundancy", "417443760\n4177840\n"),
    ("search", "74\n"),
    ("sieve", "148933\n"),
    ("stack-machine", "2666686666700000\n"),
    ("word-count", "221875\n71875\n"),
];

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Every sample, and the stored file that uses every opcode of version 1.
fn programs() -> impl Iterator<Item = (PathBuf, &'static str)> {
    let samples =
        SAMPLES.iter().map(|&(name, answer)| (in_repository(&format!("bytecode-samples/{name}.hpa")), answer));
    samples.chain([(in_repository("vm/tests/stored/version-1.hpb"), "-4741642326859062443\n")])
}

fn hotphi(args: &[&str], file: &Path) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_hotphi")).args(args).arg(file).output().unwrap();
    assert!(output.status.success(), "{args:?} {}: {}", file.display(), String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn all_answer(args: &[&str]) {
    programs().for_each(|(file, answer)| assert_eq!(hotphi(args, &file), answer, "{args:?} {}", file.display()));
}

#[test]
fn every_sample_has_an_answer() {
    assert_eq!(in_repository("bytecode-samples").read_dir().unwrap().count(), SAMPLES.len());
}

#[test]
fn interp() {
    all_answer(&["run", "--tier", "interp"]);
}

#[test]
fn auto() {
    all_answer(&["run"]);
}

#[test]
#[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
fn compiled() {
    all_answer(&["run", "--tier", "quick"]);
    all_answer(&["run", "--tier", "opt"]);
    all_answer(&["run", "--threads", "0", "--threshold", "3"]);
}

#[test]
fn after_asm_and_disasm() {
    let folder = tempfile::tempdir().unwrap();
    let (binary, text) = (folder.path().join("sample.hpb"), folder.path().join("sample.hpa"));
    for (file, answer) in programs() {
        hotphi(&["asm", "-o", binary.to_str().unwrap()], &file);
        std::fs::write(&text, hotphi(&["disasm"], &binary)).unwrap();
        assert_eq!([hotphi(&["run"], &binary), hotphi(&["run"], &text)], [answer; 2], "{}", file.display());
    }
}
