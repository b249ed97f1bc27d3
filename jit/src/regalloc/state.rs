//! What the registers hold at one point of the code.

use crate::index::Key;
use crate::ir::Value;
use crate::x64::registers::{Register, Registers};

#[derive(Clone)]
pub(super) struct State {
    /// Stale where a register is not occupied.
    holders: [Value; Register::COUNT],
    pub occupied: Registers,
    /// Of the occupied registers, those whose value is not known to be in its slot too.
    pub dirty: Registers,
}

impl State {
    pub const EMPTY: State =
        State { holders: [Value::NONE; Register::COUNT], occupied: Registers::NONE, dirty: Registers::NONE };

    #[inline]
    pub fn holder(&self, register: Register) -> Value {
        self.holders[register.index() % Register::COUNT]
    }

    #[inline]
    pub fn hold(&mut self, value: Value, register: Register, is_dirty: bool) {
        self.holders[register.index() % Register::COUNT] = value;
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
        (Registers::matching(|register| self.holders[register] == value) & self.occupied).lowest()
    }

    /// The registers that have the same value in both states.
    #[inline]
    pub fn agreement(&self, other: &State) -> Registers {
        Registers::matching(|register| self.holders[register] == other.holders[register])
            & self.occupied
            & other.occupied
    }
}
