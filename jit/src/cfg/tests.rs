//! Holds the analyses of the graph against their definitions, on random graphs.

use bumpalo::Bump;

use super::Cfg;
use crate::ir::{Block, Function, Inst, Op, Type};

/// Mostly forward edges, and enough others to make many graphs irreducible.
pub fn random_graph<'a>(arena: &'a Bump, random: &mut fastrand::Rng) -> (Function<'a>, Cfg) {
    let (mut function, len) = (Function::new(arena, 0, 0), random.u32(2..24));
    for _ in 0..len {
        let block = function.add_block();
        function.append(block, Inst::new(Op::Jump, Type::Void, &[]));
    }
    for block in 0..len {
        for _ in 0..random.u8(u8::from(block == 0)..4) {
            let target = if random.u8(..4) == 0 { random.u32(1..len) } else { (block + random.u32(1..4)).min(len - 1) };
            function.add_edge(Block(block), Block(target), 0.0);
        }
    }
    let cfg = Cfg::new(&mut function);
    (function, cfg)
}

/// The blocks that can be reached from the head of `start` without entering one that is `barred`.
pub fn reachable(function: &Function<'_>, start: Block, barred: impl Fn(Block) -> bool) -> Vec<Block> {
    let (mut seen, mut work) = (Vec::new(), vec![start]);
    while let Some(block) = work.pop() {
        if !barred(block) && !seen.contains(&block) {
            seen.push(block);
            work.extend(function[block].succs.iter().map(|edge| edge.block));
        }
    }
    seen
}

#[test]
fn dominators_and_loops_are_as_defined() {
    let (mut random, mut irreducible) = (fastrand::Rng::with_seed(2), 0);
    for _ in 0..1500 {
        let arena = Bump::new();
        let (function, cfg) = random_graph(&arena, &mut random);
        irreducible += u32::from(cfg.is_irreducible);
        for above in function.blocks.keys() {
            let without = reachable(&function, Block::ENTRY, |block| block == above);
            assert!(function.blocks.keys().all(|block| cfg.dominates(above, block) != without.contains(&block)));

            // A loop is what lies on a cycle through its header, among the blocks that no outer loop's header precedes.
            let is_on_cycle = |block: Block| {
                let reaches = |from: Block, to: Block| {
                    function[from]
                        .succs
                        .iter()
                        .any(|edge| reachable(&function, edge.block, |it| it < above).contains(&to))
                };
                block >= above && reaches(above, block) && reaches(block, above)
            };
            assert!(
                function
                    .blocks
                    .keys()
                    .all(|block| is_on_cycle(block) == (above != Block::ENTRY && cfg.loop_contains(above, block)))
            );
        }
    }
    assert!(irreducible > 200, "only {irreducible} graphs were irreducible");
}
