//! Removes each instruction that has no effect and on which none with an effect depends, cycles of phis included.
//!
//! Uses come after their definitions, so one walk backwards settles all but what passes along a back edge.

use super::{OverBudget, Unit};
use crate::index::Table;
use crate::ir::Value;

pub fn run(Unit { function, cfg, .. }: &mut Unit<'_>) -> Result<(), OverBudget> {
    let mut is_live = Table::filled(function.insts.len(), false);
    // The blocks that have something which was not known to be live when the walk passed.
    let (mut doubtful, mut work) = (Vec::new(), Vec::<Value>::new());
    for block in function.blocks.keys().rev() {
        let mut is_all_live = true;
        for &value in function[block].insts.iter().rev() {
            let is_needed = is_live[value] | function[value].has_effect();
            (is_live[value], is_all_live) = (is_needed, is_all_live & is_needed);
            function.visit_args(value, |arg| is_live[arg] |= is_needed);
        }
        for &phi in &function[block].phis {
            is_all_live &= is_live[phi];
            match (is_live[phi], cfg.is_loop_header(block)) {
                (true, true) => work.extend(function.args(phi)),
                (is_needed, _) => function.visit_args(phi, |arg| is_live[arg] |= is_needed),
            }
        }
        doubtful.extend((!is_all_live).then_some(block));
        while let Some(value) = work.pop() {
            if !std::mem::replace(&mut is_live[value], true) {
                work.extend(function.args(value));
            }
        }
    }
    doubtful.into_iter().for_each(|block| function.retain(block, |_, value| is_live[value]));
    Ok(())
}
