//! Removes each instruction that has no effect and on which none with an effect depends, cycles of phis included.

use super::{OverBudget, Unit};
use crate::index::Table;

pub fn run(Unit { function, .. }: &mut Unit<'_>) -> Result<(), OverBudget> {
    let mut is_live = Table::filled(function.insts.len(), false);
    let mut work = Vec::new();
    for block in function.blocks.keys() {
        work.extend(function[block].insts.iter().filter(|&&value| function[value].has_effect()));
        while let Some(value) = work.pop() {
            if !std::mem::replace(&mut is_live[value], true) {
                work.extend(function.args(value).iter().filter(|&&arg| !is_live[arg]));
            }
        }
    }
    function.blocks.keys().for_each(|block| function.retain(block, |_, value| is_live[value]));
    Ok(())
}
