//! Groups the occurrences of expressions that are spelled alike, once the versions of each variable are taken for one.
//!
//! A variable is a web of phis and their arguments. An operand that is itself an expression is named by its class, so
//! two occurrences stay together even if their operands only become one value as PRE goes on.

use super::memory::load_for;
use crate::cfg::Cfg;
use crate::index::{Lists, Table, push_if};
use crate::ir::{Block, Function, Inst, Op, Origin, Value};
use crate::passes::spelling::{Number, Spellings};

#[derive(Clone, Copy)]
pub(super) struct Occurrence {
    /// The expression, or a store that gives it a value.
    pub value: Value,
    pub block: Block,
    /// Its place among all the function's instructions.
    pub at: u32,
    origin: Origin,
    is_safe: bool,
}

pub(super) struct Class<'c> {
    /// One of the expressions.
    pub model: Inst,
    /// Whether it costs more than a reload, or leads to something that does by far.
    pub is_dear: bool,
    /// In order.
    pub occurrences: &'c [Occurrence],
}

impl Class<'_> {
    /// Where an occurrence stood in the source, and whether it was safe.
    pub fn trap_of(&self, value: Value) -> (Origin, bool) {
        let occurrence = self.occurrences.iter().find(|it| it.value == value).expect("it is of this class");
        (occurrence.origin, occurrence.is_safe)
    }
}

pub(super) struct Classes {
    /// The first occurrence that is not a store, and whether the class is dear.
    summaries: Table<Number, (Value, bool)>,
    occurrences: Lists<Number, Occurrence>,
    /// The classes that may have a redundancy.
    pub order: Vec<Number>,
}

impl Classes {
    /// Only before its own occurrences are changed.
    pub fn get(&self, function: &Function<'_>, number: Number) -> Class<'_> {
        let (first, is_dear) = self.summaries[number];
        Class { model: function[first], is_dear, occurrences: &self.occurrences[number] }
    }
}

fn root(names: &mut Table<Value, Value>, mut value: Value) -> Value {
    while names[value] != value {
        names[value] = names[names[value]];
        value = names[value];
    }
    value
}

fn is_expression(op: Op) -> bool {
    !(op.acts() || op.is_pinned() || op == Op::Identity)
}

pub(super) fn find(function: &Function<'_>, cfg: &Cfg, homes: &Table<Value, Block>) -> Classes {
    let mut names: Table<Value, Value> = function.insts.keys().collect();
    let mut leads_to_slow = Table::filled(function.insts.len(), false);
    let has_slow = function.insts.iter().any(|inst| inst.op.is_slow());
    for block in function.blocks.keys().rev() {
        for &phi in &function[block].phis {
            for &arg in function.args(phi).iter().filter(|&&arg| function[arg].op != Op::Const) {
                let (a, b) = (root(&mut names, phi), root(&mut names, arg));
                names[a.max(b)] = a.min(b);
            }
        }
        for &value in function[block].insts.iter().rev().take_while(|_| has_slow) {
            if function[value].op.is_slow() || (leads_to_slow[value] && is_expression(function[value].op)) {
                function.args(value).iter().for_each(|&arg| leads_to_slow[arg] = true);
            }
        }
    }

    let room = function.insts.len() * 2 / 5;
    let (mut spellings, mut summaries) =
        (Spellings::new(function.insts.len()), Table::<Number, _>::with_capacity(room));
    summaries.push((Value::NONE, false));
    let mut occurrences = Vec::with_capacity(room);
    // Whether each value is defined outside its loop, or may come to be.
    let mut may_leave = Table::filled(function.insts.len(), false);
    let mut at = 0;
    for block in function.blocks.keys() {
        let (header, is_cold) = (cfg.loop_of(block), cfg.is_cold(block));
        for &value in &function[block].insts {
            let inst = &function[value];
            at += 1;
            if is_cold && !(has_slow && (leads_to_slow[value] || inst.op.is_slow())) {
                continue;
            }
            let op = match load_for(inst.op) {
                Some(load) => load,
                None if !is_expression(inst.op) => continue,
                None => {
                    let is_outside = |arg: Value| (homes[arg] < header) | may_leave[arg];
                    may_leave[value] =
                        header != Block::ENTRY && inst.args.into_iter().fold(true, |all, arg| all & is_outside(arg));
                    // A comparison is part of its branch, and a widening is free.
                    let is_free = matches!(inst.op, Op::Compare(_) | Op::EXTEND_U);
                    if inst.op.is_cheap() && !leads_to_slow[value] && (is_free || !may_leave[value]) {
                        continue;
                    }
                    inst.op
                }
            };
            let args = match inst.op {
                Op::Load(_) | Op::Store(_) => [root(&mut names, inst.args[0]), Value::NONE, Value::NONE],
                op if op.acts() => [Value::NONE; 3],
                _ => inst.args.map(|arg| root(&mut names, arg)),
            };
            let number = spellings.number(op, args, inst.imm as u32);
            let is_new = number.0 as usize == summaries.len();
            push_if(&mut summaries, is_new, (Value::NONE, false));
            if !inst.op.acts() {
                let (first, is_dear) = &mut summaries[number];
                *is_dear |= leads_to_slow[value] || !(op.reads_state() || op.is_cheap() || op == Op::Mul);
                if *first == Value::NONE {
                    *first = value;
                } else if names[value] == value {
                    names[value] = *first;
                }
            }
            occurrences.push((number, Occurrence { value, block, at, origin: inst.origin, is_safe: inst.is_safe }));
        }
    }

    let occurrences = Lists::new(summaries.len(), &occurrences);
    let may_be_redundant = |&number: &Number| match &occurrences[number] {
        _ if summaries[number].0 == Value::NONE => false,
        [only] => cfg.loop_of(only.block) != Block::ENTRY,
        _ => true,
    };
    Classes { order: summaries.keys().filter(may_be_redundant).collect(), summaries, occurrences }
}
