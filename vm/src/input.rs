//! Tells a file's format from its content, and decodes text however an editor saved it.

use std::borrow::Cow;

use crate::{LoadError, binary, limits};

/// The format of a file. Text comes decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input<'a> {
    Wasm,
    Hpb,
    Wat(Cow<'a, str>),
    Hpa(Cow<'a, str>),
}

const WASM_MAGIC: &[u8] = b"\0asm";
const COMPONENT: &str = "a WebAssembly component";
const ZERO_BYTE: &str = "there is a zero byte here: this is damaged text, or a binary file of an unknown kind";

/// Files that people try to run by mistake, by their first bytes.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"\x7fELF", "a native program or library (ELF)"),
    (b"MZ", "a Windows program"),
    (b"\xcf\xfa\xed\xfe", "a macOS program"),
    (b"!<arch>\n", "a static library"),
    (b"\x1f\x8b", "a gzip archive"),
    (b"PK\x03\x04", "a zip archive"),
];

/// Finds out what `bytes` are. A file that is no module is told what it is instead.
pub fn sniff(bytes: &[u8]) -> Result<Input<'_>, LoadError> {
    let refuse = |what| Err(LoadError::new(format!("this is {what}, not a .wasm, .wat, .hpb or .hpa module")));
    limits::MODULE_BYTES.check(bytes.len() as u64)?;
    if bytes.starts_with(WASM_MAGIC) {
        // After the magic number come two bytes of version and two of layer.
        return if bytes.get(6..8) == Some(&[1, 0]) { refuse(COMPONENT) } else { Ok(Input::Wasm) };
    }
    if bytes.starts_with(binary::MAGIC) {
        return Ok(Input::Hpb);
    }
    if !bytes.is_empty() && (WASM_MAGIC.starts_with(bytes) || binary::MAGIC.starts_with(bytes)) {
        return Err(LoadError::at_offset("the file ends inside its magic number", bytes.len() as u64));
    }
    if let Some(&(_, what)) = FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return refuse(what);
    }

    let text = decode_text(bytes)?;
    let code = skip_wat_comments(&text);
    match code.strip_prefix('(') {
        Some(form) if skip_wat_comments(form).starts_with("component") => refuse(COMPONENT),
        Some(_) => Ok(Input::Wat(text)),
        None if text.trim_start().is_empty() => Err(LoadError::new("the file is empty")),
        None if code.is_empty() => Ok(Input::Wat(text)),
        None => match text.find('\0') {
            Some(at) => Err(LoadError::in_text(ZERO_BYTE, &text, at..at, "")),
            None => Ok(Input::Hpa(text)),
        },
    }
}

/// Skips white space, `;; line` comments and `(; nested ;)` ones. An unclosed comment runs to the end.
fn skip_wat_comments(mut text: &str) -> &str {
    let mut depth = 0_usize;
    loop {
        text = text.trim_start();
        let mut chars = text.chars();
        text = match text.as_bytes() {
            [b'(', b';', ..] => {
                depth += 1;
                &text[2..]
            }
            [b';', b')', ..] if depth > 0 => {
                depth -= 1;
                &text[2..]
            }
            [b';', b';', ..] if depth == 0 => text.split_once('\n').map_or("", |(_, rest)| rest),
            _ if depth > 0 && chars.next().is_some() => chars.as_str(),
            _ => return text,
        };
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n` alone.
///
/// Source text starts with an ASCII character, so a zero in its first two bytes gives UTF-16 away. Legacy code pages
/// cannot be told apart, and are refused.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, LoadError> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [b'\t'..=b'~', 0, 0, 0, ..] | [0, 0, 0, b'\t'..=b'~', ..] => {
            return Err(LoadError::new("this is UTF-32 text, or not text at all; save it as UTF-8"));
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest)?.into(),
        [0xff, 0xfe, rest @ ..] | rest @ [b'\t'..=b'~', 0, ..] => utf16(rest, u16::from_le_bytes, "UTF-16LE")?.into(),
        [0xfe, 0xff, rest @ ..] | rest @ [0, b'\t'..=b'~', 0, ..] => {
            utf16(rest, u16::from_be_bytes, "UTF-16BE")?.into()
        }
        _ => utf8(bytes)?.into(),
    };
    Ok(plain_newlines(text))
}

fn plain_newlines(text: Cow<'_, str>) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text }
}

fn utf8(bytes: &[u8]) -> Result<&str, LoadError> {
    str::from_utf8(bytes).map_err(|error| {
        if bytes.contains(&0) {
            return LoadError::new("this is a binary file of an unknown kind: it is neither UTF-8 nor UTF-16 text");
        }
        let (good, bad) = bytes.split_at(error.valid_up_to());
        let message =
            format!("byte {:#04x} is not UTF-8; the file may be in Windows-1252 or another code page", bad[0]);
        undecodable(message, String::from_utf8_lossy(good))
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16, encoding: &str) -> Result<String, LoadError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    let complete = char::decode_utf16(pairs.iter().copied().map(unit)).try_for_each(|c| c.map(|c| text.push(c)));
    if complete.is_err() || !odd_byte.is_empty() {
        return Err(undecodable(format!("the file starts as {encoding}, but has half a character"), text.into()));
    }
    Ok(text)
}

/// Points just after the text that could be decoded.
fn undecodable(message: String, good: Cow<'_, str>) -> LoadError {
    let good = plain_newlines(good);
    LoadError::in_text(message, &format!("{good}\u{fffd}"), good.len()..good.len(), "save the file as UTF-8")
}
