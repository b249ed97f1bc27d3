//! WebAssembly's operand stack, kept in registers.
//!
//! An entry is a literal, a local that has not been written since it was pushed, or a register that belongs to the
//! entry's depth and type. There are two of those: a *temporary*, which never outlives its basic block, and a
//! *carrier*, which takes values across jumps. Keeping them apart lets later stages see at a glance that most
//! registers need no phi and no initial value.
//!
//! Whatever takes entries checks their types, and gives `None` if they are wrong or missing.

use crate::bytecode::{Body, Const, Op, Operand, Reg, ValType};

type RegsByDepth = Vec<[Option<Reg>; ValType::ALL.len()]>;

/// A write to a local searches no deeper a stack than this for reads of it. In a deeper one, it detaches them all.
const SHALLOW: usize = 16;

/// What is known of an entry and of all those below it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Standing {
    Loose,
    /// None is a local.
    Detached,
    /// Each is a literal or a carrier.
    Carried,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub operand: Operand,
    pub ty: ValType,
    standing: Standing,
}

pub(super) struct Operands {
    pub body: Body,
    /// The byte offset of the operator that is being translated.
    pub position: u32,
    /// The entries below this depth belong to outer constructs.
    pub floor: usize,
    /// The first registers of the body.
    locals: usize,
    entries: Vec<Entry>,
    temporaries: RegsByDepth,
    carriers: RegsByDepth,
    /// The temporary that the last instruction wrote, unless a jump can land after that instruction.
    fresh: Option<Operand>,
    args: Vec<Operand>,
}

impl Operands {
    pub fn new(body: Body) -> Self {
        Operands {
            locals: body.regs.len(),
            body,
            position: 0,
            floor: 0,
            entries: Vec::with_capacity(SHALLOW),
            temporaries: vec![Default::default(); 4],
            carriers: Vec::new(),
            fresh: None,
            args: Vec::with_capacity(SHALLOW),
        }
    }

    pub fn depth(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub fn push(&mut self, operand: Operand, ty: ValType) {
        self.entries.push(Entry { operand, ty, standing: Standing::Loose });
    }

    #[inline(always)]
    pub fn push_literal(&mut self, ty: ValType, bits: u64) {
        let literal = self.body.literal(Const { ty, bits });
        self.push(literal, ty);
    }

    #[inline(always)]
    pub fn pop_any(&mut self) -> Option<Entry> {
        if self.depth() > self.floor { self.entries.pop() } else { None }
    }

    #[inline(always)]
    pub fn pop(&mut self, ty: ValType) -> Option<Operand> {
        self.pop_any().filter(|entry| entry.ty == ty).map(|entry| entry.operand)
    }

    /// The depth at which entries of these types begin, if they are on top.
    #[inline]
    pub fn base_of(&self, types: &[ValType]) -> Option<usize> {
        let base = self.depth().checked_sub(types.len()).filter(|&base| base >= self.floor)?;
        self.entries[base..].iter().zip(types).all(|(entry, &ty)| entry.ty == ty).then_some(base)
    }

    /// Writes an instruction that pushes nothing.
    #[inline(always)]
    pub fn emit(&mut self, op: Op, results: &[Reg], args: &[Operand], imm: [u32; 2]) {
        self.fresh = None;
        self.body.push(op, results, args, imm, self.position);
    }

    /// Writes an instruction, and pushes its result.
    #[inline(always)]
    pub fn compute(&mut self, op: Op, args: &[Operand], ty: ValType, imm: u32) {
        let result = self.temporary(self.depth(), ty);
        self.body.push(op, &[result], args, [imm, 0], self.position);
        self.push(result.into(), ty);
        self.fresh = Some(result.into());
    }

    /// Writes an instruction that takes any number of entries, and then perhaps an `index`, and pushes its results.
    pub fn apply(&mut self, op: Op, types: [&[ValType]; 2], index: Option<Operand>, imm: [u32; 2]) -> Option<()> {
        let ([params, results], mut args) = (types, std::mem::take(&mut self.args));
        let base = self.base_of(params)?;
        args.clear();
        args.extend(self.entries.drain(base..).map(|entry| entry.operand));
        args.extend(index);
        let (one, many): ([Reg; 1], Vec<Reg>);
        let regs: &[Reg] = if let [ty] = *results {
            one = [self.temporary(base, ty)];
            &one
        } else {
            many = results.iter().zip(base..).map(|(&ty, depth)| self.temporary(depth, ty)).collect();
            &many
        };
        self.body.push(op, regs, &args, imm, self.position);
        regs.iter().zip(results).for_each(|(&reg, &ty)| self.push(reg.into(), ty));
        (self.fresh, self.args) = (regs.last().map(|&reg| reg.into()), args);
        Some(())
    }

    /// If an operand that has been popped is the `i32.eqz` just written, takes that back and gives its argument.
    #[inline(always)]
    pub fn take_negation(&mut self, operand: Operand) -> Option<Operand> {
        let last = self.body.code.last().filter(|last| last.op == Op::I32Eqz && self.fresh == Some(operand))?;
        let negated = self.body.args(last)[0];
        self.body.pop();
        Some(negated)
    }

    /// Returns the entries from `base` up, which stay on the stack.
    pub fn emit_return(&mut self, base: usize) {
        self.args.clear();
        self.args.extend(self.entries[base..].iter().map(|entry| entry.operand));
        self.body.push(Op::Return, &[], &self.args, [0; 2], self.position);
        self.fresh = None;
    }

    /// The index of the next instruction, as the target of a jump.
    pub fn landing(&mut self) -> u32 {
        self.fresh = None;
        self.body.code.len() as u32
    }

    #[inline(always)]
    fn type_of_local(&self, local: Reg) -> Option<ValType> {
        self.body.regs.get(local.index()).copied().filter(|_| local.index() < self.locals)
    }

    #[inline(always)]
    pub fn get_local(&mut self, local: Reg) -> Option<()> {
        self.type_of_local(local).map(|ty| self.push(local.into(), ty))
    }

    #[inline(always)]
    pub fn set_local(&mut self, local: Reg) -> Option<()> {
        let value = self.pop(self.type_of_local(local)?)?;
        if self.depth() > SHALLOW || self.entries.iter().any(|entry| entry.operand == local.into()) {
            self.detach();
        }
        self.copy(local, value, true);
        Some(())
    }

    /// The depth from which entries have less than this standing.
    fn short_of(&self, standing: Standing) -> usize {
        self.entries.iter().rposition(|entry| entry.standing >= standing).map_or(0, |depth| depth + 1)
    }

    /// Copies the locals on the stack to temporaries.
    #[cold]
    fn detach(&mut self) {
        for depth in self.short_of(Standing::Detached)..self.depth() {
            let Entry { operand, ty, .. } = self.entries[depth];
            if operand.reg().is_some_and(|reg| reg.index() < self.locals) {
                let temporary = self.temporary(depth, ty);
                self.relocate(depth, temporary);
            }
            self.entries[depth].standing = Standing::Detached;
        }
    }

    /// Makes the stack safe to cross a jump. The entries from `base` up go to their carriers even if they are literals.
    #[inline]
    pub fn carry(&mut self, base: usize) {
        for depth in self.short_of(Standing::Carried).min(base)..self.depth() {
            if self.entries[depth].operand.reg().is_some() || depth >= base {
                let carrier = self.carrier(depth, self.entries[depth].ty);
                self.relocate(depth, carrier);
            }
            self.entries[depth].standing = Standing::Carried;
        }
    }

    /// Copies the entries from `from` up to the carriers from `to` up, where a label expects them. If they are `dying`,
    /// the stack is not read again.
    #[inline]
    pub fn pass(&mut self, from: usize, to: usize, dying: bool) {
        for (from, to) in (from..self.depth()).zip(to..) {
            let carrier = self.carrier(to, self.entries[from].ty);
            self.copy(carrier, self.entries[from].operand, dying);
        }
    }

    /// Replaces the stack from `base` up with the values that a label receives.
    #[inline]
    pub fn receive(&mut self, base: usize, types: &[ValType]) {
        self.entries.truncate(base);
        for (&ty, depth) in types.iter().zip(base..) {
            let operand = self.carrier(depth, ty).into();
            self.entries.push(Entry { operand, ty, standing: Standing::Carried });
        }
    }

    #[inline(always)]
    fn copy(&mut self, to: Reg, value: Operand, dying: bool) {
        if dying && self.fresh == Some(value) {
            self.body.redirect_last_result(to);
            self.fresh = None;
        } else if value != to.into() {
            self.emit(Op::Copy, &[to], &[value], [0; 2]);
        }
    }

    fn relocate(&mut self, depth: usize, to: Reg) {
        let value = std::mem::replace(&mut self.entries[depth].operand, to.into());
        self.copy(to, value, false);
    }

    #[inline(always)]
    fn temporary(&mut self, depth: usize, ty: ValType) -> Reg {
        let known = self.temporaries.get(depth).and_then(|regs| regs[ty as usize]);
        known.unwrap_or_else(|| reg_at(&mut self.temporaries, &mut self.body, depth, ty))
    }

    fn carrier(&mut self, depth: usize, ty: ValType) -> Reg {
        reg_at(&mut self.carriers, &mut self.body, depth, ty)
    }
}

#[inline(never)]
fn reg_at(regs: &mut RegsByDepth, body: &mut Body, depth: usize, ty: ValType) -> Reg {
    if regs.len() <= depth {
        regs.resize(depth + 1, Default::default());
    }
    *regs[depth][ty as usize].get_or_insert_with(|| body.add_reg(ty))
}
