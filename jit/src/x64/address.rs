//! Chooses the right operands of instructions: immediates, address modes, and loads that their user can make itself.

use std::mem::offset_of;

use hotphi_vm::Trap;
use hotphi_vm::runtime::{Bounds, Context};

use super::inst::{Alu, Base, Cc, Op, Right};
use super::select::Selector;
use crate::ir::{self, Type, Value};

/// A right operand, before it is part of an instruction.
#[derive(Clone, Copy)]
pub(super) struct Operand {
    pub right: Right,
    pub parts: [Value; 2],
    pub imm: i32,
    /// The load that it stands for.
    pub source: Value,
}

impl Operand {
    pub const NONE: Operand = Operand { right: Right::None, parts: [Value::NONE; 2], imm: 0, source: Value::NONE };

    pub fn any(value: Value) -> Operand {
        Operand { right: Right::Any, parts: [value, Value::NONE], ..Operand::NONE }
    }

    pub fn register(value: Value) -> Operand {
        Operand { right: Right::Register, ..Operand::any(value) }
    }

    pub fn imm(imm: i32) -> Operand {
        Operand { right: Right::Imm, imm, ..Operand::NONE }
    }

    pub fn literal(bits: u64) -> Operand {
        Operand { right: Right::Literal(bits), ..Operand::NONE }
    }

    pub fn context(offset: u32) -> Operand {
        Operand { right: Right::Memory { base: Base::Context, shift: 0, disp: offset as i32 }, ..Operand::NONE }
    }

    pub fn at(base: Value, disp: usize) -> Operand {
        Operand::indexed(base, Value::NONE, 0, disp as i32)
    }

    /// The base or the index may be absent.
    pub fn indexed(base: Value, index: Value, shift: u8, disp: i32) -> Operand {
        let right = Right::Memory { base: if base == Value::NONE { Base::None } else { Base::Value }, shift, disp };
        Operand { right, parts: [index, base], ..Operand::NONE }
    }
}

impl Selector<'_> {
    /// An integer constant that an instruction of its type can hold.
    pub fn immediate(&self, value: Value) -> Option<i32> {
        let inst = &self.function[value];
        (inst.op == ir::Op::Const && !inst.ty.is_float()).then(|| i32::try_from(inst.ty.signed(inst.imm)).ok())?
    }

    /// The cheapest way to give a value to an instruction of its own type.
    pub fn operand(&mut self, value: Value) -> Operand {
        match self.immediate(value) {
            Some(imm) => Operand::imm(imm),
            None => self.register_or_memory(value),
        }
    }

    pub fn register_or_memory(&mut self, value: Value) -> Operand {
        if self.can_absorb(value) {
            return self.absorb(value);
        }
        let value = self.demand(self.low_half(value));
        self.function.as_constant(value).map_or(Operand::any(value), Operand::literal)
    }

    /// Whether a value is a load that the instruction at hand can make for it.
    /// That reorders no trap, since no other load and nothing with an effect lies between.
    #[inline]
    pub fn is_absorbable(&self, value: Value) -> bool {
        const FURTHEST: usize = 12;
        let is_load = |value: Value| matches!(self.function[value].op, ir::Op::Load(_));
        let mut before = self.before.iter().rev().take(FURTHEST).copied();
        is_load(value) & (self.use_counts[value] == 1)
            && before.find(|&other| is_load(other) | self.function[other].has_effect()) == Some(value)
            && !self.is_needed(value)
    }

    /// The same, for an instruction that reads the whole width of its type.
    pub fn can_absorb(&self, value: Value) -> bool {
        let inst = &self.function[value];
        self.is_absorbable(value)
            && matches!(inst.op, ir::Op::Load(op) if u32::from(op.info().width) * 8 == inst.ty.width())
    }

    pub fn absorb(&mut self, load: Value) -> Operand {
        (self.absorbed, self.before) = (load, &[]);
        self.heap(load)
    }

    /// The memory that a load or a store touches, checked if the memory has no guards.
    pub fn heap(&mut self, access: Value) -> Operand {
        let function = self.function;
        let ir::Inst { op: ir::Op::Load(op) | ir::Op::Store(op), args: [address, ..], imm: offset, is_safe, .. } =
            function[access]
        else {
            unreachable!("it is a load or a store")
        };
        const NEAR: u64 = i32::MAX as u64 - 8;

        // The address wraps and the address mode does not, so only arithmetic that cannot wrap may move into it.
        let (mut index, mut shift, mut disp) = (address, 0, offset);
        if let Some((ir::Op::Add, inner, constant)) = function.with_constant(index)
            && constant + disp <= NEAR
            && function.possible_bits(inner) + constant <= u32::MAX.into()
        {
            (index, disp) = (inner, disp + constant);
        }
        if let Some((ir::Op::Shl, inner, count @ 1..=3)) = function.with_constant(index)
            && function.possible_bits(inner) << count <= u32::MAX.into()
        {
            (index, shift) = (inner, count as u8);
        }
        match function.as_constant(index) {
            Some(constant) if shift == 0 && constant + disp <= NEAR => (index, disp) = (Value::NONE, disp + constant),
            _ => index = self.register(index),
        }
        if disp > NEAR {
            let far = self.literal(Type::I32, disp);
            (index, shift, disp) =
                (self.compute(Op::Lea, Type::I64, Value::NONE, Operand::indexed(far, index, shift, 0)), 0, 0);
        }

        if self.module.engine.settings.bounds == Bounds::Explicit && !is_safe {
            let end = Operand::indexed(Value::NONE, index, shift, disp as i32 + i32::from(op.info().width));
            let end = self.compute(Op::Lea, Type::I64, Value::NONE, end);
            let len = Operand::context(offset_of!(Context, memory_len) as u32);
            self.emit(Op::Alu(Alu::Compare), true, Value::NONE, end, len);
            self.emit_bare(Op::TrapIf(Cc::ABOVE, Trap::MemoryOutOfBounds)).source = access;
        }
        let right = Right::Memory { base: Base::Heap, shift, disp: disp as i32 };
        Operand { right, parts: [index, Value::NONE], imm: 0, source: access }
    }

    /// A sum as an address mode, if that saves an instruction.
    pub fn sum(&mut self, value: Value) -> Option<Operand> {
        let function = self.function;
        let scaled = |this: &Self, value: Value| match this.sole(value).and(function.with_constant(value)) {
            Some((ir::Op::Shl, index, count @ 1..=3)) => Some((index, count as u8)),
            _ => None,
        };
        let [mut a, mut b, _] = function[value].args;
        let (mut disp, mut saves) = (0, false);
        if let Some(constant) = self.immediate(b) {
            (b, disp) = (Value::NONE, constant);
            if let Some(&ir::Inst { op: ir::Op::Add, args: [x, y, _], .. }) = self.sole(a) {
                (a, b, saves) = (x, y, !self.can_absorb(x) && !self.can_absorb(y));
                saves.then_some(())?;
            }
        }
        let (base, (index, shift)) = match (scaled(self, a), (b != Value::NONE).then(|| scaled(self, b)).flatten()) {
            (_, Some(scaled)) => (a, scaled),
            (Some(scaled), _) => (b, scaled),
            _ if saves => (a, (b, 0)),
            _ => return None,
        };
        let [base, index] = [base, index].map(|v| if v == Value::NONE { v } else { self.register(self.low_half(v)) });
        Some(Operand::indexed(base, index, shift, disp))
    }
}
