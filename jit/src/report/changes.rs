//! Tells what a pass did to each line of the IR.
//!
//! A value keeps its number from one pass to the next, so lines are matched by their values. Blocks are numbered anew
//! whenever an edge changes, so their numbers are no part of the comparison.

use hashbrown::HashMap;

use crate::ir::{Function, Op, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Same,
    Added,
    /// It has another operation or other arguments, or no longer traps.
    Rewritten,
    /// The line is from before the pass.
    Removed,
}

#[derive(Clone, Debug)]
pub struct Line {
    pub text: String,
    pub change: Change,
    /// Where it came from in the source, for an instruction that is neither a phi nor a jump.
    pub position: Option<u32>,
}

/// What an instruction does, apart from where it stands.
#[derive(PartialEq)]
struct Meaning {
    op: Op,
    imm: u64,
    is_safe: bool,
    args: Vec<Value>,
}

/// A function's lines at one time. That of a block's label has no value.
pub(super) struct Snapshot {
    lines: Vec<(Option<Value>, Line)>,
    meanings: HashMap<Value, Meaning>,
}

impl Snapshot {
    pub fn of(function: &Function<'_>) -> Snapshot {
        let blocks = function.blocks.keys();
        let values = blocks.flat_map(|block| [None].into_iter().chain(function.contents(block).map(Some)));
        let line = |(value, text): (Option<Value>, &str)| {
            let inst = value.map(|value| &function[value]).filter(|inst| !matches!(inst.op, Op::Phi | Op::Jump));
            (
                value,
                Line { text: text.to_owned(), change: Change::Same, position: inst.map(|inst| inst.origin.position) },
            )
        };
        let lines: Vec<_> = values.zip(format!("{function:#}").lines()).map(line).collect();
        let meaning = |value: Value| {
            let (inst, mut args) = (&function[value], function.args(value).to_vec());
            if inst.op == Op::Phi {
                args.sort_unstable();
            }
            (value, Meaning { op: inst.op, imm: inst.imm, is_safe: inst.is_safe, args })
        };
        Snapshot { meanings: lines.iter().filter_map(|line| line.0).map(meaning).collect(), lines }
    }

    /// The lines, marked against an `earlier` time. Those that are gone stand before the next one that is not.
    pub fn since(&self, earlier: &Snapshot) -> Vec<Line> {
        let (mut removed_before, mut removed) = (HashMap::new(), Vec::new());
        for (value, line) in earlier.lines.iter().filter_map(|(value, line)| Some(((*value)?, line))) {
            if self.meanings.contains_key(&value) {
                removed_before.insert(value, std::mem::take(&mut removed));
            } else {
                removed.push(Line { change: Change::Removed, ..line.clone() });
            }
        }
        let mut lines = Vec::new();
        for (value, line) in &self.lines {
            lines.extend(value.and_then(|value| removed_before.remove(&value)).unwrap_or_default());
            let change = value.map_or(Change::Same, |value| match earlier.meanings.get(&value) {
                Some(meaning) if *meaning == self.meanings[&value] => Change::Same,
                Some(_) => Change::Rewritten,
                None => Change::Added,
            });
            lines.push(Line { change, ..line.clone() });
        }
        lines.extend(removed);
        lines
    }
}
