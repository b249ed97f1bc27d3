//! What the registers hold at one point of the code.

use crate::index::Key;
use crate::ir::Value;
use crate::x64::registers::{Register, Registers};

/// The last two registers are never allocated. Without them a state is small enough to be copied in line.
const HOLDERS: usize = Register::COUNT - 2;

#[derive(Clone)]
pub(super) struct State {
    /// Stale where a register is not occupied.
    holders: [Value; HOLDERS],
    pub occupied: Registers,
    /// Of the occupied registers, those whose value is not known to be in its slot too.
    pub dirty: Registers,
}

impl State {
    pub const EMPTY: State =
        State { holders: [Value::NONE; HOLDERS], occupied: Registers::NONE, dirty: Registers::NONE };

    #[inline]
    pub fn holder(&self, register: Register) -> Value {
        self.holders[register.index()]
    }

    #[inline]
    pub fn hold(&mut self, value: Value, register: Register, is_dirty: bool) {
        self.holders[register.index()] = value;
        self.occupied.set(register, true);
        self.dirty.set(register, is_dirty);
    }

    /// The values in those of these registers that are occupied.
    #[inline]
    pub fn held(&self, among: Registers) -> impl Iterator<Item = (Register, Value)> {
        (among & self.occupied).iter().map(|register| (register, self.holder(register)))
    }

    #[inline]
    pub fn find(&self, value: Value) -> Option<Register> {
        self.matching(|register| self.holders[register] == value).lowest()
    }

    /// The registers that have the same value in both states.
    #[inline]
    pub fn agreement(&self, other: &State) -> Registers {
        self.matching(|register| self.holders[register] == other.holders[register]) & other.occupied
    }

    /// The occupied registers whose numbers pass a test. Most code has no floats.
    #[inline(always)]
    fn matching(&self, test: impl Fn(usize) -> bool + Copy) -> Registers {
        let has_floats = !(self.occupied & Registers::FLOAT).is_empty();
        let floats = if has_floats { Registers::matching(16..HOLDERS, test) } else { Registers::NONE };
        (Registers::matching(0..16, test) | floats) & self.occupied
    }
}
