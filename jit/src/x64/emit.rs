//! Turns allocated instructions into machine code: the frame, the blocks, the moves and the branches.
//!
//! A frame is nothing but its slots. Whatever is rare in an instruction (a trap, a call to the runtime) is put off
//! until after the last block. A jump to a short block that ends in a branch is replaced by a copy of that block, which
//! tests a loop at its bottom and gives each arm of an interpreter its own table jump.

use std::mem::offset_of;

use hotphi_vm::Trap;
use hotphi_vm::runtime::Context;

use super::Features;
use super::assembler::{Assembler, Code, Label, Mark};
use super::encoding::{Rm, x64};
use super::inst::{Alu, Base, Cc, Inst, Machine, Op, Right};
use super::layout::{Layout, lay_out};
use super::registers::{CONTEXT, FLOAT_SCRATCH, HEAP, PROFILE, RAX, RSP, Register};
use crate::cfg::Cfg;
use crate::index::Table;
use crate::ir::{Block, Function, Origin, Value};
use crate::regalloc::{Allocation, Assignment, Edit, Place};

/// A frame of this size may reach below the stack's limit, into the room that is kept for the host.
const SMALL_FRAME: u32 = 2048;
/// The most instructions and moves that are copied in place of a jump, up to a branch and up to a table jump.
const COPY_LIMITS: (usize, usize) = (5, 14);

/// An instruction that can trap, or the last byte of a call.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub offset: u32,
    /// `None` for a call.
    pub trap: Option<Trap>,
    pub origin: Origin,
}

pub struct Assembled {
    pub code: Code,
    pub frame_size: u32,
    /// In order.
    pub sites: Vec<Site>,
    /// The end of each instruction that leads to one of the module's functions, and that function.
    pub links: Vec<(u32, u32)>,
}

/// The rare part of an instruction.
struct Detour {
    entry: Label,
    at: u32,
    /// Either a trap, or where the instruction's own slow path comes back to.
    end: Result<Label, Trap>,
}

pub(super) struct Emitter<'e> {
    pub asm: Assembler,
    pub function: &'e Function<'e>,
    pub features: Features,
    machine: &'e Machine,
    allocation: &'e Allocation,
    layout: &'e Layout,
    frame_size: u32,
    /// The instruction at hand, its index, and its registers.
    pub inst: &'e Inst,
    at: u32,
    pub registers: Assignment,
    /// The register that the zero flag tells about, and at which width.
    pub flags: Option<(Register, bool)>,
    /// The block that is laid out after the one at hand.
    next: Block,
    detours: Vec<Detour>,
    tables: Table<Block, Option<Rm>>,
    sites: Vec<(Mark, Option<Trap>, Origin)>,
    pub links: Vec<(Mark, u32)>,
}

pub fn emit(
    function: &Function<'_>,
    cfg: &Cfg,
    machine: &Machine,
    allocation: &Allocation,
    features: Features,
    is_hasty: bool,
) -> Assembled {
    let is_empty = |block: Block| {
        let first = machine.blocks[block].start;
        matches!(machine.insts[first as usize].op, Op::Jump) && allocation.edits_before(first).len() == 0
    };
    let layout = lay_out(function, cfg, is_empty, is_hasty);
    let mut emitter = Emitter {
        asm: Assembler::with_capacity(6 * machine.insts.len() + 64),
        function,
        features,
        machine,
        allocation,
        layout: &layout,
        frame_size: 8 * allocation.slots.count,
        inst: &machine.insts[0],
        at: 0,
        registers: Assignment::default(),
        flags: None,
        next: Block::NONE,
        detours: Vec::new(),
        tables: Table::filled(if function.cases.is_empty() { 0 } else { cfg.len() }, None),
        sites: Vec::with_capacity(machine.insts.len() / 2),
        links: Vec::with_capacity(machine.insts.len() / 8),
    };
    // The first labels are those of the blocks.
    function.blocks.keys().for_each(|_| _ = emitter.asm.label());
    let is_leaf = || !machine.insts.iter().any(|inst| matches!(inst.op, Op::Call(_)));
    let overflow = (emitter.frame_size > SMALL_FRAME || !is_leaf()).then(|| emitter.asm.label());
    emitter.prologue(overflow);
    emitter.find_profile();
    for (nth, &block) in layout.order.iter().enumerate() {
        let is_tight = || cfg.loop_blocks(block).skip(1).take(16).all(|inner| !cfg.is_loop_header(inner));
        if cfg.is_loop_header(block) && !layout.is_cold[block] && is_tight() {
            let entries = function[block].preds.iter().filter(|edge| edge.block < block);
            if cfg.frequency[block] > 6.0 * entries.map(|edge| cfg.frequency[edge.block]).sum::<f32>().max(0.5) {
                emitter.asm.align();
            }
        }
        emitter.asm.bind(Label(block.0));
        emitter.next = layout.order.get(nth + 1).copied().unwrap_or(Block::NONE);
        emitter.block(block);
    }
    emitter.detours();
    if let Some(overflow) = overflow {
        emitter.asm.bind(overflow);
        emitter.jump_to_stub(crate::native::stubs::overflow);
    }

    let Emitter { asm, frame_size, sites, links, .. } = emitter;
    let code = asm.finish();
    let site = |&(mark, trap, origin): &(Mark, Option<Trap>, Origin)| Site {
        offset: code.offset(mark) - u32::from(trap.is_none()),
        trap,
        origin,
    };
    let (sites, links) =
        (sites.iter().map(site).collect(), links.iter().map(|&(end, callee)| (code.offset(end), callee)).collect());
    Assembled { code, frame_size, sites, links }
}

impl Emitter<'_> {
    /// Checks the stack, unless the function is a small leaf, and makes the frame.
    fn prologue(&mut self, overflow: Option<Label>) {
        if let Some(overflow) = overflow {
            let lowest = if self.frame_size > SMALL_FRAME { RAX } else { RSP };
            if lowest != RSP {
                self.asm.binary(
                    x64!(lea eax, [rax]),
                    true,
                    lowest,
                    Rm::at(RSP, (self.frame_size as usize).wrapping_neg()),
                );
            }
            self.asm.binary(x64!(cmp eax, [rax]), true, lowest, Rm::at(CONTEXT, offset_of!(Context, stack_limit)));
            self.asm.jump_if(Cc::BELOW, overflow);
        }
        if self.frame_size > 0 {
            self.combine_imm(Alu::Sub, true, RSP.into(), self.frame_size as i32);
        }
    }

    pub fn find_profile(&mut self) {
        self.machine.profile.into_iter().for_each(|counters| self.asm.load_bits(PROFILE, counters));
    }

    pub fn epilogue(&mut self) {
        if self.frame_size > 0 {
            self.combine_imm(Alu::Add, true, RSP.into(), self.frame_size as i32);
        }
    }

    fn block(&mut self, mut block: Block) {
        let may_copy = !self.layout.is_cold[block];
        self.flags = None;
        loop {
            for at in self.machine.blocks[block].clone() {
                self.allocation.edits_before(at).for_each(|edit| self.edit(edit));
                self.turn_to(at);
                if at + 1 < self.machine.blocks[block].end {
                    self.instruction();
                }
            }
            match self.inst.op {
                Op::Jump if self.target(block, 0) != self.next && self.is_short(self.target(block, 0), may_copy) => {
                    block = self.target(block, 0);
                }
                _ => return self.terminator(block),
            }
        }
    }

    /// Whether to copy a block, and those that it jumps to, in place of a jump to it.
    fn is_short(&self, mut block: Block, is_hot: bool) -> bool {
        let mut size = 0;
        while self.machine.blocks[block].len() + size <= COPY_LIMITS.1 {
            size +=
                self.machine.blocks[block].clone().map(|at| 1 + self.allocation.edits_before(at).len()).sum::<usize>();
            match self.machine.insts[self.machine.last_of(block) as usize].op {
                Op::Jump => block = self.target(block, 0),
                Op::Switch { .. } => return size <= COPY_LIMITS.1,
                Op::Return => return size <= if is_hot { COPY_LIMITS.0 } else { 2 },
                Op::Branch(_) => {
                    // A copy of a branch needs a jump of its own, unless that is rarely taken or is not needed.
                    let ends_well = (0..2).any(|nth| self.target(block, nth) == self.next)
                        || self.function[block].preds.iter().any(|edge| edge.block >= block);
                    return is_hot && ends_well && size <= COPY_LIMITS.0;
                }
                _ => break,
            }
        }
        false
    }

    fn turn_to(&mut self, at: u32) {
        (self.at, self.inst) = (at, &self.machine.insts[at as usize]);
        self.registers = self.allocation.assignments[at as usize];
    }

    fn target(&self, block: Block, nth: usize) -> Block {
        self.layout.targets[self.function[block].succs[nth].block]
    }

    fn go_to(&mut self, block: Block) {
        if block != self.next {
            self.asm.jump(Label(block.0));
        }
    }

    fn branch(&mut self, cc: Cc, yes: Block, no: Block) {
        // If neither comes next, the conditional jump is better spent on the edge that leads backwards.
        let is_swapped =
            yes == self.next || (no != self.next && (self.layout.is_cold[yes], yes) > (self.layout.is_cold[no], no));
        let (cc, yes, no) = if is_swapped { (cc.negated(), no, yes) } else { (cc, yes, no) };
        self.asm.jump_if(cc, Label(yes.0));
        self.go_to(no);
    }

    fn terminator(&mut self, block: Block) {
        match self.inst.op {
            Op::Jump => self.go_to(self.target(block, 0)),
            Op::Branch(cc) => self.branch(cc, self.target(block, 0), self.target(block, 1)),
            Op::BranchFloatEqual { negated } => {
                let (equal, unequal) = (self.target(block, negated.into()), self.target(block, (!negated).into()));
                self.asm.jump_if(Cc::PARITY, Label(unequal.0));
                self.branch(Cc::EQUAL, equal, unequal);
            }
            Op::BranchReview => {
                let entry = self.asm.label();
                self.asm.jump_if(Cc::GREATER.negated(), entry);
                self.detours.push(Detour { entry, at: self.at, end: Ok(Label(block.0)) });
                self.go_to(self.target(block, 0));
            }
            Op::Switch { in_range } => self.switch(block, in_range),
            Op::Trap(trap) => self.trap(trap),
            _ => self.instruction(),
        }
    }

    fn switch(&mut self, block: Block, in_range: bool) {
        let (function, targets) = (self.function, &self.layout.targets);
        let (cases, index, base) = (function.cases[self.inst.imm as usize], self.left(), self.registers.temporary());
        let label = |case: &u32| Label(targets[function[block].succs[*case as usize].block].0);
        if !in_range {
            self.combine_imm(Alu::Compare, false, index.into(), cases.len() as i32 - 1);
            self.asm.jump_if(Cc::ABOVE_OR_EQUAL, label(&cases[cases.len() - 1]));
        }
        let table = *self.tables[block].get_or_insert_with(|| self.asm.table(cases.iter().map(label)));
        self.asm.binary(x64!(lea eax, [rax]), true, base, table);
        self.asm.unary(
            x64!(jmp QWORD [rax]),
            false,
            Rm::Memory { base: Some(base), index: Some(index), shift: 3, disp: 0 },
        );
    }

    /// Notes that the next instruction can trap, or for `None`, that the last was a call.
    pub fn site(&mut self, trap: Option<Trap>) {
        self.sites.push((self.asm.mark(), trap, self.function[self.inst.source].origin));
    }

    fn trap(&mut self, trap: Trap) {
        self.site(Some(trap));
        self.asm.plain(x64!(ud2));
    }

    pub fn trap_if(&mut self, cc: Cc, trap: Trap) {
        let entry = self.asm.label();
        self.asm.jump_if(cc, entry);
        self.detours.push(Detour { entry, at: self.at, end: Err(trap) });
    }

    /// Takes the instruction's slow path if the condition holds. The caller binds the label to which that returns.
    #[must_use]
    pub fn detour_if(&mut self, cc: Cc) -> Label {
        let (entry, back) = (self.asm.label(), self.asm.label());
        self.asm.jump_if(cc, entry);
        self.detours.push(Detour { entry, at: self.at, end: Ok(back) });
        back
    }

    fn detours(&mut self) {
        self.next = Block::NONE;
        // A slow path may add traps of its own.
        while !self.detours.is_empty() {
            for Detour { entry, at, end } in std::mem::take(&mut self.detours) {
                self.asm.bind(entry);
                self.turn_to(at);
                match (end, self.inst.op) {
                    (Err(trap), _) => self.trap(trap),
                    (Ok(Label(block)), Op::BranchReview) => {
                        self.review_loop();
                        self.branch(Cc::EQUAL, self.target(Block(block), 0), self.target(Block(block), 1));
                    }
                    (Ok(back), op) => {
                        match op {
                            Op::Divide { remainder, .. } => self.divide_by_minus_one(remainder),
                            Op::FloatExtreme { .. } | Op::Convert(_) => self.float_detour(back),
                            _ => self.call_detour(),
                        }
                        self.asm.jump(back);
                    }
                }
            }
        }
    }

    pub fn left(&self) -> Register {
        self.registers.arg(0).expect("it has a left operand")
    }

    /// The right operand. If that can fault, the next instruction must be the one that uses it.
    #[inline]
    pub fn right(&mut self) -> Rm {
        match self.inst.right {
            Right::Register | Right::Any => match self.registers.arg(1) {
                Some(register) => register.into(),
                None => slot(self.allocation.slots.of(self.inst.args[1])),
            },
            Right::Literal(bits) => self.asm.literal(bits),
            Right::Memory { base, shift, disp } => {
                let base = match base {
                    Base::None => None,
                    Base::Context => Some(CONTEXT),
                    Base::Value => self.registers.arg(2),
                    Base::Heap => {
                        self.site(Some(Trap::MemoryOutOfBounds));
                        Some(HEAP)
                    }
                };
                Rm::Memory { base, index: self.registers.arg(1), shift, disp }
            }
            Right::None | Right::Imm => unreachable!("{:?} has no such operand", self.inst),
        }
    }

    /// Puts the left operand in the result's register, and gives the other. If the result has the right operand's
    /// register, which is only allowed where they commute, that is kept instead.
    #[inline]
    pub fn tie(&mut self) -> Rm {
        let (result, left) = (self.registers.result(), self.left());
        if result != left
            && matches!(self.inst.right, Right::Register | Right::Any)
            && self.registers.arg(1) == Some(result)
        {
            return left.into();
        }
        self.copy(result, left);
        self.right()
    }

    /// Copies all 64 bits, between registers of any kinds.
    #[inline]
    pub fn copy(&mut self, to: Register, from: Register) {
        match (to.is_float(), from.is_float()) {
            _ if to == from => {}
            (false, false) => self.asm.binary(x64!(mov eax, [rax]), true, to, from),
            (true, true) => self.asm.binary(x64!(movaps xmm0, [rax]), false, to, from),
            _ => self.bitcast(true, to, from),
        }
    }

    pub fn bitcast(&mut self, wide: bool, to: Register, from: Register) {
        match to.is_float() {
            true => self.asm.binary(x64!(movd xmm0, [rax]), wide, to, from),
            false => self.asm.binary(x64!(movd[rax], xmm0), wide, from, to),
        }
    }

    pub fn load(&mut self, wide: bool, to: Register, from: Rm) {
        match (to.is_float(), wide) {
            (false, _) => self.asm.binary(x64!(mov eax, [rax]), wide, to, from),
            (true, false) => self.asm.binary(x64!(movss xmm0, [rax]), false, to, from),
            (true, true) => self.asm.binary(x64!(movsd xmm0, [rax]), false, to, from),
        }
    }

    pub fn store(&mut self, wide: bool, to: Rm, from: Register) {
        match (from.is_float(), wide) {
            (false, _) => self.asm.binary(x64!(mov[rax], eax), wide, from, to),
            (true, false) => self.asm.binary(x64!(movss[rax], xmm0), false, from, to),
            (true, true) => self.asm.binary(x64!(movsd[rax], xmm0), false, from, to),
        }
    }

    /// May change the flags.
    pub fn load_bits(&mut self, to: Register, bits: u64) {
        match (to.is_float(), bits) {
            (false, _) => self.asm.load_bits(to, bits),
            (true, 0) => self.asm.binary(x64!(xorps xmm0, [rax]), false, to, to),
            (true, _) => {
                let literal = self.asm.literal(bits);
                self.load(true, to, literal);
            }
        }
    }

    /// Only the move of a constant changes the flags, and none comes between an instruction and their use.
    fn edit(&mut self, edit: Edit) {
        let bits = |constant: u32| self.function[Value(constant)].imm;
        let flags = self.flags.take();
        match edit {
            Edit::Swap(a, b) => self.asm.binary(x64!(xchg eax, [rax]), true, a, b),
            Edit::Move { to: Place::Register(to), from } => match from {
                Place::Register(from) => self.copy(to, from),
                Place::Slot(from) => self.load(true, to, slot(from)),
                Place::Constant(from) => self.load_bits(to, bits(from)),
            },
            Edit::Move { to: Place::Slot(to), from } => {
                self.flags = flags;
                match from {
                    Place::Register(from) => return self.store(true, slot(to), from),
                    Place::Constant(from) if let Ok(bits) = i32::try_from(bits(from) as i64) => {
                        return self.asm.unary(x64!(mov DWORD [rax], bits), true, slot(to));
                    }
                    Place::Constant(from) => self.load_bits(FLOAT_SCRATCH, bits(from)),
                    Place::Slot(from) => self.load(true, FLOAT_SCRATCH, slot(from)),
                }
                self.store(true, slot(to), FLOAT_SCRATCH);
            }
            Edit::Move { to: Place::Constant(_), .. } => unreachable!("a constant is only a source"),
        }
    }
}

fn slot(number: u32) -> Rm {
    Rm::at(RSP, 8 * number as usize)
}
