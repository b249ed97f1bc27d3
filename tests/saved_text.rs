//! The command gives the same result for a text however it was saved, named or passed.

#![cfg(all(feature = "cli", unix))]

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, Stdio};

/// Each reads the second byte of an "é" in a string, which is 169 in UTF-8.
const HPA: &str = "# café 🦀\nmemory 1\ndata at 0 = \"é\"\n\
    export func main() -> i32 {\n    b = i32.load8_u [1]\n    return b\n}\n";
const WAT: &str = ";; café 🦀\n(module (memory 1) (data (i32.const 0) \"é\") ;; (\n    \
                   (func (export \"main\") (result i32) (i32.load8_u (i32.const 1))))\n";

/// The command, the text, and what it prints.
fn texts() -> [(&'static str, String, &'static str); 3] {
    let script = format!("{WAT}(assert_return (invoke \"main\") (i32.const 169)) ;; fin\n");
    [("run", HPA.into(), "169\n"), ("run", WAT.into(), "169\n"), ("wast", script, "2 passed, 0 failed\n")]
}

fn savings(text: &str) -> Vec<Vec<u8>> {
    let typings = [text.replace('\n', "\r\n"), text.replace('\n', "\r"), text.replace(' ', "\t"), text.trim().into()];
    let marked = typings.into_iter().flat_map(|text| [format!("\u{feff}{text}"), text]);
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    marked.flat_map(|text| [utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes), text.into()]).collect()
}

/// What it printed, or else its complaint.
fn hotphi(args: &[&str], file: &Path, input: &[u8]) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hotphi"));
    command.args(args).arg(file).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    if output.status.success() { Ok(out) } else { Err(err) }
}

fn piped(args: &[&str], input: &[u8]) -> Result<String, String> {
    hotphi(args, Path::new("-"), input)
}

#[test]
fn in_any_encoding_through_a_pipe() {
    for (command, text, answer) in texts() {
        for file in savings(&text) {
            assert_eq!(piped(&[command], &file).as_deref(), Ok(answer), "{}", file.escape_ascii());
        }
    }
}

#[test]
fn under_any_name() {
    let folder = tempfile::tempdir().unwrap();
    for (command, text, answer) in texts() {
        for name in [&b"A.HPA"[..], b"a.Wat", b"a.wasm", b"a.hpb.txt", b"a", "é (1).wast".as_bytes(), b"\xe9.wat"] {
            let file = folder.path().join(OsStr::from_bytes(name));
            std::fs::write(&file, &text).unwrap();
            assert_eq!(hotphi(&[command], &file, b"").as_deref(), Ok(answer), "{file:?}");
        }
    }
}

#[test]
fn a_mistake_keeps_its_line_and_column() {
    for ((command, text, _), place) in texts().into_iter().zip([":5:9\n", ":3:41\n", ":3:41\n"]) {
        for file in savings(&text.replace("i32.load8_u", "i32.lode")) {
            let message = piped(&[command], &file).unwrap_err();
            assert!(message.contains(place), "{message}");
        }
    }
}

#[test]
fn a_code_page_is_named_and_not_guessed() {
    for (command, text, _) in texts() {
        let file: Vec<u8> = text.chars().filter_map(|c| u8::try_from(c).ok()).collect();
        let message = piped(&[command], &file).unwrap_err();
        assert!(message.contains("Windows-1252") && message.contains("save the file as UTF-8"), "{message}");
    }
}

#[test]
fn each_command_tells_other_files_what_they_are() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.hpb");
    for command in [&["run"][..], &["compile"], &["disasm"], &["wast"], &["asm", "-o", out.to_str().unwrap()]] {
        for (message, words) in [
            (piped(command, b""), "empty"),
            (piped(command, b"\0asm\x0d\0\x01\0"), "a WebAssembly component"),
            (hotphi(command, Path::new(env!("CARGO_BIN_EXE_hotphi")), b""), "a native program"),
            (hotphi(command, folder.path(), b""), "a folder"),
        ] {
            assert!(message.as_ref().is_err_and(|message| message.contains(words)), "{command:?}: {message:?}");
        }
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn names_put_no_control_characters_on_the_terminal() {
    const NAME: &str = r#""evil\u{1b}[2J\u{9b}\r\n\u{202e}""#;
    for (command, text) in [
        ("run", format!("import {NAME} {NAME} func f()\nexport func main() {{\n}}")),
        ("run", format!("func @0 {NAME}() {{\nunreachable\n}}\nexport \"main\" = @0")),
        ("run", format!("func f() {{\n}}\nexport {NAME} = f")),
        ("run", format!("(func (export {NAME})) (func (export {NAME}))")),
        ("run", format!("(func ${NAME} (export \"main\") i32.add)")),
        ("run", "# \u{1b}[2J\nevil \u{1b}[2J\u{202e}".to_owned()),
        ("wast", format!("(module) (invoke {NAME})")),
    ] {
        let message = piped(&[command], text.as_bytes()).unwrap_err();
        assert!(!message.contains(['\u{1b}', '\u{9b}', '\r', '\u{202e}']), "{message:?}");
    }
}
