//! Holds every algorithm against a search of every path on random graphs, and against the papers' own examples.

use bumpalo::Bump;

use super::check_loops::LoopCheck;
use super::check_merge::MergeCheck;
use super::check_reach::ReachCheck;
use super::matrix::Matrix;
use super::reach::Reach;
use super::runs::RunLists;
use super::{Algorithm, Intervals, Liveness, Procedure, Use};
use crate::cfg::Cfg;
use crate::cfg::tests::{random_graph, reachable};
use crate::index::{Lists, Table};
use crate::ir::{Block, Function, Inst, Op, Type, Value};

/// A graph with values in it.
struct Example<'a> {
    function: Function<'a>,
    cfg: Cfg,
    homes: Table<Value, Block>,
    uses: Lists<Value, Use>,
    operands: Vec<(Value, Use)>,
}

impl<'a> Example<'a> {
    fn new(function: Function<'a>, cfg: Cfg, homes: Table<Value, Block>, mut operands: Vec<(Value, Use)>) -> Self {
        operands.sort_by_key(|(_, used)| (used.block, used.is_phi));
        Example { function, cfg, uses: Lists::new(homes.len(), &operands), homes, operands }
    }

    fn random(function: Function<'a>, cfg: Cfg, random: &mut fastrand::Rng) -> Self {
        let (homes, mut operands): (Table<Value, Block>, _) = (function.blocks.keys().collect(), Vec::new());
        for value in homes.keys() {
            let rarity = random.usize(4..cfg.len() + 5);
            for block in function.blocks.keys().filter(|&block| cfg.dominates(homes[value], block)) {
                let kinds = [false, true].into_iter().filter(|&is_phi| !is_phi || function[block].succs.len() == 1);
                let kinds = kinds.filter(|_| random.usize(..rarity) == 0);
                operands.extend(kinds.map(|is_phi| (value, Use { block, at: block.0, is_phi })));
            }
        }
        Example::new(function, cfg, homes, operands)
    }

    /// A figure whose nodes are numbered from 1. Each value has one definition and one use.
    fn figure(arena: &'a Bump, edges: &[(u32, u32)], values: &[(u32, u32)]) -> Self {
        let (function, cfg) = graph(arena, edges.iter().map(|&(from, to)| (from - 1, to - 1)));
        let homes = values.iter().map(|&(home, _)| node(&cfg, home)).collect();
        let used =
            |(value, &(_, at)): (u32, &(u32, u32))| (Value(value), Use { block: node(&cfg, at), at, is_phi: false });
        let operands = (0..).zip(values).map(used).collect();
        Example::new(function, cfg, homes, operands)
    }

    fn procedure(&self) -> Procedure<'_> {
        let Example { function, cfg, homes, uses, operands } = self;
        Procedure { function, cfg, homes, uses, operands }
    }

    /// The figure's numbers for some blocks, without those that split its critical edges.
    fn numbers(&self, blocks: impl Iterator<Item = Block>, nodes: u32) -> Vec<u32> {
        let mut numbers: Vec<_> =
            blocks.map(|block| self.cfg.old_numbers[block].0 + 1).filter(|&n| n <= nodes).collect();
        numbers.sort_unstable();
        numbers
    }

    fn assert_live_in(&self, value: u32, nodes: u32, expected: &[u32]) {
        for algorithm in Algorithm::ALL {
            let liveness = (algorithm.solve)(self.procedure()).unwrap();
            let live = self.function.blocks.keys().filter(|&block| liveness.is_live_in(Value(value), block));
            assert_eq!(self.numbers(live, nodes), expected, "{algorithm:?}, value {value}");
        }
    }

    fn assert_as_brute_force(&self) {
        let (function, procedure) = (&self.function, self.procedure());
        let mut solved = Vec::from(Algorithm::ALL.map(|it| (it.name, (it.solve)(procedure).unwrap())));
        let mut as_if_large = LoopCheck::new(procedure).unwrap();
        as_if_large.reach = Reach::Runs(RunLists::new(function, &self.cfg).unwrap());
        solved.push(("check-loops with run lists", Box::new(as_if_large)));
        for value in self.homes.keys() {
            let (home, uses) = (self.homes[value], &self.uses[value]);
            let reaches_use = |block: Block| {
                reachable(function, block, |it| it == home).iter().any(|&it| uses.iter().any(|used| used.block == it))
            };
            let is_live_in: Table<Block, bool> = function.blocks.keys().map(reaches_use).collect();
            let intervals = Intervals(procedure);
            for block in function.blocks.keys() {
                let is_needed_later = procedure.succs(block).any(|succ| intervals.is_live_in(value, succ));
                assert!(intervals.is_live_in(value, block) >= is_live_in[block]);
                assert!(intervals.is_live_out(value, block) >= is_needed_later);
                assert!(block == home || intervals.is_live_in(value, block) >= intervals.is_live_out(value, block));
                let feeds_phi = uses.iter().any(|used| used.block == block && used.is_phi);
                let expected = (is_live_in[block], feeds_phi || procedure.succs(block).any(|succ| is_live_in[succ]));
                let next_use = solved[0].1.next_use(block, uses).map(|used| used.at);
                for (algorithm, liveness) in &solved {
                    let answers = (liveness.is_live_in(value, block), liveness.is_live_out(value, block));
                    assert_eq!(answers, expected, "{algorithm:?}: {home:?} {uses:?} at {block:?} in\n{function}");
                    assert_eq!(liveness.next_use(block, uses).map(|used| used.at), next_use, "{algorithm:?}");
                }
            }
        }
    }
}

fn graph(arena: &Bump, edges: impl Iterator<Item = (u32, u32)>) -> (Function<'_>, Cfg) {
    let mut function = Function::new(arena, 0, 0);
    for (from, to) in edges {
        while function.blocks.len() as u32 <= from.max(to) {
            let block = function.add_block();
            function.append(block, Inst::new(Op::Jump, Type::Void, &[]));
        }
        function.add_edge(Block(from), Block(to), 0.0);
    }
    let cfg = Cfg::new(&mut function);
    (function, cfg)
}

fn node(cfg: &Cfg, number: u32) -> Block {
    cfg.old_numbers.keys().find(|&block| cfg.old_numbers[block].0 + 1 == number).unwrap()
}

#[test]
fn every_answer_is_that_of_brute_force() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..3000 {
        let arena = Bump::new();
        let (function, cfg) = random_graph(&arena, &mut random);
        Example::random(function, cfg, &mut random).assert_as_brute_force();
    }
}

#[test]
fn sets_of_several_words_give_the_same_answers() {
    let mut random = fastrand::Rng::with_seed(4);
    for round in 0..9_u32 {
        let (arena, len, reach) = (Bump::new(), 30 + 4 * round, [4, 12, 200][round as usize % 3]);
        let mut edges: Vec<_> = (1..len).map(|to| (to - 1, to)).collect();
        edges.extend((1..len).map(|from| (from, random.u32(from.saturating_sub(reach).max(1)..len.min(from + reach)))));
        let (function, cfg) = graph(&arena, edges.into_iter());
        Example::random(function, cfg, &mut random).assert_as_brute_force();
    }
}

/// Figure 3 of Boissinot et al., which Das and Ramakrishna use too, with its edges read from the paths and sets that
/// the two describe. The loop of 5 and 6 is also entered at 6.
const SHARED_FIGURE: [(u32, u32); 14] =
    [(1, 2), (2, 3), (2, 11), (3, 4), (3, 8), (4, 5), (5, 6), (6, 5), (6, 7), (7, 2), (8, 9), (9, 6), (9, 10), (10, 8)];

#[test]
fn the_three_variables_of_the_checking_paper() {
    let arena = Bump::new();
    let [w, x, y] = [(3, 4), (3, 9), (3, 5)];
    let figure = Example::figure(&arena, &SHARED_FIGURE, &[w, x, y]);
    figure.assert_live_in(0, 11, &[4]);
    figure.assert_live_in(1, 11, &[8, 9, 10]);
    figure.assert_live_in(2, 11, &[4, 5, 6, 8, 9, 10]);
}

#[test]
fn the_reduced_reachability_and_targets_of_the_checking_paper() {
    let arena = Bump::new();
    let figure = Example::figure(&arena, &SHARED_FIGURE, &[]);
    let check = ReachCheck::new(figure.procedure()).unwrap();
    let reached = |n| figure.numbers(check.reachable_without_back_edges.iter(node(&figure.cfg, n), 0).map(Block), 11);
    assert_eq!((reached(9), reached(7)), (vec![6, 7, 9, 10], vec![7]));

    let targets =
        |n| figure.numbers(check.targets.iter(node(&figure.cfg, n), 0).map(|it| check.headers.blocks[it]), 11);
    let published: [&[u32]; 11] = [&[], &[], &[2], &[2], &[2], &[2, 5], &[2], &[2, 5], &[2, 5, 8], &[2, 5, 8], &[]];
    assert_eq!((1..=11).map(targets).collect::<Vec<_>>(), published);
}

#[test]
fn the_merge_sets_of_das_and_ramakrishna() {
    let arena = Bump::new();
    let figure = Example::figure(&arena, &SHARED_FIGURE, &[]);
    let check = MergeCheck::new(figure.procedure()).unwrap();
    let merge = |n| figure.numbers(check.merge_sets.iter(node(&figure.cfg, n), 0).map(|it| check.joins.blocks[it]), 11);
    let (left, right): (&[u32], &[u32]) = (&[2, 5, 6], &[2, 5, 6, 8]);
    let published: [&[u32]; 11] = [&[], &[2], &[2], left, left, left, &[2], right, right, right, &[]];
    assert_eq!((1..=11).map(merge).collect::<Vec<_>>(), published);
}

/// After Example 1 of Brandner et al.: only the outer header uses the value, and iteration needs a sweep for each loop.
#[test]
fn a_use_in_the_outer_header_is_live_round_the_inner_loop() {
    let arena = Bump::new();
    let figure = Example::figure(&arena, &[(1, 2), (2, 3), (3, 4), (4, 3), (3, 2)], &[(1, 2)]);
    figure.assert_live_in(0, 4, &[2, 3, 4]);
}

#[test]
fn only_the_default_takes_a_function_whose_matrices_would_pass_the_budget() {
    assert!(Matrix::new(1 << 15, 1 << 16).is_some() && Matrix::new(1 << 16, 1 << 16).is_none());
    // A row of loops, each of which defines a value for the next.
    let (arena, len) = (Bump::new(), 50_000);
    let (function, cfg) = graph(&arena, (1..len).flat_map(|to| [(to - 1, to), (to, to)]));
    let homes: Table<Value, Block> = function.blocks.keys().filter(|&block| cfg.is_loop_header(block)).collect();
    let used = |value: Value| (value, Use { block: homes[Value(value.0 + 1)], at: 0, is_phi: false });
    let operands = homes.keys().rev().skip(1).map(used).collect();
    let example = Example::new(function, cfg, homes, operands);
    let takers = Algorithm::ALL.into_iter().filter(|algorithm| (algorithm.solve)(example.procedure()).is_some());
    assert_eq!(takers.map(|algorithm| algorithm.name).collect::<Vec<_>>(), ["check-loops"]);
}
