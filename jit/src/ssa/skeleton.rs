//! Lays out a function's blocks and edges, with their counts from the profile, before any instruction is built.
//!
//! Code that is entered at a loop header would make each loop around that one irreducible. So the rest of the current
//! round of each of them is *peeled*: it gets a copy of its own, which leads to the loop's proper header.

use hashbrown::HashMap;
use hotphi_vm::bytecode::{Body, Flow, Op};
use hotphi_vm::tiering::Profile;

use crate::index::Table;
use crate::ir::{Block, Function};

/// Loops are not peeled if that would multiply the function's size by more than this.
const MOST_GROWTH: usize = 3;
/// Nor around a loop of more blocks than this, which has little to gain from its shape.
const LONGEST_COPIED: usize = 200;

/// What a block of the IR stands for. The numbers are blocks of the bytecode.
#[derive(Clone, Copy)]
pub(super) enum Node {
    /// Comes before a loop header where the code is entered.
    Entry,
    Code {
        source: usize,
        /// If it ends in a table jump, an index into [`Function::cases`].
        cases: u32,
    },
    /// Counts down before a loop header.
    Check(usize),
    /// Leaves for better code at a loop header.
    Exit(usize),
}

pub(super) struct Skeleton<'s> {
    pub body: &'s Body,
    pub flow: &'s Flow,
    pub profile: Option<&'s Profile>,
    /// The first counter of each block's last instruction.
    pub last_counters: &'s [u32],
    /// For each block, whether it has a way out to better code. May be empty.
    pub has_exit: &'s [bool],
    /// The first and last block of each loop that is peeled, outermost first.
    pub peeled: Vec<(usize, usize)>,
}

struct Growth {
    nodes: Table<Block, Node>,
    plain: Vec<Block>,
    /// The copies of blocks, by how many peeled rounds are still unfinished.
    copies: HashMap<(usize, usize), Block>,
    unexplored: Vec<(Block, usize, usize)>,
}

/// The loops around the one that begins at `start`, taken to be the spans of the jumps backwards.
pub(super) fn loops_around(body: &Body, flow: &Flow, start: usize) -> Vec<(usize, usize)> {
    let mut ends = vec![None; start + 1];
    for block in start..flow.blocks.len() {
        flow.successors(body, block).filter(|&header| header <= start).for_each(|header| ends[header] = Some(block));
    }
    if ends[start].is_some_and(|end| end - start > LONGEST_COPIED) {
        return Vec::new();
    }
    let loops: Vec<_> = (0..start).filter_map(|header| Some((header, ends[header]?))).collect();
    let copied: usize = loops.iter().map(|&(_, end)| end - start).sum();
    if copied <= (MOST_GROWTH - 1) * flow.blocks.len() && loops.len() <= 16 { loops } else { Vec::new() }
}

impl Skeleton<'_> {
    /// Adds the blocks that can be reached from the bytecode's block `start`.
    pub fn grow(&self, function: &mut Function<'_>, start: usize) -> Table<Block, Node> {
        let blocks = self.flow.blocks.len();
        let (nodes, plain) = (Table::with_capacity(blocks + 1), vec![Block::NONE; blocks]);
        let mut growth = Growth { nodes, plain, copies: HashMap::new(), unexplored: Vec::with_capacity(16) };
        // The entry can have no predecessors.
        let entry = self.flow.blocks[start].is_loop_header.then(|| growth.add(function, Node::Entry));
        let first = self.reach(function, &mut growth, start, self.peeled.len());
        entry.into_iter().for_each(|entry| function.add_edge(entry, first, 0.0));

        let mut case_of = Vec::new();
        while let Some((block, source, level)) = growth.unexplored.pop() {
            let last = &self.body.code[self.flow.blocks[source].end as usize - 1];
            let count =
                |nth| self.profile.map_or(0.0, |profile| profile.count(self.last_counters[source] + nth) as f32);
            let mut link = |function: &mut Function<'_>, target: usize, count: f32| {
                let to = self.reach(function, &mut growth, target, level);
                function.add_edge(block, to, count);
            };
            match last.op {
                Op::JumpIf | Op::JumpUnless => {
                    link(function, self.flow.block_at(last.imm[0]), count(1));
                    link(function, source + 1, count(0));
                }
                Op::JumpTable => {
                    // Labels that are the same share an edge.
                    case_of.resize(blocks, (Block::NONE, 0));
                    let cases = function.arena.alloc_slice_fill_copy(last.imm[1] as usize, 0);
                    for (nth, target) in self.flow.successors(self.body, source).enumerate() {
                        if case_of[target].0 != block {
                            case_of[target] = (block, function[block].succs.len() as u32);
                            link(function, target, 0.0);
                        }
                        cases[nth] = case_of[target].1;
                        function[block].succs[cases[nth] as usize].count += count(nth as u32);
                    }
                    growth.nodes[block] = Node::Code { source, cases: function.cases.len() as u32 };
                    function.cases.push(cases);
                }
                _ => self.flow.successors(self.body, source).for_each(|target| link(function, target, 0.0)),
            }
        }
        growth.nodes
    }

    /// The block that an edge to `source` leads to, from within `level` peeled rounds.
    #[inline(always)]
    fn reach(&self, function: &mut Function<'_>, growth: &mut Growth, source: usize, level: usize) -> Block {
        let level = self.peeled[..level].iter().take_while(|&&(header, end)| header < source && source <= end).count();
        let known = if level == 0 { Some(&growth.plain[source]) } else { growth.copies.get(&(source, level)) };
        if let Some(&block) = known.filter(|&&block| block != Block::NONE) {
            return block;
        }
        let mut block = growth.add(function, Node::Code { source, cases: 0 });
        growth.unexplored.push((block, source, level));
        if self.has_exit.get(source) == Some(&true) {
            let (check, exit) = (growth.add(function, Node::Check(source)), growth.add(function, Node::Exit(source)));
            function.add_edge(check, block, 0.0);
            function.add_edge(check, exit, 0.0);
            block = check;
        }
        if level == 0 {
            growth.plain[source] = block;
        } else {
            growth.copies.insert((source, level), block);
        }
        block
    }
}

impl Growth {
    fn add(&mut self, function: &mut Function<'_>, node: Node) -> Block {
        self.nodes.add(node);
        function.add_block()
    }
}
