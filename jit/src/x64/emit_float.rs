//! Emits floating-point arithmetic and conversions. Only the lowest lane of a vector register means anything.

use super::assembler::Label;
use super::emit::Emitter;
use super::encoding::{Form, Rm, Size, x64};
use super::inst::{Alu, Cc, Float, Op};
use super::registers::FLOAT_SCRATCH;
use crate::ir::Scalar;

/// The template for single or for double precision.
macro_rules! either {
    ($wide:expr, $single:ident | $double:ident; $($operands:tt)*) => {
        if $wide { Form::from(x64!($double $($operands)*)) } else { Form::from(x64!($single $($operands)*)) }
    };
}

impl Emitter<'_> {
    pub fn float(&mut self) {
        let (wide, left, result) = (self.inst.wide, self.left(), self.registers.result());
        match self.inst.op {
            Op::Float(op) if self.features.avx => {
                let form = match op {
                    Float::Add => either!(wide, vaddss | vaddsd; xmm0, xmm0, [rax]),
                    Float::Sub => either!(wide, vsubss | vsubsd; xmm0, xmm0, [rax]),
                    Float::Mul => either!(wide, vmulss | vmulsd; xmm0, xmm0, [rax]),
                    Float::Div => either!(wide, vdivss | vdivsd; xmm0, xmm0, [rax]),
                    Float::And => x64!(vandps xmm0, xmm0, [rax]).into(),
                    Float::Or => x64!(vorps xmm0, xmm0, [rax]).into(),
                    Float::Xor => x64!(vxorps xmm0, xmm0, [rax]).into(),
                };
                let right = self.right();
                self.asm.ternary(form, Size::Template, result, left, right);
            }
            Op::Float(op) => {
                let other = self.tie();
                self.asm.binary(two_operand(op, wide), false, result, other);
            }
            Op::FloatCompare => {
                let right = self.right();
                self.asm.binary(either!(wide, ucomiss | ucomisd; xmm0, [rax]), false, left, right);
            }
            Op::FloatEqual { negated } => {
                self.copy(FLOAT_SCRATCH, left);
                let (right, predicate) = (self.right(), if negated { 4 } else { 0 });
                self.asm.binary(either!(wide, cmpss | cmpsd; xmm0, [rax], predicate), false, FLOAT_SCRATCH, right);
                self.bitcast(false, result, FLOAT_SCRATCH);
                self.combine_imm(Alu::And, false, result.into(), 1);
            }
            Op::FloatExtreme { max } => {
                // The processor's own instructions are wrong for a NaN and for zeros of both signs.
                let other = self.tie();
                self.asm.binary(either!(wide, ucomiss | ucomisd; xmm0, [rax]), false, result, other);
                let done = self.detour_if(Cc::EQUAL);
                let form = if max {
                    either!(wide, maxss | maxsd; xmm0, [rax])
                } else {
                    either!(wide, minss | minsd; xmm0, [rax])
                };
                self.asm.binary(form, false, result, other);
                self.asm.bind(done);
            }
            Op::Convert(op) if result.is_float() => self.convert(op),
            Op::Convert(op) => self.truncate(op),
            op => unreachable!("{op:?} is emitted elsewhere"),
        }
    }

    fn convert(&mut self, op: Scalar) {
        use Scalar::*;
        let (wide, from, result) = (self.inst.wide, self.left(), self.registers.result());
        // These keep the rest of the register, and would wait for whatever last wrote it.
        if result != from {
            self.load_bits(result, 0);
        }
        let round = |mode: i8| (either!(wide, roundss | roundsd; xmm0, [rax], mode | 8), false);
        let (form, from_wide) = match op {
            F32Nearest | F64Nearest => round(0),
            F32Floor | F64Floor => round(1),
            F32Ceil | F64Ceil => round(2),
            F32Trunc | F64Trunc => round(3),
            F32Sqrt | F64Sqrt => (either!(wide, sqrtss | sqrtsd; xmm0, [rax]), false),
            F32DemoteF64 | F64PromoteF32 => (either!(wide, cvtsd2ss | cvtss2sd; xmm0, [rax]), false),
            _ => (from_integer(wide), !matches!(op, F32ConvertI32S | F64ConvertI32S)),
        };
        let done = matches!(op, F32ConvertI64U | F64ConvertI64U).then(|| {
            self.test(true, from);
            self.detour_if(Cc::SIGN)
        });
        self.asm.binary(form, from_wide, result, from);
        done.into_iter().for_each(|done| self.asm.bind(done));
    }

    /// The processor gives the lowest integer for whatever it cannot convert. The runtime sorts those cases out.
    fn truncate(&mut self, op: Scalar) {
        let (wide, result, name) = (self.inst.wide, self.registers.result(), op.name());
        let (from_double, is_signed) = (name.contains("f64"), name.ends_with("_s"));
        self.asm.binary(
            either!(from_double, cvttss2si | cvttsd2si; eax, [rax]),
            wide || !is_signed,
            result,
            self.left(),
        );
        let is_doubtful = if is_signed {
            self.combine_imm(Alu::Compare, wide, result.into(), 1);
            Cc::OVERFLOW
        } else if wide {
            self.test(true, result);
            Cc::SIGN
        } else {
            let greatest = self.asm.literal(u32::MAX.into());
            self.asm.binary(x64!(cmp eax, [rax]), true, result, greatest);
            Cc::ABOVE
        };
        let done = self.detour_if(is_doubtful);
        self.asm.bind(done);
    }

    pub fn float_detour(&mut self, back: Label) {
        let (wide, left, result) = (self.inst.wide, self.left(), self.registers.result());
        match self.inst.op {
            Op::FloatExtreme { max } => {
                let right = self.registers.arg(1).expect("it is in a register");
                let (other, is_nan) = (Rm::from(if right == result { left } else { right }), self.asm.label());
                self.asm.jump_if(Cc::PARITY, is_nan);
                self.asm.binary(two_operand(if max { Float::And } else { Float::Or }, wide), false, result, other);
                self.asm.jump(back);
                self.asm.bind(is_nan);
                self.asm.binary(two_operand(Float::Add, wide), false, result, other);
            }
            // An integer with its top bit set is halved, keeping its lowest bit so that it still rounds rightly.
            Op::Convert(_) if result.is_float() => {
                let (half, is_even) = (self.registers.temporary(), self.asm.label());
                self.copy(half, left);
                self.asm.unary(x64!(shr DWORD [rax], 1), true, half);
                self.asm.jump_if(Cc::ABOVE_OR_EQUAL, is_even);
                self.combine_imm(Alu::Or, true, half.into(), 1);
                self.asm.bind(is_even);
                self.asm.binary(from_integer(wide), true, result, half);
                self.asm.binary(two_operand(Float::Add, wide), false, result, result);
            }
            _ => self.call_detour(),
        }
    }
}

fn from_integer(wide: bool) -> Form {
    either!(wide, cvtsi2ss | cvtsi2sd; xmm0, DWORD [rax])
}

fn two_operand(op: Float, wide: bool) -> Form {
    match op {
        Float::Add => either!(wide, addss | addsd; xmm0, [rax]),
        Float::Sub => either!(wide, subss | subsd; xmm0, [rax]),
        Float::Mul => either!(wide, mulss | mulsd; xmm0, [rax]),
        Float::Div => either!(wide, divss | divsd; xmm0, [rax]),
        Float::And => x64!(andps xmm0, [rax]).into(),
        Float::Or => x64!(orps xmm0, [rax]).into(),
        Float::Xor => x64!(xorps xmm0, [rax]).into(),
    }
}
