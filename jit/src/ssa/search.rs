//! Finds the definition that reaches a use by searching backwards from it, and places phis where the search forks.
//!
//! There are no dominance frontiers, and a phi is only made because a use needs it. The blocks that define each
//! variable are known beforehand, which lets the search leap up the dominator tree over any stretch of the block order
//! that has no definition, instead of visiting each join on the way. It keeps its own stack.
//!
//! *The SSA Book*, §5.3; Braun et al., "Simple and Efficient Construction of Static Single Assignment Form", CC 2013.

use hashbrown::HashMap;

use crate::cfg::Cfg;
use crate::index::{Lists, Table, key};
use crate::ir::{Block, Function, Type, Value};

key!(
    /// Something with several definitions: a register of the bytecode, or a value that has been copied.
    Variable "x"
);

pub struct Search<'c> {
    cfg: &'c Cfg,
    types: Table<Variable, Type>,
    /// The last definition in each block that has one, in order.
    definitions: Lists<Variable, (Block, Value)>,
    /// What earlier searches found at the heads of blocks.
    at_head: HashMap<(Variable, Block), Value>,
    /// This block and the later ones may have definitions still to come.
    unfilled: Block,
    /// The phis whose arguments are being sought, each with how many it has.
    open: Vec<(Value, Block, usize)>,
    /// The phis that wait for a predecessor to be filled.
    waiting: Vec<(Variable, Value, Block)>,
    /// How many more phi arguments may be made.
    budget: isize,
}

impl<'c> Search<'c> {
    /// `definitions` has an entry for each block in which a variable is defined, in the order of the blocks. The values
    /// may be given later. A variable is zero until it is defined.
    pub fn new(cfg: &'c Cfg, types: Table<Variable, Type>, definitions: &[(Variable, (Block, Value))]) -> Self {
        let at_head = HashMap::with_capacity(definitions.len() / 2);
        let definitions = Lists::new(types.len(), definitions);
        let (open, waiting) = (Vec::new(), Vec::new());
        Search { cfg, types, definitions, at_head, unfilled: Block::NONE, open, waiting, budget: isize::MAX }
    }

    /// Some functions need a number of phi arguments that is quadratic in their size. Once the budget is spent, answers
    /// are quick and wrong.
    pub fn with_budget(self, arguments: usize) -> Self {
        Search { budget: arguments as isize, ..self }
    }

    /// Says that the definitions of the blocks before this one have been given, and no others.
    pub fn begin_block(&mut self, block: Block) {
        self.unfilled = block;
    }

    pub fn define(&mut self, variable: Variable, block: Block, value: Value) {
        let definitions = &mut self.definitions[variable];
        let at = definitions.partition_point(|definition| definition.0 < block);
        debug_assert_eq!(definitions[at].0, block);
        definitions[at].1 = value;
    }

    /// The value of a variable on entry to a block.
    pub fn at_head(&mut self, function: &mut Function<'_>, variable: Variable, block: Block) -> Value {
        let value = self.climb(function, variable, block, false);
        self.close_phis(function, variable);
        function.resolve(value)
    }

    /// The value of a variable at the end of a block.
    pub fn at_end(&mut self, function: &mut Function<'_>, variable: Variable, block: Block) -> Value {
        let value = self.climb(function, variable, block, true);
        self.close_phis(function, variable);
        function.resolve(value)
    }

    /// Completes the phis that were waiting, once every block is filled. Some may turn out to be redundant. Tells
    /// whether the budget was enough.
    pub fn finish(mut self, function: &mut Function<'_>) -> bool {
        self.unfilled = Block::NONE;
        for (variable, phi, block) in std::mem::take(&mut self.waiting) {
            self.open.push((phi, block, 0));
            self.close_phis(function, variable);
        }
        self.budget >= 0
    }

    /// Goes up until it meets a definition, or a join that different definitions may reach, where it opens a phi.
    fn climb(
        &mut self,
        function: &mut Function<'_>,
        variable: Variable,
        mut block: Block,
        mut from_end: bool,
    ) -> Value {
        let (cfg, mut first_stop, mut stops) = (self.cfg, block, 0);
        let definitions = &self.definitions[variable];
        let value = loop {
            let (before, after) = definitions.split_at(definitions.partition_point(|definition| definition.0 < block));
            if let Some(&(_, value)) = after.first().filter(|definition| from_end && definition.0 == block) {
                break value;
            }
            // A definition can only reach the block from earlier in the order, or around a loop that has both.
            let previous = before.last().map_or(Block::ENTRY, |definition| definition.0);
            let header = after.first().map_or(Block::ENTRY, |next| cfg.innermost_loop_with(block, next.0));
            if block == Block::ENTRY || self.budget < 0 {
                break function.constant(self.types[variable], 0);
            }
            block = cfg.dominators.highest(block, |above| above > previous && above >= header);

            let dominator = cfg.dominators.parent(block);
            let is_plain = function[block].preds.len() == 1 || (dominator >= previous && dominator >= header);
            if !is_plain || dominator != previous {
                if let Some(&known) = self.at_head.get(&(variable, block)) {
                    break known;
                }
                first_stop = if stops == 0 { block } else { first_stop };
                stops += 1;
            }
            if !is_plain {
                let phi = function.add_phi(block, self.types[variable]);
                self.budget -= function[block].preds.len() as isize;
                self.at_head.insert((variable, block), phi);
                if cfg.is_loop_header(block) && cfg.loop_end(block) >= self.unfilled {
                    self.waiting.push((variable, phi, block));
                } else {
                    self.open.push((phi, block, 0));
                }
                break phi;
            }
            (block, from_end) = (dominator, true);
        };
        if stops > 2 {
            self.at_head.insert((variable, first_stop), value);
        }
        value
    }

    fn close_phis(&mut self, function: &mut Function<'_>, variable: Variable) {
        while let Some((phi, block, found)) = self.open.pop() {
            match function[block].preds.get(found) {
                Some(&pred) => {
                    self.open.push((phi, block, found + 1));
                    function.args_mut(phi)[found] = self.climb(function, variable, pred.block, true);
                }
                None => _ = super::phis::remove_if_trivial(function, phi),
            }
        }
    }
}
