//! Turns verified bytecode into the interpreter's instructions.

use super::code::*;
use super::pairs::pair;
use crate::bytecode::{Body, Const, Flow, Inst, Op, Operand, Source, ValType};
use crate::runtime::{Function, Mode, Module, Translation};
use crate::tiering::Profile;

/// The slots for literals that do not fit in their instruction.
const SCRATCH: u32 = 3;

struct Lowering<'a> {
    module: &'a Module,
    body: &'a Body,
    instrs: Vec<Instr>,
    positions: Vec<u32>,
    position: u32,
    /// The slot whose value is in the accumulator.
    acc: Option<u32>,
    /// The instructions whose `a` is still the label of a jump.
    jumps: Vec<usize>,
    /// The first counter of the instruction at hand.
    counter: u32,
    scratch: u32,
    outgoing: u32,
    most_passed: usize,
}

pub(crate) fn lower(module: &Module, function: &Function, translation: &Translation) -> Code {
    let (Translation { body, flow, .. }, settings) = (translation, &module.engine.settings);
    let registers = body.regs.len() as u32;
    let mut lowering = Lowering {
        module,
        body,
        instrs: Vec::with_capacity(body.code.len() * 5 / 4),
        positions: Vec::with_capacity(body.code.len() * 5 / 4),
        position: body.code[0].position,
        acc: None,
        jumps: Vec::new(),
        counter: Profile::FIRST,
        scratch: registers,
        outgoing: registers + SCRATCH + LINK_SLOTS as u32,
        most_passed: 0,
    };

    let is_tiered = settings.mode == Mode::Auto;
    if is_tiered {
        lowering.emit(COUNT_CALL, 0, 0, 0);
    }
    let mut starts = Vec::with_capacity(flow.blocks.len());
    for &block in &flow.blocks {
        starts.push(lowering.instrs.len());
        (lowering.acc, lowering.position) = (None, body.code[block.start as usize].position);
        if is_tiered && block.is_loop_header {
            lowering.emit(COUNT_LOOP, 0, block.start, 0);
        }
        if settings.metered {
            lowering.emit(CHARGE, 0, block.fuel(), 0);
        }
        if block.polls() && settings.polls() {
            lowering.emit(POLL, 0, 0, 0);
        }
        lowering.block(block.range(), flow);
    }
    for &at in &lowering.jumps {
        let target = starts[flow.block_at(lowering.instrs[at].a)];
        lowering.instrs[at].a = (target.wrapping_sub(at).wrapping_mul(size_of::<Instr>())) as u32;
    }
    let mut next = UNREACHABLE;
    for Instr { code, .. } in lowering.instrs.iter_mut().rev() {
        *code = pair(*code, std::mem::replace(&mut next, *code));
    }

    let ty = module.program.function_type(function.index);
    Code {
        instrs: lowering.instrs.into(),
        positions: lowering.positions.into(),
        function,
        counters: translation.profile.counters().as_ptr(),
        params: ty.params.len() as u32,
        results: ty.results.len() as u32,
        registers,
        zeroed: flow.crosses_blocks.iter().rposition(|&crosses| crosses).map_or(0, |last| last as u32 + 1),
        outgoing: lowering.outgoing,
        extent: lowering.outgoing + (lowering.most_passed.max(ty.results.len()) + GROUP) as u32,
    }
}

macro_rules! define_relatives {
    (comparisons { $($op:ident $negation:ident $mirror:ident $meaning:ident;)* }) => {
        fn negation(op: Op) -> Option<Op> {
            match op {
                $(Op::$op => Some(Op::$negation),)*
                _ => None,
            }
        }

        /// The opcode that gives the same result from swapped arguments.
        fn mirror(op: Op) -> Option<Op> {
            use Op::*;
            match op {
                $($op => Some($mirror),)*
                I32Add | I32Mul | I32And | I32Or | I32Xor | I64Add | I64Mul | I64And | I64Or | I64Xor => Some(op),
                _ => None,
            }
        }
    };
}
comparisons!(define_relatives);

impl Lowering<'_> {
    fn emit(&mut self, code: u16, a: u32, b: u32, c: u32) -> &mut Instr {
        self.positions.push(self.position);
        self.instrs.push_mut(Instr { code, x: 0, a, b, c })
    }

    fn emit_jump(&mut self, code: u16, label: u32, b: u32, c: u32) {
        self.jumps.push(self.instrs.len());
        self.emit(code, label, b, c).x = u16::try_from(self.counter).unwrap_or(Profile::SPARE as u16);
    }

    fn copy(&mut self, to: u32, from: Operand) {
        match self.body.source(from) {
            Source::Reg(reg) => self.emit(COPY, to, reg.0, 0),
            Source::Const(Const { bits, .. }) => self.emit(LITERAL, to, bits as u32, (bits >> 32) as u32),
        };
        self.acc = Some(to);
    }

    /// The slot of an operand. A literal is put in the scratch slot `nth`.
    fn slot(&mut self, operand: Operand, nth: u32) -> u32 {
        operand.reg().map(|reg| reg.0).unwrap_or_else(|| {
            self.copy(self.scratch + nth, operand);
            self.scratch + nth
        })
    }

    fn is_in_acc(&self, operand: Operand) -> bool {
        operand.reg().is_some_and(|reg| self.acc == Some(reg.0))
    }

    fn load_acc(&mut self, operand: Operand) {
        if !self.is_in_acc(operand) {
            self.copy(self.scratch + 2, operand);
        }
    }

    fn immediate(&self, operand: Operand) -> Option<u32> {
        let Source::Const(Const { ty, bits }) = self.body.source(operand) else { return None };
        (matches!(ty, ValType::I32 | ValType::F32) || bits == bits as i32 as u64).then_some(bits as u32)
    }

    /// The form and the field of a first argument. Nothing may be emitted between this and its instruction.
    fn first(&mut self, operand: Operand) -> (u16, u32) {
        let slot = self.slot(operand, 0);
        (if self.acc == Some(slot) { ACC } else { 0 }, slot)
    }

    #[inline(always)]
    fn both(&mut self, first: Operand, last: Operand) -> (u16, u32, u32) {
        let (last_form, c) = self.immediate(last).map_or_else(|| (0, self.slot(last, 1)), |literal| (IMM, literal));
        let (first_form, b) = self.first(first);
        (first_form + last_form, b, c)
    }

    /// Swaps the arguments of a binary opcode where that gives a better form.
    #[inline(always)]
    fn ordered(&self, op: Op, first: Operand, last: Operand) -> (Op, Operand, Operand) {
        match mirror(op) {
            Some(mirror) if first.reg().is_none() || self.is_in_acc(last) => (mirror, last, first),
            _ => (op, first, last),
        }
    }

    /// Puts operands in the outgoing slots.
    fn pass(&mut self, operands: &[Operand]) {
        self.most_passed = self.most_passed.max(operands.len());
        for (at, group) in (0..).step_by(3).zip(operands.chunks(3)) {
            if group.iter().any(|operand| operand.reg().is_some()) {
                let slot = |nth: usize| group.get(nth).and_then(|operand| operand.reg()).map_or(0, |reg| reg.0);
                self.emit(PASS, slot(0), slot(1), slot(2)).x = at;
            }
        }
        for (to, &operand) in (self.outgoing..).zip(operands).filter(|(_, operand)| operand.reg().is_none()) {
            self.copy(to, operand);
        }
    }

    fn block(&mut self, range: std::ops::Range<usize>, flow: &Flow) {
        let (body, last) = (self.body, &self.body.code[range.end - 1]);
        for at in range.clone() {
            let inst = &body.code[at];
            self.position = inst.position;
            let feeds_only_the_jump = at + 2 == range.end
                && matches!(last.op, Op::JumpIf | Op::JumpUnless)
                && inst.op.is_scalar()
                && body.results(inst).all(|reg| body.args(last)[0] == reg.into() && !flow.crosses_blocks[reg.index()]);
            if feeds_only_the_jump && self.fused_jump(inst, last.imm[0], last.op == Op::JumpIf) {
                self.counter += Profile::counters_of(last, at + 1);
                return;
            }
            self.instruction(inst, at);
            if inst.op.is_bulk() && self.module.engine.settings.polls() {
                self.emit(POLL, 0, 0, 0);
            }
            self.counter += Profile::counters_of(inst, at);
        }
    }

    /// Jumps to `label` if `test` gives `wanted`, where one instruction can do both.
    fn fused_jump(&mut self, test: &Inst, label: u32, wanted: bool) -> bool {
        let args = self.body.args(test);
        match (test.op, negation(test.op)) {
            (Op::I32Eqz | Op::I64Eqz, _) => self.jump_on(args[0], label, !wanted),
            (op, Some(negation)) => {
                let (op, first, last) = self.ordered(if wanted { op } else { negation }, args[0], args[1]);
                let (form, b, c) = self.both(first, last);
                self.emit_jump(code(op, form + JUMP), label, b, c);
            }
            (Op::I32And, _) if self.is_in_acc(args[0]) => {
                let Some(mask) = self.immediate(args[1]) else { return false };
                self.emit_jump(if wanted { JUMP_IF_ANY } else { JUMP_IF_NONE }, label, 0, mask);
            }
            _ => return false,
        }
        true
    }

    fn jump_on(&mut self, value: Operand, label: u32, nonzero: bool) {
        let (form, b) = self.first(value);
        self.emit_jump(code(if nonzero { Op::I64Ne } else { Op::I64Eq }, form + IMM + JUMP), label, b, 0);
    }

    fn instruction(&mut self, inst: &Inst, at: usize) {
        let (op, imm, body, module) = (inst.op, inst.imm, self.body, self.module);
        let args = body.args(inst);
        let result = body.results(inst).next();
        let a = result.map_or(self.outgoing, |reg| reg.0);
        match op {
            _ if op.is_scalar() && args.len() == 2 => {
                let (op, first, last) = self.ordered(op, args[0], args[1]);
                let (form, b, c) = self.both(first, last);
                self.emit(code(op, form), a, b, c);
            }
            // Both clear the upper half, as an addition does, and that has pairs.
            Op::I32WrapI64 | Op::I64ExtendI32U => {
                let (form, b) = self.first(args[0]);
                self.emit(code(Op::I32Add, form + IMM), a, b, 0);
            }
            _ if op.is_scalar() || op.is_load() => {
                let address = self.immediate(args[0]).filter(|_| op.is_load());
                let (form, b) = address.map_or_else(|| self.first(args[0]), |address| (IMM, address));
                self.emit(code(op, form), a, b, imm[0]);
            }
            _ if op.is_store() => {
                let (form, b, c) = self.both(args[0], args[1]);
                let form = if form == 0 && self.acc == Some(c) { VALUE_ACC } else { form };
                self.emit(code(op, form), imm[0], b, c);
            }
            Op::RefIsNull => {
                let (form, b) = self.first(args[0]);
                self.emit(code(Op::I64Eqz, form), a, b, 0);
            }
            Op::Copy => return self.copy(a, args[0]),
            Op::Select => {
                let (b, c) = (self.slot(args[0], 0), self.slot(args[1], 1));
                self.load_acc(args[2]);
                self.emit(SELECT, a, b, c);
            }
            Op::Unreachable => _ = self.emit(UNREACHABLE, 0, 0, 0),
            Op::Jump => self.emit_jump(if imm[0] as usize <= at { GOTO_COUNTED } else { GOTO }, imm[0], 0, 0),
            Op::JumpIf | Op::JumpUnless => self.jump_on(args[0], imm[0], op == Op::JumpIf),
            Op::JumpTable => {
                let index = self.slot(args[0], 0);
                self.emit(JUMP_TABLE, self.counter, index, imm[1] - 1);
                body.labels(inst).iter().for_each(|&label| self.emit_jump(GOTO, label, 0, 0));
            }
            Op::Return if args.len() > 1 => {
                self.pass(args);
                self.emit(RETURN_MANY, 0, 0, 0);
            }
            Op::Return => {
                let value = args.first().map_or(0, |&value| self.slot(value, 0));
                self.emit(RETURN, 0, value, 0);
            }
            Op::Call | Op::CallIndirect | Op::TailCall | Op::TailCallIndirect => return self.call(inst),
            Op::GlobalGet | Op::GlobalSet => {
                let is_imported = module.program.globals[imm[0] as usize].init.is_none();
                let value = args.first().map_or(0, |&value| self.slot(value, 0));
                self.emit(code(op, is_imported.into()), a, value, module.layout.global(imm[0]));
            }
            Op::MemoryCopy | Op::MemoryFill => {
                let [a, b, c] = [0, 1, 2].map(|nth| self.slot(args[nth], nth as u32));
                self.emit(code(op, 0), a, b, c);
            }
            _ => {
                self.pass(args);
                self.emit(BUILTIN, a, imm[0], imm[1]).x = op as u16;
                self.acc = None;
            }
        }
        if let Some(reg) = result {
            // A float leaves the accumulator alone, but may have overwritten the slot that it mirrors.
            self.acc = (!matches!(body.regs[reg.index()], ValType::F32 | ValType::F64)).then_some(reg.0);
        }
    }

    fn call(&mut self, inst: &Inst) {
        let (body, module, [callee, table]) = (self.body, self.module, inst.imm);
        let (args, results) = (body.args(inst), body.results(inst));
        let is_tail = u16::from(!inst.op.falls_through());
        self.most_passed = self.most_passed.max(results.len());
        let only_result = body.results(inst).next().filter(|_| results.len() == 1);
        let a = only_result.map_or(self.outgoing, |reg| reg.0);
        let counts = |args: &[Operand]| (args.len() | body.results(inst).len() << 16) as u32;
        if let (Op::CallIndirect | Op::TailCallIndirect, [args @ .., index]) = (inst.op, args) {
            self.pass(args);
            self.load_acc(*index);
            let signature = module.signatures[callee as usize].id();
            self.emit(CALL_INDIRECT, a, module.layout.table(table), counts(args)).x = is_tail;
            // The rest rides in an instruction that jumps to the next.
            self.emit(GOTO, size_of::<Instr>() as u32, self.counter, signature);
        } else {
            self.pass(args);
            match callee.checked_sub(module.program.imported_functions) {
                Some(own) => self.emit(CALL, a, own, counts(args)).x = is_tail,
                None => self.emit(CALL_IMPORT, a, module.layout.import(callee), counts(args)).x = is_tail,
            }
        }
        self.acc = only_result.map(|reg| reg.0);
        if results.len() > 1 {
            results.zip(self.outgoing..).for_each(|(reg, from)| _ = self.emit(COPY, reg.0, from, 0));
        }
    }
}
