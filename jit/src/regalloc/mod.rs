//! Allocates registers by tree scan.
//!
//! In SSA form a value is live only where its definition dominates, so visiting the blocks in an order that puts
//! dominators first meets every definition before its uses. The allocator makes one such walk, keeping what each
//! register holds. There is no interference graph and there are no live sets: at the head of a block it asks the
//! [liveness check](crate::liveness) about the values that its predecessors left in registers, and at each value's last
//! use in a block, whether that is the end of it.
//!
//! A live value that is not in a register is in its stack slot. A value in a register is *dirty* until it is known to
//! be in its slot too. The stages are:
//!
//! 1. [`values`] lists each value's uses, and links it to the phi or the result whose register it would like.
//! 2. [`scan`] makes the walk. [`heads`] tells it which values to have in registers at joins and loop headers, by their
//!    [`demand`], and [`spill`] which to give up when none is free. Evicting a dirty value notes a store, and using a
//!    value that has no register reloads it.
//! 3. [`edges`] reconciles the end of each predecessor with the head of its join.
//! 4. [`stores`] decides for each value between the stores that were noted and a single one that dominates them, by
//!    frequency. So a call in a cold arm costs the hot path nothing, and a loop stores no invariant.
//! 5. [`slots`] gives phis the slots of their arguments where it can, and reuses slots.
//! 6. [`parallel_copy`] orders the moves of each edge.
//!
//! Constants are made where they are used, and never have a slot. [`check`] proves the result.
//!
//! *The SSA Book*, ch. 20; Braun and Hack, "Register Spilling and Live-Range Splitting for SSA-Form Programs", CC 2009.

pub mod check;
mod demand;
mod edges;
mod heads;
mod inherit;
mod parallel_copy;
mod scan;
mod slots;
mod spill;
mod state;
mod stores;
mod values;

use crate::cfg::Cfg;
use crate::index::Lists;
use crate::ir::Function;
use crate::liveness::Liveness;
use crate::x64::inst::Machine;
use crate::x64::registers::{Register, Registers};
use values::Values;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Place {
    Register(Register),
    /// Until slots are assigned, the number is that of the value.
    Slot(u32),
    /// Only ever a source: the number of a constant of the IR.
    Constant(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Move {
        to: Place,
        from: Place,
    },
    /// Of two general registers.
    Swap(Register, Register),
}

/// The registers of one instruction's operands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Assignment {
    /// `None` for an absent argument, or one that is read from its slot.
    args: [Option<u8>; 3],
    result: u8,
    temporary: u8,
}

impl Assignment {
    pub fn arg(&self, nth: usize) -> Option<Register> {
        self.args[nth].map(|register| Register(register.into()))
    }

    pub fn result(&self) -> Register {
        Register(self.result.into())
    }

    pub fn temporary(&self) -> Register {
        Register(self.temporary.into())
    }
}

pub struct Allocation {
    pub assignments: Vec<Assignment>,
    /// For each instruction, those that go before it.
    edits: Lists<u32, Edit>,
    pub slots: slots::Slots,
}

impl Allocation {
    pub fn edits_before(&self, at: u32) -> impl ExactSizeIterator<Item = Edit> + '_ {
        self.edits[at].iter().copied()
    }
}

/// What the allocator may use, and must know of the processor.
#[derive(Clone, Copy)]
pub struct Target {
    pub registers: Registers,
    pub has_avx: bool,
    /// Whether compiling soon matters more than the last tenth of the code's speed.
    pub is_hasty: bool,
}

/// What all the stages read.
pub struct Problem<'p> {
    pub function: &'p Function<'p>,
    pub cfg: &'p Cfg,
    pub machine: &'p Machine,
    values: Values,
    target: Target,
}

impl<'p> Problem<'p> {
    pub fn new(function: &'p Function<'p>, cfg: &'p Cfg, machine: &'p Machine, target: Target) -> Self {
        Problem { function, cfg, machine, values: Values::new(function, machine), target }
    }
}

pub fn allocate<L: Liveness + ?Sized>(problem: &Problem<'_>, liveness: &L) -> Allocation {
    let mut walk = scan::walk(problem, liveness);
    let copies = edges::reconcile(problem, liveness, &mut walk);
    let mut edits = stores::place(problem, &mut walk);
    let slots = slots::assign(problem, liveness, &walk);

    edits.append(&mut walk.edits);
    for (_, edit) in &mut edits {
        if let Edit::Move { to, from } = edit {
            (*to, *from) = (slots.rename(*to), slots.rename(*from));
        }
    }
    let mut moves = Vec::new();
    for edge in copies.chunk_by(|a, b| a.at == b.at) {
        moves.extend(edge.iter().map(|copy| (slots.rename(copy.to), slots.rename(copy.from))));
        parallel_copy::sequence(&mut moves, |edit| edits.push((edge[0].at, edit)));
    }
    // The grouping is stable, so the stores come first and an edge's moves last.
    Allocation { assignments: walk.assignments, edits: Lists::new(problem.machine.insts.len(), &edits), slots }
}
