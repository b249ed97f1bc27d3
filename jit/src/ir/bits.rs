//! Which bits of an integer can be set, as far as the few instructions that make it tell.

use super::{Function, Op, Scalar, Value};

/// How many instructions deep a query looks.
const DEPTH: u32 = 4;

/// The bits up to and including the highest that is set.
pub fn smear(bits: u64) -> u64 {
    u64::MAX.checked_shr(bits.leading_zeros()).unwrap_or(0)
}

impl Function<'_> {
    /// A mask of the bits that may be set, and so also an upper bound.
    pub fn possible_bits(&self, value: Value) -> u64 {
        self.bits_within(value, DEPTH)
    }

    fn bits_within(&self, value: Value, depth: u32) -> u64 {
        use Scalar::*;
        let inst = &self[value];
        let all = inst.ty.mask();
        let arg = |nth: usize| self.bits_within(inst.args[nth], depth - 1);
        let shift = || self.as_constant(inst.args[1]).map(|count| count as u32 % inst.ty.width());
        let bits = match inst.op {
            Op::Const => inst.imm,
            Op::Compare(_) => 1,
            Op::Scalar(op) if (F32Eq as u8..=F64Ge as u8).contains(&(op as u8)) => 1,
            Op::Scalar(I32Clz | I32Ctz | I32Popcnt) => 63,
            Op::Scalar(I64Clz | I64Ctz | I64Popcnt) => 127,
            Op::Load(op) if !op.loads_signed() => u64::MAX >> (64 - 8 * op.info().width),
            Op::EXTEND_U if depth == 0 => u32::MAX.into(),
            _ if depth == 0 => all,
            Op::EXTEND_U | Op::WRAP => arg(0),
            Op::And => arg(0) & arg(1),
            Op::Or | Op::Xor => arg(0) | arg(1),
            Op::Select => arg(1) | arg(2),
            Op::Shl => shift().map_or(all, |count| arg(0) << count),
            Op::ShrU => shift().map_or_else(|| smear(arg(0)), |count| arg(0) >> count),
            Op::DivU => smear(arg(0)),
            Op::RemU => smear(arg(1)),
            Op::Add => {
                let a = arg(0);
                let b = if a == all { all } else { arg(1) };
                let low_zeros = (a | b).trailing_zeros().min(63);
                a.checked_add(b).map_or(all, smear) >> low_zeros << low_zeros
            }
            Op::Mul => {
                let (a, b) = (arg(0), arg(1));
                let low_zeros = (a.trailing_zeros() + b.trailing_zeros()).min(63);
                a.checked_mul(b).map_or(all, smear) >> low_zeros << low_zeros
            }
            _ => all,
        };
        bits & all
    }
}
