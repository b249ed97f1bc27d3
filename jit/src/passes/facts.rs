//! What is known of a value in the blocks that a test or an earlier operation dominates.
//!
//! From these facts come the ranges that decide comparisons, and the τ operands of operations that can trap: an
//! operation has its τ in a block if some fact there shows that it cannot trap. Memories and tables never shrink, so a
//! fact about an access holds for good.
//!
//! *The SSA Book*, §10.3; Murphy et al., "Fault-Safe Code Motion for Type-Safe Languages", CGO 2008.

use hotphi_vm::bytecode::{PAGE_SIZE, Program, semantics};

use crate::cfg::Cfg;
use crate::index::Chains;
use crate::ir::{Block, Cond, Function, Inst, Op, Scalar, Type, Value};

/// A query reads no more than these of a value's latest facts.
const MOST_FACTS: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Fact {
    /// The value stands in this relation to another.
    Relation(Cond, Value),
    /// Or to a constant.
    Bound(Cond, u64),
    /// It is a float, and no lower or no higher than these bits.
    AtLeast(u64),
    AtMost(u64),
    /// Memory has been accessed up to so many bytes from it.
    Addressed(u64),
    /// It has been an index into this table.
    Indexed(u64),
    Divisor,
}

/// Why an operation cannot trap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tau {
    /// The way in which its argument is computed.
    Range,
    /// The branch that leads to this block.
    Test(Block),
    /// An operation in this block, which would have trapped first.
    Earlier(Block),
}

/// The least and the greatest that an integer can be, read as unsigned and as signed.
#[derive(Clone, Copy)]
struct Range {
    unsigned: (u64, u64),
    signed: (i64, i64),
}

// How two integers can lie: equal, or in some order as signed and some order as unsigned.
const EQUAL: u8 = 1;
const LESS_S: u8 = 2 | 4;
const GREATER_S: u8 = 8 | 16;
const LESS_U: u8 = 2 | 8;
const GREATER_U: u8 = 4 | 16;

fn outcomes(cond: Cond) -> u8 {
    match cond {
        Cond::Eq => EQUAL,
        Cond::LtS => LESS_S,
        Cond::GtS => GREATER_S,
        Cond::LtU => LESS_U,
        Cond::GtU => GREATER_U,
        _ => 31 & !outcomes(cond.negated()),
    }
}

impl Range {
    fn of(function: &Function<'_>, value: Value) -> Range {
        let least = match function.with_constant(value) {
            Some((Op::Or, _, bits)) => bits,
            _ => function.as_constant(value).unwrap_or(0),
        };
        let ty = function[value].ty;
        let signed = (ty.signed(ty.sign_bit()), ty.signed(ty.sign_bit() - 1));
        Range { unsigned: (least, function.possible_bits(value)), signed }.reconciled(ty)
    }

    fn reconciled(mut self, ty: Type) -> Range {
        let Range { unsigned: (low, high), signed: (least, most) } = self;
        if (low ^ high) & ty.sign_bit() == 0 {
            self.signed = (least.max(ty.signed(low)), most.min(ty.signed(high)));
        }
        if (least < 0) == (most < 0) {
            self.unsigned = (low.max(least as u64 & ty.mask()), high.min(most as u64 & ty.mask()));
        }
        self
    }

    /// A range comes out empty or wrong only where the test cannot have passed, in code that never runs.
    fn narrowed(mut self, ty: Type, cond: Cond, bits: u64) -> Range {
        let (Range { unsigned: (low, high), signed: (least, most) }, signed) = (&mut self, ty.signed(bits));
        match cond {
            Cond::Eq => (*low, *high) = (bits, bits),
            Cond::Ne if bits == *low => *low = low.saturating_add(1),
            Cond::Ne if bits == *high => *high = high.saturating_sub(1),
            Cond::Ne => {}
            Cond::LtU | Cond::LeU => *high = bits.saturating_sub((cond == Cond::LtU).into()).min(*high),
            Cond::GtU | Cond::GeU => *low = bits.saturating_add((cond == Cond::GtU).into()).max(*low),
            Cond::LtS | Cond::LeS => *most = signed.saturating_sub((cond == Cond::LtS).into()).min(*most),
            Cond::GtS | Cond::GeS => *least = signed.saturating_add((cond == Cond::GtS).into()).max(*least),
        }
        self.reconciled(ty)
    }

    /// How a value in this range can lie to one in the other.
    fn outcomes(self, other: Range) -> u8 {
        fn order<T: Ord>(a: (T, T), b: (T, T), less: u8, greater: u8) -> u8 {
            let overlap = a.0 <= b.1 && b.0 <= a.1;
            u8::from(a.0 < b.1) * less + u8::from(a.1 > b.0) * greater + u8::from(overlap) * EQUAL
        }
        order(self.unsigned, other.unsigned, LESS_U, GREATER_U) & order(self.signed, other.signed, LESS_S, GREATER_S)
    }
}

pub struct Facts<'f> {
    cfg: &'f Cfg,
    program: &'f Program,
    known: Chains<Value, (Block, Fact)>,
}

impl<'f> Facts<'f> {
    pub fn none(function: &Function<'_>, cfg: &'f Cfg, program: &'f Program) -> Self {
        Facts { cfg, program, known: Chains::with_capacity(function.insts.len(), function.insts.len()) }
    }

    /// Everything that holds at the ends of blocks.
    pub fn all(function: &Function<'_>, cfg: &'f Cfg, program: &'f Program) -> Self {
        let mut facts = Facts::none(function, cfg, program);
        for block in function.blocks.keys() {
            facts.enter(function, block);
            for &value in function[block].insts.iter().filter(|&&value| function[value].can_trap()) {
                facts.prove_or_learn(function, &function[value], block);
            }
        }
        facts
    }

    #[inline]
    fn note(&mut self, function: &Function<'_>, value: Value, block: Block, fact: Fact) {
        if function[value].op != Op::Const {
            self.known.push(value, (block, fact));
        }
    }

    /// Learns from the branch that leads to a block.
    pub fn enter(&mut self, function: &Function<'_>, block: Block) {
        if let [pred] = function[block].preds[..]
            && let &Inst { op: Op::Branch, args: [condition, ..], .. } = function.terminator(pred.block)
        {
            self.assume(function, block, condition, pred.index == 0, 2);
        }
    }

    fn assume(&mut self, function: &Function<'_>, block: Block, condition: Value, holds: bool, depth: u32) {
        use Scalar::*;
        let Inst { op, args: [a, b, _], .. } = function[condition];
        self.note(function, condition, block, Fact::Bound(if holds { Cond::Ne } else { Cond::Eq }, 0));
        match (op, holds) {
            (Op::Compare(cond), _) => {
                let cond = if holds { cond } else { cond.negated() };
                match function.as_constant(b) {
                    Some(0) if cond == Cond::Ne && depth > 0 => self.assume(function, block, a, true, depth - 1),
                    Some(0) if cond == Cond::Eq && depth > 0 => self.assume(function, block, a, false, depth - 1),
                    Some(bits) => self.note(function, a, block, Fact::Bound(cond, bits)),
                    None => {
                        self.note(function, a, block, Fact::Relation(cond, b));
                        self.note(function, b, block, Fact::Relation(cond.swapped(), a));
                    }
                }
            }
            (Op::And, true) | (Op::Or, false) if depth > 0 => {
                [a, b].into_iter().for_each(|part| self.assume(function, block, part, holds, depth - 1));
            }
            (Op::Scalar(op @ (F32Lt | F32Le | F32Gt | F32Ge | F64Lt | F64Le | F64Gt | F64Ge)), true) => {
                let (lower, higher) = if matches!(op, F32Lt | F32Le | F64Lt | F64Le) { (a, b) } else { (b, a) };
                if let Some(bits) = function.as_constant(lower) {
                    self.note(function, higher, block, Fact::AtLeast(bits));
                } else if let Some(bits) = function.as_constant(higher) {
                    self.note(function, lower, block, Fact::AtMost(bits));
                }
            }
            _ => {}
        }
    }

    /// Whether an operation cannot trap where it stands. If it can, learns from its not having done so.
    #[inline]
    pub fn prove_or_learn(&mut self, function: &Function<'_>, inst: &Inst, block: Block) -> bool {
        if self.tau(function, inst, block).is_some() {
            return true;
        }
        let (value, fact) = match inst.op {
            Op::Load(op) | Op::Store(op) => (inst.args[0], Fact::Addressed(inst.imm + u64::from(op.info().width))),
            Op::TableGet | Op::Callee => (inst.args[0], Fact::Indexed(inst.imm)),
            Op::DivS | Op::DivU | Op::RemS | Op::RemU => (inst.args[1], Fact::Divisor),
            _ => return false,
        };
        self.note(function, value, block, fact);
        false
    }

    /// Whether any fact, anywhere, is about a value.
    pub fn mention(&self, value: Value) -> bool {
        self.known.iter(value).next().is_some()
    }

    #[inline]
    fn about(&self, value: Value, block: Block) -> impl Iterator<Item = (Block, Fact)> {
        let mut facts = self.known.iter(value).take(MOST_FACTS);
        std::iter::from_fn(move || {
            loop {
                let (from, fact) = facts.next()?;
                if self.cfg.dominates(from, block) {
                    return Some((from, fact));
                }
            }
        })
    }

    /// Applies tests to the range of a value until it is `enough`.
    fn narrow(
        &self,
        function: &Function<'_>,
        value: Value,
        block: Block,
        enough: impl Fn(Range) -> bool,
    ) -> Option<Tau> {
        let (mut range, ty) = (Range::of(function, value), function[value].ty);
        if enough(range) {
            return Some(Tau::Range);
        }
        for (from, fact) in self.about(value, block) {
            if let Fact::Bound(cond, bits) = fact {
                range = range.narrowed(ty, cond, bits);
                if enough(range) {
                    return Some(Tau::Test(from));
                }
            }
        }
        None
    }

    /// Whether a value is in a relation to a constant, where that is sure either way.
    pub fn decide_bound(&self, function: &Function<'_>, cond: Cond, a: Value, bits: u64, block: Block) -> Option<bool> {
        let signed = function[a].ty.signed(bits);
        let (mut range, mut is_excluded) = (Range::of(function, a), false);
        for (_, fact) in self.about(a, block) {
            if let Fact::Bound(known, bound) = fact {
                range = range.narrowed(function[a].ty, known, bound);
                is_excluded |= (known, bound) == (Cond::Ne, bits);
            }
        }
        let possible = range.outcomes(Range { unsigned: (bits, bits), signed: (signed, signed) });
        verdict(cond, possible & !(u8::from(is_excluded) * EQUAL))
    }

    pub fn decide(&self, function: &Function<'_>, cond: Cond, a: Value, b: Value, block: Block) -> Option<bool> {
        if let Some(bits) = function.as_constant(b) {
            return self.decide_bound(function, cond, a, bits, block);
        }
        let relations = self.about(a, block).map(|(_, fact)| match fact {
            Fact::Relation(known, other) if other == b => outcomes(known),
            _ => u8::MAX,
        });
        verdict(cond, relations.fold(31, |possible, allowed| possible & allowed))
    }

    /// What keeps an operation from trapping in a block, if anything does.
    #[inline]
    pub fn tau(&self, function: &Function<'_>, inst: &Inst, block: Block) -> Option<Tau> {
        let (Op::Load(op) | Op::Store(op)) = inst.op else { return self.other_tau(function, inst, block) };
        let (address, end, mut is_tested) = (inst.args[0], inst.imm + u64::from(op.info().width), false);
        for (from, fact) in self.about(address, block) {
            match fact {
                Fact::Addressed(known) if known >= end => return Some(Tau::Earlier(from)),
                Fact::Bound(cond, _) => is_tested |= cond != Cond::Ne,
                _ => {}
            }
        }
        let size = self.program.memory.as_ref().map_or(0, |memory| u64::from(memory.min) * PAGE_SIZE as u64);
        let limit = (size + 1).saturating_sub(end);
        match is_tested {
            true => self.narrow(function, address, block, |range| range.unsigned.1 < limit),
            false => (function.possible_bits(address) < limit).then_some(Tau::Range),
        }
    }

    fn other_tau(&self, function: &Function<'_>, inst: &Inst, block: Block) -> Option<Tau> {
        let [a, b, _] = inst.args;
        let earlier = |value: Value, proves: &dyn Fn(Fact) -> bool| {
            self.about(value, block).find(|&(_, fact)| proves(fact)).map(|(from, _)| Tau::Earlier(from))
        };
        let is_below = |limit: u64| self.narrow(function, a, block, |range| range.unsigned.1 < limit);
        match inst.op {
            Op::TableGet | Op::Callee => earlier(a, &|fact| fact == Fact::Indexed(inst.imm))
                .or_else(|| is_below(self.program.tables[inst.imm as usize].limits.min.into())),
            Op::DivS | Op::DivU | Op::RemS | Op::RemU => {
                let differs =
                    |value: Value, bits: u64| self.decide_bound(function, Cond::Ne, value, bits, block) == Some(true);
                let cannot_overflow =
                    inst.op != Op::DivS || differs(b, inst.ty.mask()) || differs(a, inst.ty.sign_bit());
                let nonzero = self.narrow(function, b, block, |range| range.unsigned.0 > 0);
                nonzero.or_else(|| earlier(b, &|fact| fact == Fact::Divisor)).filter(|_| cannot_overflow)
            }
            Op::Truncate(op) => self.truncation_tau(function, op, a, block),
            _ => None,
        }
    }

    /// A truncation that succeeds at both ends of a range succeeds all through it.
    fn truncation_tau(&self, function: &Function<'_>, op: Scalar, value: Value, block: Block) -> Option<Tau> {
        use Scalar::*;
        let converts = |bits: u64| semantics::evaluate(op, bits, 0).is_ok();
        if let Inst {
            op: Op::Scalar(from @ (F32ConvertI32S | F32ConvertI32U | F64ConvertI32S | F64ConvertI32U)),
            args,
            ..
        } = function[value]
        {
            let Range { unsigned, signed } = Range::of(function, args[0]);
            let ends = if matches!(from, F32ConvertI32S | F64ConvertI32S) {
                [signed.0 as u64, signed.1 as u64]
            } else {
                unsigned.into()
            };
            return ends
                .into_iter()
                .all(|end| semantics::evaluate(from, end, 0).is_ok_and(converts))
                .then_some(Tau::Range);
        }
        let (lower, _) =
            self.about(value, block).find(|&(_, fact)| matches!(fact, Fact::AtLeast(bits) if converts(bits)))?;
        let (upper, _) =
            self.about(value, block).find(|&(_, fact)| matches!(fact, Fact::AtMost(bits) if converts(bits)))?;
        Some(Tau::Test(lower.max(upper)))
    }
}

fn verdict(cond: Cond, possible: u8) -> Option<bool> {
    match (possible & outcomes(cond) != 0, possible & !outcomes(cond) != 0) {
        (true, true) => None,
        (can_hold, _) => Some(can_hold),
    }
}
