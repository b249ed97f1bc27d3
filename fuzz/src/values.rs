//! Random values, with far more than their share of the ones that compilers get wrong.

use std::num::NonZeroU32;

use fastrand::Rng;
use hotphi_vm::bytecode::ValType;
use hotphi_vm::runtime::Value;

pub fn random(rng: &mut Rng, ty: ValType) -> Value {
    match ty {
        ValType::I32 => Value::I32(integer(rng, 32) as i32),
        ValType::I64 => Value::I64(integer(rng, 64)),
        ValType::F32 => Value::F32(nudged(rng.u8(..16), (float(rng) as f32).to_bits().into()) as u32),
        ValType::F64 => Value::F64(nudged(rng.u8(..16), float(rng).to_bits())),
        ValType::FuncRef => Value::FuncRef(None),
        ValType::ExternRef => Value::ExternRef(NonZeroU32::new(rng.u32(..4))),
    }
}

/// A random literal of `.hpa`.
pub fn literal(rng: &mut Rng, ty: ValType) -> String {
    match random(rng, ty) {
        Value::I32(value) => value.to_string(),
        Value::I64(value) => value.to_string(),
        Value::F32(bits) => format!("{:?}", f32::from_bits(bits)).to_lowercase(),
        Value::F64(bits) => format!("{:?}", f64::from_bits(bits)).to_lowercase(),
        Value::FuncRef(_) | Value::ExternRef(_) => "null".to_owned(),
    }
}

/// The same text for values that may not be told apart: tiers may differ in the bits of a NaN.
pub fn show(value: Value) -> String {
    match value {
        Value::F32(bits) => format!("F32({:?})", f32::from_bits(bits)),
        Value::F64(bits) => format!("F64({:?})", f64::from_bits(bits)),
        _ => format!("{value:?}"),
    }
}

fn integer(rng: &mut Rng, bits: u32) -> i64 {
    let near = |rng: &mut Rng, power: u32| (1_i64 << power).wrapping_add(rng.i64(-1..=1));
    let (edge, power) = ([7, 8, 15, 16, 31, 32, 63][rng.usize(..7)].min(bits - 1), rng.u32(..bits));
    match rng.u8(..16) {
        0 | 1 => 0,
        2 => -1,
        3..=5 => rng.i64(1..=8),
        6 | 7 => rng.i64(-130..=260),
        8 => -1 << (bits - 1),
        9 => near(rng, edge),
        10 => near(rng, edge).wrapping_neg(),
        11 => 1 << power,
        12 => near(rng, power),
        13 => rng.i64(..) >> power,
        _ => rng.i64(..),
    }
}

fn float(rng: &mut Rng) -> f64 {
    let magnitude = match rng.u8(..16) {
        0 => 0.0,
        1 => [f64::NAN, f64::INFINITY, 1e-40, 1e-310, 1e38, 1e300][rng.usize(..6)],
        2 | 3 => 2_f64.powi([23, 31, 32, 52, 63, 64][rng.usize(..6)]) + f64::from(rng.i8(-1..=1)),
        4..=9 => f64::from(rng.u8(1..=16)) / 2.0,
        _ => rng.f64() * 10_f64.powi(rng.i32(0..7)),
    };
    if rng.u8(..3) == 0 { -magnitude } else { magnitude }
}

/// Now and then, the neighbour of a float.
fn nudged(roll: u8, bits: u64) -> u64 {
    match roll {
        0 => bits.saturating_sub(1),
        1 => bits + 1,
        _ => bits,
    }
}
