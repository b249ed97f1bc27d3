//! What the interpreter and the quick tier have seen a function do.
//!
//! A profile is a row of counters: the function's calls, and then those of each instruction in turn.
//!
//! | Instruction | Counters |
//! | --- | --- |
//! | `jump_if`, `jump_unless` | fell through, jumped |
//! | `jump_table` | one for each label |
//! | `jump` backwards | jumped |
//! | indirect call | calls, then for each of two callees its index plus one and its calls |
//!
//! Threads count without locking and counters wrap, so a profile is only advice: nothing may depend on its being true.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::bytecode::{Body, Inst, Op};

#[derive(Default)]
pub struct Profile {
    counters: Box<[AtomicU32]>,
    /// The first counter of each indirect call, whose counters are not all counts.
    indirect_calls: Box<[u32]>,
    /// The instructions from one counted event to the next, on average.
    run_length: f32,
}

impl Profile {
    /// The counter of the function's calls.
    pub const CALLS: u32 = 0;
    /// A counter that takes what does not fit elsewhere, with the one after it. Nothing reads them but `work`.
    pub const SPARE: u32 = 1;
    /// The first counter of the first instruction that has any.
    pub const FIRST: u32 = 3;
    const PER_INDIRECT_CALL: u32 = 5;

    /// How many counters the instruction at index `at` has.
    #[inline]
    pub fn counters_of(inst: &Inst, at: usize) -> u32 {
        match inst.op {
            Op::JumpIf | Op::JumpUnless => 2,
            Op::JumpTable => inst.imm[1],
            Op::Jump => (inst.imm[0] as usize <= at).into(),
            Op::CallIndirect | Op::TailCallIndirect => Self::PER_INDIRECT_CALL,
            _ => 0,
        }
    }

    pub(crate) fn new(body: &Body) -> Profile {
        let (mut len, mut sites, mut indirect_calls) = (Self::FIRST, 1, Vec::new());
        for (at, inst) in body.code.iter().enumerate() {
            let counters = Self::counters_of(inst, at);
            if matches!(inst.op, Op::CallIndirect | Op::TailCallIndirect) {
                indirect_calls.push(len);
            } else if counters > 0 {
                sites += 1;
            }
            len += counters;
        }
        Profile {
            counters: (0..len).map(|_| AtomicU32::new(0)).collect(),
            indirect_calls: indirect_calls.into(),
            run_length: body.code.len() as f32 / sites as f32,
        }
    }

    pub fn counters(&self) -> &[AtomicU32] {
        &self.counters
    }

    pub fn count(&self, counter: u32) -> u32 {
        self.counters[counter as usize].load(Relaxed)
    }

    /// The functions of the same instance that an indirect call has reached, each with its share of the calls.
    pub fn callees(&self, first_counter: u32) -> impl Iterator<Item = (u32, f32)> + '_ {
        let count = move |offset| self.count(first_counter + offset);
        [1, 3].into_iter().filter_map(move |at| {
            Some((count(at).checked_sub(1)?, (count(at + 1) as f32 / count(0).max(1) as f32).min(1.0)))
        })
    }

    /// Records an indirect call at the counters of its instruction. `callee` is `None` if it leaves the instance.
    #[inline]
    pub(crate) fn saw_callee(counters: &[AtomicU32; Self::PER_INDIRECT_CALL as usize], callee: Option<u32>) {
        Self::bump(&counters[0]);
        let Some(tag) = callee.map(|index| index + 1) else { return };
        match [1, 3].into_iter().find(|&at| counters[at].load(Relaxed) == tag) {
            Some(at) => Self::bump(&counters[at + 1]),
            None => {
                // The rarer callee loses its place by degrees, so that a frequent one is kept however late it comes.
                let at = if counters[2].load(Relaxed) <= counters[4].load(Relaxed) { 1 } else { 3 };
                let calls = counters[at + 1].load(Relaxed);
                if calls <= 1 {
                    counters[at].store(tag, Relaxed);
                }
                counters[at + 1].store(calls.saturating_sub(1).max(1), Relaxed);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn bump(counter: &AtomicU32) {
        counter.store(counter.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// The header of the outermost loop around the one at `label` that has made a round for every `ratio` of its
    /// rounds, unless a busier one is nearly as long.
    pub(crate) fn busy_loop_around(&self, body: &Body, label: u32, ratio: u32) -> u32 {
        // The rounds and the length of each loop.
        let (mut loops, mut counter) = (BTreeMap::<u32, (u64, u32)>::new(), Self::FIRST);
        for (at, inst) in body.code.iter().enumerate() {
            let first_taken = counter + u32::from(matches!(inst.op, Op::JumpIf | Op::JumpUnless));
            for (counter, &header) in (first_taken..).zip(body.labels(inst)) {
                if header <= label && label as usize <= at {
                    let (rounds, length) = loops.entry(header).or_default();
                    (*rounds, *length) = (*rounds + u64::from(self.count(counter)), at as u32 - header);
                }
            }
            counter += Self::counters_of(inst, at);
        }
        let own = loops.get(&label).map_or(0, |&(rounds, _)| rounds);
        let longest = loops.values().find(|&&(rounds, _)| rounds * u64::from(ratio) > own).map_or(0, |it| it.1);
        let long = loops.into_iter().rev().filter(|&(_, (_, length))| length >= longest - longest / 4);
        long.max_by_key(|&(_, (rounds, _))| rounds).map_or(label, |(header, _)| header)
    }

    /// About how many instructions the function has run.
    pub(crate) fn work(&self) -> u64 {
        let sum = |counters: &[AtomicU32]| counters.iter().map(|count| u64::from(count.load(Relaxed))).sum::<u64>();
        let (mut events, mut from) = (0, 0);
        for &call in &self.indirect_calls {
            events += sum(&self.counters[from..call as usize]);
            from = (call + Self::PER_INDIRECT_CALL) as usize;
        }
        ((events + sum(&self.counters[from..])) as f32 * self.run_length) as u64
    }
}
