//! WebAssembly's operand stack, kept in registers.
//!
//! An entry is a literal, a local that has not been written since it was pushed, or a register that belongs to the
//! entry's depth and type. There are two of those: a *temporary*, which never outlives its basic block, and a
//! *carrier*, which takes values across jumps. Keeping them apart lets later stages see at a glance that most
//! registers need no phi and no initial value.

use crate::bytecode::{Body, Const, Op, Operand, Reg, ValType};

type RegsByDepth = Vec<[Option<Reg>; ValType::ALL.len()]>;

pub(super) struct Operands {
    pub body: Body,
    /// The byte offset of the operator that is being translated.
    pub position: u32,
    entries: Vec<Operand>,
    temporaries: RegsByDepth,
    carriers: RegsByDepth,
    /// For each local, how many entries stand for it.
    pending_reads: Vec<u32>,
    /// No entry below this depth is a local.
    detached: usize,
    /// Every entry below this depth is a literal or a carrier.
    carried: usize,
    /// The temporary that the last instruction wrote, unless a jump can land after that instruction.
    fresh: Option<Operand>,
    /// The instructions and operands written so far.
    pub size: usize,
}

impl Operands {
    pub fn new(body: Body) -> Self {
        Operands {
            pending_reads: vec![0; body.regs.len()],
            body,
            position: 0,
            entries: Vec::with_capacity(16),
            temporaries: Vec::with_capacity(16),
            carriers: Vec::new(),
            detached: 0,
            carried: 0,
            fresh: None,
            size: 0,
        }
    }

    pub fn depth(&self) -> usize {
        self.entries.len()
    }

    pub fn type_below_top(&self, skip: usize) -> ValType {
        self.body.type_of(self.entries[self.depth() - 1 - skip])
    }

    fn pending_reads(&mut self, operand: Operand) -> Option<&mut u32> {
        self.pending_reads.get_mut(operand.reg()?.index())
    }

    #[inline]
    pub fn push(&mut self, operand: Operand) {
        if let Some(reads) = self.pending_reads(operand) {
            *reads += 1;
        }
        self.entries.push(operand);
    }

    pub fn push_literal(&mut self, ty: ValType, bits: u64) {
        let literal = self.body.literal(Const { ty, bits });
        self.entries.push(literal);
    }

    #[inline]
    pub fn pop(&mut self) -> Operand {
        let operand = self.entries.pop().expect("the function is valid");
        if let Some(reads) = self.pending_reads(operand) {
            *reads -= 1;
        }
        self.detached = self.detached.min(self.depth());
        self.carried = self.carried.min(self.depth());
        operand
    }

    #[inline]
    pub fn truncate(&mut self, depth: usize) {
        while self.depth() > depth {
            self.pop();
        }
    }

    /// Writes an instruction that leaves the stack alone.
    pub fn emit(&mut self, op: Op, results: &[Reg], args: &[Operand], imm: [u32; 2]) {
        self.size += 1 + results.len() + args.len();
        self.fresh = None;
        self.body.push(op, results, args, imm, self.position);
    }

    /// Writes an instruction that takes its arguments from the stack and pushes its results.
    #[inline]
    pub fn apply(&mut self, op: Op, arg_count: usize, results: &[ValType], imm: [u32; 2]) {
        let base = self.depth() - arg_count;
        let (one, many): ([Reg; 1], Vec<Reg>);
        let results: &[Reg] = if let [ty] = *results {
            one = [self.temporary(base, ty)];
            &one
        } else {
            many = results.iter().zip(base..).map(|(&ty, depth)| self.temporary(depth, ty)).collect();
            &many
        };
        self.size += 1 + results.len() + arg_count;
        self.body.push(op, results, &self.entries[base..], imm, self.position);
        self.truncate(base);
        self.entries.extend(results.iter().map(|&reg| Operand::from(reg)));
        self.fresh = results.last().map(|&reg| reg.into());
    }

    /// Returns the top `count` entries, which stay on the stack.
    pub fn emit_return(&mut self, count: usize) {
        let values = self.entries[self.depth() - count..].to_vec();
        self.emit(Op::Return, &[], &values, [0; 2]);
    }

    /// The index of the next instruction, as the target of a jump.
    pub fn landing(&mut self) -> u32 {
        self.fresh = None;
        self.body.code.len() as u32
    }

    pub fn set_local(&mut self, local: Reg) {
        let value = self.pop();
        if self.pending_reads[local.index()] > 0 {
            for depth in self.detached..self.depth() {
                if self.pending_reads(self.entries[depth]).is_some() {
                    let temporary = self.temporary(depth, self.body.type_of(self.entries[depth]));
                    self.relocate(depth, temporary);
                }
            }
            self.detached = self.depth();
        }
        self.copy(local, value, true);
    }

    /// Makes the stack safe to cross a jump. The top `forced` entries go to their carriers even if they are literals.
    pub fn carry(&mut self, forced: usize) {
        let first_forced = self.depth() - forced;
        for depth in self.carried.min(first_forced)..self.depth() {
            if self.entries[depth].reg().is_some() || depth >= first_forced {
                let carrier = self.carrier(depth, self.body.type_of(self.entries[depth]));
                self.relocate(depth, carrier);
            }
        }
        (self.carried, self.detached) = (self.depth(), self.depth());
    }

    /// Copies the top `count` entries to the carriers from depth `base` up, where a label expects them. If they are
    /// `dying`, the stack is not read again.
    pub fn pass(&mut self, base: usize, count: usize, dying: bool) {
        for (from, to) in (self.depth() - count..self.depth()).zip(base..) {
            let carrier = self.carrier(to, self.body.type_of(self.entries[from]));
            self.copy(carrier, self.entries[from], dying);
        }
    }

    /// Replaces the stack from `base` up with the values that a label receives.
    pub fn receive(&mut self, base: usize, types: &[ValType]) {
        self.truncate(base);
        for (&ty, depth) in types.iter().zip(base..) {
            let carrier = self.carrier(depth, ty);
            self.entries.push(carrier.into());
        }
    }

    fn copy(&mut self, to: Reg, value: Operand, dying: bool) {
        if dying && self.fresh == Some(value) {
            self.body.redirect_last_result(to);
            self.fresh = None;
        } else if value != to.into() {
            self.emit(Op::Copy, &[to], &[value], [0; 2]);
        }
    }

    fn relocate(&mut self, depth: usize, to: Reg) {
        let value = std::mem::replace(&mut self.entries[depth], to.into());
        if let Some(reads) = self.pending_reads(value) {
            *reads -= 1;
        }
        self.copy(to, value, false);
    }

    #[inline]
    fn temporary(&mut self, depth: usize, ty: ValType) -> Reg {
        reg_at(&mut self.temporaries, &mut self.body, depth, ty)
    }

    fn carrier(&mut self, depth: usize, ty: ValType) -> Reg {
        reg_at(&mut self.carriers, &mut self.body, depth, ty)
    }
}

#[inline]
fn reg_at(regs: &mut RegsByDepth, body: &mut Body, depth: usize, ty: ValType) -> Reg {
    if regs.len() <= depth {
        regs.resize(depth + 1, Default::default());
    }
    *regs[depth][ty as usize].get_or_insert_with(|| body.add_reg(ty))
}
