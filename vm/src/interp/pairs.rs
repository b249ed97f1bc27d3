//! Superinstructions: any two of the commonest instructions in a row are carried out with one dispatch.
//!
//! Only the code of the first is changed. The second stays as it was, for its operands and for the jumps that land on
//! it.
//!
//! Proebsting, "Optimizing an ANSI C Interpreter with Superoperators", POPL 1995.

use super::code::*;
use crate::bytecode::Op;

/// Hands `$callback` the commonest instructions, by how often they ran in C and Go: the kind, the opcode, the form
/// and the meaning. More of them would slow the build by more than the interpreter gains. With each comes the whole
/// list again, since a macro cannot repeat over one list twice.
macro_rules! commonest {
    ($callback:ident $($before:tt)*) => {
        commonest! { @square $callback [$($before)*] [
            (binary I32Add 0 i32_add I32) (binary I32Add 1 i32_add I32) (binary I32Add 2 i32_add I32)
            (binary I32Add 3 i32_add I32) (binary I32And 3 i32_and I32) (binary I32Shl 2 i32_shl I32)
            (binary I32Shl 3 i32_shl I32) (load I32Load 0 u32 I32) (load I32Load 1 u32 I32)
            (load I32Load8U 0 u8 I32) (load I32Load8U 1 u8 I32) (load I64Load 0 u64 I64) (load I64Load 1 u64 I64)
            (binary I64Add 3 i64_add I64) (store I32Store 4 u32) (jump I64Eq 7 i64_eq) (jump I64Ne 7 i64_ne)
            (COPY) (LITERAL) (COUNT_LOOP)
        ] }
    };
    (@square $callback:ident $before:tt $all:tt) => {
        commonest! { @square $callback $before $all $all }
    };
    (@square $callback:ident [$($before:tt)*] [$($row:tt)*] $all:tt) => {
        $callback! { $($before)* commonest { $($row $all)* } }
    };
}
pub(super) use commonest;

/// The code of a row of that list.
macro_rules! code_of {
    (($name:ident)) => {
        $name
    };
    (($kind:ident $op:ident $form:literal $($meaning:tt)*)) => {
        code(Op::$op, $form)
    };
}
pub(super) use code_of;

macro_rules! define_list {
    (commonest { $($row:tt $all:tt)* }) => {
        const COMMONEST: &[u16] = &[$(code_of!($row)),*];
    };
}
commonest!(define_list);

/// The codes of pairs come after all others.
const FIRST_PAIR: u16 = 256 * 8;
const RARE: u8 = u8::MAX;

/// The place of each code in the list.
static PLACES: [u8; FIRST_PAIR as usize] = {
    let (mut places, mut place) = ([RARE; _], 0);
    while place < COMMONEST.len() {
        places[COMMONEST[place] as usize] = place as u8;
        place += 1;
    }
    places
};

/// The code for an instruction that is followed by another.
#[inline]
pub(super) const fn pair(first: u16, second: u16) -> u16 {
    let (a, b) = (PLACES[first as usize], PLACES[second as usize]);
    [FIRST_PAIR + a as u16 * COMMONEST.len() as u16 + b as u16, first][(a | b == RARE) as usize]
}

/// The code that an instruction had before it was paired.
pub(super) fn unpaired(code: u16) -> u16 {
    code.checked_sub(FIRST_PAIR).map_or(code, |nth| COMMONEST[usize::from(nth) / COMMONEST.len()])
}

/// Names [`pair`] where a pattern needs a constant.
pub(super) struct Pair<const FIRST: u16, const SECOND: u16>;

impl<const FIRST: u16, const SECOND: u16> Pair<FIRST, SECOND> {
    pub const CODE: u16 = pair(FIRST, SECOND);
}
