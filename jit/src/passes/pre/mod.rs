//! Partial redundancy elimination on SSA form: speculative, fault-safe, and for loads as well as arithmetic.
//!
//! An expression is partially redundant where it has been computed on some of the ways there. Computing it on the
//! other ways too makes it fully redundant, and it is replaced by a phi. One that is invariant in a loop is the special
//! case in which the back edge is the way that has it.
//!
//! 1. [`classes`] groups the occurrences of each expression. A class is taken after those of its operands, so it sees
//!    them where they have moved to.
//! 2. [`graph`] builds the class's factored redundancy graph: a Φ wherever versions of the expression merge.
//!    [`memory`] says which writes end a load's version, and a store begins one.
//! 3. Each operand of a Φ is given the cost of computing the expression there, which is infinite where that could add
//!    or reorder a trap. [`cut`] finds the cheapest set of places.
//! 4. The computations are inserted, and the Φs that will be available become phis.
//!
//! [`pressure`] keeps cheap expressions out of loops that have no register to spare, and [`stores`] then removes and
//! sinks the stores that no load needs any more.
//!
//! *The SSA Book*, ch. 10; Kennedy et al., "Partial Redundancy Elimination in SSA Form", TOPLAS 21(3), 1999.

mod classes;
mod cut;
mod graph;
mod memory;
mod pressure;
mod stores;

use std::cell::OnceCell;

use hotphi_vm::bytecode::Program;

use super::facts::{Facts, Tau};
use super::{OverBudget, Unit};
use crate::cfg::Cfg;
use crate::index::Table;
use crate::ir::{Block, Function, Inst, Op, Value};
use crate::ssa::{remove_if_trivial, remove_redundant_phis};
use classes::Class;
use cut::{Network, SINK, SOURCE};
use graph::{Graph, Node, Operand, Version};
use memory::Writes;
use pressure::Pressure;

/// The blocks that may be searched, for each instruction.
const BUDGET: usize = 4;
/// Moving an expression costs a live range, so it must save this factor at least: if it is dear, and if not.
const MARGINS: (f32, f32) = (1.05, 1.6);

struct Pre<'p, 'a> {
    function: &'p mut Function<'a>,
    cfg: &'p Cfg,
    program: &'p Program,
    has_profile: bool,
    homes: Table<Value, Block>,
    writes: Writes,
    pressure: Pressure,
    facts: OnceCell<Facts<'p>>,
    budget: usize,
    has_changed: bool,
    remarks: &'p mut Option<Vec<String>>,
}

/// Why an expression may be computed on an edge where it was not.
#[derive(Clone, Copy)]
enum Licence {
    CannotTrap,
    Tau(Tau),
    /// This occurrence is the next thing with an effect, so its trap is no earlier than it was.
    Anticipated(Value),
}

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let has_profile = unit.has_profile();
    let Unit { function, cfg, module, remarks } = unit;
    cfg.estimate_frequencies(function);
    let (homes, writes) = (function.homes(), Writes::new(function));
    let classes = classes::find(function, cfg, &homes);
    let (budget, pressure, facts) = (1000 + BUDGET * function.insts.len(), Pressure::default(), OnceCell::new());
    let program = &module.program;
    let mut pre = Pre {
        function,
        cfg,
        program,
        has_profile,
        homes,
        writes,
        pressure,
        facts,
        budget,
        has_changed: false,
        remarks,
    };

    let mut graph = Graph::default();
    for &number in &classes.order {
        let class = classes.get(pre.function, number);
        // A lone occurrence can only be redundant with itself, round its loop.
        if matches!(class.occurrences, [only] if pre.is_crowded(&class, cfg.loop_of(only.block))) {
            continue;
        }
        pre.build(&class, &mut graph);
        if !graph.uses.is_empty() {
            pre.place(&class, &mut graph);
        }
    }
    if std::mem::take(&mut pre.has_changed) {
        remove_redundant_phis(pre.function, cfg);
    }
    pre.remove_dead_stores();
    pre.sink_stores();
    if pre.budget == 0 { Err(OverBudget) } else { Ok(()) }
}

impl Pre<'_, '_> {
    fn remark(&mut self, inst: &Inst, text: impl FnOnce() -> String) {
        if let Some(remarks) = self.remarks {
            remarks.push(format!("{} at {}: {}", inst.op, { inst.origin.position }, text()));
        }
    }

    fn tau(&self, inst: &Inst, block: Block) -> Option<Tau> {
        self.facts.get_or_init(|| Facts::all(self.function, self.cfg, self.program)).tau(self.function, inst, block)
    }

    fn licence(&self, class: &Class<'_>, graph: &Graph, node: Node, operand: &Operand) -> Option<Licence> {
        if !class.model.op.can_trap() {
            return Some(Licence::CannotTrap);
        }
        let tau = || self.tau(&class.model.with_args(operand.args), operand.block).map(Licence::Tau);
        let is_next = |&occurrence: &Value| {
            let before = self.function[graph.phis[node].block].insts.iter().take_while(|&&value| value != occurrence);
            before.take(65).enumerate().all(|(nth, &value)| nth < 64 && !self.function[value].has_effect())
        };
        tau().or_else(|| graph.phis[node].first_use.filter(is_next).map(Licence::Anticipated))
    }

    /// Decides which Φs will be available, and replaces the occurrences that are then redundant.
    fn place(&mut self, class: &Class<'_>, graph: &mut Graph) {
        let mut licences = vec![None; graph.operands.len()];
        let mut will_be_available = Vec::new();
        let has_redundancy = graph.has_redundancy();
        if has_redundancy {
            let may_speculate = if self.has_profile { Vec::new() } else { graph.down_safety(self.cfg) };
            let margin = if class.is_dear { MARGINS.0 } else { MARGINS.1 };
            let mut network = Network::new(graph.phis.len());
            for node in graph.phis.keys() {
                for nth in graph.phis[node].operands.clone() {
                    let operand = &graph.operands[nth];
                    let from = match operand.version {
                        Version::Real(_) => continue,
                        Version::Phi(from) => from.0,
                        Version::Missing => SOURCE,
                    };
                    if self.has_profile || may_speculate[node.0 as usize] {
                        licences[nth] = self.licence(class, graph, node, operand);
                    }
                    network.connect(
                        from,
                        node.0,
                        licences[nth].map_or(f32::INFINITY, |_| margin * self.cfg.frequency[operand.block]),
                    );
                }
            }
            for used in &graph.uses {
                if let Version::Phi(node) = used.version {
                    network.connect(node.0, SINK, self.cfg.frequency[used.block]);
                }
            }
            will_be_available = network.sink_side();
        }

        let mut motion = Motion { graph, licences, will_be_available, phis: Vec::new(), unfilled: Vec::new() };
        for used in &graph.uses {
            let inst = self.function[used.value];
            match self.value_of(class, &mut motion, used.version) {
                Some(value) => {
                    self.remark(&inst, || format!("redundant in {:?}", used.block));
                    self.function.replace(used.value, value);
                    self.has_changed = true;
                }
                None if has_redundancy => {
                    let is_barred = graph
                        .operands
                        .iter()
                        .zip(&motion.licences)
                        .any(|(it, licence)| it.version == Version::Missing && licence.is_none());
                    let why = if is_barred {
                        "it could trap, or would be a guess, where it is missing"
                    } else {
                        "moving it would not pay"
                    };
                    self.remark(&inst, || format!("left in {:?}: {why}", used.block));
                }
                None => {}
            }
        }
        while let Some((node, phi)) = motion.unfilled.pop() {
            for (nth, at) in graph.phis[node].operands.clone().enumerate() {
                let operand = &graph.operands[at];
                let value = self.value_of(class, &mut motion, operand.version);
                let licence = || motion.licences[at].expect("an infinite edge is never cut");
                self.function.args_mut(phi)[nth] = value.unwrap_or_else(|| self.insert(class, operand, licence()));
            }
        }
        // The later classes must see through these at once.
        let mut phis: Vec<Value> = motion.phis.iter().map(|&(_, phi)| phi).collect();
        while let Some(trivial) = phis.iter().position(|&phi| remove_if_trivial(self.function, phi)) {
            phis.swap_remove(trivial);
        }
    }

    /// The value that a version has, if it will be available.
    fn value_of(&mut self, class: &Class<'_>, motion: &mut Motion<'_>, version: Version) -> Option<Value> {
        match version {
            Version::Real(value) => Some(value),
            Version::Phi(node) if motion.will_be_available.get(node.0 as usize) == Some(&true) => {
                let known = motion.phis.iter().rfind(|made| made.0 == node).map(|made| made.1);
                known.or_else(|| {
                    let block = motion.graph.phis[node].block;
                    let phi = self.function.add_phi(block, class.model.ty);
                    self.adopt(phi, block);
                    self.pressure.add(block, class.model.ty);
                    motion.phis.push((node, phi));
                    motion.unfilled.push((node, phi));
                    Some(phi)
                })
            }
            _ => None,
        }
    }

    fn insert(&mut self, class: &Class<'_>, operand: &Operand, licence: Licence) -> Value {
        let mut inst = class
            .model
            .with_args(operand.args.map(|arg| if arg == Value::NONE { arg } else { self.function.resolve(arg) }));
        match licence {
            Licence::Anticipated(occurrence) => (inst.origin, inst.is_safe) = class.trap_of(occurrence),
            _ => inst.is_safe = inst.op.can_trap(),
        }
        self.remark(&inst, || {
            let reason = match licence {
                Licence::CannotTrap => "it cannot trap".to_owned(),
                Licence::Tau(Tau::Range) => "τ is the range of its argument".to_owned(),
                Licence::Tau(Tau::Test(block)) => format!("τ is the test before {block:?}"),
                Licence::Tau(Tau::Earlier(block)) => format!("τ is an earlier operation in {block:?}"),
                Licence::Anticipated(_) => "it would be the next to trap anyway".to_owned(),
            };
            format!("inserted in {:?}: {reason}", operand.block)
        });
        let folded = self.function.fold(&mut inst);
        self.homes.resize(self.function.insts.len(), Block::ENTRY);
        folded.unwrap_or_else(|| self.append(inst, operand.block))
    }

    /// Puts a new instruction at the end of a block.
    fn append(&mut self, inst: Inst, block: Block) -> Value {
        let value = self.function.insts.add(inst);
        self.function.place_last(block, value);
        self.adopt(value, block);
        value
    }

    fn adopt(&mut self, value: Value, block: Block) {
        self.homes.resize(self.function.insts.len(), Block::ENTRY);
        self.homes[value] = block;
    }

    fn is_phi_of(&self, value: Value, block: Block) -> bool {
        self.homes[value] == block && self.function[value].op == Op::Phi
    }
}

/// The changes to one class, while they are made.
struct Motion<'m> {
    graph: &'m Graph,
    /// For each operand.
    licences: Vec<Option<Licence>>,
    /// For each Φ.
    will_be_available: Vec<bool>,
    phis: Vec<(Node, Value)>,
    unfilled: Vec<(Node, Value)>,
}
