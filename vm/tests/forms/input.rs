//! Telling formats apart, and text as people save it.

use hotphi_vm::Place;
use hotphi_vm::input::{Input, sniff};

use crate::{STORED_HPB, unit};

const HPA: &str = "# café 🦀\nmemory 1\ndata at 0 = \"né\"\nfunc résumé() {\n    return\n}\n";
const WAT: &str = ";; café\n(; a (; nested ;) comment ;)\n(module)\n";

/// The same text with each kind of line ending, in each encoding.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for newline in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{}", text.replace('\n', newline));
            files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            files.push(text.into_bytes());
        }
    }
    files
}

#[test]
fn the_format_is_told_from_the_content() {
    assert_eq!(sniff(b"\0asm\x01\0\0\0"), Ok(Input::Wasm));
    assert_eq!(sniff(STORED_HPB), Ok(Input::Hpb));
    savings(HPA).iter().for_each(|file| assert_eq!(sniff(file), Ok(Input::Hpa(HPA.into()))));
    savings(WAT).iter().for_each(|file| assert_eq!(sniff(file), Ok(Input::Wat(WAT.into()))));
}

#[test]
fn the_assembler_ignores_how_space_was_typed() {
    let marked = format!("\u{feff}{HPA}");
    for text in
        [HPA.replace(' ', "\t"), HPA.replace(' ', "\u{a0}"), HPA.replace('\n', " \r\n"), HPA.trim().into(), marked]
    {
        assert_eq!(unit(&text), unit(HPA));
    }
}

#[test]
fn other_files_are_told_what_they_are() {
    for (file, words) in [
        (&b""[..], "the file is empty"),
        (b"\xef\xbb\xbf \r\n", "the file is empty"),
        (b"\0as", "ends inside its magic number"),
        (b"\0asm\x0d\0\x01\0", "a WebAssembly component"),
        (b";; text\n( component)", "a WebAssembly component"),
        (b"\x7fELF\x02\x01\x01\0", "(ELF)"),
        (b"\x89PNG\r\n\x1a\n\0\0", "a binary file of an unknown kind"),
        (b"abc\0def", "there is a zero byte here"),
        (b"\xff\xfe\0\0#\0\0\0", "UTF-32"),
    ] {
        let message = sniff(file).unwrap_err().message;
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn undecodable_bytes_get_their_encoding_and_line() {
    for (file, encoding, place) in [
        (&b"memory 1\r\r# caf\xe9\n"[..], "0xe9 is not UTF-8; the file may be in Windows-1252", (3, 6)),
        (b"#\0\n\0a\0\x00\xd8b\0", "UTF-16LE", (2, 2)),
        (b"\xfe\xff\0#\0", "UTF-16BE", (1, 2)),
    ] {
        let error = sniff(file).unwrap_err();
        let Place::Text(excerpt) = &error.place else { panic!("{error}") };
        assert!(error.message.contains(encoding), "{error}");
        assert_eq!((excerpt.line, excerpt.column), place);
    }
}
