//! Copies joins into their predecessors, and then repairs SSA form with the [search](crate::ssa::Search).
//!
//! A value of a copied block has become a variable with several definitions. Until the repair its uses still name the
//! original, so no block is both copied and copied into.

use super::Unit;
use crate::cfg::Cfg;
use crate::index::Table;
use crate::ir::{Block, Function, Inst, Op, Type, Value};
use crate::ssa::{Search, Variable, remove_redundant_phis};

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Untouched,
    Copied,
    Extended,
}

pub struct Copies {
    roles: Table<Block, Role>,
    /// Each value that was copied, with a block and the value that stands for it there.
    definitions: Vec<(Value, Block, Value)>,
    /// The copies of phis. Each will be an alias of its argument, once that is repaired.
    stand_ins: Vec<Value>,
}

impl Copies {
    pub fn new(cfg: &Cfg) -> Copies {
        Copies { roles: Table::filled(cfg.len(), Role::Untouched), definitions: Vec::new(), stand_ins: Vec::new() }
    }

    pub fn can_copy(&self, join: Block, pred: Block) -> bool {
        join != pred && self.roles[join] != Role::Extended && self.roles[pred] == Role::Untouched
    }

    /// Replaces the jump of `pred` by the contents of its target, which ends in a branch. If the successor that the
    /// branch would take is `known`, the copy jumps there.
    pub fn copy(&mut self, function: &mut Function<'_>, pred: Block, known: Option<usize>) {
        let edge = function[pred].succs[0];
        let (join, contents): (_, Vec<Value>) = (edge.block, function.contents(edge.block).collect());
        if std::mem::replace(&mut self.roles[join], Role::Copied) == Role::Untouched {
            self.definitions
                .extend(contents.iter().filter(|&&v| function[v].ty != Type::Void).map(|&value| (value, join, value)));
        }
        self.roles[pred] = Role::Extended;

        let first = self.definitions.len();
        function[pred].insts.pop();
        for original in contents {
            let inst = function[original];
            let copy = if inst.op == Op::Phi {
                let arg = function.args(original)[edge.index as usize];
                *self.stand_ins.push_mut(function.append(pred, Inst::new(Op::Pending, inst.ty, &[arg])))
            } else if inst.op.is_terminator() && known.is_some() {
                function.append(pred, Inst::new(Op::Jump, Type::Void, &[]))
            } else {
                let local =
                    |&arg: &Value| self.definitions[first..].iter().find(|it| it.0 == arg).map_or(arg, |it| it.2);
                let args: Vec<Value> = function.args(original).iter().map(local).collect();
                let copy = function.append(pred, inst);
                function.set_args(copy, args.into_iter());
                copy
            };
            self.definitions.extend((inst.ty != Type::Void).then_some((original, pred, copy)));
        }

        function.detach_edge(pred, 0);
        function[pred].succs.clear();
        // The edges out of the join were not critical, so their targets have no phis.
        for nth in known.map_or(0..function[join].succs.len(), |nth| nth..nth + 1) {
            let edge = function[join].succs[nth];
            function.add_edge(pred, edge.block, edge.count);
        }
    }

    pub fn repair(mut self, Unit { function, cfg, .. }: &mut Unit<'_>) {
        if self.roles.iter().all(|&role| role == Role::Untouched) {
            return;
        }
        *cfg = Cfg::new(function);
        let mut renamed = Table::filled(self.roles.len(), Block::NONE);
        for block in function.blocks.keys().filter(|&block| self.roles.lookup(cfg.old_numbers[block]).is_some()) {
            renamed[cfg.old_numbers[block]] = block;
        }

        // For each original, its variable and its block.
        let mut originals: Table<Value, Option<(Variable, Block)>> = Table::filled(function.insts.len(), None);
        let (mut types, mut definitions) = (Table::default(), Vec::new());
        for &(original, block, value) in &self.definitions {
            let (variable, _) =
                *originals[original].get_or_insert_with(|| (types.add(function[original].ty), renamed[block]));
            definitions.extend((renamed[block] != Block::NONE).then_some((variable, (renamed[block], value))));
        }
        definitions.sort_by_key(|&(_, (block, _))| block);

        let mut search = Search::new(cfg, types, &definitions);
        let mut uses = Vec::new();
        for block in function.blocks.keys() {
            for (at, user) in function.contents(block).enumerate() {
                let copied =
                    function.args(user).iter().enumerate().filter_map(|(nth, &arg)| Some((nth, originals[arg]?)));
                uses.extend(
                    copied.map(|(nth, original)| (block, at < function[block].phis.len(), user, nth, original)),
                );
            }
        }
        for (block, is_phi, user, nth, (variable, home)) in uses {
            if is_phi {
                function.args_mut(user)[nth] = search.at_end(function, variable, function[block].preds[nth].block);
            } else if block != home {
                function.args_mut(user)[nth] = search.at_head(function, variable, block);
            }
        }
        self.stand_ins.drain(..).for_each(|stand_in| function.replace(stand_in, function[stand_in].args[0]));
        remove_redundant_phis(function, cfg);
    }
}
