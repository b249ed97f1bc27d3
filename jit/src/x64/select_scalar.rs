//! Selects arithmetic and conversions.

use super::address::Operand;
use super::inst::{Alu, Float, Op, Shift};
use super::registers::{RAX, RCX};
use super::select::Selector;
use crate::ir::{self, Scalar, Type, Value};

impl Selector<'_> {
    /// A left and a right operand, swapped if that is allowed and lets the instruction take in a load.
    fn pair(&mut self, a: Value, b: Value, commutes: bool) -> (Value, Operand) {
        let prefers_right = self.can_absorb(a) || self.function[a].op == ir::Op::Const;
        let (a, b) = if commutes && prefers_right && self.function[b].op != ir::Op::Const { (b, a) } else { (a, b) };
        (self.register(self.low_half(a)), self.operand(b))
    }

    pub fn integer(&mut self, value: Value) {
        let ir::Inst { op, ty, args: [a, b, _], is_safe, .. } = self.function[value];
        let (a, b) = if op.commutes() && self.function[a].op == ir::Op::Const { (b, a) } else { (a, b) };
        let (wide, constant) = (ty.is_wide(), self.function.as_constant(b));
        let fixed = |this: &mut Self, op: Op| {
            let args = [(this.demand(a), RAX), (this.demand(b), RCX)];
            this.emit_fixed(op, wide, value, &args);
        };
        let (op, left, right) = match op {
            ir::Op::Add if let Some(sum) = self.sum(value) => (Op::Lea, Value::NONE, sum),
            ir::Op::Sub if self.function.as_constant(a) == Some(0) => (Op::Negate, self.register(b), Operand::NONE),
            ir::Op::And if let Some(mask @ (0xff | 0xffff | 0xffff_ffff)) = constant => {
                let (bytes, from) = ((mask.count_ones() / 8) as u8, self.register(self.low_half(a)));
                (Op::Extend { bytes, signed: false }, Value::NONE, Operand::any(from))
            }
            _ if let Some(alu) = Alu::of(op) => {
                let (left, right) = self.pair(a, b, op.commutes());
                (Op::Alu(alu), left, right)
            }
            ir::Op::Mul if let Some(factor @ (3 | 5 | 9)) = constant => {
                let a = self.register(a);
                (Op::Lea, Value::NONE, Operand::indexed(a, a, (factor - 1).ilog2() as u8, 0))
            }
            ir::Op::Mul if let Some(imm) = self.immediate(b) => {
                (Op::MultiplyImm, Value::NONE, Operand { imm, ..self.register_or_memory(a) })
            }
            ir::Op::Mul => {
                let (left, right) = self.pair(a, b, true);
                (Op::Multiply, left, right)
            }
            ir::Op::MulHighU | ir::Op::MulHighS => {
                return fixed(self, Op::MultiplyHigh { signed: op == ir::Op::MulHighS });
            }
            ir::Op::DivS | ir::Op::DivU | ir::Op::RemS | ir::Op::RemU => {
                let (signed, remainder) =
                    (matches!(op, ir::Op::DivS | ir::Op::RemS), matches!(op, ir::Op::RemS | ir::Op::RemU));
                return fixed(self, Op::Divide { signed, remainder, checked: !is_safe });
            }
            _ => {
                let shift = match op {
                    ir::Op::Shl => Shift::Left,
                    ir::Op::ShrS => Shift::RightSigned,
                    ir::Op::ShrU => Shift::RightUnsigned,
                    ir::Op::Rotl => Shift::RotateLeft,
                    ir::Op::Rotr => Shift::RotateRight,
                    _ => unreachable!("{op} is not an integer operation"),
                };
                match constant {
                    Some(count) => {
                        (Op::ShiftImm(shift), self.register(a), Operand::imm((count as u32 % ty.width()) as i32))
                    }
                    None if self.features.bmi2 && !matches!(op, ir::Op::Rotl | ir::Op::Rotr) => {
                        (Op::ShiftAny(shift), self.register(self.low_half(b)), self.register_or_memory(a))
                    }
                    None => return fixed(self, Op::ShiftCl(shift)),
                }
            }
        };
        self.emit(op, wide, value, left, right);
    }

    pub fn scalar(&mut self, value: Value, op: Scalar) {
        use Scalar::*;
        let (ir::Inst { ty, args: [a, b, _], .. }, features) = (self.function[value], self.features);
        let arithmetic = |this: &mut Self, float: Float| {
            let (left, right) = this.pair(a, b, matches!(float, Float::Add | Float::Mul));
            (Op::Float(float), left, right)
        };
        let extend = |this: &mut Self, bytes: u8, signed: bool| {
            let is_whole = u32::from(bytes) * 8 == this.function[a].ty.width();
            let from =
                if is_whole { this.register_or_memory(a) } else { Operand::any(this.register(this.low_half(a))) };
            (Op::Extend { bytes, signed }, Value::NONE, from)
        };
        let (op, left, right) = match op {
            F32Add | F64Add => arithmetic(self, Float::Add),
            F32Sub | F64Sub => arithmetic(self, Float::Sub),
            F32Mul | F64Mul => arithmetic(self, Float::Mul),
            F32Div | F64Div => arithmetic(self, Float::Div),
            F32Min | F64Min | F32Max | F64Max => {
                let max = matches!(op, F32Max | F64Max);
                (Op::FloatExtreme { max }, self.register(a), Operand::register(self.register(b)))
            }
            F32Eq | F64Eq | F32Ne | F64Ne => {
                let (left, right) = self.pair(a, b, true);
                let equal = Op::FloatEqual { negated: matches!(op, F32Ne | F64Ne) };
                self.emit(equal, self.function[a].ty.is_wide(), value, left, right);
                return;
            }
            F32Abs | F64Abs => (Op::Float(Float::And), self.register(a), self.mask(ty, !ty.sign_bit())),
            F32Neg | F64Neg => (Op::Float(Float::Xor), self.register(a), self.mask(ty, ty.sign_bit())),
            F32Copysign | F64Copysign => {
                let [magnitude, sign] = [(a, !ty.sign_bit()), (b, ty.sign_bit())].map(|(part, bits)| {
                    let (part, mask) = (self.register(part), self.mask(ty, bits));
                    self.compute(Op::Float(Float::And), ty, part, mask)
                });
                (Op::Float(Float::Or), magnitude, Operand::register(sign))
            }
            I32Extend8S | I64Extend8S => extend(self, 1, true),
            I32Extend16S | I64Extend16S => extend(self, 2, true),
            I64ExtendI32S | I64Extend32S => extend(self, 4, true),
            I32WrapI64 | I64ExtendI32U => extend(self, 4, false),
            I32ReinterpretF32 | I64ReinterpretF64 | F32ReinterpretI32 | F64ReinterpretI64 => match self.can_absorb(a) {
                true => (Op::Move, Value::NONE, self.absorb(a)),
                false => (Op::Bitcast, self.register(a), Operand::NONE),
            },
            I32Clz | I64Clz if features.lzcnt => (Op::CountBits(op), Value::NONE, self.register_or_memory(a)),
            I32Ctz | I64Ctz if features.bmi1 => (Op::CountBits(op), Value::NONE, self.register_or_memory(a)),
            I32Popcnt | I64Popcnt if features.popcnt => (Op::CountBits(op), Value::NONE, self.register_or_memory(a)),
            _ => {
                let rounds = matches!(
                    op,
                    F32Ceil | F32Floor | F32Trunc | F32Nearest | F64Ceil | F64Floor | F64Trunc | F64Nearest
                );
                let is_missing =
                    if rounds { !features.sse41 } else { !(ty.is_float() || self.function[a].ty.is_float()) };
                (if is_missing { Op::Evaluate(op) } else { Op::Convert(op) }, self.register(a), Operand::NONE)
            }
        };
        self.emit(op, ty.is_wide(), value, left, right);
    }

    /// Some bits of a float, in a register.
    fn mask(&mut self, ty: Type, bits: u64) -> Operand {
        Operand::register(self.literal(ty, bits & ty.mask()))
    }
}
