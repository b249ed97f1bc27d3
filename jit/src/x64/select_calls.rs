//! Selects what passes into and out of a function: parameters, calls, returns, and its dealings with the runtime.

use std::mem::offset_of;

use hotphi_vm::runtime::Context;
use hotphi_vm::runtime::native::{AT_ENTRY, Exchange};

use super::address::Operand;
use super::inst::{Alu, Callee, Cc, Errand, Op};
use super::registers::{ARGUMENTS, RAX, Register};
use super::select::Selector;
use crate::ir::{self, Cond, List, Scalar, Type, Value};

impl<'s> Selector<'s> {
    pub fn linkage(&mut self, value: Value) {
        let (function, module) = (self.function, self.module);
        let (ir::Inst { op, ty, imm, .. }, args) = (function[value], function.args(value));
        let (index, own) = (imm as u32, function.frames[0].function);
        match op {
            ir::Op::Param if let Some(register) = ARGUMENTS.get(index as usize) => {
                let start = self.machine.insts.len();
                self.receive(value, |this, bits| _ = this.emit_fixed(Op::Param(register.code()), true, bits, &[]));
                self.params.push(self.machine.insts.remove(start));
            }
            ir::Op::Param | ir::Op::Result | ir::Op::FrameGet => {
                let nth = index as usize;
                let slot = if op == ir::Op::FrameGet { self.osr_frame()(nth) } else { self.slots()(nth) };
                self.emit(Op::Move, ty.is_wide(), value, Value::NONE, slot);
            }
            ir::Op::FrameSet => {
                let slot = self.osr_frame()(index as usize);
                self.store_whole(slot, args[0]);
            }
            ir::Op::Return => {
                let fixed = self.pass(args, &[RAX]);
                self.emit_fixed(Op::Return, false, Value::NONE, &fixed);
            }
            ir::Op::Call | ir::Op::TailCall if index >= module.program.imported_functions => {
                let fixed = self.pass(args, &ARGUMENTS);
                self.call(value, Callee::Own, index, &fixed);
            }
            ir::Op::Call | ir::Op::TailCall => {
                let mut fixed = self.pass(args, &ARGUMENTS);
                fixed.push((self.pointer(module.layout.import(index) as usize), RAX));
                self.call(value, Callee::Foreign, 0, &fixed);
            }
            ir::Op::CallRef | ir::Op::TailCallRef => {
                let (&callee, args) = args.split_last().expect("it has a callee");
                let mut fixed = self.pass(args, &ARGUMENTS);
                fixed.push((self.demand(callee), RAX));
                self.call(value, Callee::Checked, module.signatures[index as usize].id(), &fixed);
            }
            ir::Op::Builtin(op @ (Scalar::MemoryCopy | Scalar::MemoryFill)) => {
                let fixed = self.pass(args, &ARGUMENTS);
                self.call(
                    value,
                    if op == Scalar::MemoryCopy { Callee::MemoryCopy } else { Callee::MemoryFill },
                    0,
                    &fixed,
                );
            }
            ir::Op::Builtin(op) => {
                let mut fixed = self.pass(args, &ARGUMENTS[3..]);
                for (bits, register) in [op as u64, imm & 0xffff_ffff, imm >> 32].into_iter().zip(ARGUMENTS) {
                    fixed.push((self.literal(Type::I32, bits), register));
                }
                self.call(value, Callee::Builtin, 0, &fixed);
            }
            ir::Op::Transfer => self.call(value, Callee::Replacement, 0, &[]),
            ir::Op::Charge => _ = self.emit_bare(Op::Charge).imm(index as i32),
            ir::Op::Poll => {
                if module.engine.settings.metered {
                    self.emit_bare(Op::TestFuel);
                    self.emit_bare(Op::ErrandIf(Cc::SIGN, Errand::Poll));
                }
                if module.engine.settings.interruptible {
                    let flag = Operand::context(offset_of!(Context, interrupted) as u32);
                    self.emit(Op::AluToMemory(Alu::Compare, 1), false, Value::NONE, Value::NONE, flag);
                    self.emit_bare(Op::ErrandIf(Cc::NOT_EQUAL, Errand::Poll));
                }
            }
            ir::Op::Count => {
                let profile = &module.translation(own).expect("it is being compiled").profile;
                self.machine.profile = Some(profile.counters().as_ptr() as u64);
                self.emit_bare(Op::Count).imm(4 * index as i32);
            }
            ir::Op::CountDown | ir::Op::CountLoop => {
                let address = Operand::literal(module.function(own).countdown.as_ptr() as u64);
                let countdown = Operand::at(self.compute(Op::Move, Type::I64, Value::NONE, address), 0);
                self.emit(Op::AluToMemory(Alu::Sub, 4), false, Value::NONE, Value::NONE, countdown).imm(1);
                match op {
                    ir::Op::CountLoop => self.emit_bare(Op::BranchReview).imm(index as i32),
                    _ => self.emit_bare(Op::ErrandIf(Cc::of(Cond::LeS), Errand::Review)).imm(AT_ENTRY as i32),
                };
            }
            _ => unreachable!("{op} cannot be selected"),
        }
    }

    fn slots(&mut self) -> impl Fn(usize) -> Operand + use<> {
        words(self.pointer(offset_of!(Context, store)), offset_of!(Exchange, slots))
    }

    fn osr_frame(&mut self) -> impl Fn(usize) -> Operand + use<> {
        let frame = Operand::at(self.pointer(offset_of!(Context, store)), offset_of!(Exchange, osr_frame));
        words(self.compute(Op::Move, Type::I64, Value::NONE, frame), 0)
    }

    /// Writes the values that `registers` have no room for to the store's slots, and pairs off the others.
    fn pass(&mut self, values: &[Value], registers: &[Register]) -> List<'s, (Value, Register)> {
        if values.len() > registers.len() {
            let slot = self.slots();
            (registers.len()..values.len()).for_each(|nth| self.store_whole(slot(nth), values[nth]));
        }
        let mut fixed = List::with_capacity_in(values.len().min(registers.len()) + 1, self.function.arena);
        fixed.extend(values.iter().zip(registers).map(|(&value, &register)| (self.bits_of(value), register)));
        fixed
    }

    /// Has `define` give the bits of `value` in a general register.
    fn receive(&mut self, value: Value, define: impl FnOnce(&mut Self, Value)) {
        match self.function[value].ty {
            Type::Void => define(self, Value::NONE),
            Type::I32 | Type::I64 => define(self, value),
            float => {
                let bits = self.temporary(Type::I64);
                define(self, bits);
                self.emit(Op::Bitcast, float.is_wide(), value, bits, Operand::NONE);
            }
        }
    }

    fn call(&mut self, value: Value, callee: Callee, imm: u32, fixed: &[(Value, Register)]) {
        let op = if self.function[value].op.is_terminator() { Op::TailCall(callee) } else { Op::Call(callee) };
        self.receive(value, |this, result| _ = this.emit_fixed(op, false, result, fixed).imm(imm as i32));
    }
}

fn words(base: Value, offset: usize) -> impl Fn(usize) -> Operand {
    move |nth| Operand::at(base, offset + 8 * nth)
}
