//! Puts a callee's body in the place of its call.
//!
//! The call's block is cut in two, and its results become the phis of the second half. For a tail call there is no
//! second half: the callee's returns are the caller's.

use crate::index::Table;
use crate::ir::{Block, Cond, Frame, Function, Inst, Op, Origin, Type, Value};

/// The weight of a guard's counts, as a number of observations.
const GUARD_RUNS: f32 = 100.0;

pub(super) struct Splicer {
    /// Kept up for calls only.
    homes: Table<Value, Block>,
    blocks_before: usize,
}

impl Splicer {
    pub fn new(function: &Function<'_>) -> Splicer {
        Splicer { homes: function.homes(), blocks_before: function.blocks.len() }
    }

    pub fn has_spliced(&self, function: &Function<'_>) -> bool {
        function.blocks.len() > self.blocks_before
    }

    fn settle(&mut self, function: &Function<'_>, block: Block) {
        self.homes.resize(function.insts.len(), Block::NONE);
        function[block].insts.iter().for_each(|&value| self.homes[value] = block);
    }

    /// Takes a call out of its block, which is left without a terminator. Gives the second half, if there is one.
    fn cut(&mut self, function: &mut Function<'_>, call: Value) -> Option<Block> {
        let block = self.homes[call];
        let at = function[block].insts.iter().rposition(|&value| value == call).expect("that is its home");
        let mut rest = function[block].insts.split_off(at + 1);
        function[block].insts.pop();
        if rest.is_empty() {
            return None;
        }
        let (after, others) =
            (function.add_block(), rest.iter().take_while(|&&value| function[value].op == Op::Result).count());
        for result in (function[call].ty != Type::Void).then_some(call).into_iter().chain(rest.drain(..others)) {
            let phi = function.add_phi(after, function[result].ty);
            function.replace(result, phi);
        }
        function[after].insts = rest;
        function.move_edges(block, after);
        self.settle(function, after);
        Some(after)
    }

    /// Has an indirect call call `callee` directly, if that is what it finds. Gives the direct call and the other.
    pub fn guard(&mut self, function: &mut Function<'_>, call: Value, callee: u32, share: f32) -> (Value, Value) {
        let (block, general, args) = (self.homes[call], function[call], function.args(call).to_vec());
        let after = self.cut(function, call);
        let identity = function.append(block, Inst::new(Op::Identity, Type::I64, &[]).with_imm(callee));
        let is_usual =
            function.append(block, Inst::new(Op::Compare(Cond::Eq), Type::I32, &[args[args.len() - 1], identity]));
        function.append(block, Inst::new(Op::Branch, Type::Void, &[is_usual]));

        let direct = Inst::new(if after.is_some() { Op::Call } else { Op::TailCall }, general.ty, &[]).with_imm(callee);
        let arms = [(direct.at(general.origin), &args[..args.len() - 1], share), (general, &args[..], 1.0 - share)];
        let [direct, general] = arms.map(|(inst, args, share)| {
            let arm = function.add_block();
            function.add_edge(block, arm, share * GUARD_RUNS);
            let call = function.append(arm, inst);
            function.set_args(call, args.iter().copied());
            if let Some(after) = after {
                let types: Vec<Type> = function[after].phis.iter().map(|&phi| function[phi].ty).collect();
                let result = |(nth, ty)| {
                    if nth == 0 { call } else { function.append(arm, Inst::new(Op::Result, ty, &[]).with_imm(nth)) }
                };
                let results: Vec<Value> = (0u32..).zip(types).map(result).collect();
                arrive(function, arm, after, &results);
            }
            self.settle(function, arm);
            call
        });
        (direct, general)
    }

    /// Gives the copy of each of the body's values.
    pub fn inline(&mut self, function: &mut Function<'_>, call: Value, body: &Function<'_>) -> Table<Value, Value> {
        let (block, args, origin) = (self.homes[call], function.args(call).to_vec(), function[call].origin);
        let after = self.cut(function, call);
        let (frame, first_block) = (function.frames.len(), function.blocks.len() as u32);
        let frame = u16::try_from(frame).expect("each callee takes some of the budget, which is smaller");
        let caller = if after.is_some() { Some(origin) } else { function.frames[origin.frame as usize].caller };
        function.frames.push(Frame { function: body.frames[0].function, caller });

        let copies: Table<Value, Value> = (body.insts.iter())
            .map(|&inst| match inst.op {
                Op::Const => function.constant(inst.ty, inst.imm),
                Op::Param => args[inst.imm as usize],
                Op::Alias | Op::Pending => Value::NONE,
                op => function.insts.add(Inst::new(op, inst.ty, &[])),
            })
            .collect();
        let mut returns = Vec::new();
        for source in body.blocks.keys() {
            let copy = function.add_block();
            let moved = |&edge: &crate::ir::Edge| crate::ir::Edge { block: Block(first_block + edge.block.0), ..edge };
            function[copy].preds.extend(body[source].preds.iter().map(moved));
            function[copy].succs.extend(body[source].succs.iter().map(moved));
            for value in body.contents(source).filter(|&value| body[value].op != Op::Param) {
                let (mut inst, args) = (body[value], body.args(value).iter().map(|&arg| copies[arg]));
                if inst.op == Op::Return && after.is_some() {
                    returns.push((copy, args.collect::<Vec<_>>()));
                    continue;
                }
                if inst.op == Op::Switch {
                    function.cases.push(function.arena.alloc_slice_copy(body.cases[inst.imm as usize]));
                    inst.imm = function.cases.len() as u64 - 1;
                }
                function[copies[value]] = inst.at(Origin { frame, ..inst.origin });
                function.set_args(copies[value], args);
                if inst.op == Op::Phi {
                    function[copy].phis.push(copies[value])
                } else {
                    function[copy].insts.push(copies[value])
                }
            }
            self.settle(function, copy);
        }
        arrive(function, block, Block(first_block), &[]);
        for (after, (block, results)) in after.into_iter().cycle().zip(returns) {
            arrive(function, block, after, &results);
        }
        copies
    }
}

/// Ends a block with a jump that passes `values` to the target's phis.
fn arrive(function: &mut Function<'_>, from: Block, to: Block, values: &[Value]) {
    function.append(from, Inst::new(Op::Jump, Type::Void, &[]));
    function.add_edge(from, to, 0.0);
    values.iter().enumerate().for_each(|(nth, &value)| function.push_arg(function[to].phis[nth], value));
}
