//! Emits moves and integer arithmetic, and hands the other instructions on.

use hotphi_vm::Trap;

use super::emit::Emitter;
use super::encoding::{Form, Rm, Size, x64};
use super::inst::{Alu, Cc, Op, Right, Shift};
use super::registers::{FUEL, PROFILE, RAX, RCX, RDX, Register};
use crate::ir::Scalar;

/// One of six templates that differ in their mnemonic alone.
macro_rules! alu {
    ($alu:expr; $($operands:tt)*) => {
        match $alu {
            Alu::Add => Form::from(x64!(add $($operands)*)),
            Alu::Sub => x64!(sub $($operands)*).into(),
            Alu::And => x64!(and $($operands)*).into(),
            Alu::Or => x64!(or $($operands)*).into(),
            Alu::Xor => x64!(xor $($operands)*).into(),
            Alu::Compare => x64!(cmp $($operands)*).into(),
        }
    };
}

macro_rules! shift {
    ($shift:expr; $($operands:tt)*) => {
        match $shift {
            Shift::Left => Form::from(x64!(shl $($operands)*)),
            Shift::RightSigned => x64!(sar $($operands)*).into(),
            Shift::RightUnsigned => x64!(shr $($operands)*).into(),
            Shift::RotateLeft => x64!(rol $($operands)*).into(),
            Shift::RotateRight => x64!(ror $($operands)*).into(),
        }
    };
}

impl Emitter<'_> {
    #[inline]
    pub fn instruction(&mut self) {
        let (wide, imm, result, flags) = (self.inst.wide, self.inst.imm, self.registers.result(), self.flags.take());
        match self.inst.op {
            Op::Param(_) => {}
            Op::Move => match self.inst.right {
                Right::Literal(bits) => self.load_bits(result, bits),
                _ => {
                    let from = self.right();
                    self.load(wide, result, from);
                }
            },
            Op::Extend { bytes, signed } => {
                let form = match (bytes, signed) {
                    (1, false) => Form::from(x64!(movzx eax, BYTE [rax])),
                    (1, true) => x64!(movsx eax, BYTE [rax]).into(),
                    (2, false) => x64!(movzx eax, WORD [rax]).into(),
                    (2, true) => x64!(movsx eax, WORD [rax]).into(),
                    (_, false) => x64!(mov eax, [rax]).into(),
                    (_, true) => x64!(movsxd rax, DWORD [rax]).without_rex().into(),
                };
                let from = self.right();
                let is_byte_register = bytes == 1 && matches!(from, Rm::Register(_));
                let size = if wide && signed {
                    Size::Wide
                } else if is_byte_register {
                    Size::Byte
                } else {
                    Size::Template
                };
                self.asm.binary(form, size, result, from);
            }
            Op::Bitcast => self.bitcast(wide, result, self.left()),
            Op::Store(bytes) => {
                let to = self.right();
                match (self.registers.arg(0), bytes) {
                    (Some(from), 1) => self.asm.binary(x64!(mov[rax], al), Size::Byte, from, to),
                    (Some(from), 2) => self.asm.binary(x64!(mov[rax], ax), false, from, to),
                    (Some(from), _) => self.store(wide, to, from),
                    (None, 1) => self.asm.unary(x64!(mov BYTE [rax], imm as i8), false, to),
                    (None, 2) => self.asm.unary(x64!(mov WORD [rax], imm as i16), false, to),
                    (None, _) => self.asm.unary(x64!(mov DWORD [rax], imm), wide, to),
                }
            }
            Op::Lea => self.read(x64!(lea eax, [rax]), result),
            Op::Alu(alu) => self.combine(alu),
            Op::AluToMemory(alu, bytes) => {
                let to = self.right();
                match (self.registers.arg(0), bytes) {
                    (Some(from), _) => self.asm.binary(alu!(alu; [rax], eax), wide, from, to),
                    (None, 1) => self.asm.unary(alu!(alu; BYTE [rax], imm as i8), false, to),
                    (None, 2) => self.asm.unary(alu!(alu; WORD [rax], imm as i16).shortened(), false, to),
                    (None, _) => self.combine_imm(alu, wide, to, imm),
                }
            }
            Op::Test => match self.inst.right {
                Right::Imm if (0..256).contains(&imm) => {
                    self.asm.unary(x64!(test BYTE [rax], imm as i8), Size::Byte, self.left())
                }
                Right::Imm => self.asm.unary(x64!(test DWORD [rax], imm), wide, self.left()),
                _ => self.read(x64!(test[rax], eax), self.left()),
            },
            Op::TestZero if flags == Some((self.left(), wide)) => {}
            Op::TestZero => self.test(wide, self.left()),
            Op::Negate => {
                self.copy(result, self.left());
                self.asm.unary(x64!(neg DWORD [rax]), wide, result);
            }
            Op::Multiply => {
                let other = self.tie();
                self.asm.binary(x64!(imul eax, [rax]), wide, result, other);
            }
            Op::MultiplyImm => self.read(Form::from(x64!(imul eax, [rax], imm)).shortened(), result),
            Op::MultiplyHigh { signed: true } => self.asm.unary(x64!(imul DWORD [rax]), wide, RCX),
            Op::MultiplyHigh { signed: false } => self.asm.unary(x64!(mul DWORD [rax]), wide, RCX),
            Op::Divide { signed, checked, .. } => self.divide(signed, checked),
            Op::ShiftImm(shift) => self.shift(shift),
            Op::ShiftAny(shift) => {
                let form = match shift {
                    Shift::Left => Form::from(x64!(shlx eax, [rax], eax)),
                    Shift::RightSigned => x64!(sarx eax, [rax], eax).into(),
                    _ => x64!(shrx eax, [rax], eax).into(),
                };
                let value = self.right();
                self.asm.ternary(form, wide.into(), result, self.left(), value);
            }
            Op::ShiftCl(shift) => self.asm.unary(shift!(shift; DWORD [rax], cl), wide, RAX),
            Op::CountBits(Scalar::I32Clz | Scalar::I64Clz) => self.read(x64!(lzcnt eax, [rax]), result),
            Op::CountBits(Scalar::I32Ctz | Scalar::I64Ctz) => self.read(x64!(tzcnt eax, [rax]), result),
            Op::CountBits(_) => self.read(x64!(popcnt eax, [rax]), result),
            Op::SetIf(cc) => {
                self.asm.unary(Form::from(x64!(seto[rax])).plus(cc.0), Size::Byte, result);
                self.asm.binary(x64!(movzx eax, BYTE [rax]), Size::Byte, result, result);
            }
            Op::MoveIf(cc) => self.move_if(cc),
            Op::TrapIf(cc, trap) => self.trap_if(cc, trap),
            Op::Charge => self.asm.binary(x64!(lea eax, [rax]), true, FUEL, Rm::at(FUEL, -imm as usize)),
            Op::Count => self.asm.unary(x64!(inc DWORD [rax]), false, Rm::at(PROFILE, imm as usize)),
            Op::TestFuel => self.test(true, FUEL),
            Op::Call(_) | Op::TailCall(_) | Op::Return | Op::ErrandIf(..) | Op::Evaluate(_) => self.linkage(),
            _ => self.float(),
        }
    }

    /// An instruction on a register and the right operand.
    #[inline(always)]
    fn read(&mut self, form: impl Into<Form>, register: Register) {
        let right = self.right();
        self.asm.binary(form, self.inst.wide, register, right);
    }

    pub fn test(&mut self, wide: bool, register: Register) {
        self.asm.binary(x64!(test[rax], eax), wide, register, register);
    }

    pub fn combine_imm(&mut self, alu: Alu, wide: bool, to: Rm, imm: i32) {
        self.asm.unary(alu!(alu; DWORD [rax], imm).shortened(), wide, to);
    }

    fn combine(&mut self, alu: Alu) {
        let (wide, imm, left, result) = (self.inst.wide, self.inst.imm, self.left(), self.registers.result());
        let sum = |index, disp| Rm::Memory { base: Some(left), index, shift: 0, disp };
        let right = self.registers.arg(1).filter(|_| self.inst.right == Right::Any);
        match (alu, self.inst.right) {
            (Alu::Compare, Right::Imm) if imm == 0 => return self.test(wide, left),
            (Alu::Compare, Right::Imm) => return self.combine_imm(alu, wide, left.into(), imm),
            (Alu::Compare, _) => return self.read(x64!(cmp eax, [rax]), left),
            (Alu::Add, Right::Imm) if result != left => {
                return self.asm.binary(x64!(lea eax, [rax]), wide, result, sum(None, imm));
            }
            (Alu::Add, _) if result != left && right.is_some_and(|right| right != result) => {
                return self.asm.binary(x64!(lea eax, [rax]), wide, result, sum(right, 0));
            }
            (_, Right::Imm) => {
                self.copy(result, left);
                self.combine_imm(alu, wide, result.into(), imm);
            }
            _ => {
                let other = self.tie();
                self.asm.binary(alu!(alu; eax, [rax]), wide, result, other);
            }
        }
        self.flags = Some((result, wide));
    }

    fn shift(&mut self, shift: Shift) {
        let (wide, count, left, result) = (self.inst.wide, self.inst.imm as u8, self.left(), self.registers.result());
        match (shift, count) {
            (Shift::Left, 1..=3) if result != left => {
                let (base, shift) = if count == 1 { (Some(left), 0) } else { (None, count) };
                self.asm.binary(
                    x64!(lea eax, [rax]),
                    wide,
                    result,
                    Rm::Memory { base, index: Some(left), shift, disp: 0 },
                );
            }
            (Shift::RotateLeft, _) if result != left && self.features.bmi2 => {
                self.asm.binary(x64!(rorx eax, [rax], count.wrapping_neg() as i8 & 63), wide, result, left);
            }
            _ => {
                self.copy(result, left);
                self.asm.unary(shift!(shift; DWORD [rax], BYTE count as i8), wide, result);
            }
        }
    }

    fn move_if(&mut self, cc: Cc) {
        let (wide, result) = (self.inst.wide, self.registers.result());
        let is_swapped = result != self.left() && self.registers.arg(1) == Some(result);
        let (cc, other) = (if is_swapped { cc.negated() } else { cc }, self.tie());
        if !result.is_float() {
            return self.asm.binary(Form::from(x64!(cmovo eax, [rax])).plus(cc.0), wide, result, other);
        }
        let done = self.asm.label();
        self.asm.jump_if(cc.negated(), done);
        match other {
            Rm::Register(other) => self.copy(result, other),
            _ => self.load(wide, result, other),
        }
        self.asm.bind(done);
    }

    /// `rax` by `rcx`.
    fn divide(&mut self, signed: bool, checked: bool) {
        let wide = self.inst.wide;
        if checked {
            self.test(wide, RCX);
            self.trap_if(Cc::EQUAL, Trap::DivisionByZero);
        }
        if !signed {
            self.asm.load_bits(RDX, 0);
            return self.asm.unary(x64!(div DWORD [rax]), wide, RCX);
        }
        self.combine_imm(Alu::Compare, wide, RCX.into(), -1);
        let done = self.detour_if(Cc::EQUAL);
        self.asm.plain(if wide { x64!(cqo) } else { x64!(cdq) });
        self.asm.unary(x64!(idiv DWORD [rax]), wide, RCX);
        self.asm.bind(done);
    }

    /// The processor faults if the quotient overflows, even when only the remainder is wanted.
    pub fn divide_by_minus_one(&mut self, remainder: bool) {
        if remainder {
            return self.asm.load_bits(RDX, 0);
        }
        self.asm.unary(x64!(neg DWORD [rax]), self.inst.wide, RAX);
        self.trap_if(Cc::OVERFLOW, Trap::IntegerOverflow);
    }
}
