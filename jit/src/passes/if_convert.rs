//! Replaces a branch whose arms meet again at once by conditional moves.
//!
//! Both arms then always run, so they must be cheap and unable to trap; and a branch that the profile shows to go one
//! way is cheaper than any move.
//!
//! *The SSA Book*, ch. 18.

use super::tidy::absorb_chain;
use super::{OverBudget, Unit};
use crate::ir::{Block, Function, Inst, Op};

/// The most instructions in both arms, with the moves.
const MOST_INSTRUCTIONS: usize = 4;
/// A branch counts as predictable if its rarer arm has less than this share.
const PREDICTABLE: f32 = 0.1;

pub fn run(unit: &mut Unit<'_>) -> Result<(), OverBudget> {
    let mut has_changed = false;
    // From the last, so that an inner diamond has become part of an arm by the time that the outer one is looked at.
    for block in unit.function.blocks.keys().rev() {
        if is_convertible(&unit.function, block) {
            convert(&mut unit.function, block);
            has_changed = true;
        }
    }
    if has_changed {
        unit.shrink();
    }
    Ok(())
}

fn is_convertible(function: &Function<'_>, block: Block) -> bool {
    let [yes, no] = function[block].succs[..] else { return false };
    let ([from_yes], [from_no]) = (&function[yes.block].succs[..], &function[no.block].succs[..]) else { return false };
    let size = function[yes.block].insts.len() + function[no.block].insts.len() - 2;
    if from_yes.block != from_no.block || function.terminator(block).op != Op::Branch || size > MOST_INSTRUCTIONS {
        return false;
    }
    let mut arms =
        [yes, no].into_iter().flat_map(|arm| function[arm.block].insts.iter().map(|&value| &function[value]));
    let phis = function[from_yes.block].phis.iter().filter(|&&phi| function[phi].op == Op::Phi);
    let moves =
        phis.filter(|&&phi| function.args(phi)[from_yes.index as usize] != function.args(phi)[from_no.index as usize]);
    // The processor has no conditional move for floats.
    let cost =
        size + moves.map(|&phi| if function[phi].ty.is_float() { MOST_INSTRUCTIONS + 1 } else { 1 }).sum::<usize>();
    let is_predictable = yes.count.min(no.count) < PREDICTABLE * (yes.count + no.count);
    arms.all(|inst| inst.op == Op::Jump || inst.op.is_cheap())
        && cost <= MOST_INSTRUCTIONS
        && (cost == 0 || !is_predictable)
}

fn convert(function: &mut Function<'_>, block: Block) {
    let ([yes, no], condition) =
        ([0, 1].map(|nth| function[block].succs[nth].block), function.terminator(block).args[0]);
    let (kept, dropped) = (function[yes].succs[0], function[no].succs[0]);
    function.keep_only_edge(block, 0);
    for &value in function.take_insts(no).split_last().expect("it has a jump").1 {
        function.place_last(yes, value);
    }
    for nth in 0..function[kept.block].phis.len() {
        let phi = function[kept.block].phis[nth];
        if function[phi].op == Op::Phi {
            let args = [condition, function.args(phi)[kept.index as usize], function.args(phi)[dropped.index as usize]];
            let mut select = Inst::new(Op::Select, function[phi].ty, &args.map(|arg| function.resolve(arg)));
            function.args_mut(phi)[kept.index as usize] = function.fold(&mut select).unwrap_or_else(|| {
                let select = function.insts.add(select);
                function.place_last(yes, select);
                select
            });
        }
    }
    function.detach_edge(no, 0);
    function[no].succs.clear();
    // Only a short join can become part of an arm, and to absorb long ones again and again would be quadratic.
    absorb_chain(function, block, MOST_INSTRUCTIONS + 1);
}
