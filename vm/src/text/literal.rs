//! Reads and writes numbers and strings. Whatever is written reads back with the same bits.
//!
//! An error is what is wrong with the token, to be said after its text.

use std::fmt;

use crate::bytecode::verify::a;
use crate::bytecode::{Const, ValType};

type Result<T> = std::result::Result<T, String>;

/// The type of a literal where nothing else gives it one.
pub(super) fn natural_type(text: &str) -> ValType {
    match text {
        "null" => ValType::FuncRef,
        _ if whole_number(text).is_some() => ValType::I32,
        _ => ValType::F64,
    }
}

pub(super) fn value(text: &str, ty: ValType) -> Result<Const> {
    let bits = match ty {
        ValType::I32 => integer(text, 32)?,
        ValType::I64 => integer(text, 64)?,
        ValType::F32 => float(text, ty, |digits| digits.parse::<f32>().ok().map(|it| it.to_bits().into()))?,
        ValType::F64 => float(text, ty, |digits| digits.parse::<f64>().ok().map(f64::to_bits))?,
        ValType::FuncRef | ValType::ExternRef if text == "null" => 0,
        ValType::FuncRef | ValType::ExternRef => {
            return Err(format!("is not {}: the only such literal is null", a(ty)));
        }
    };
    Ok(Const { ty, bits })
}

/// An integer that fits in `width` bits, whether as signed or as unsigned.
pub(super) fn integer(text: &str, width: u32) -> Result<u64> {
    match whole_number(text) {
        Some(number) if (-1 << (width - 1)..1 << width).contains(&number) => {
            Ok(number as u64 & (u64::MAX >> (64 - width)))
        }
        Some(_) => Err(format!("does not fit in an i{width}")),
        None => Err(format!("is not an integer, but an i{width} is needed here")),
    }
}

/// A size or an offset.
pub(super) fn unsigned(text: &str) -> Result<u32> {
    let number = whole_number(text).and_then(|number| number.try_into().ok());
    number.ok_or_else(|| format!("is not an integer from 0 to {}", u32::MAX))
}

/// Saturates far beyond 64 bits.
fn whole_number(text: &str) -> Option<i128> {
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    if text.starts_with('\'') {
        let bytes = string(text).ok()?;
        let code = match bytes[..] {
            [byte] => byte.into(),
            _ => u32::from(str::from_utf8(&bytes).ok()?.parse::<char>().ok()?),
        };
        return Some(sign * i128::from(code));
    }
    let (radix, digits) = text.strip_prefix("0x").map_or((10, text), |digits| (16, digits));
    let mut digits = digits.chars().filter(|&c| c != '_').map(|c| c.to_digit(radix).map(i128::from));
    let first = digits.next()??;
    Some(sign * digits.try_fold(first, |number, digit| Some((number * i128::from(radix) + digit?).min(1 << 80)))?)
}

/// The fields of an IEEE 754 number, as masks.
struct Layout {
    sign: u64,
    exponent: u64,
    fraction: u64,
    /// The fraction of a plain `nan`.
    quiet: u64,
}

fn layout(ty: ValType) -> Layout {
    let (sign, unit) = if ty == ValType::F32 { (1 << 31, 1 << 23) } else { (1 << 63, 1 << 52) };
    Layout { sign, exponent: sign - unit, fraction: unit - 1, quiet: unit / 2 }
}

fn float(text: &str, ty: ValType, decimal: fn(&str) -> Option<u64>) -> Result<u64> {
    let Layout { sign, exponent, fraction, quiet } = layout(ty);
    let (sign, text) = text.strip_prefix('-').map_or((0, text), |rest| (sign, rest));
    let magnitude = match text.strip_prefix("nan:") {
        Some(payload) => match integer(payload, 64) {
            Ok(payload) if (1..=fraction).contains(&payload) => exponent | payload,
            _ => return Err(format!("needs a payload from 0x1 to {fraction:#x}")),
        },
        None if text == "nan" => exponent | quiet,
        None if text == "inf" => exponent,
        None => match decimal(&text.replace('_', "")) {
            Some(bits) if bits < exponent => bits,
            Some(_) => return Err(format!("is too large for an {ty}")),
            None => return Err(format!("is not a decimal number, but an {ty} is needed here")),
        },
    };
    Ok(sign | magnitude)
}

/// The bytes between the quotes.
pub(super) fn string(text: &str) -> Result<Vec<u8>> {
    let (quote, mut rest) = (char::from(text.as_bytes()[0]), &text[1..]);
    let mut bytes = Vec::with_capacity(rest.len());
    loop {
        let (plain, special) = rest.split_at(rest.find([quote, '\\']).ok_or("has no closing quote")?);
        bytes.extend_from_slice(plain.as_bytes());
        let Some(escaped) = special.strip_prefix('\\') else { return Ok(bytes) };
        rest = escape(escaped, &mut bytes)
            .ok_or(r#"has an unknown escape; there are \n, \r, \t, \0, \\, \', \", \xHH and \u{H}"#)?;
    }
}

/// Reads what follows a backslash, and returns the rest.
fn escape<'a>(text: &'a str, bytes: &mut Vec<u8>) -> Option<&'a str> {
    let hex = |digits: &str| u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'));
    let (letter, rest) = text.split_at_checked(1)?;
    let (byte, rest) = match letter {
        "n" => (b'\n', rest),
        "r" => (b'\r', rest),
        "t" => (b'\t', rest),
        "0" => (0, rest),
        "\\" | "'" | "\"" => (letter.as_bytes()[0], rest),
        "x" => (hex(rest.get(..2)?)? as u8, &rest[2..]),
        "u" => {
            let (digits, rest) = rest.strip_prefix('{')?.split_once('}')?;
            bytes.extend(char::from_u32(hex(digits)?)?.encode_utf8(&mut [0; 4]).bytes());
            return Some(rest);
        }
        _ => return None,
    };
    bytes.push(byte);
    Some(rest)
}

/// A string in printable ASCII, which is safe on any terminal.
pub(super) fn show_string(bytes: &[u8]) -> impl fmt::Display {
    fmt::from_fn(move |f| write!(f, "\"{}\"", bytes.escape_ascii()))
}

pub(super) fn show(Const { ty, bits }: Const) -> impl fmt::Display {
    let Layout { sign, exponent, fraction, quiet } = layout(ty);
    fmt::from_fn(move |f| match ty {
        ValType::I32 => write!(f, "{}", bits as i32),
        ValType::I64 => write!(f, "{}", bits as i64),
        ValType::F32 | ValType::F64 if bits & !sign > exponent => {
            f.write_str(if bits & sign == 0 { "nan" } else { "-nan" })?;
            if bits & fraction == quiet { Ok(()) } else { write!(f, ":{:#x}", bits & fraction) }
        }
        ValType::F32 => write!(f, "{:?}", f32::from_bits(bits as u32)),
        ValType::F64 => write!(f, "{:?}", f64::from_bits(bits)),
        ValType::FuncRef | ValType::ExternRef => f.write_str("null"),
    })
}
