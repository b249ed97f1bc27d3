//! Chooses the calls to inline: those whose callee is small for how often the call runs, best first, within a budget.
//!
//! A call is hot or cold beside the average instruction of the function that is being compiled, since inlining buys a
//! share of that function's time with a share of its size. An indirect call that the profile shows to have a usual
//! callee first becomes a guard, a direct call, and the general call.

mod splice;

use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::{OverBudget, Unit};
use crate::cfg::Cfg;
use crate::ir::{Function, Op, Value};
use crate::ssa::{self, Purpose};
use splice::Splicer;

/// A callee of so many instructions is no larger than its call.
const TINY: f32 = 6.0;
/// The size of callee that a call of average frequency earns, and the most that any does: by guess, and by profile.
const GUESSED: (f32, f32) = (12.0, 40.0);
const PROFILED: (f32, f32) = (60.0, 250.0);
/// Without a profile, the frequency of a call in a tight loop, and of any other.
const IN_LOOP: f32 = 3.0;
const ELSEWHERE: f32 = 0.5;
/// To inline anything means analysing the caller again. Outside tight loops, a guess repays that for so many blocks.
const SMALL_CALLER: usize = 8;
/// A function may grow by its own size, within these bounds.
const GROWTH: (usize, usize) = (400, 4000);
const MOST_DEPTH: u32 = 4;
/// The share of an indirect call that a callee needs to get a guard.
const USUAL: f32 = 0.3;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Site {
    /// The bits of a positive float: frequency over size.
    worth: u32,
    call: Value,
    callee: u32,
    frequency: u32,
    share: u32,
    depth: u32,
}

struct Chooser<'a> {
    module: &'a hotphi_vm::runtime::Module,
    has_profile: bool,
    average: f32,
    sites: BinaryHeap<Site>,
}

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let (module, has_profile) = (unit.module, unit.has_profile());
    let Unit { function, cfg, .. } = unit;
    let mut chooser = Chooser { module, has_profile, average: 1.0, sites: BinaryHeap::new() };
    if !function
        .insts
        .keys()
        .any(|value| function[value].op.calls() && chooser.callees(function, value).next().is_some())
    {
        return Ok(());
    }
    if has_profile {
        cfg.estimate_frequencies(function);
        let sizes = || function.blocks.iter().map(|block| block.insts.len() as f32);
        let work: f32 = sizes().zip(cfg.frequency.iter()).map(|(size, frequency)| size * frequency).sum();
        chooser.average = work / sizes().sum::<f32>();
    }
    let is_open = has_profile || cfg.len() <= SMALL_CALLER;
    for (call, frequency) in calls(function, cfg).filter(|&(_, frequency)| is_open || frequency == IN_LOOP) {
        chooser.consider(function, call, frequency, 0);
    }
    if chooser.sites.is_empty() {
        return Ok(());
    }

    let (arena, mut budget) = (function.arena, function.insts.len().clamp(GROWTH.0, GROWTH.1));
    let (mut splicer, mut bodies) = (Splicer::new(function), HashMap::new());
    // What is left of each indirect call that has a guard, and its share of the calls.
    let mut guarded = HashMap::new();
    while let Some(Site { mut call, callee, frequency, share, depth, .. }) = chooser.sites.pop() {
        let mut share = f32::from_bits(share);
        if let Some(&(general, rest)) = guarded.get(&call) {
            (call, share) = (general, f32::min(share / rest, 1.0));
        }
        // A callee that is invalid is reported when it is called.
        let Ok(translation) = module.translation(callee) else { continue };
        let (size, frequency) = (translation.body.code.len(), f32::from_bits(frequency));
        // A guess is worth acting on if it rids a loop of its call.
        let allowance = if has_profile || translation.body.is_leaf() { chooser.allowance(frequency) } else { TINY };
        if size > budget || size as f32 > allowance {
            continue;
        }
        let (body, body_cfg) = bodies.entry(callee).or_insert_with(|| {
            let (body, mut cfg) =
                ssa::build(arena, module, callee, translation, Purpose { is_inlined: true, ..Purpose::default() })
                    .expect("it is small");
            if has_profile && body.insts.iter().any(|inst| inst.op.calls()) {
                cfg.estimate_frequencies(&body);
            }
            (body, cfg)
        });
        let makes_tail_calls = body.insts.iter().any(|inst| matches!(inst.op, Op::TailCall | Op::TailCallRef));
        if makes_tail_calls && !function[call].op.is_terminator() {
            continue;
        }
        if matches!(function[call].op, Op::CallRef | Op::TailCallRef) {
            let (direct, general) = splicer.guard(function, call, callee, share);
            guarded.insert(call, (general, 1.0 - share));
            call = direct;
        }
        let copies = splicer.inline(function, call, body);
        budget -= size;
        for (inner, relative) in calls(body, body_cfg).filter(|_| depth + 1 < MOST_DEPTH) {
            chooser.consider(function, copies[inner], frequency * relative, depth + 1);
        }
    }
    if splicer.has_spliced(function) {
        super::tidy::absorb_chains(function);
        unit.reanalyse();
    }
    Ok(())
}

fn calls<'c>(function: &'c Function<'_>, cfg: &'c Cfg) -> impl Iterator<Item = (Value, f32)> + 'c {
    function.blocks.keys().flat_map(move |block| {
        let calls = function[block].insts.iter().filter(|&&value| function[value].op.calls());
        let guess = move || if cfg.heads_tight_loop(cfg.loop_of(block)) { IN_LOOP } else { ELSEWHERE };
        calls.map(move |&call| (call, cfg.frequency.lookup(block).copied().unwrap_or_else(guess)))
    })
}

impl Chooser<'_> {
    /// The largest callee that a call with this frequency is worth.
    fn allowance(&self, frequency: f32) -> f32 {
        let (usual, most) = if self.has_profile { PROFILED } else { GUESSED };
        let heat = frequency / self.average;
        (usual * heat).clamp(TINY, most)
    }

    /// The functions that an instruction calls and that are not too large for any call, each with its share.
    fn callees(&self, function: &Function<'_>, call: Value) -> impl Iterator<Item = (u32, f32)> + use<> {
        let (module, inst) = (self.module, &function[call]);
        let mut callees = [None; 2];
        match inst.op {
            Op::Call | Op::TailCall => callees[0] = Some((inst.imm as u32, 1.0)),
            Op::CallRef | Op::TailCallRef if self.has_profile => {
                let caller = module
                    .translation(function.frames[inst.origin.frame as usize].function)
                    .expect("it is being compiled");
                let fits =
                    |callee: u32| module.signature(callee).id() == module.signatures[inst.imm as u32 as usize].id();
                let seen = caller.profile.callees((inst.imm >> 32) as u32);
                let usual = seen.filter(|&(callee, share)| {
                    share >= USUAL && module.defined_functions().contains(&callee) && fits(callee)
                });
                callees.iter_mut().zip(usual).for_each(|(slot, callee)| *slot = Some(callee));
            }
            _ => {}
        }
        let is_candidate = |&(callee, _): &(u32, f32)| {
            module.defined_functions().contains(&callee)
                && module.estimated_size(callee) as f32 <= self.allowance(f32::MAX)
        };
        callees.map(|callee| callee.filter(is_candidate)).into_iter().flatten()
    }

    fn consider(&mut self, function: &Function<'_>, call: Value, frequency: f32, depth: u32) {
        for (callee, share) in self.callees(function, call) {
            let (frequency, size) = (frequency * share, self.module.estimated_size(callee) as f32 + 1.0);
            if size <= 1.0 + self.allowance(frequency) {
                let [worth, frequency, share] = [frequency / size, frequency, share].map(f32::to_bits);
                self.sites.push(Site { worth, call, callee, frequency, share, depth });
            }
        }
    }
}
