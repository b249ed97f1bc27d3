//! Orders the blocks so that hot paths fall through and cold blocks come last.
//!
//! A trace follows the hottest edge out of each block, and stops short of a join that has more flow still to come from
//! elsewhere. Blocks that were left with nothing to do are passed over.
//!
//! Pettis and Hansen, "Profile Guided Code Positioning", PLDI 1990.

use crate::cfg::Cfg;
use crate::index::Table;
use crate::ir::{Block, Function};

/// A block is cold if it runs in fewer than this share of its loop's rounds.
const COLD: f32 = 0.02;

pub(super) struct Layout {
    pub order: Vec<Block>,
    /// Where a jump to each block really goes.
    pub targets: Table<Block, Block>,
    pub is_cold: Table<Block, bool>,
}

pub(super) fn lay_out(function: &Function<'_>, cfg: &Cfg, is_empty: impl Fn(Block) -> bool) -> Layout {
    let blocks = function.blocks.keys();
    let mut targets: Table<Block, Block> = blocks.clone().collect();
    for block in blocks.clone().skip(1).rev().filter(|&block| is_empty(block) && !cfg.is_loop_header(block)) {
        targets[block] = targets[function[block].succs[0].block];
    }
    let edges = |block: Block| {
        let targets = &targets;
        function[block].succs.iter().map(move |edge| (targets[edge.block], cfg.edge_frequency(block, edge.block)))
    };

    let mut is_cold = Table::filled(cfg.len(), false);
    // The flow into each block from earlier ones that have no place yet.
    let mut awaited = Table::filled(cfg.len(), 0.0);
    let mut is_done: Table<Block, bool> = blocks.clone().map(|block| targets[block] != block).collect();
    for block in blocks.clone() {
        let header = cfg.loops.parent(block);
        let entries = function[block].preds.iter().filter(|edge| edge.block < block);
        let arrivals = if cfg.is_loop_header(block) {
            entries.map(|edge| cfg.frequency[edge.block]).sum()
        } else {
            cfg.frequency[block]
        };
        is_cold[block] = is_cold[header] || arrivals.max(cfg.frequency[block] / 8.0) < COLD * cfg.frequency[header];
        if !is_done[block] {
            edges(block).filter(|&(next, _)| next > block).for_each(|(next, flow)| awaited[next] += flow);
        }
    }

    let mut order = Vec::with_capacity(cfg.len());
    for wants_cold in [false, true] {
        for seed in blocks.clone() {
            let mut trace = Some(seed).filter(|&seed| !is_done[seed] && is_cold[seed] == wants_cold);
            while let Some(block) = trace {
                order.push(block);
                is_done[block] = true;
                edges(block).filter(|&(next, _)| next > block).for_each(|(next, flow)| awaited[next] -= flow);
                let open = edges(block).filter(|&(next, flow)| {
                    !is_done[next] && is_cold[next] == wants_cold && awaited[next] < 0.5 * flow
                });
                trace = open.reduce(|best, other| if other.1 >= best.1 { other } else { best }).map(|(next, _)| next);
            }
        }
    }
    Layout { order, targets, is_cold }
}
