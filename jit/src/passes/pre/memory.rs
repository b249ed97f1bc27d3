//! The versions of guest state: where each write is, and which reads it can change.
//!
//! Memory, tables and each of the module's own globals are apart. Two imported globals may be one object. Two accesses
//! to memory are apart if they are at disjoint offsets from one address value. A call changes everything.

use std::ops::Range;

use crate::index::Table;
use crate::ir::{Block, Function, Inst, Op, Scalar, Value};

/// After so many writes, a version is taken to have ended.
const MOST_WRITES: usize = 32;

/// The read that gives back what a write has written, if it was no wider than that.
#[inline]
pub(super) fn load_for(store: Op) -> Option<Op> {
    use Scalar::*;
    Some(match store {
        Op::GlobalSet => Op::GlobalGet,
        Op::ImportSet => Op::ImportGet,
        Op::Store(op) => Op::Load(match op {
            I32Store => I32Load,
            I64Store => I64Load,
            F32Store => F32Load,
            F64Store => F64Load,
            I32Store8 => I32Load8U,
            I32Store16 => I32Load16U,
            I64Store8 => I64Load8U,
            I64Store16 => I64Load16U,
            _ => I64Load32U,
        }),
        _ => return None,
    })
}

/// Whether two reads or writes can touch the same state.
pub(super) fn may_overlap(function: &Function<'_>, a: &Inst, b: &Inst) -> bool {
    match (a.op, b.op) {
        (Op::GlobalGet | Op::GlobalSet, Op::GlobalGet | Op::GlobalSet) => a.imm == b.imm,
        (Op::ImportGet | Op::ImportSet, Op::ImportGet | Op::ImportSet) => true,
        (Op::Load(x) | Op::Store(x), Op::Load(y) | Op::Store(y)) => {
            let [first, second] = [(a, x), (b, y)].map(|(access, op)| {
                let address = function.resolved(access.args[0]);
                let (base, start) =
                    function.as_constant(address).map_or((address, access.imm), |at| (Value::NONE, at + access.imm));
                (base, start, start + u64::from(op.info().width))
            });
            first.0 != second.0 || (first.1 < second.2 && second.1 < first.2)
        }
        _ => false,
    }
}

/// Each list is in order of place. The places of a function's instructions count from one.
pub(super) struct Writes {
    /// The calls that take the registers.
    calls: Vec<(u32, Value)>,
    /// These two have every call as well.
    to_memory: Vec<(u32, Value)>,
    to_globals: Vec<(u32, Value)>,
    /// The place of each block's first instruction, and of the one after the last block.
    starts: Table<Block, u32>,
    /// The blocks with several writes that cannot trap.
    pub rewriting: Vec<Block>,
}

impl Writes {
    pub fn new(function: &Function<'_>) -> Writes {
        let starts = Table::with_capacity(function.blocks.len() + 1);
        let [calls, to_memory, to_globals] = [(); 3].map(|()| Vec::with_capacity(function.insts.len() / 4));
        let (mut writes, mut at) = (Writes { calls, to_memory, to_globals, starts, rewriting: Vec::new() }, 1);
        for block in function.blocks.keys() {
            writes.starts.push(at);
            let (insts, mut quiet) = (&function[block].insts, 0);
            for (at, &value) in (at..).zip(insts) {
                match function[value].op {
                    Op::Store(_) => {
                        writes.to_memory.push((at, value));
                        quiet += usize::from(function[value].is_safe);
                    }
                    Op::GlobalSet | Op::ImportSet => {
                        writes.to_globals.push((at, value));
                        quiet += 1;
                    }
                    op if op.calls() => {
                        writes.to_memory.push((at, value));
                        writes.to_globals.push((at, value));
                        writes.calls.extend((op != Op::Poll).then_some((at, value)));
                    }
                    _ => {}
                }
            }
            writes.rewriting.extend((quiet > 1).then_some(block));
            at += insts.len() as u32;
        }
        writes.starts.push(at);
        writes
    }

    /// The places from the head of one block to the end of another.
    pub fn places(&self, first: Block, last: Block) -> Range<u32> {
        self.starts[first]..self.starts[Block(last.0 + 1)]
    }

    /// Whether an expression must be computed anew after these places. One that is not dear is not kept across calls.
    pub fn end_version(&self, function: &Function<'_>, expression: &Inst, is_dear: bool, places: Range<u32>) -> bool {
        let list = match expression.op {
            Op::Load(_) => &self.to_memory,
            op if op.reads_state() => &self.to_globals,
            _ if is_dear => return false,
            _ => &self.calls,
        };
        let within = list[list.partition_point(|write| write.0 < places.start)..]
            .iter()
            .take_while(|write| write.0 < places.end);
        let mut writes = within.map(|&(_, write)| &function[write]).enumerate();
        writes.any(|(nth, write)| nth == MOST_WRITES || write.op.calls() || may_overlap(function, expression, write))
    }
}
