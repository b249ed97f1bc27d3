//! The walk over the blocks, which gives each operand its register.

use super::heads::Heads;
use super::state::State;
use super::{Assignment, Edit, Place, Problem, parallel_copy};
use crate::index::{Table, push_if};
use crate::ir::{Block, Value};
use crate::liveness::{Liveness, Use};
use crate::x64::inst::{Alu, Inst, Op, Right, Sharing};
use crate::x64::registers::{Register, Registers};

/// A place where a dirty value must go to its slot, unless it is stored earlier.
#[derive(Clone, Copy)]
pub(super) struct Store {
    pub value: Value,
    pub block: Block,
    pub at: u32,
    pub from: Register,
}

/// What the walk has decided.
pub(super) struct Walk {
    pub assignments: Vec<Assignment>,
    pub edits: Vec<(u32, Edit)>,
    pub stores: Vec<Store>,
    /// The phis that are born in their slots.
    pub slot_phis: Vec<Value>,
    states: Table<u32, State>,
    /// The states at the head and the end of each block. They are shared where they can be, at the price that the head
    /// of a block with one predecessor, and the end of a bare edge, may hold dead values.
    bounds: Table<Block, [u32; 2]>,
}

impl Walk {
    #[inline]
    pub fn head(&self, block: Block) -> &State {
        &self.states[self.bounds[block][0]]
    }

    #[inline]
    pub fn end(&self, block: Block) -> &State {
        &self.states[self.bounds[block][1]]
    }
}

pub(super) struct Scan<'s, L: ?Sized> {
    pub problem: &'s Problem<'s>,
    pub liveness: &'s L,
    pub walk: Walk,
    pub block: Block,
    /// The instruction at hand.
    pub at: u32,
    pub now: State,
    /// The register that each value has, or last had, or that a partner has proposed for it.
    pub latest: Table<Value, Option<u8>>,
    /// How many of each value's uses are behind.
    passed: Table<Value, u32>,
    moves: Vec<(Place, Place)>,
    /// The header of the innermost loop: the back edges will want what it holds again.
    loop_header: Block,
}

pub(super) fn walk(problem: &Problem<'_>, liveness: &(impl Liveness + ?Sized)) -> Walk {
    let (blocks, values) = (problem.cfg.len(), problem.machine.types.len());
    let walk = Walk {
        assignments: Vec::with_capacity(problem.machine.insts.len()),
        edits: Vec::with_capacity(problem.machine.insts.len() / 2),
        stores: Vec::with_capacity(problem.machine.insts.len() / 4),
        slot_phis: Vec::new(),
        states: Table::with_capacity(blocks + 1),
        bounds: Table::with_capacity(blocks),
    };
    let mut scan = Scan {
        problem,
        liveness,
        walk,
        block: Block::ENTRY,
        at: 0,
        now: State::EMPTY,
        latest: Table::filled(values, None),
        passed: Table::filled(values, 0),
        moves: Vec::new(),
        loop_header: Block::ENTRY,
    };
    let mut heads = Heads::new(problem);
    for block in problem.function.blocks.keys() {
        (scan.block, scan.at) = (block, problem.machine.blocks[block].start);
        if !problem.cfg.is_loop_header(block) {
            scan.loop_header = problem.cfg.loop_of(block);
        }
        let head = if let [pred] = problem.function[block].preds[..] {
            let state = scan.walk.bounds[pred.block][1];
            if problem.function.is_bare_edge(block) && matches!(problem.machine.insts[scan.at as usize].op, Op::Jump) {
                scan.walk.bounds.push([state; 2]);
                scan.walk.assignments.push(Assignment::default());
                continue;
            }
            scan.inherit(pred.block);
            state
        } else {
            heads.fill(&mut scan);
            scan.walk.states.add(scan.now.clone())
        };
        scan.walk.bounds.push([head; 2]);
        scan.loop_header = problem.cfg.loop_of(block);
        for (at, inst) in problem.machine.insts_of(block) {
            scan.at = at;
            let assignment = match inst.convention() {
                Some((result, destroyed)) => scan.fixed(inst, result, destroyed),
                None => scan.flexible(inst),
            };
            scan.walk.assignments.push(assignment);
        }
        scan.walk.bounds[block][1] = scan.walk.states.add(scan.now.clone());
    }
    scan.walk
}

impl<'s, L: Liveness + ?Sized> Scan<'s, L> {
    /// The register that the innermost loop's header has a value in.
    pub fn loop_register(&self, value: Value) -> Option<Register> {
        (self.loop_header != Block::ENTRY).then(|| self.walk.head(self.loop_header))?.find(value)
    }

    #[inline]
    pub fn register_of(&self, value: Value) -> Option<Register> {
        let register = Register(self.latest[value]?.into());
        (self.now.occupied.has(register) && self.now.holder(register) == value).then_some(register)
    }

    #[inline]
    pub fn hold(&mut self, value: Value, register: Register, is_dirty: bool) {
        self.latest[value] = Some(register.0 as u8);
        self.now.hold(value, register, is_dirty);
    }

    pub fn bear_in_slot(&mut self, phi: Value) {
        self.latest[phi] = None;
        self.walk.slot_phis.push(phi);
    }

    /// A value's uses in the order of the blocks, from those after the instruction at hand.
    #[inline]
    pub fn uses_ahead(&mut self, value: Value) -> &'s [Use] {
        let (uses, passed) = (&self.problem.values.uses[value], &mut self.passed[value]);
        while uses.get(*passed as usize).is_some_and(|used| used.at <= self.at && !(used.is_phi && used.at == self.at))
        {
            *passed += 1;
        }
        &uses[*passed as usize..]
    }

    /// Whether nothing needs a value after the instruction at hand.
    #[inline(always)]
    fn dies(&mut self, value: Value) -> bool {
        let values = &self.problem.values;
        if values.homes[value] == self.block {
            values.lives[value].last_use <= self.at
        } else {
            // A loop comes back to each use in it.
            values.homes[value] >= self.problem.cfg.loop_of(self.block) && self.dies_abroad(value)
        }
    }

    /// The same, for a value from another block.
    #[inline(never)]
    fn dies_abroad(&mut self, value: Value) -> bool {
        match self.uses_ahead(value).first() {
            Some(next) if next.block == self.block => false,
            _ => !self.liveness.is_live_out(value, self.block),
        }
    }

    fn evict(&mut self, register: Register) {
        if self.now.dirty.has(register) {
            let value = self.now.holder(register);
            self.walk.stores.push(Store { value, block: self.block, at: self.at, from: register });
        }
        self.now.occupied.set(register, false);
    }

    /// The register where a value would need no move later: that of the phi that it becomes, or of its fixed use.
    #[inline(always)]
    pub fn preference(&self, value: Value, among: Registers) -> Option<Register> {
        match self.problem.values.lives[value].heir {
            Value::NONE => self.problem.wish_of(value).filter(|&register| among.has(register)),
            _ => self.preference_of_heirs(value, among),
        }
    }

    fn preference_of_heirs(&self, mut value: Value, among: Registers) -> Option<Register> {
        const MOST_LINKS: usize = 6;
        let (lives, mut best) = (&self.problem.values.lives, None);
        for link in 0..MOST_LINKS {
            let proposed = if link > 0 && lives[value].is_phi { self.latest[value] } else { None };
            if let Some(proposed) = proposed {
                return Some(self.loop_register(value).unwrap_or(Register(proposed.into())))
                    .filter(|&register| among.has(register))
                    .or(best);
            }
            best = best.or(self.problem.wish_of(value).filter(|&register| among.has(register)));
            value = lives[value].heir;
            if value == Value::NONE {
                break;
            }
        }
        best
    }

    /// Any of the `free` registers. A value that stays long avoids those that calls and divisions take.
    #[inline]
    pub fn pick(&self, value: Value, free: Registers) -> Option<Register> {
        let free = (free & !self.walk.head(self.loop_header).occupied).or_else(free);
        let is_local = self.problem.machine.blocks[self.block].contains(&self.problem.values.lives[value].last_use);
        if is_local { free.lowest() } else { (free & Registers::KEPT_BY_C).or_else(free).highest() }
    }

    /// Finds a register among `allowed` for a value, and evicts another if it must.
    #[inline(always)]
    fn take(&mut self, value: Value, allowed: Registers, first_choice: Option<Register>) -> Register {
        let free = allowed & !self.now.occupied;
        let choice = first_choice.filter(|&register| free.has(register));
        choice.or_else(|| self.preference(value, free)).or_else(|| self.pick(value, free)).unwrap_or_else(|| {
            let victim = self.victim(allowed);
            self.evict(victim);
            victim
        })
    }

    #[inline]
    fn define(&mut self, value: Value, register: Register) {
        if !self.problem.values.lives[value].is_used {
            return;
        }
        self.hold(value, register, true);
        let heir = self.problem.values.lives[value].heir;
        if self.problem.values.lives[heir].is_phi {
            self.latest[heir].get_or_insert(register.0 as u8);
        }
    }

    /// An instruction that can work in any registers.
    fn flexible(&mut self, inst: &Inst) -> Assignment {
        let problem = self.problem;
        let (mut assignment, mut pinned, mut dying) = (Assignment::default(), Registers::NONE, Registers::NONE);
        let mut has_reloads = false;
        for nth in [0, 1, 2] {
            let arg = inst.args[nth];
            if arg != Value::NONE {
                let Some(register) = self.register_of(arg) else {
                    has_reloads = true;
                    continue;
                };
                assignment.args[nth] = Some(register.0 as u8);
                pinned.set(register, true);
                dying.set(register, self.dies(arg));
            }
        }
        if has_reloads {
            (pinned, dying) = self.reload(inst, &mut assignment, pinned, dying);
        }

        if inst.needs_temporary() {
            let allowed = problem.target.registers & Registers::GENERAL & !pinned;
            let temporary = (allowed & !self.now.occupied).lowest().unwrap_or_else(|| {
                let victim = self.victim(allowed);
                self.evict(victim);
                victim
            });
            assignment.temporary = temporary.0 as u8;
        }
        self.now.occupied = self.now.occupied & !dying;
        if inst.result != Value::NONE {
            let class = problem.class_of(inst.result);
            let register = if inst.overwrites_left() {
                let [left, right] = [0, 1].map(|nth| Registers::from_iter(assignment.arg(nth)));
                let (tied, barred) = match inst.sharing(problem.target.has_avx) {
                    Sharing::Any => (Registers::NONE, Registers::NONE),
                    Sharing::Left => (left & dying, pinned & !left),
                    Sharing::Either => ((left | right) & dying, Registers::NONE),
                };
                // Overwriting an operand saves a move now, except for an addition, which `lea` can put anywhere.
                let is_anywhere = matches!(inst.op, Op::Alu(Alu::Add)) && matches!(inst.right, Right::Imm | Right::Any);
                let wanted = self.preference(inst.result, if is_anywhere { class & !self.now.occupied } else { tied });
                self.take(inst.result, (class | tied) & !barred, wanted.or((tied & left).or_else(tied).lowest()))
            } else {
                self.take(inst.result, class, None)
            };
            assignment.result = register.0 as u8;
            self.define(inst.result, register);
        }
        assignment
    }

    /// Brings in the arguments that have no register. Gives the sets of all the arguments' registers, and the dying
    /// ones'.
    #[inline(never)]
    fn reload(
        &mut self,
        inst: &Inst,
        assignment: &mut Assignment,
        mut pinned: Registers,
        mut dying: Registers,
    ) -> (Registers, Registers) {
        for (nth, arg) in inst.args.into_iter().enumerate() {
            if arg == Value::NONE || assignment.args[nth].is_some() {
                continue;
            }
            let (dies, class) = (self.dies(arg), self.problem.class_of(arg));
            let register = match self.register_of(arg) {
                Some(register) => register,
                None if nth == 1 && inst.right == Right::Any && (dies || (class & !self.now.occupied).is_empty()) => {
                    continue;
                }
                None => {
                    let register = self.take(arg, class & !pinned, self.loop_register(arg));
                    let reload = Edit::Move { to: Place::Register(register), from: Place::Slot(arg.0) };
                    self.walk.edits.push((self.at, reload));
                    self.hold(arg, register, false);
                    register
                }
            };
            assignment.args[nth] = Some(register.0 as u8);
            pinned.set(register, true);
            dying.set(register, dies);
        }
        (pinned, dying)
    }

    /// An instruction that takes its arguments in given registers, and destroys others.
    fn fixed(&mut self, inst: &Inst, result: Register, destroyed: Registers) -> Assignment {
        let (problem, mut moves) = (self.problem, std::mem::take(&mut self.moves));
        let args = problem.machine.fixed_args(inst);
        let (mut lost, mut reserved) = (destroyed, destroyed);
        for &(arg, register) in args {
            let from = match self.register_of(arg) {
                _ if problem.is_constant(arg) => Place::Constant(arg.0),
                Some(register) => Place::Register(register),
                None => Place::Slot(arg.0),
            };
            push_if(&mut moves, from != Place::Register(register), (Place::Register(register), from));
            reserved.set(register, true);
            lost.set(register, lost.has(register) || from != Place::Register(register));
        }
        for &(arg, _) in args {
            if let Some(register) = self.register_of(arg).filter(|_| self.dies(arg)) {
                self.now.occupied.set(register, false);
            }
        }
        for register in (self.now.occupied & lost).iter() {
            let value = self.now.holder(register);
            match self.pick(value, problem.class_of(value) & !self.now.occupied & !reserved) {
                Some(refuge) => {
                    moves.push((Place::Register(refuge), Place::Register(register)));
                    self.hold(value, refuge, self.now.dirty.has(register));
                    self.now.occupied.set(register, false);
                }
                None => self.evict(register),
            }
        }
        parallel_copy::sequence(&mut moves, |edit| self.walk.edits.push((self.at, edit)));
        self.moves = moves;
        if inst.result != Value::NONE {
            self.define(inst.result, result);
        }
        Assignment { result: result.0 as u8, ..Assignment::default() }
    }
}
