//! Turns division and remainder by a constant into multiplication by its reciprocal.
//!
//! Granlund and Montgomery, "Division by Invariant Integers using Multiplication", PLDI 1994; Robison, "N-Bit Unsigned
//! Division via N-Bit Multiply-Add", ARITH 17, 2005.

use super::{OverBudget, Unit};
use crate::ir::{Block, Function, Inst, Op, Type, Value};

pub fn run(Unit { function, .. }: &mut Unit<'_>) -> Result<(), OverBudget> {
    let divisor = |function: &Function<'_>, value: Value| {
        let Inst { op: op @ (Op::DivS | Op::DivU | Op::RemS | Op::RemU), ty, args, .. } = function[value] else {
            return None;
        };
        function.as_constant(args[1]).filter(|&divisor| divisor != 0 && (op != Op::DivS || divisor != ty.mask()))
    };
    if function.insts.keys().all(|value| divisor(function, value).is_none()) {
        return Ok(());
    }
    for block in function.blocks.keys() {
        if function[block].insts.iter().all(|&value| divisor(function, value).is_none()) {
            continue;
        }
        for value in function.take_insts(block) {
            match divisor(function, value) {
                Some(divisor) => expand(&mut Writer { function, block }, value, divisor),
                None => function[block].insts.push(value),
            }
        }
    }
    function.resolve_aliases();
    Ok(())
}

struct Writer<'w, 'a> {
    function: &'w mut Function<'a>,
    block: Block,
}

impl Writer<'_, '_> {
    fn convert(&mut self, op: Op, value: Value) -> Value {
        let ty = if op == Op::WRAP { Type::I32 } else { Type::I64 };
        self.function.append_folded(self.block, Inst::new(op, ty, &[value]))
    }

    fn apply(&mut self, op: Op, a: Value, b: Value) -> Value {
        self.function.append_folded(self.block, Inst::new(op, self.function[a].ty, &[a, b]))
    }

    fn with(&mut self, op: Op, a: Value, constant: impl Into<u64>) -> Value {
        let constant = self.function.constant(self.function[a].ty, constant.into());
        self.apply(op, a, constant)
    }
}

fn expand(out: &mut Writer<'_, '_>, division: Value, divisor: u64) {
    let Inst { op, ty, args: [x, ..], .. } = out.function[division];
    let x = out.function.resolve(x);
    let mut result = if matches!(op, Op::DivU | Op::RemU) {
        unsigned_quotient(out, x, divisor)
    } else {
        let magnitude = ty.signed(divisor).unsigned_abs();
        let is_natural = out.function.possible_bits(x) < ty.sign_bit();
        let quotient =
            if is_natural { unsigned_quotient(out, x, magnitude) } else { signed_quotient(out, x, magnitude) };
        let zero = out.function.constant(ty, 0);
        if ty.signed(divisor) < 0 { out.apply(Op::Sub, zero, quotient) } else { quotient }
    };
    if matches!(op, Op::RemS | Op::RemU) {
        let product = out.with(Op::Mul, result, divisor);
        result = out.apply(Op::Sub, x, product);
    }
    out.function.replace(division, result);
}

fn unsigned_quotient(out: &mut Writer<'_, '_>, x: Value, divisor: u64) -> Value {
    let (ty, log) = (out.function[x].ty, divisor.ilog2());
    if divisor.is_power_of_two() {
        return out.with(Op::ShrU, x, log);
    }
    let (scale, d) = (1u128 << (ty.width() + log), u128::from(divisor));
    let (floor, excess) = ((scale / d) as u64, d - scale % d);
    let may_round_up = excess * u128::from(out.function.possible_bits(x)) < scale;
    if ty == Type::I32 {
        // Where the reciprocal must be rounded down, one more dividend makes up for it.
        let wide = out.convert(Op::EXTEND_U, x);
        let wide = out.with(Op::Add, wide, !may_round_up);
        let product = out.with(Op::Mul, wide, floor + u64::from(may_round_up));
        let quotient = out.with(Op::ShrU, product, 32 + log);
        return out.convert(Op::WRAP, quotient);
    }
    let scaled = if may_round_up {
        out.with(Op::MulHighU, x, floor + 1)
    } else {
        // The reciprocal has 65 bits. Its top bit adds `x`, which is done by halves so that it cannot overflow.
        let high = out.with(Op::MulHighU, x, ((((2 << log) - d) << 64) / d + 1) as u64);
        let rest = out.apply(Op::Sub, x, high);
        let half = out.with(Op::ShrU, rest, 1u32);
        out.apply(Op::Add, half, high)
    };
    out.with(Op::ShrU, scaled, log)
}

fn signed_quotient(out: &mut Writer<'_, '_>, x: Value, magnitude: u64) -> Value {
    let (width, log) = (out.function[x].ty.width(), magnitude.ilog2());
    let sign = out.with(Op::ShrS, x, width - 1);
    if magnitude.is_power_of_two() {
        let bias = out.with(Op::And, sign, magnitude - 1);
        let biased = out.apply(Op::Add, x, bias);
        return out.with(Op::ShrS, biased, log);
    }
    let reciprocal = ((1u128 << (width + log)) / u128::from(magnitude) + 1) as u64;
    let floor = if width == 32 {
        let wide = out.convert(Op::EXTEND_S, x);
        let product = out.with(Op::Mul, wide, reciprocal);
        let floor = out.with(Op::ShrS, product, 32 + log);
        out.convert(Op::WRAP, floor)
    } else {
        // The top bit of the reciprocal is set, so the multiplication takes it for a negative number.
        let high = out.with(Op::MulHighS, x, reciprocal);
        let high = out.apply(Op::Add, high, x);
        out.with(Op::ShrS, high, log)
    };
    out.apply(Op::Sub, floor, sign)
}
