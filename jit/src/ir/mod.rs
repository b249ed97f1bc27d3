//! The intermediate representation: a control-flow graph of instructions in SSA form.
//!
//! An instruction *is* the value that it defines. Constants belong to no block, and each exists once. There are no use
//! lists: a pass replaces a value by turning it into an [`Op::Alias`], and a later sweep rewrites the uses.

pub mod bits;
mod edges;
pub mod fold;
mod op;
#[cfg(test)]
pub mod parse;
mod print;
pub mod verify;

use std::ops::{Index, IndexMut};

use bumpalo::Bump;
use hashbrown::HashMap;
use hotphi_vm::bytecode::ValType;

use crate::index::{Table, key};
pub use op::{Cond, Op, Scalar};

pub type List<'a, T> = bumpalo::collections::Vec<'a, T>;

key!(
    /// An instruction, and its result.
    Value "v"
);
key!(Block "b");

impl Value {
    /// An absent argument. It has a row in every table, so that a pass can treat all three arguments alike, with no
    /// branch that the processor would guess wrong.
    pub const NONE: Value = Value(0);
}

impl Block {
    /// Has no predecessors.
    pub const ENTRY: Block = Block(0);
    pub const NONE: Block = Block(u32::MAX);
}

/// A reference is an `I64`. An `I32` has its upper bits clear wherever it is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Void,
    I32,
    I64,
    F32,
    F64,
}

impl Type {
    pub fn is_float(self) -> bool {
        matches!(self, Type::F32 | Type::F64)
    }

    pub fn is_wide(self) -> bool {
        matches!(self, Type::I64 | Type::F64)
    }

    pub fn width(self) -> u32 {
        if self.is_wide() { 64 } else { 32 }
    }

    /// All of the type's bits.
    pub fn mask(self) -> u64 {
        if self.is_wide() { u64::MAX } else { u32::MAX.into() }
    }

    pub fn sign_bit(self) -> u64 {
        1 << (self.width() - 1)
    }

    pub fn signed(self, bits: u64) -> i64 {
        if self.is_wide() { bits as i64 } else { (bits as i32).into() }
    }
}

impl From<ValType> for Type {
    fn from(ty: ValType) -> Type {
        match ty {
            ValType::I32 => Type::I32,
            ValType::F32 => Type::F32,
            ValType::F64 => Type::F64,
            ValType::I64 | ValType::FuncRef | ValType::ExternRef => Type::I64,
        }
    }
}

/// Where an instruction came from, for backtraces. Packed, so that an [`Inst`] takes 32 bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, packed(2))]
pub struct Origin {
    pub position: u32,
    /// An index into [`Function::frames`].
    pub frame: u16,
}

/// The function that is being compiled, or one that was inlined into it.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    pub function: u32,
    pub caller: Option<Origin>,
}

#[derive(Clone, Copy, Debug)]
pub struct Inst {
    pub op: Op,
    pub ty: Type,
    /// How many of `args` are in use, or `POOLED`. The others are [`Value::NONE`].
    arity: u8,
    /// Whether an operation that could trap is known not to.
    pub is_safe: bool,
    /// Whether it has been folded since its arguments last changed.
    pub is_folded: bool,
    /// The arguments, unless there are more than three: use [`Function::args`] where there can be.
    pub args: [Value; 3],
    /// As [`Op`] describes.
    pub imm: u64,
    pub origin: Origin,
}

impl Inst {
    /// `args` holds the start, the length and the capacity of a run of the function's pool.
    const POOLED: u8 = u8::MAX;

    #[inline]
    pub fn new(op: Op, ty: Type, given: &[Value]) -> Inst {
        let args = std::array::from_fn(|nth| given.get(nth).copied().unwrap_or(Value::NONE));
        debug_assert!(given.len() <= 3);
        let (arity, origin) = (given.len() as u8, Origin::default());
        Inst { op, ty, arity, is_safe: false, is_folded: false, args, imm: 0, origin }
    }

    #[inline]
    pub fn with_imm(self, imm: impl Into<u64>) -> Inst {
        Inst { imm: imm.into(), ..self }
    }

    /// The same operation on other arguments, as many as it had.
    #[inline]
    pub fn with_args(self, args: [Value; 3]) -> Inst {
        Inst { args, is_folded: false, ..self }
    }

    #[inline]
    pub fn at(self, origin: Origin) -> Inst {
        Inst { origin, ..self }
    }

    #[inline]
    pub fn can_trap(&self) -> bool {
        self.op.can_trap() & !self.is_safe
    }

    /// Whether the instruction must run even if its result is not used.
    #[inline]
    pub fn has_effect(&self) -> bool {
        self.op.acts() | self.can_trap()
    }
}

/// One end of an edge of the graph.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// The block at the other end.
    pub block: Block,
    /// This edge's place in that block's opposite list.
    pub index: u32,
    /// In a list of successors, how often the profile saw the edge taken.
    pub count: f32,
}

pub struct BlockData<'a> {
    /// Each has an argument for each predecessor, in the same order.
    pub phis: List<'a, Value>,
    /// The last, and only the last, is a terminator.
    pub insts: List<'a, Value>,
    pub preds: List<'a, Edge>,
    pub succs: List<'a, Edge>,
}

impl BlockData<'_> {
    pub fn terminator(&self) -> Value {
        *self.insts.last().expect("a finished block has a terminator")
    }
}

pub struct Function<'a> {
    pub arena: &'a Bump,
    pub insts: Table<Value, Inst>,
    pub blocks: Table<Block, BlockData<'a>>,
    /// For each [`Op::Switch`], the successor that each index leads to. The last is the default.
    pub cases: Vec<&'a [u32]>,
    pub frames: Vec<Frame>,
    pool: Vec<Value>,
    /// Those that may still be used, or be in a block.
    aliases: Vec<Value>,
    /// Whether any of them was not a phi.
    has_aliases_among_insts: bool,
    constants: HashMap<(Type, u64), Value>,
    /// Spares the commonest ones the hashing: the `i32`s from zero, or [`Value::NONE`].
    small_constants: [Value; 64],
}

impl<'a> Function<'a> {
    /// An empty function with room for about `size` instructions.
    pub fn new(arena: &'a Bump, index: u32, size: usize) -> Self {
        let mut insts = Table::with_capacity(size);
        insts.push(Inst::new(Op::Pending, Type::Void, &[]));
        Function {
            arena,
            insts,
            blocks: Table::with_capacity(size / 3),
            cases: Vec::new(),
            frames: vec![Frame { function: index, caller: None }],
            pool: Vec::with_capacity(size / 4),
            aliases: Vec::with_capacity(size / 8),
            has_aliases_among_insts: false,
            constants: HashMap::with_capacity(size / 16),
            small_constants: [Value::NONE; _],
        }
    }

    pub fn add_block(&mut self) -> Block {
        let arena = self.arena;
        let (preds, succs) = (List::with_capacity_in(2, arena), List::with_capacity_in(2, arena));
        self.blocks.add(BlockData { phis: List::new_in(arena), insts: List::with_capacity_in(4, arena), preds, succs })
    }

    #[inline]
    pub fn append(&mut self, block: Block, inst: Inst) -> Value {
        let value = self.insts.add(inst);
        self.blocks[block].insts.push(value);
        value
    }

    /// Puts an instruction just before the block's terminator.
    pub fn place_last(&mut self, block: Block, value: Value) {
        let insts = &mut self.blocks[block].insts;
        insts.insert(insts.len() - 1, value);
    }

    /// A phi whose arguments are still to be set.
    pub fn add_phi(&mut self, block: Block, ty: Type) -> Value {
        let phi = self.insts.add(Inst::new(Op::Phi, ty, &[]));
        self.set_args(phi, std::iter::repeat_n(Value::NONE, self.blocks[block].preds.len()));
        self.blocks[block].phis.push(phi);
        phi
    }

    #[inline]
    pub fn constant(&mut self, ty: Type, bits: u64) -> Value {
        let bits = bits & ty.mask();
        let known = match self.small_constants.get_mut(bits as usize).filter(|_| ty == Type::I32) {
            Some(small) => small,
            None => self.constants.entry((ty, bits)).or_insert(Value::NONE),
        };
        if *known == Value::NONE {
            *known = self.insts.add(Inst::new(Op::Const, ty, &[]).with_imm(bits));
        }
        *known
    }

    #[inline]
    pub fn as_constant(&self, value: Value) -> Option<u64> {
        let inst = &self.insts[value];
        (inst.op == Op::Const).then_some(inst.imm)
    }

    #[inline]
    pub fn args(&self, value: Value) -> &[Value] {
        let inst = &self.insts[value];
        match inst.arity {
            Inst::POOLED => &self.pool[inst.args[0].0 as usize..][..inst.args[1].0 as usize],
            arity => &inst.args[..arity.into()],
        }
    }

    /// Calls `visit` with each argument, and perhaps with [`Value::NONE`].
    #[inline(always)]
    pub fn visit_args(&self, value: Value, mut visit: impl FnMut(Value)) {
        match self.insts[value] {
            Inst { arity: Inst::POOLED, .. } => self.args(value).iter().for_each(|&arg| visit(arg)),
            Inst { args, .. } => args.into_iter().for_each(visit),
        }
    }

    #[inline]
    pub fn args_mut(&mut self, value: Value) -> &mut [Value] {
        let inst = &mut self.insts[value];
        inst.is_folded = false;
        match inst.arity {
            Inst::POOLED => &mut self.pool[inst.args[0].0 as usize..][..inst.args[1].0 as usize],
            arity => &mut inst.args[..arity.into()],
        }
    }

    pub fn set_args(&mut self, value: Value, args: impl ExactSizeIterator<Item = Value>) {
        let (inst, len) = (&mut self.insts[value], args.len());
        inst.is_folded = false;
        if len <= 3 {
            (inst.arity, inst.args) = (len as u8, [Value::NONE; 3]);
            inst.args.iter_mut().zip(args).for_each(|(slot, arg)| *slot = arg);
        } else {
            (inst.arity, inst.args) = (Inst::POOLED, [self.pool.len(), len, len].map(|field| Value(field as u32)));
            self.pool.extend(args);
        }
    }

    pub fn push_arg(&mut self, value: Value, arg: Value) {
        let (Inst { arity, args: [_, _, capacity], .. }, len) = (self.insts[value], self.args(value).len());
        if arity == 3 || (arity == Inst::POOLED && len == capacity.0 as usize) {
            let mut roomier = self.args(value).to_vec();
            roomier.resize(2 * len.max(2), Value::NONE);
            self.set_args(value, roomier.into_iter());
        }
        self.set_arity(value, len + 1);
        self.args_mut(value)[len] = arg;
    }

    fn set_arity(&mut self, value: Value, len: usize) {
        match &mut self.insts[value] {
            Inst { arity: Inst::POOLED, args, .. } => args[1] = Value(len as u32),
            Inst { arity, args, .. } => {
                *arity = len as u8;
                args.get_mut(len).into_iter().for_each(|unused| *unused = Value::NONE);
            }
        }
    }

    /// Makes every use of `old` a use of `new`, once aliases are resolved.
    #[inline]
    pub fn replace(&mut self, old: Value, new: Value) {
        debug_assert!(self.resolve(new) != old);
        self.has_aliases_among_insts |= self.insts[old].op != Op::Phi;
        self.insts[old] = Inst::new(Op::Alias, self.insts[old].ty, &[new]);
        self.aliases.push(old);
    }

    pub fn resolved(&self, mut value: Value) -> Value {
        while self.insts[value].op == Op::Alias {
            value = self.insts[value].args[0];
        }
        value
    }

    /// Follows aliases, and shortens the way for next time.
    #[inline]
    pub fn resolve(&mut self, mut value: Value) -> Value {
        while self.insts[value].op == Op::Alias {
            let next = self.insts[value].args[0];
            if self.insts[next].op == Op::Alias {
                self.insts[value].args[0] = self.insts[next].args[0];
            }
            value = next;
        }
        value
    }

    #[inline(always)]
    pub fn resolve_args(&mut self, value: Value) {
        let mut has_aliases = false;
        self.visit_args(value, |arg| has_aliases |= self.insts[arg].op == Op::Alias);
        if has_aliases {
            self.resolve_each_arg(value);
        }
    }

    #[inline(never)]
    fn resolve_each_arg(&mut self, value: Value) {
        for nth in 0..self.args(value).len() {
            self.args_mut(value)[nth] = self.resolve(self.args(value)[nth]);
        }
    }

    /// For a pass that has itself done all that [`Function::resolve_aliases`] would.
    pub fn forget_aliases(&mut self) {
        self.aliases.clear();
        self.has_aliases_among_insts = false;
    }

    /// Rewrites every use of an alias, and takes the aliases out of their blocks.
    pub fn resolve_aliases(&mut self) {
        if self.aliases.is_empty() {
            return;
        }
        let mut meanings: Table<Value, Value> = self.insts.keys().collect();
        while let Some(alias) = self.aliases.pop() {
            meanings[alias] = self.resolve(alias);
        }
        self.pool.iter_mut().for_each(|arg| *arg = meanings[*arg]);
        for inst in self.insts.iter_mut().filter(|inst| inst.arity != Inst::POOLED) {
            let args = inst.args.map(|arg| meanings[arg]);
            if args != inst.args {
                (inst.args, inst.is_folded) = (args, false);
            }
        }
        let is_anywhere = std::mem::take(&mut self.has_aliases_among_insts);
        for BlockData { phis, insts, .. } in self.blocks.iter_mut() {
            keep_in(phis, |phi| meanings[phi] == phi);
            if is_anywhere {
                keep_in(insts, |value| meanings[value] == value);
            }
        }
    }

    /// Keeps those phis and instructions of a block for which `keep` holds.
    #[inline]
    pub fn retain(&mut self, block: Block, mut keep: impl FnMut(&mut Self, Value) -> bool) {
        if !self.blocks[block].phis.is_empty() {
            let mut phis = std::mem::replace(&mut self.blocks[block].phis, List::new_in(self.arena));
            keep_in(&mut phis, |phi| keep(self, phi));
            self.blocks[block].phis = phis;
        }
        let mut insts = self.take_insts(block);
        keep_in(&mut insts, |value| keep(self, value));
        self.blocks[block].insts = insts;
    }

    #[inline]
    pub fn take_insts(&mut self, block: Block) -> List<'a, Value> {
        std::mem::replace(&mut self.blocks[block].insts, List::new_in(self.arena))
    }

    /// The phis of a block, then its other instructions.
    pub fn contents(&self, block: Block) -> impl DoubleEndedIterator<Item = Value> + '_ {
        self.blocks[block].phis.iter().chain(&self.blocks[block].insts).copied()
    }

    /// Whether a block only splits an edge into a join.
    #[inline]
    pub fn is_bare_edge(&self, block: Block) -> bool {
        let BlockData { insts, preds, succs, .. } = &self[block];
        (insts.len() == 1) & (preds.len() == 1) && matches!(succs[..], [edge] if self[edge.block].preds.len() > 1)
    }

    pub fn terminator(&self, block: Block) -> &Inst {
        &self.insts[self.blocks[block].terminator()]
    }

    /// The successor that a branch or a switch takes for this argument.
    pub fn successor_for(&self, terminator: &Inst, bits: u64) -> usize {
        if terminator.op == Op::Branch {
            return usize::from(bits == 0);
        }
        let cases = self.cases[terminator.imm as usize];
        cases[(bits as usize).min(cases.len() - 1)] as usize
    }

    /// The block of each value. That of a constant is the entry.
    pub fn homes(&self) -> Table<Value, Block> {
        let mut homes = Table::filled(self.insts.len(), Block::ENTRY);
        self.blocks.keys().for_each(|block| self.contents(block).for_each(|value| homes[value] = block));
        homes
    }

    /// How many times each value is an argument.
    pub fn use_counts(&self) -> Table<Value, u32> {
        let mut counts = Table::filled(self.insts.len(), 0);
        for block in self.blocks.keys() {
            self.contents(block).for_each(|value| self.visit_args(value, |arg| counts[arg] += 1));
        }
        counts
    }
}

/// `retain`, without a branch for each item.
#[inline(always)]
fn keep_in(list: &mut List<'_, Value>, mut keep: impl FnMut(Value) -> bool) {
    let (values, mut kept) = (&mut list[..], 0);
    for at in 0..values.len() {
        values[kept] = values[at];
        kept += usize::from(keep(values[at]));
    }
    list.truncate(kept);
}

impl Index<Value> for Function<'_> {
    type Output = Inst;

    #[inline]
    fn index(&self, value: Value) -> &Inst {
        &self.insts[value]
    }
}

impl IndexMut<Value> for Function<'_> {
    #[inline]
    fn index_mut(&mut self, value: Value) -> &mut Inst {
        &mut self.insts[value]
    }
}

impl<'a> Index<Block> for Function<'a> {
    type Output = BlockData<'a>;

    #[inline]
    fn index(&self, block: Block) -> &BlockData<'a> {
        &self.blocks[block]
    }
}

impl IndexMut<Block> for Function<'_> {
    #[inline]
    fn index_mut(&mut self, block: Block) -> &mut Self::Output {
        &mut self.blocks[block]
    }
}
