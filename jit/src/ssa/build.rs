//! Turns a function's bytecode into SSA form, in one pass over its blocks, folding each instruction as it is made.

use bumpalo::Bump;
use hotphi_vm::bytecode::{self, Body, ConstExpr, ConstOp, Flow, Operand, Reg, Source};
use hotphi_vm::runtime::{Mode, Module, Translation};
use hotphi_vm::tiering::{Profile, Refusal};

use super::live_registers::LiveRegisters;
use super::skeleton::{Node, Skeleton, loops_around};
use super::{Search, Variable, remove_redundant_phis};
use crate::cfg::Cfg;
use crate::index::{Table, push_if};
use crate::ir::{Block, Cond, Function, Inst, Op, Origin, Scalar, Type, Value};

/// The most arguments that a function's phis may have: for any function, and for each of its instructions.
const PHI_ARGUMENTS: (usize, usize) = (1 << 21, 32);

/// What kind of code is wanted.
#[derive(Clone, Copy, Default)]
pub struct Purpose {
    /// The loop header to enter at, instead of the function's start.
    pub osr_label: Option<u32>,
    /// Whether the code keeps the profile up, and can leave for a higher tier.
    pub counts: bool,
    pub is_inlined: bool,
}

struct Builder<'a, 'b> {
    function: Function<'a>,
    search: Search<'b>,
    cfg: &'b Cfg,
    module: &'b Module,
    body: &'b Body,
    flow: &'b Flow,
    /// The last block in which each register was read or written, and its value there.
    current: Vec<(Block, Value)>,
    block: Block,
    origin: Origin,
    counts: bool,
    is_inlined: bool,
}

pub fn build<'a>(
    arena: &'a Bump,
    module: &Module,
    index: u32,
    Translation { body, flow, profile, .. }: &Translation,
    purpose: Purpose,
) -> Result<(Function<'a>, Cfg), Refusal> {
    let profile = (module.engine.settings.mode == Mode::Auto).then_some(profile);
    let (first_counters, last_counters) = if profile.is_some() { counters(body, flow) } else { Default::default() };
    let has_loops = || flow.blocks.iter().any(|block| block.is_loop_header);
    let live = if purpose.counts && has_loops() { LiveRegisters::new(body, flow) } else { None };
    let has_exit = live.as_ref().map_or(Vec::new(), |live| live.choose_exits(body, flow));
    let start = purpose.osr_label.map_or(0, |label| flow.block_at(label));
    let skeleton = Skeleton {
        body,
        flow,
        profile,
        last_counters: &last_counters,
        has_exit: &has_exit,
        peeled: if start > 0 { loops_around(body, flow, start) } else { Vec::new() },
    };
    let mut function = Function::new(arena, index, body.code.len() * 3 / 2 + 8);
    let nodes = skeleton.grow(&mut function, start);
    let cfg = Cfg::new(&mut function);
    let nodes: Table<Block, Option<Node>> = cfg.old_numbers.iter().map(|&old| nodes.lookup(old).copied()).collect();

    let params = module.program.function_type(index).params.len() as u32;
    let given: Vec<Reg> = match purpose.osr_label {
        Some(_) => (0..body.regs.len() as u32).map(Reg).filter(|reg| flow.crosses_blocks[reg.index()]).collect(),
        None => (0..params).map(Reg).collect(),
    };
    let types = body.regs.iter().map(|&ty| ty.into()).collect();
    let budget = PHI_ARGUMENTS.0 + PHI_ARGUMENTS.1 * (body.code.len() + body.targets.len());
    let mut builder = Builder {
        function,
        search: Search::new(&cfg, types, &definitions(body, flow, &nodes, &given)).with_budget(budget),
        cfg: &cfg,
        module,
        body,
        flow,
        current: vec![(Block::NONE, Value::NONE); body.regs.len()],
        block: Block::ENTRY,
        origin: Origin::default(),
        counts: purpose.counts,
        is_inlined: purpose.is_inlined,
    };
    for block in nodes.keys() {
        builder.block = block;
        builder.search.begin_block(block);
        if block == Block::ENTRY {
            builder.entry(&given, purpose.osr_label);
        }
        match nodes[block] {
            Some(Node::Entry) => _ = builder.effect(Op::Jump, &[], 0u32),
            Some(Node::Code { source, cases }) => builder.code(
                source,
                first_counters.get(source).copied().unwrap_or(0),
                cases,
                has_exit.get(source) == Some(&true),
            ),
            Some(Node::Check(source)) => _ = builder.effect(Op::CountLoop, &[], flow.blocks[source].start),
            Some(Node::Exit(source)) => builder.exit(live.iter().flat_map(|live| live.at(source))),
            None => {}
        }
    }

    let Builder { mut function, search, .. } = builder;
    search.finish(&mut function).then_some(()).ok_or(Refusal::TooComplex("phis"))?;
    remove_redundant_phis(&mut function, &cfg);
    Ok((function, cfg))
}

/// For each block, the first counter of its first and of its last instruction.
fn counters(body: &Body, flow: &Flow) -> (Vec<u32>, Vec<u32>) {
    let mut next = Profile::FIRST;
    let of_block = |block: &bytecode::Span| {
        let (first, mut last) = (next, next);
        for at in block.range() {
            (last, next) = (next, next + Profile::counters_of(&body.code[at], at));
        }
        (first, last)
    };
    flow.blocks.iter().map(of_block).unzip()
}

/// The blocks that write each register whose value can pass between blocks.
fn definitions(
    body: &Body,
    flow: &Flow,
    nodes: &Table<Block, Option<Node>>,
    given: &[Reg],
) -> Vec<(Variable, (Block, Value))> {
    let (mut definitions, mut latest) = (Vec::with_capacity(body.code.len() / 2), vec![Block::NONE; body.regs.len()]);
    let mut note = |reg: Reg, block: Block| {
        let is_new = flow.crosses_blocks[reg.index()] & (std::mem::replace(&mut latest[reg.index()], block) != block);
        push_if(&mut definitions, is_new, (Variable(reg.0), (block, Value::NONE)));
    };
    given.iter().for_each(|&reg| note(reg, Block::ENTRY));
    for block in nodes.keys() {
        if let Some(Node::Code { source, .. }) = nodes[block] {
            let insts = &body.code[flow.blocks[source].range()];
            insts.iter().for_each(|inst| body.results(inst).for_each(|reg| note(reg, block)));
        }
    }
    definitions
}

impl Builder<'_, '_> {
    #[inline(always)]
    fn read(&mut self, operand: Operand) -> Value {
        match self.body.source(operand) {
            Source::Const(literal) => self.function.constant(literal.ty.into(), literal.bits),
            Source::Reg(reg) => match self.current[reg.index()] {
                (seen_in, value) if seen_in == self.block => value,
                _ => self.read_at_head(reg),
            },
        }
    }

    #[inline(never)]
    fn read_at_head(&mut self, reg: Reg) -> Value {
        let ((seen_in, mut value), cfg, block) = (self.current[reg.index()], self.cfg, self.block);
        // No block since has touched the register, so another definition could only come round a loop.
        if !(seen_in < block && cfg.loop_of(block) <= seen_in && cfg.dominates(seen_in, block)) {
            value = self.search.at_head(&mut self.function, Variable(reg.0), block);
        }
        self.current[reg.index()] = (block, value);
        value
    }

    #[inline]
    fn write(&mut self, reg: Reg, value: Value) {
        self.current[reg.index()] = (self.block, value);
        if self.flow.crosses_blocks[reg.index()] {
            self.search.define(Variable(reg.0), self.block, value);
        }
    }

    #[inline(always)]
    fn fold(&mut self, op: Op, ty: Type, args: &[Value], imm: impl Into<u64>) -> Value {
        self.function.append_folded(self.block, Inst::new(op, ty, args).with_imm(imm).at(self.origin))
    }

    #[inline(always)]
    fn add(&mut self, op: Op, ty: Type, args: &[Value], imm: impl Into<u64>) -> Value {
        self.function.append(self.block, Inst::new(op, ty, args).with_imm(imm).at(self.origin))
    }

    #[inline(always)]
    fn effect(&mut self, op: Op, args: &[Value], imm: impl Into<u64>) -> Value {
        self.add(op, Type::Void, args, imm)
    }

    fn entry(&mut self, given: &[Reg], osr_label: Option<u32>) {
        self.origin.position = self.body.code[osr_label.unwrap_or(0) as usize].position;
        for &reg in given {
            let op = if osr_label.is_some() { Op::FrameGet } else { Op::Param };
            let value = self.add(op, self.body.regs[reg.index()].into(), &[], reg.0);
            self.write(reg, value);
        }
        if self.counts {
            self.effect(Op::Count, &[], Profile::CALLS);
            self.effect(Op::CountDown, &[], 0u32);
        }
    }

    fn exit(&mut self, live: impl Iterator<Item = Reg>) {
        for reg in live {
            let value = self.read(reg.into());
            self.effect(Op::FrameSet, &[value], reg.0);
        }
        self.effect(Op::Transfer, &[], 0u32);
    }

    fn code(&mut self, source: usize, mut counter: u32, cases: u32, has_exit: bool) {
        let (span, settings) = (self.flow.blocks[source], &self.module.engine.settings);
        self.function[self.block].insts.reserve(span.range().len() + 1);
        self.origin.position = self.body.code[span.start as usize].position;
        if self.counts && span.is_loop_header && !has_exit {
            self.effect(Op::CountDown, &[], 0u32);
        }
        if settings.metered {
            self.effect(Op::Charge, &[], span.fuel());
        }
        // An interrupt only needs a poll in each cycle, and an inlined call closes none.
        let is_covered = self.is_inlined && !span.is_loop_header && !settings.metered;
        if span.polls() && settings.polls() && !is_covered {
            self.effect(Op::Poll, &[], 0u32);
        }
        for at in span.range() {
            let inst = &self.body.code[at];
            self.origin.position = inst.position;
            match (Op::from_opcode(inst.op), self.body.args(inst)) {
                (Op::Builtin(Scalar::Jump | Scalar::JumpIf | Scalar::JumpUnless | Scalar::JumpTable), _) => {
                    return self.jump(inst, Profile::counters_of(inst, at), counter, cases);
                }
                (Op::Builtin(op), _) => {
                    self.other(inst, counter);
                    if op.is_bulk() && settings.polls() {
                        self.effect(Op::Poll, &[], 0u32);
                    }
                    counter += Profile::counters_of(inst, at);
                }
                (op @ Op::Load(_), &[address]) => {
                    let address = self.read(address);
                    self.define(inst, |this, ty| this.add(op, ty, &[address], inst.imm[0]));
                }
                (op @ Op::Store(_), &[address, value]) => {
                    let args = [self.read(address), self.read(value)];
                    self.fold(op, Type::Void, &args, inst.imm[0]);
                }
                (op, &[first, last]) => {
                    let args = [self.read(first), self.read(last)];
                    self.define(inst, |this, ty| this.fold(op, ty, &args, 0u32));
                }
                (op, args) => {
                    let only = self.read(args[0]);
                    self.define(inst, |this, ty| this.fold(op, ty, &[only], 0u32));
                }
            }
        }
        if self.body.code[span.end as usize - 1].op.falls_through() {
            self.effect(Op::Jump, &[], 0u32);
        }
    }

    /// Writes the only result of an instruction with the value that `compute` gives for its type.
    #[inline(always)]
    fn define(&mut self, inst: &bytecode::Inst, compute: impl FnOnce(&mut Self, Type) -> Value) {
        let result = self.body.results(inst).next().expect("it has a result");
        let value = compute(self, self.body.regs[result.index()].into());
        self.write(result, value);
    }

    fn jump(&mut self, inst: &bytecode::Inst, counters: u32, first_counter: u32, cases: u32) {
        if self.function[self.block].succs.len() == 1 {
            if self.counts && counters > 0 {
                self.effect(Op::Count, &[], first_counter);
            }
            self.effect(Op::Jump, &[], 0u32);
            return;
        }
        let mut value = self.read(self.body.args(inst)[0]);
        if inst.op == Scalar::JumpUnless {
            let zero = self.function.constant(Type::I32, 0);
            value = self.fold(Op::Compare(Cond::Eq), Type::I32, &[value, zero], 0u32);
        }
        let is_table = inst.op == Scalar::JumpTable;
        if is_table {
            self.effect(Op::Switch, &[value], cases);
        } else {
            self.fold(Op::Branch, Type::Void, &[value], 0u32);
        }

        // No edge is critical, so each is counted at the head of its target, under the first label that leads there.
        let mut counted = 0;
        for nth in 0..if self.counts { counters } else { 0 } {
            let edge = if is_table { self.function.cases[cases as usize][nth as usize] } else { nth };
            if edge == counted {
                let counter = first_counter + if is_table { nth } else { 1 - nth };
                let count = self.function.insts.add(Inst::new(Op::Count, Type::Void, &[]).with_imm(counter));
                let target = self.function[self.block].succs[edge as usize].block;
                self.function[target].insts.insert(0, count);
                counted += 1;
            }
        }
    }

    fn other(&mut self, inst: &bytecode::Inst, counter: u32) {
        let (body, op, imm) = (self.body, inst.op, inst.imm[0]);
        if let Scalar::Return | Scalar::Call | Scalar::CallIndirect | Scalar::TailCall | Scalar::TailCallIndirect = op {
            return self.call_or_return(inst, counter);
        }
        let mut values = [Value::NONE; 3];
        for (value, &arg) in values.iter_mut().zip(body.args(inst)) {
            *value = self.read(arg);
        }
        let (args, result) = (&values[..body.args(inst).len()], body.results(inst).next());
        let ty = result.map_or(Type::Void, |reg| body.regs[reg.index()].into());
        let global = || &self.module.program.globals[imm as usize];
        let value = match op {
            Scalar::Copy => args[0],
            Scalar::Select => self.fold(Op::Select, ty, &[args[2], args[0], args[1]], 0u32),
            Scalar::RefIsNull => self.fold(Op::Scalar(Scalar::I64Eqz), ty, args, 0u32),
            Scalar::GlobalGet => match (&global().init, global().ty.mutable) {
                (Some(ConstExpr::Single(ConstOp::Const(literal))), false) => self.function.constant(ty, literal.bits),
                (init, _) => self.add(if init.is_some() { Op::GlobalGet } else { Op::ImportGet }, ty, args, imm),
            },
            Scalar::GlobalSet if global().init.is_some() => self.effect(Op::GlobalSet, args, imm),
            Scalar::GlobalSet => self.effect(Op::ImportSet, args, imm),
            Scalar::MemorySize => self.add(Op::MemorySize, ty, args, imm),
            Scalar::TableSize => self.add(Op::TableSize, ty, args, imm),
            Scalar::TableGet => self.add(Op::TableGet, ty, args, imm),
            Scalar::Unreachable => self.effect(Op::Unreachable, args, imm),
            _ => self.add(Op::Builtin(op), ty, args, u64::from(imm) | u64::from(inst.imm[1]) << 32),
        };
        result.into_iter().for_each(|reg| self.write(reg, value));
    }

    fn call_or_return(&mut self, inst: &bytecode::Inst, counter: u32) {
        let (body, arena) = (self.body, self.function.arena);
        let args = arena.alloc_slice_fill_iter(body.args(inst).iter().map(|&arg| self.read(arg)));
        let mut imm = u64::from(inst.imm[0]);
        if let (Scalar::CallIndirect | Scalar::TailCallIndirect, Some(index)) = (inst.op, args.last_mut()) {
            *index = self.add(Op::Callee, Type::I64, &[*index], inst.imm[1]);
            imm |= u64::from(counter) << 32;
        }
        let op = match inst.op {
            Scalar::Call => Op::Call,
            Scalar::CallIndirect => Op::CallRef,
            Scalar::TailCall => Op::TailCall,
            Scalar::TailCallIndirect => Op::TailCallRef,
            _ => Op::Return,
        };
        let type_of = |reg: Reg| Type::from(body.regs[reg.index()]);
        let call = self.add(op, body.results(inst).next().map_or(Type::Void, type_of), &[], imm);
        self.function.set_args(call, args.iter().copied());
        for (nth, reg) in (0u32..).zip(body.results(inst)) {
            let value = if nth == 0 { call } else { self.add(Op::Result, type_of(reg), &[], nth) };
            self.write(reg, value);
        }
    }
}
