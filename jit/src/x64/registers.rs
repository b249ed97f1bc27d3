//! The registers, and the calling convention of compiled code.
//!
//! The first eight arguments travel in [`ARGUMENTS`] and the first result in `rax`, floats as their bits, and the rest
//! in the store's slots. So nothing is passed on the stack, which makes any tail call a jump, and one stub serves every
//! signature. A call preserves nothing but the pinned registers: a value is saved only on the paths that need it, and
//! a function with no spills has no frame. The stack need not be aligned.

use std::ops::{BitAnd, BitOr, Not, Range};

use crate::index::key;

key!(
    /// The general registers in the processor's numbering, then the vector registers.
    Register "r"
);

pub const RAX: Register = Register(0);
pub const RCX: Register = Register(1);
pub const RDX: Register = Register(2);
pub const RBX: Register = Register(3);
pub const RSP: Register = Register(4);
pub const RBP: Register = Register(5);
pub const RSI: Register = Register(6);
pub const RDI: Register = Register(7);
pub const R12: Register = Register(12);
/// Pinned only where guests use fuel.
pub const FUEL: Register = Register(13);
/// Points to the counters, in code that keeps the profile up. That code loads it anew after each call.
pub const PROFILE: Register = RBX;
pub const CONTEXT: Register = Register(14);
/// The base of the instance's memory.
pub const HEAP: Register = Register(15);
/// Breaks a cycle of copies.
pub const CYCLE_SCRATCH: Register = Register(30);
/// Free for any one instruction's use.
pub const FLOAT_SCRATCH: Register = Register(31);

pub const ARGUMENTS: [Register; 8] = [RDI, RSI, RDX, RCX, Register(8), Register(9), Register(10), Register(11)];

impl Register {
    pub const COUNT: usize = 32;

    pub fn is_float(self) -> bool {
        self.0 >= 16
    }

    /// The number in an instruction.
    pub fn code(self) -> u8 {
        self.0 as u8 & 15
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Registers(u32);

impl Registers {
    pub const NONE: Registers = Registers(0);
    pub const GENERAL: Registers = Registers(0xffff);
    pub const FLOAT: Registers = Registers(0xffff_0000);
    /// What the C convention preserves.
    pub const KEPT_BY_C: Registers = Registers::of(&[RBX, RBP, R12, FUEL]);
    pub const UNPINNED: Registers = Registers(!Registers::of(&[RSP, CONTEXT, HEAP, CYCLE_SCRATCH, FLOAT_SCRATCH]).0);

    pub const fn of(registers: &[Register]) -> Registers {
        match registers {
            [] => Registers::NONE,
            [first, rest @ ..] => Registers(1 << first.0 | Registers::of(rest).0),
        }
    }

    /// The registers whose numbers pass a test. Written without branches, so that it becomes a few vector instructions.
    #[inline(always)]
    pub fn matching(among: Range<usize>, test: impl Fn(usize) -> bool) -> Registers {
        Registers(among.fold(0, |bits, number| bits | if test(number) { 1 << number } else { 0 }))
    }

    #[inline]
    pub fn has(self, register: Register) -> bool {
        self.0 >> register.0 & 1 != 0
    }

    #[inline]
    pub fn set(&mut self, register: Register, is_member: bool) {
        self.0 = self.0 & !(1 << register.0) | u32::from(is_member) << register.0;
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn size(self) -> usize {
        self.0.count_ones() as usize
    }

    /// This set, unless it is empty.
    pub fn or_else(self, other: Registers) -> Registers {
        if self.is_empty() { other } else { self }
    }

    pub fn lowest(self) -> Option<Register> {
        (self.0 != 0).then(|| Register(self.0.trailing_zeros()))
    }

    pub fn highest(self) -> Option<Register> {
        self.0.checked_ilog2().map(Register)
    }

    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = Register> {
        std::iter::from_fn(move || self.lowest().inspect(|_| self.0 &= self.0 - 1))
    }
}

impl FromIterator<Register> for Registers {
    fn from_iter<I: IntoIterator<Item = Register>>(registers: I) -> Self {
        Registers(registers.into_iter().fold(0, |bits, register| bits | 1 << register.0))
    }
}

impl BitAnd for Registers {
    type Output = Registers;

    fn bitand(self, other: Registers) -> Registers {
        Registers(self.0 & other.0)
    }
}

impl BitOr for Registers {
    type Output = Registers;

    fn bitor(self, other: Registers) -> Registers {
        Registers(self.0 | other.0)
    }
}

impl Not for Registers {
    type Output = Registers;

    fn not(self) -> Registers {
        Registers(!self.0)
    }
}
