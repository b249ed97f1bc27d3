//! Holds the answers against a search of every path, on random graphs.

use bumpalo::Bump;

use super::{Liveness, Use};
use crate::cfg::tests::{random_graph, reachable};
use crate::ir::Block;

#[test]
fn every_answer_is_that_of_brute_force() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..3000 {
        let arena = Bump::new();
        let (function, cfg) = random_graph(&arena, &mut random);
        let liveness = Liveness::new(&function, &cfg).unwrap();
        for home in function.blocks.keys() {
            let mut uses = Vec::new();
            for block in function.blocks.keys().filter(|&block| cfg.dominates(home, block)) {
                let kinds = [false, true].into_iter().filter(|&is_phi| !is_phi || function[block].succs.len() == 1);
                uses.extend(kinds.filter(|_| random.u8(..8) == 0).map(|is_phi| Use { block, at: block.0, is_phi }));
            }
            let is_live_in = |block: Block| {
                reachable(&function, block, |it| it == home).iter().any(|&it| uses.iter().any(|used| used.block == it))
            };
            for block in function.blocks.keys() {
                let feeds_phi = uses.iter().any(|used| used.block == block && used.is_phi);
                let is_live_out = feeds_phi || function[block].succs.iter().any(|edge| is_live_in(edge.block));
                let answers = (liveness.is_live_in(home, &uses, block), liveness.is_live_out(home, &uses, block));
                assert_eq!(answers, (is_live_in(block), is_live_out), "{home:?} {uses:?} at {block:?} in\n{function}");
            }
        }
    }
}
