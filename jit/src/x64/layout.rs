//! Orders the blocks so that hot paths fall through and cold blocks come last.
//!
//! A trace follows the hottest edge out of each block, and stops short of a join that has more flow still to come from
//! elsewhere. Cold blocks, and in haste all, stay in the order of the graph. Blocks that were left with nothing to do
//! are passed over.
//!
//! Pettis and Hansen, "Profile Guided Code Positioning", PLDI 1990.

use crate::cfg::Cfg;
use crate::index::{Table, push_if};
use crate::ir::{Block, Function};

/// A block is cold if it runs in fewer than this share of its loop's rounds.
const COLD: f32 = 0.02;

pub(super) struct Layout {
    pub order: Vec<Block>,
    /// Where a jump to each block really goes.
    pub targets: Table<Block, Block>,
    pub is_cold: Table<Block, bool>,
}

pub(super) fn lay_out(function: &Function<'_>, cfg: &Cfg, is_empty: impl Fn(Block) -> bool, is_hasty: bool) -> Layout {
    let blocks = function.blocks.keys();
    let mut targets: Table<Block, Block> = blocks.clone().collect();
    for block in blocks.clone().skip(1).rev().filter(|&block| is_empty(block) && !cfg.is_loop_header(block)) {
        targets[block] = targets[function[block].succs[0].block];
    }

    let mut is_cold = Table::filled(cfg.len(), false);
    let (mut order, mut cold) = (Vec::with_capacity(cfg.len() + 1), Vec::with_capacity(cfg.len() + 1));
    for block in blocks {
        let header = cfg.loops.parent(block);
        let entries = function[block].preds.iter().filter(|edge| edge.block < block);
        let arrivals = if cfg.is_loop_header(block) {
            entries.map(|edge| cfg.frequency[edge.block]).sum::<f32>().max(cfg.frequency[block] / 8.0)
        } else {
            cfg.frequency[block]
        };
        is_cold[block] = is_cold[header] | (arrivals < COLD * cfg.frequency[header]);
        push_if(&mut order, (targets[block] == block) & !is_cold[block], block);
        push_if(&mut cold, (targets[block] == block) & is_cold[block], block);
    }
    let mut layout = Layout { order, targets, is_cold };
    if !is_hasty {
        layout.order = layout.traces(function, cfg);
    }
    layout.order.append(&mut cold);
    layout
}

impl Layout {
    /// A better order for the blocks that have one so far.
    fn traces(&self, function: &Function<'_>, cfg: &Cfg) -> Vec<Block> {
        let edges = |block: Block| {
            let succs = function[block].succs.iter();
            succs.map(move |edge| (self.targets[edge.block], cfg.edge_frequency(block, edge.block)))
        };
        // The flow into each block from earlier ones that have no place yet.
        let (mut awaited, mut is_done) = (Table::filled(cfg.len(), 0.0), self.is_cold.clone());
        for &block in &self.order {
            edges(block).filter(|&(next, _)| next > block).for_each(|(next, flow)| awaited[next] += flow);
        }
        let mut order = Vec::with_capacity(cfg.len());
        for &seed in &self.order {
            let mut trace = Some(seed).filter(|&seed| !is_done[seed]);
            while let Some(block) = trace {
                order.push(block);
                is_done[block] = true;
                edges(block).filter(|&(next, _)| next > block).for_each(|(next, flow)| awaited[next] -= flow);
                let open = edges(block).filter(|&(next, flow)| !is_done[next] && awaited[next] < 0.5 * flow);
                trace = open.reduce(|best, other| if other.1 >= best.1 { other } else { best }).map(|(next, _)| next);
            }
        }
        order
    }
}
