//! Global value numbering, with the simplifications that feed it, in one walk down the dominator tree.
//!
//! Each instruction is [folded](crate::ir::fold), decided by the [facts](super::facts) that dominate it, and then
//! looked up among the earlier ones. An operation whose τ is defined where it stands is marked as safe, which takes
//! away its check. What reads memory is left to [PRE](super::pre).
//!
//! Briggs, Cooper and Simpson, "Value Numbering", Software: Practice and Experience 27(6), 1997.

use super::facts::Facts;
use super::spelling::{Number, Spellings};
use super::{OverBudget, Unit};
use crate::index::Table;
use crate::ir::{Block, Cond, Function, Inst, Op, Type, Value};

/// An instruction that others may be replaced by.
#[derive(Clone, Copy)]
struct Leader {
    value: Value,
    block: Block,
    calls: u32,
}

struct Numbering<'n> {
    cfg: &'n crate::cfg::Cfg,
    facts: Facts<'n>,
    /// In a preorder, a leader that does not dominate one block dominates no later one, so one for each spelling is
    /// enough.
    leaders: Table<Number, Leader>,
    spellings: Spellings,
    block: Block,
    /// The calls on the way from the entry down the dominator tree.
    calls: u32,
}

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let Unit { function, cfg, module, .. } = unit;
    let (facts, spellings) = (Facts::none(function, cfg, &module.program), Spellings::new(function.insts.len()));
    let mut leaders = Table::with_capacity(function.insts.len() / 2);
    leaders.push(Leader { value: Value::NONE, block: Block::ENTRY, calls: 0 });
    let mut numbering = Numbering { cfg, facts, leaders, spellings, block: Block::ENTRY, calls: 0 };
    let (mut calls_at_end, mut decided) = (Table::filled(cfg.len(), 0), Vec::new());
    for block in cfg.dominator_preorder() {
        (numbering.block, numbering.calls) = (block, calls_at_end[cfg.dominators.parent(block)]);
        // It dominates nothing, unless it is the way into a loop.
        if function.is_bare_edge(block) && cfg.dominators.parent(function[block].succs[0].block) != block {
            continue;
        }
        numbering.facts.enter(function, block);
        function.retain(block, |function, value| {
            let equal = numbering.visit(function, value);
            equal.inspect(|&equal| function.replace(value, equal)).is_none()
        });
        calls_at_end[block] = numbering.calls;
        decided.extend(numbering.successor(function).map(|nth| (block, nth)));
    }

    if decided.is_empty() {
        // Only a phi can come before the definition of its argument.
        for block in function.blocks.keys() {
            (0..function[block].phis.len()).for_each(|nth| function.resolve_args(function[block].phis[nth]));
        }
        function.forget_aliases();
    } else {
        decided.into_iter().for_each(|(block, nth)| function.keep_only_edge(block, nth));
        unit.reanalyse();
    }
    Ok(())
}

impl Numbering<'_> {
    /// Gives the earlier value that an instruction equals, if there is one.
    #[inline]
    fn visit(&mut self, function: &mut Function<'_>, value: Value) -> Option<Value> {
        function.resolve_args(value);
        let mut inst = function[value];
        if inst.op.calls() {
            self.calls += u32::from(inst.op != Op::Poll);
            return None;
        }
        if !(inst.is_folded | inst.op.reads_state()) {
            if let Some(equal) = function.fold(&mut inst) {
                return Some(equal);
            }
            function[value] = inst;
        }
        if let Some(equal) = self.decide(function, &inst) {
            return Some(equal);
        }
        if inst.can_trap() {
            function[value].is_safe = self.facts.prove_or_learn(function, &inst, self.block);
        }
        let extra = match inst.op {
            op if op.is_arithmetic() => inst.imm as u32,
            Op::Phi if function.args(value).len() <= 3 => {
                inst.args = std::array::from_fn(|nth| function.args(value).get(nth).copied().unwrap_or(Value::NONE));
                self.block.0
            }
            _ => return None,
        };
        let [a, b, c] = inst.args;
        let is_swapped = inst.op.commutes() && a < b && function[b].op != Op::Const;
        let number = self.spellings.number(inst.op, if is_swapped { [b, a, c] } else { [a, b, c] }, extra);
        let own = Leader { value, block: self.block, calls: self.calls };
        let Some(leader) = self.leaders.get_mut(number.0 as usize) else {
            self.leaders.push(own);
            return None;
        };
        // To keep a value across a call takes a store and a load, which is more than a cheap operation costs.
        let is_near = leader.calls == self.calls || !inst.op.is_cheap();
        if is_near && self.cfg.dominates(leader.block, self.block) {
            return Some(leader.value);
        }
        *leader = own;
        None
    }

    #[inline]
    fn decide(&self, function: &mut Function<'_>, &Inst { op, args: [a, b, c], .. }: &Inst) -> Option<Value> {
        match op {
            Op::Compare(cond) => self
                .facts
                .decide(function, cond, a, b, self.block)
                .map(|holds| function.constant(Type::I32, holds.into())),
            Op::Select => {
                self.facts.decide_bound(function, Cond::Ne, a, 0, self.block).map(|holds| if holds { b } else { c })
            }
            _ => None,
        }
    }

    /// The only successor that the block's branch can take, if that is known.
    fn successor(&self, function: &Function<'_>) -> Option<usize> {
        let inst = function.terminator(self.block);
        let bits = match inst.op {
            Op::Branch if matches!(function[inst.args[0]].op, Op::Compare(_)) && !self.facts.mention(inst.args[0]) => {
                return None;
            }
            Op::Branch => self.facts.decide_bound(function, Cond::Ne, inst.args[0], 0, self.block)?.into(),
            Op::Switch => function.as_constant(inst.args[0])?,
            _ => return None,
        };
        Some(function.successor_for(inst, bits))
    }
}
