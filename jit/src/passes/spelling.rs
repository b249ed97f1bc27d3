//! Numbers expressions by how they are spelled: their operation, arguments and immediate.
//!
//! Most values are the first argument of only one expression. That one is found through the value, and only the others
//! are hashed.

use hashbrown::HashMap;

use crate::index::{Table, key};
use crate::ir::{Op, Value};

key!(
    /// From one, in the order in which the spellings were first seen.
    Number "c"
);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Spelling(Op, u64, u64);

pub struct Spellings {
    first_on: Table<Value, Number>,
    spellings: Table<Number, Spelling>,
    others: HashMap<Spelling, Number>,
}

impl Spellings {
    /// The first arguments must be among so many values, unless they are constants that are made later.
    pub fn new(values: usize) -> Spellings {
        let mut spellings = Table::with_capacity(values / 2);
        spellings.push(Spelling(Op::Pending, 0, 0));
        Spellings { first_on: Table::filled(values, Number(0)), spellings, others: HashMap::with_capacity(values / 6) }
    }

    #[inline(always)]
    pub fn number(&mut self, op: Op, [a, b, c]: [Value; 3], imm: u32) -> Number {
        let join = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let spelling = Spelling(op, join(a.0, b.0), join(c.0, imm));
        match self.first_on.get_mut(a.0 as usize) {
            Some(first @ Number(0)) => {
                *first = self.spellings.add(spelling);
                *first
            }
            Some(&mut first) if self.spellings[first] == spelling => first,
            _ => *self.others.entry(spelling).or_insert_with(|| self.spellings.add(spelling)),
        }
    }
}
