//! Sparse conditional constant propagation.
//!
//! Assumes that no edge is taken and that each phi is constant, until it sees otherwise. So it finds what folding
//! cannot: constants that go round a loop, and those that only an impossible edge would spoil. The IR has no use lists;
//! an instruction notes its interest in an argument when it reads one that may still change.
//!
//! Wegman and Zadeck, "Constant Propagation with Conditional Branches", TOPLAS 13(2), 1991; *The SSA Book*, ch. 7.

use std::hint::select_unpredictable;

use hashbrown::HashMap;

use super::{OverBudget, Unit};
use crate::index::{Chains, Table};
use crate::ir::{Block, Function, Op, Value};

#[derive(Clone, Copy, PartialEq)]
enum Level {
    Unreached,
    Constant,
    Varying,
}

struct Propagation<'p> {
    function: &'p Function<'p>,
    levels: Table<Value, Level>,
    /// What each instruction was taken to be, if that was a constant.
    guesses: HashMap<Value, u64>,
    /// For each value that is taken to be constant, the instructions that rely on that, with their blocks.
    readers: Chains<Value, (Value, Block)>,
    is_reached: Table<Block, bool>,
    /// The only successor that each block has been seen to take, or `ALL`.
    taken: Table<Block, Option<u32>>,
    edges: Vec<(Block, u32)>,
    /// The values that have turned out to vary, whose readers do not know yet.
    fallen: Vec<Value>,
}

const ALL: u32 = u32::MAX;

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let function = &mut unit.function;
    let (values, blocks) = (function.insts.len(), function.blocks.len());
    let mut propagation = Propagation {
        function,
        levels: first_levels(function),
        guesses: HashMap::new(),
        readers: Chains::new(values),
        is_reached: Table::filled(blocks, false),
        taken: Table::filled(blocks, None),
        edges: Vec::with_capacity(blocks),
        fallen: Vec::new(),
    };
    propagation.solve();

    let Propagation { levels, guesses, taken, .. } = propagation;
    let mut constants: Vec<_> = guesses.into_iter().filter(|&(value, _)| levels[value] == Level::Constant).collect();
    constants.sort_unstable();
    let mut has_dead_edges = false;
    for (value, bits) in constants {
        let constant = function.constant(function[value].ty, bits);
        function.replace(value, constant);
    }
    for block in taken.keys() {
        if let Some(only) = taken[block].filter(|&only| only != ALL && function[block].succs.len() > 1) {
            function.keep_only_edge(block, only as usize);
            has_dead_edges = true;
        }
    }
    if has_dead_edges {
        unit.reanalyse();
    } else {
        function.resolve_aliases();
    }
    Ok(())
}

/// Most values plainly vary, and need no visit: those that are read or passed in, and what is computed from them.
fn first_levels(function: &Function<'_>) -> Table<Value, Level> {
    let mut levels = Table::filled(function.insts.len(), Level::Unreached);
    for (value, inst) in function.insts.keys().zip(function.insts.iter()).skip(1) {
        let is_open = matches!(inst.op, Op::Phi | Op::Select);
        let mut varies = !inst.op.is_arithmetic();
        function.visit_args(value, |arg| varies |= levels[arg] == Level::Varying);
        let level = select_unpredictable(varies & !is_open, Level::Varying, Level::Unreached);
        levels[value] = select_unpredictable(matches!(inst.op, Op::Const), Level::Constant, level);
    }
    levels
}

impl Propagation<'_> {
    fn solve(&mut self) {
        let function = self.function;
        self.reach(Block::ENTRY);
        loop {
            if let Some(value) = self.fallen.pop() {
                while let Some((reader, block)) = self.readers.pop(value) {
                    if function[reader].op == Op::Phi { self.lower(reader, None) } else { self.visit(reader, block) }
                }
            } else if let Some((block, nth)) = self.edges.pop() {
                let edge = function[block].succs[nth as usize];
                for &phi in &function[edge.block].phis {
                    if self.levels[phi] != Level::Varying {
                        let bits = self.read(function.args(phi)[edge.index as usize], phi, edge.block);
                        self.lower(phi, bits);
                    }
                }
                self.reach(edge.block);
            } else {
                return;
            }
        }
    }

    fn reach(&mut self, block: Block) {
        if !std::mem::replace(&mut self.is_reached[block], true) {
            let (&terminator, others) = self.function[block].insts.split_last().expect("it has a terminator");
            for &value in others {
                if self.levels[value] != Level::Varying {
                    self.visit(value, block);
                }
            }
            self.follow(terminator, block);
        }
    }

    /// The bits of a value that has been reached, unless it varies.
    #[inline]
    fn read(&mut self, value: Value, reader: Value, block: Block) -> Option<u64> {
        if self.levels[value] == Level::Varying {
            return None;
        }
        self.function.as_constant(value).or_else(|| {
            self.readers.push(value, (reader, block));
            Some(self.guesses[&value])
        })
    }

    #[inline]
    fn lower(&mut self, value: Value, bits: Option<u64>) {
        match (self.levels[value], bits) {
            (Level::Unreached, Some(bits)) => {
                self.levels[value] = Level::Constant;
                self.guesses.insert(value, bits);
            }
            (Level::Constant, Some(bits)) if self.guesses[&value] == bits => {}
            (level, _) => {
                self.levels[value] = Level::Varying;
                self.fallen.extend((level == Level::Constant).then_some(value));
            }
        }
    }

    fn visit(&mut self, value: Value, block: Block) {
        let (function, inst) = (self.function, &self.function[value]);
        let bits = match inst.args {
            _ if inst.op.is_terminator() => return self.follow(value, block),
            [condition, yes, no] if inst.op == Op::Select => self
                .read(condition, value, block)
                .and_then(|bits| self.read(if bits != 0 { yes } else { no }, value, block)),
            args if args.iter().any(|&arg| self.levels[arg] == Level::Varying) => None,
            _ => function.evaluate_with(inst, |arg| self.read(arg, value, block)),
        };
        self.lower(value, bits);
    }

    #[inline]
    fn follow(&mut self, terminator: Value, block: Block) {
        let (function, before) = (self.function, self.taken[block]);
        let inst = &function[terminator];
        let bits = matches!(inst.op, Op::Branch | Op::Switch).then(|| self.read(inst.args[0], terminator, block));
        let now = bits.flatten().map_or(ALL, |bits| function.successor_for(inst, bits) as u32);
        if before != Some(now) {
            self.taken[block] = Some(now);
            let edges = if now == ALL { 0..function[block].succs.len() as u32 } else { now..now + 1 };
            edges.filter(|&nth| Some(nth) != before).for_each(|nth| self.edges.push((block, nth)));
        }
    }
}
