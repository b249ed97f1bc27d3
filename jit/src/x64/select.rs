//! Selects machine instructions, walking the function backwards.
//!
//! An instruction takes in what it can of its arguments' definitions: an immediate, an address mode, a load, a
//! comparison. It asks for a register only for the rest, and a pure instruction that nobody has asked for is left out.

use std::mem::offset_of;

use hotphi_vm::Trap;
use hotphi_vm::runtime::{Context, Module, TableView};

use super::Features;
use super::address::Operand;
use super::inst::{Alu, Cc, Inst, Machine, Op};
use super::registers::Register;
use crate::index::Table;
use crate::ir::{self, Block, Cond, Function, Scalar, Type, Value};

pub(super) struct Selector<'s> {
    pub function: &'s Function<'s>,
    pub module: &'s Module,
    pub features: Features,
    pub machine: Machine,
    pub use_counts: Table<Value, u32>,
    needed: Table<Value, bool>,
    /// The instruction at hand.
    pub current: Value,
    /// The instructions before it in its block, from which it may take in a load.
    pub before: &'s [Value],
    /// A load that has become part of a later instruction.
    pub absorbed: Value,
    /// The parameters that arrive in registers, which must all be claimed before anything else runs.
    pub params: Vec<Inst>,
}

/// What a comparison leaves in the flags.
#[derive(Clone, Copy)]
enum Flags {
    Is(Cc),
    FloatEqual { negated: bool },
}

pub fn select(function: &Function<'_>, module: &Module, features: Features) -> Machine {
    let mut types = Table::with_capacity(function.insts.len() * 3 / 2);
    types.extend(function.insts.iter().map(|inst| inst.ty));
    let machine = Machine {
        insts: Vec::with_capacity(function.insts.len() + function.blocks.len()),
        blocks: Table::filled(function.blocks.len(), 0..0),
        types,
        profile: None,
        fixed: Vec::with_capacity(function.insts.len() / 3),
        phi_args: Vec::with_capacity(function.blocks.len()),
    };
    let mut selector = Selector {
        function,
        module,
        features,
        machine,
        use_counts: function.use_counts(),
        needed: Table::filled(function.insts.len(), false),
        current: Value::NONE,
        before: &[],
        absorbed: Value::NONE,
        params: Vec::new(),
    };
    function.blocks.keys().rev().for_each(|block| selector.block(block));

    let mut machine = selector.machine;
    machine.insts.append(&mut selector.params);
    machine.insts.reverse();
    let len = machine.insts.len() as u32;
    machine.blocks.iter_mut().for_each(|range| *range = len - range.end..len - range.start);
    machine.blocks[Block::ENTRY].start = 0;
    machine
}

impl Inst {
    pub(super) fn imm(&mut self, imm: i32) -> &mut Inst {
        self.imm = imm;
        self
    }
}

impl Selector<'_> {
    fn block(&mut self, block: Block) {
        let (function, first) = (self.function, self.machine.insts.len());
        let insts = &function[block].insts;
        for (at, &value) in insts.iter().enumerate().rev() {
            if (value != self.absorbed) & (self.needed[value] | function[value].has_effect()) {
                (self.current, self.before) = (value, &insts[..at]);
                let start = self.machine.insts.len();
                self.instruction(block, value);
                self.machine.insts[start..].reverse();
            }
        }
        self.machine.blocks[block] = first as u32..self.machine.insts.len() as u32;
    }

    pub fn is_needed(&self, value: Value) -> bool {
        self.needed[value]
    }

    pub fn temporary(&mut self, ty: Type) -> Value {
        self.machine.types.add(ty)
    }

    #[inline(always)]
    pub fn emit(&mut self, op: Op, wide: bool, result: Value, left: Value, right: Operand) -> &mut Inst {
        let Operand { right, parts: [index, base], imm, source } = right;
        let source = if source == Value::NONE { self.current } else { source };
        self.machine.insts.push_mut(Inst {
            op,
            wide,
            result,
            args: [left, index, base],
            right,
            imm,
            list: 0..0,
            source,
        })
    }

    pub fn emit_bare(&mut self, op: Op) -> &mut Inst {
        self.emit(op, false, Value::NONE, Value::NONE, Operand::NONE)
    }

    /// An instruction that gives a new value.
    pub fn compute(&mut self, op: Op, ty: Type, left: Value, right: Operand) -> Value {
        let result = self.temporary(ty);
        self.emit(op, ty.is_wide(), result, left, right);
        result
    }

    /// An instruction whose arguments, which may be constants, must be in particular registers.
    pub fn emit_fixed(&mut self, op: Op, wide: bool, result: Value, args: &[(Value, Register)]) -> &mut Inst {
        let start = self.machine.fixed.len() as u32;
        self.machine.fixed.extend_from_slice(args);
        let inst = self.emit(op, wide, result, Value::NONE, Operand::NONE);
        inst.list = start..start + args.len() as u32;
        inst
    }

    /// Asks for a value to be computed, unless it is a constant. A widened value is the same bits as the narrow one.
    #[inline]
    pub fn demand(&mut self, mut value: Value) -> Value {
        if self.function[value].op == ir::Op::EXTEND_U {
            value = self.function[value].args[0];
        }
        self.needed[value] = true;
        value
    }

    /// A value for a register. A constant is made anew for each use, so that it never needs a slot.
    #[inline(always)]
    pub fn register(&mut self, value: Value) -> Value {
        let value = self.demand(value);
        match self.function[value] {
            ir::Inst { op: ir::Op::Const, ty, imm, .. } => self.literal(ty, imm),
            _ => value,
        }
    }

    #[inline(never)]
    pub fn literal(&mut self, ty: Type, bits: u64) -> Value {
        self.compute(Op::Move, ty, Value::NONE, Operand::literal(bits))
    }

    /// The definition of a value that only the instruction at hand uses.
    #[inline]
    pub fn sole(&self, value: Value) -> Option<&ir::Inst> {
        (self.use_counts[value] == 1).then(|| &self.function[value])
    }

    /// The same value, for an instruction that ignores the upper half of its register.
    #[inline]
    pub fn low_half(&self, value: Value) -> Value {
        let inst = &self.function[value];
        if inst.op == ir::Op::WRAP && self.use_counts[value] == 1 { inst.args[0] } else { value }
    }

    fn instruction(&mut self, block: Block, value: Value) {
        let (function, layout) = (self.function, &self.module.layout);
        let ir::Inst { op, ty, args: [a, b, _], imm, is_safe, .. } = function[value];
        let load = |this: &mut Self, from: Operand| _ = this.emit(Op::Move, ty.is_wide(), value, Value::NONE, from);
        match op {
            ir::Op::Compare(_)
            | ir::Op::Scalar(Scalar::F32Lt | Scalar::F32Gt | Scalar::F32Le | Scalar::F32Ge)
            | ir::Op::Scalar(Scalar::F64Lt | Scalar::F64Gt | Scalar::F64Le | Scalar::F64Ge) => {
                let cc = self.comparison(value, true);
                self.emit(Op::SetIf(cc), false, value, Value::NONE, Operand::NONE);
            }
            ir::Op::Select => self.choice(value),
            ir::Op::Load(op) => {
                let (from, bytes) = (self.heap(value), op.info().width);
                if u32::from(bytes) * 8 == ty.width() {
                    return load(self, from);
                }
                self.emit(Op::Extend { bytes, signed: op.loads_signed() }, ty.is_wide(), value, Value::NONE, from);
            }
            ir::Op::Store(op) => self.store_to_heap(value, b, op.info().width),
            ir::Op::GlobalGet => load(self, Operand::context(layout.global(imm as u32))),
            ir::Op::GlobalSet => self.store_whole(Operand::context(layout.global(imm as u32)), a),
            ir::Op::ImportGet | ir::Op::ImportSet => {
                let cell = Operand::at(self.pointer(layout.global(imm as u32) as usize), 0);
                if op == ir::Op::ImportGet { load(self, cell) } else { self.store_whole(cell, a) }
            }
            ir::Op::MemorySize => {
                let len = self.pointer(offset_of!(Context, memory_len));
                let shift = Op::ShiftImm(super::inst::Shift::RightUnsigned);
                self.emit(shift, true, value, len, Operand::imm(hotphi_vm::bytecode::PAGE_SIZE.ilog2() as i32));
            }
            ir::Op::TableSize => {
                load(self, Operand::context(layout.table(imm as u32) + offset_of!(TableView, len) as u32))
            }
            ir::Op::TableGet | ir::Op::Callee => {
                let (view, index) = (layout.table(imm as u32), self.register(a));
                if !is_safe {
                    let len = Operand::context(view + offset_of!(TableView, len) as u32);
                    self.emit(Op::Alu(Alu::Compare), false, Value::NONE, index, len);
                    let trap = if op == ir::Op::Callee { Trap::UndefinedElement } else { Trap::TableOutOfBounds };
                    self.emit_bare(Op::TrapIf(Cc::ABOVE_OR_EQUAL, trap));
                }
                let elements = self.pointer(view as usize + offset_of!(TableView, elements));
                load(self, Operand::indexed(elements, index, 3, 0));
            }
            ir::Op::Identity => {
                self.emit(Op::Lea, true, value, Value::NONE, Operand::context(layout.func_ref(imm as u32)));
            }
            ir::Op::Jump => {
                let (edge, start) = (function[block].succs[0], self.machine.phi_args.len() as u32);
                for &phi in &function[edge.block].phis {
                    let arg = self.demand(function.args(phi)[edge.index as usize]);
                    self.machine.phi_args.push(arg);
                }
                self.emit_bare(Op::Jump).list = start..self.machine.phi_args.len() as u32;
            }
            ir::Op::Branch => {
                let branch = match self.condition(a) {
                    Flags::Is(cc) => Op::Branch(cc),
                    Flags::FloatEqual { negated } => Op::BranchFloatEqual { negated },
                };
                self.emit_bare(branch);
            }
            ir::Op::Switch => {
                let in_range = function.possible_bits(a) < function.cases[imm as usize].len() as u64;
                let index = self.register(a);
                self.emit(Op::Switch { in_range }, false, Value::NONE, index, Operand::NONE).imm(imm as i32);
            }
            ir::Op::Unreachable => _ = self.emit_bare(Op::Trap(Trap::Unreachable)),
            _ if op.acts() || op.is_pinned() => self.linkage(value),
            ir::Op::Scalar(op) | ir::Op::Truncate(op) => self.scalar(value, op),
            _ => self.integer(value),
        }
    }

    /// Loads a word of the context.
    pub fn pointer(&mut self, offset: usize) -> Value {
        self.compute(Op::Move, Type::I64, Value::NONE, Operand::context(offset as u32))
    }

    fn choice(&mut self, value: Value) {
        let ir::Inst { ty, args: [condition, yes, no], .. } = self.function[value];
        // Making a constant may change the flags, so these come first.
        let (no, yes) = (self.register(no), self.register(yes));
        let cc = match self.function[condition].op {
            ir::Op::Scalar(Scalar::F32Eq | Scalar::F32Ne | Scalar::F64Eq | Scalar::F64Ne) => self.test_zero(condition),
            _ => match self.condition(condition) {
                Flags::Is(cc) => cc,
                Flags::FloatEqual { .. } => unreachable!("that is the case above"),
            },
        };
        self.emit(Op::MoveIf(cc), ty.is_wide(), value, no, Operand::any(yes));
    }

    /// Sets the flags by whether a value is not zero. A comparison is made again for each use, which costs less than
    /// keeping its result.
    fn condition(&mut self, value: Value) -> Flags {
        use Scalar::*;
        let (ir::Inst { op, args: [a, b, _], .. }, is_sole) = (self.function[value], self.use_counts[value] == 1);
        match op {
            ir::Op::Scalar(op @ (F32Eq | F32Ne | F64Eq | F64Ne)) => {
                self.compare_floats(a, b, is_sole);
                Flags::FloatEqual { negated: matches!(op, F32Ne | F64Ne) }
            }
            ir::Op::Compare(_) | ir::Op::Scalar(F32Lt | F32Gt | F32Le | F32Ge | F64Lt | F64Gt | F64Le | F64Ge) => {
                Flags::Is(self.comparison(value, is_sole))
            }
            _ => Flags::Is(self.test_zero(value)),
        }
    }

    /// Carries out an ordering or an integer equality. Only if that is done just `once` can it take in a load.
    fn comparison(&mut self, value: Value, once: bool) -> Cc {
        use Scalar::*;
        let ir::Inst { op, args: [a, b, _], .. } = self.function[value];
        if !once {
            self.before = &[];
        }
        let cond = match op {
            ir::Op::Compare(cond) => cond,
            // Only "above" is false for a NaN.
            ir::Op::Scalar(op) => {
                let (a, b) = if matches!(op, F32Gt | F32Ge | F64Gt | F64Ge) { (a, b) } else { (b, a) };
                self.compare_floats(a, b, once);
                return if matches!(op, F32Lt | F32Gt | F64Lt | F64Gt) { Cc::ABOVE } else { Cc::ABOVE_OR_EQUAL };
            }
            _ => unreachable!("it is a comparison"),
        };
        let (wide, constant) = (self.function[a].ty.is_wide(), self.immediate(b));
        if let (Cond::Eq | Cond::Ne, Some(0)) = (cond, constant) {
            let nonzero = self.test_zero(a);
            return if cond == Cond::Ne { nonzero } else { nonzero.negated() };
        }
        if let Some(constant) = constant
            && self.compare_memory(a, cond, constant)
        {
            return Cc::of(cond);
        }
        let (a, b, cond) = if self.can_absorb(a) && constant.is_none() { (b, a, cond.swapped()) } else { (a, b, cond) };
        let (left, right) = (self.register(self.low_half(a)), self.operand(b));
        self.emit(Op::Alu(Alu::Compare), wide, Value::NONE, left, right);
        Cc::of(cond)
    }

    fn compare_floats(&mut self, a: Value, b: Value, once: bool) {
        if !once {
            self.before = &[];
        }
        let (left, right) = (self.register(a), self.operand(b));
        self.emit(Op::FloatCompare, self.function[a].ty.is_wide(), Value::NONE, left, right);
    }

    /// Compares a load with a constant where it is, if that can be done.
    fn compare_memory(&mut self, load: Value, cond: Cond, constant: i32) -> bool {
        let ir::Inst { op: ir::Op::Load(op), ty, .. } = self.function[load] else { return false };
        let (bytes, is_signed) = (op.info().width, matches!(cond, Cond::LtS | Cond::LeS | Cond::GtS | Cond::GeS));
        let is_exact = u32::from(bytes) * 8 == ty.width()
            || (bytes <= 2
                && !op.loads_signed()
                && !is_signed
                && (0..if bytes == 1 { 256 } else { 128 }).contains(&constant));
        if !(is_exact && self.is_absorbable(load)) {
            return false;
        }
        let memory = self.absorb(load);
        self.emit(Op::AluToMemory(Alu::Compare, bytes), bytes == 8, Value::NONE, Value::NONE, memory).imm(constant);
        true
    }

    /// Gives the condition that the value is not zero.
    fn test_zero(&mut self, value: Value) -> Cc {
        let wide = self.function[value].ty.is_wide();
        if let ir::Inst { op: ir::Op::And, args: [a, b, _], .. } = self.function[value]
            && self.use_counts[value] == 1
        {
            let (left, right) = (self.register(self.low_half(a)), self.operand(b));
            self.emit(Op::Test, wide, Value::NONE, left, right);
        } else if !self.compare_memory(value, Cond::Ne, 0) {
            let value = self.register(self.low_half(value));
            self.emit(Op::TestZero, wide, Value::NONE, value, Operand::NONE);
        }
        Cc::NOT_EQUAL
    }

    /// Writes `bytes` of a value.
    pub fn store(&mut self, op: Op, bytes: u8, to: Operand, value: Value) {
        // A float's bits are as good as an integer's.
        let narrow = self.function.as_constant(value).filter(|_| bytes < 8).map(|bits| bits as i32);
        let bits = self.function.as_constant(value).and_then(|bits| i32::try_from(bits as i64).ok());
        let (left, imm) = match narrow.or(bits) {
            Some(imm) => (Value::NONE, imm),
            None => (self.register(if bytes < 8 { self.low_half(value) } else { value }), 0),
        };
        self.emit(op, bytes == 8, Value::NONE, left, to).imm(imm);
    }

    /// Writes a value to a cell of eight bytes, with the upper half of a narrow one clear.
    pub fn store_whole(&mut self, to: Operand, value: Value) {
        if self.function[value].ty == Type::F32 && self.function.as_constant(value).is_none() {
            let bits = self.bits_of(value);
            self.emit(Op::Store(8), true, Value::NONE, bits, to);
        } else {
            self.store(Op::Store(8), 8, to, value);
        }
    }

    /// A value for a general register, or a constant.
    pub fn bits_of(&mut self, value: Value) -> Value {
        let (value, ty) = (self.demand(value), self.function[value].ty);
        if !ty.is_float() || self.function[value].op == ir::Op::Const {
            return value;
        }
        self.compute(Op::Bitcast, if ty.is_wide() { Type::I64 } else { Type::I32 }, value, Operand::NONE)
    }

    fn store_to_heap(&mut self, store: Value, value: Value, bytes: u8) {
        let function = self.function;
        // Changing memory in place faults where the load would have, and the store can then no longer fail.
        if let Some(&ir::Inst { op, args: [a, b, _], .. }) = self.sole(value)
            && let Some(alu) = Alu::of(op)
            && let (load, other) = if op.commutes() && self.is_absorbable(b) { (b, a) } else { (a, b) }
            && matches!(function[load].op, ir::Op::Load(op) if op.info().width == bytes && bytes >= 4)
            && (function[load].args[0], function[load].imm) == (function[store].args[0], function[store].imm)
            && self.is_absorbable(load)
        {
            let memory = self.absorb(load);
            return self.store(Op::AluToMemory(alu, bytes), bytes, memory, other);
        }
        let memory = self.heap(store);
        self.store(Op::Store(bytes), bytes, memory, value);
    }
}

impl Alu {
    pub(super) fn of(op: ir::Op) -> Option<Alu> {
        Some(match op {
            ir::Op::Add => Alu::Add,
            ir::Op::Sub => Alu::Sub,
            ir::Op::And => Alu::And,
            ir::Op::Or => Alu::Or,
            ir::Op::Xor => Alu::Xor,
            _ => return None,
        })
    }
}
