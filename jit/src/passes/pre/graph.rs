//! Builds the factored redundancy graph of a class: SSA form for the temporary that would hold its value.
//!
//! As for any variable here, Φs are placed and versions named by searching backwards from each use, so there are only
//! those Φs that can reach one. Across a join, an operand that is a phi stands for its argument.
//!
//! *The SSA Book*, §10.1.

use std::ops::Range;

use hashbrown::HashMap;

use super::Pre;
use super::classes::{Class, Occurrence};
use crate::cfg::Cfg;
use crate::index::{Table, key};
use crate::ir::{Block, Op, Value};

key!(Node "Φ");

const MOST_PHIS: usize = 96;
const MOST_OPERANDS: usize = 16;
/// The most occurrences that are compared in one block.
const MOST_NEIGHBOURS: usize = 16;

type Args = [Value; 3];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Version {
    /// The book's ⊥.
    Missing,
    /// An occurrence, or what a store has written.
    Real(Value),
    Phi(Node),
}

pub(super) struct Phi {
    pub block: Block,
    args: Args,
    /// One for each predecessor, in [`Graph::operands`].
    pub operands: Range<usize>,
    /// An occurrence in the same block that has this version.
    pub first_use: Option<Value>,
}

pub(super) struct Operand {
    /// The predecessor, and the expression's arguments at its end.
    pub block: Block,
    pub args: Args,
    pub version: Version,
}

pub(super) struct Use {
    pub value: Value,
    pub block: Block,
    pub version: Version,
}

#[derive(Default)]
pub(super) struct Graph {
    pub phis: Table<Node, Phi>,
    pub operands: Vec<Operand>,
    /// The occurrences whose version is not missing.
    pub uses: Vec<Use>,
    known: HashMap<(Block, Args), Node>,
}

impl Graph {
    /// Whether a computed value reaches any Φ.
    pub fn has_redundancy(&self) -> bool {
        self.operands.iter().any(|operand| matches!(operand.version, Version::Real(_)))
    }

    /// For each Φ, whether every run of it goes on to a use; that is, whether the flow to its uses equals its own. A Φ
    /// at a loop header counts as down-safe, which is all the speculation that there is without a profile.
    pub fn down_safety(&self, cfg: &Cfg) -> Vec<bool> {
        let mut onward = Table::filled(self.phis.len(), 0.0);
        let feed = |onward: &mut Table<Node, f32>, version: Version, block: Block| {
            if let Version::Phi(node) = version {
                onward[node] += cfg.frequency[block];
            }
        };
        self.uses.iter().for_each(|used| feed(&mut onward, used.version, used.block));
        let (mut order, mut is_safe): (Vec<Node>, _) = (self.phis.keys().collect(), vec![false; self.phis.len()]);
        order.sort_by_key(|&node| (cfg.is_loop_header(self.phis[node].block), self.phis[node].block));
        for &node in order.iter().rev() {
            let Phi { block, ref operands, .. } = self.phis[node];
            is_safe[node.0 as usize] = cfg.is_loop_header(block) || onward[node] >= 0.99 * cfg.frequency[block];
            if is_safe[node.0 as usize] {
                self.operands[operands.clone()]
                    .iter()
                    .for_each(|operand| feed(&mut onward, operand.version, operand.block));
            }
        }
        is_safe
    }
}

impl Pre<'_, '_> {
    pub(super) fn build(&mut self, class: &Class<'_>, graph: &mut Graph) {
        graph.phis.clear();
        graph.operands.clear();
        graph.uses.clear();
        graph.known.clear();
        class.occurrences.iter().for_each(|occurrence| self.function.resolve_args(occurrence.value));
        let mut filled = 0;
        for &Occurrence { value, block, at, .. } in class.occurrences {
            if self.function[value].op.acts() {
                continue;
            }
            let version = self.version(class, graph, self.function[value].args, block, at);
            if let Version::Phi(node) = version
                && graph.phis[node].block == block
            {
                graph.phis[node].first_use.get_or_insert(value);
            }
            graph.uses.extend((version != Version::Missing).then_some(Use { value, block, version }));
            while filled < graph.phis.len() {
                self.fill(class, graph, Node(filled as u32));
                filled += 1;
            }
        }
    }

    fn fill(&mut self, class: &Class<'_>, graph: &mut Graph, node: Node) {
        let (join, args, start) = (graph.phis[node].block, graph.phis[node].args, graph.operands.len());
        for nth in 0..self.function[join].preds.len() {
            let block = self.function[join].preds[nth].block;
            let args = args.map(|arg| match arg != Value::NONE && self.is_phi_of(arg, join) {
                true => self.function.resolve(self.function.args(arg)[nth]),
                false => arg,
            });
            let version = self.version(class, graph, args, block, self.writes.places(block, block).end);
            graph.operands.push(Operand { block, args, version });
        }
        graph.phis[node].operands = start..graph.operands.len();
    }

    /// The version that the expression with these arguments has just before a place.
    fn version(
        &mut self,
        class: &Class<'_>,
        graph: &mut Graph,
        args: Args,
        mut block: Block,
        mut before: u32,
    ) -> Version {
        let (cfg, expression) = (self.cfg, class.model.with_args(args));
        let present = || args.into_iter().filter(|&arg| arg != Value::NONE);
        let birthplace = args.into_iter().fold(Block::ENTRY, |latest, arg| latest.max(self.homes[arg]));
        let mut earlier = class.occurrences;
        loop {
            let start = self.writes.places(block, block).start;
            earlier = &earlier[..earlier.partition_point(|occurrence| occurrence.at < before)];
            let here = earlier.iter().rev().take(MOST_NEIGHBOURS).take_while(|occurrence| occurrence.at >= start);
            let found =
                here.filter_map(|occurrence| Some((occurrence.at, self.value_at(occurrence.value, args)?))).next();
            let is_born_here = block == birthplace
                && (block == Block::ENTRY
                    || present().any(|arg| self.homes[arg] == block && !self.is_phi_of(arg, block)));
            let is_first = earlier.first().is_none_or(|first| first.at >= start) && cfg.loop_of(block) == Block::ENTRY;
            let ends = |this: &Self, places| this.writes.end_version(this.function, &expression, class.is_dear, places);
            match found {
                Some((at, value)) => {
                    return if ends(self, at + 1..before) { Version::Missing } else { Version::Real(value) };
                }
                None if is_born_here || is_first || self.budget == 0 || ends(self, start..before) => {
                    return Version::Missing;
                }
                None => self.budget -= 1,
            }

            let (dominator, preds) = (cfg.dominators.parent(block), self.function[block].preds.len());
            if preds > 1 {
                // Every way here from the dominator lies within these places.
                let around = cfg.outermost_loop_without(block, dominator);
                let last = if cfg.is_loop_header(around) { cfg.loop_end(around) } else { Block(block.0 - 1) };
                let between = self.writes.places(Block(dominator.0 + 1), last);
                let next = class
                    .occurrences
                    .get(class.occurrences.partition_point(|occurrence| occurrence.at < between.start));
                let is_ended = ends(self, between.clone());
                // To compute it anew after each call would keep a cheap expression live everywhere.
                if is_ended && class.model.op.is_cheap() {
                    return Version::Missing;
                }
                if block == birthplace || next.is_some_and(|next| next.at < between.end) || is_ended {
                    return self.phi(class, graph, args, block);
                }
            }
            (block, before) = (dominator, self.writes.places(dominator, dominator).end);
        }
    }

    fn phi(&mut self, class: &Class<'_>, graph: &mut Graph, args: Args, block: Block) -> Version {
        if let Some(&node) = graph.known.get(&(block, args)) {
            return Version::Phi(node);
        }
        if graph.phis.len() == MOST_PHIS || self.function[block].preds.len() > MOST_OPERANDS {
            return Version::Missing;
        }
        if self.cfg.is_loop_header(block) && self.is_crowded(class, block) {
            return Version::Missing;
        }
        let node = graph.phis.add(Phi { block, args, operands: 0..0, first_use: None });
        graph.known.insert((block, args), node);
        Version::Phi(node)
    }

    /// Whether a loop has better uses for its registers than to keep this expression.
    pub(super) fn is_crowded(&mut self, class: &Class<'_>, header: Block) -> bool {
        let is_crowded =
            !class.is_dear && self.pressure.is_high(self.function, self.cfg, &self.homes, header, class.model.ty);
        if is_crowded {
            self.remark(&class.model, || format!("not kept round the loop of {header:?}: it has no register to spare"));
        }
        is_crowded
    }

    /// The value that an occurrence gives to the expression with these arguments, if it gives one.
    fn value_at(&self, occurrence: Value, args: Args) -> Option<Value> {
        let inst = &self.function[occurrence];
        match inst.op {
            Op::GlobalSet | Op::ImportSet => Some(inst.args[0]),
            Op::Store(op) => {
                let (stored, bits) = (inst.args[1], 8 * u32::from(op.info().width));
                let is_whole =
                    bits == self.function[stored].ty.width() || self.function.possible_bits(stored) >> bits == 0;
                (inst.args[0] == args[0] && is_whole).then_some(stored)
            }
            _ => (inst.args == args).then_some(occurrence),
        }
    }
}
