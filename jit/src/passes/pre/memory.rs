//! The versions of guest state: where each write is, and which reads it can change.
//!
//! Memory, tables and each of the module's own globals are apart. Two imported globals may be one object. Two accesses
//! to memory are apart if they are at disjoint offsets from one address value. A call changes everything.

use std::ops::Range;

use crate::index::{Table, push_if};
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

/// How many of each kind of instruction come before a place.
#[derive(Clone, Copy, Default)]
struct Tally {
    stores: u32,
    global_sets: u32,
    calls: u32,
    /// They are calls too, but leave the registers alone.
    polls: u32,
}

/// The places of a function's instructions count from one.
pub(super) struct Writes {
    stores: Vec<Value>,
    global_sets: Vec<Value>,
    before: Vec<Tally>,
    /// The place of each block's first instruction, and of the one after the last block.
    starts: Table<Block, u32>,
    /// The blocks with several writes that cannot trap.
    pub rewriting: Vec<Block>,
}

impl Writes {
    pub fn new(function: &Function<'_>) -> Writes {
        let (mut stores, mut global_sets) = (Vec::with_capacity(function.insts.len() / 4), Vec::with_capacity(8));
        let (mut before, mut starts) =
            (Vec::with_capacity(function.insts.len() + 2), Table::with_capacity(function.blocks.len() + 1));
        let (mut tally, mut rewriting) = (Tally::default(), Vec::new());
        before.push(tally);
        for block in function.blocks.keys() {
            starts.push(before.len() as u32);
            let mut quiet = 0;
            for &value in &function[block].insts {
                let Inst { op, is_safe, .. } = function[value];
                let (is_store, sets_global) = (matches!(op, Op::Store(_)), matches!(op, Op::GlobalSet | Op::ImportSet));
                before.push(tally);
                push_if(&mut stores, is_store, value);
                if sets_global {
                    global_sets.push(value);
                }
                tally.stores += u32::from(is_store);
                tally.global_sets += u32::from(sets_global);
                tally.calls += u32::from(op.calls());
                tally.polls += u32::from(matches!(op, Op::Poll));
                quiet += u32::from((is_store & is_safe) | sets_global);
            }
            if quiet > 1 {
                rewriting.push(block);
            }
        }
        starts.push(before.len() as u32);
        before.push(tally);
        Writes { stores, global_sets, before, starts, rewriting }
    }

    /// The places from the head of one block to the end of another.
    pub fn places(&self, first: Block, last: Block) -> Range<u32> {
        self.starts[first]..self.starts[Block(last.0 + 1)]
    }

    /// Whether an expression must be computed anew after these places. One that is not dear is not kept across calls.
    #[inline]
    pub fn end_version(&self, function: &Function<'_>, expression: &Inst, is_dear: bool, places: Range<u32>) -> bool {
        let [from, to] = [places.start, places.end.max(places.start)].map(|place| self.before[place as usize]);
        let writes = match expression.op {
            Op::Load(_) => &self.stores[from.stores as usize..to.stores as usize],
            op if op.reads_state() => &self.global_sets[from.global_sets as usize..to.global_sets as usize],
            _ => return !is_dear && to.calls - from.calls > to.polls - from.polls,
        };
        to.calls > from.calls
            || writes.len() > MOST_WRITES
            || writes.iter().any(|&write| may_overlap(function, expression, &function[write]))
    }
}
