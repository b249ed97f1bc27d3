//! The interpreter's instructions: the bytecode's, specialised by where their operands are, and some fused.
//!
//! A frame is a row of 64-bit slots: a [`Link`] to the caller, one slot for each register, a few for literals, and then
//! the *outgoing* slots, where the next frame's parameters will be. An integer result goes to its slot and also to the
//! *accumulator*, a variable of the loop, from which the next instruction can take it without waiting for memory.

use std::sync::atomic::AtomicU32;

use crate::bytecode::Op;
use crate::runtime::{Context, Function};

/// Unless an instruction says otherwise, `a` is the slot of the result and `b` and `c` are the arguments.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Instr {
    pub code: u16,
    /// The first of a conditional jump's counters.
    pub x: u16,
    pub a: u32,
    pub b: u32,
    pub c: u32,
}

pub(crate) struct Code {
    pub instrs: Box<[Instr]>,
    /// The source position of each instruction.
    pub positions: Box<[u32]>,
    pub function: *const Function,
    pub counters: *const AtomicU32,
    pub params: u32,
    pub results: u32,
    pub registers: u32,
    /// The registers from the parameters up to here may be read before they are written.
    pub zeroed: u32,
    /// The first outgoing slot.
    pub outgoing: u32,
    /// All the slots that the function touches.
    pub extent: u32,
}

// SAFETY: the pointers are to parts of the module that owns the code, and those are `Sync`.
unsafe impl Send for Code {}
// SAFETY: as for `Send`.
unsafe impl Sync for Code {}

/// Lies just below a frame.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct Link {
    /// The caller's call instruction. Null in the first frame, whose caller is not interpreted.
    pub call: *const Instr,
    pub frame: *mut u64,
    pub code: *const Code,
    pub context: *mut Context,
}

pub(super) const LINK_SLOTS: usize = size_of::<Link>() / 8;
/// Slots are zeroed and passed in groups of at most this many, so a frame has as many to spare.
pub(super) const GROUP: usize = 4;

// The form of an instruction is a sum of these.
/// The first argument is in the accumulator.
pub(super) const ACC: u16 = 1;
/// The last argument is a literal, sign-extended from 32 bits where its type is wider.
pub(super) const IMM: u16 = 2;
/// Instead of giving a result, jump by `a` bytes if it is not zero.
pub(super) const JUMP: u16 = 4;
/// The value of a store is in the accumulator. A store has its offset in `a`, and a load in `c`.
pub(super) const VALUE_ACC: u16 = 4;

pub(super) const fn code(op: Op, form: u16) -> u16 {
    op as u16 * 8 + form
}

/// Names [`code`] where a pattern needs a constant.
pub(super) struct Form<const OP: u8, const FORM: u16>;

impl<const OP: u8, const FORM: u16> Form<OP, FORM> {
    pub const CODE: u16 = OP as u16 * 8 + FORM;
}

/// Hands the comparisons that fuse with a jump to `$callback`, each with its negation and its mirror image.
macro_rules! comparisons {
    ($callback:ident $($before:tt)*) => {
        $callback! {
            $($before)*
            comparisons {
                I32Eq I32Ne I32Eq i32_eq; I32Ne I32Eq I32Ne i32_ne;
                I32LtS I32GeS I32GtS i32_lt_s; I32GeS I32LtS I32LeS i32_ge_s;
                I32LtU I32GeU I32GtU i32_lt_u; I32GeU I32LtU I32LeU i32_ge_u;
                I32GtS I32LeS I32LtS i32_gt_s; I32LeS I32GtS I32GeS i32_le_s;
                I32GtU I32LeU I32LtU i32_gt_u; I32LeU I32GtU I32GeU i32_le_u;
                I64Eq I64Ne I64Eq i64_eq; I64Ne I64Eq I64Ne i64_ne;
                I64LtS I64GeS I64GtS i64_lt_s; I64GeS I64LtS I64LeS i64_ge_s;
                I64LtU I64GeU I64GtU i64_lt_u; I64GeU I64LtU I64LeU i64_ge_u;
                I64GtS I64LeS I64LtS i64_gt_s; I64LeS I64GtS I64GeS i64_le_s;
                I64GtU I64LeU I64LtU i64_gt_u; I64LeU I64GtU I64GeU i64_le_u;
            }
        }
    };
}
pub(super) use comparisons;

macro_rules! codes {
    ($($(#[$doc:meta])* $name:ident = $op:ident + $form:literal;)*) => {
        $($(#[$doc])* pub(super) const $name: u16 = code(Op::$op, $form);)*
    };
}

// The instructions that the opcode table does not generate. They borrow the codes of the opcodes that they serve.
codes! {
    UNREACHABLE = Unreachable + 0;
    /// Counts a call of the function.
    COUNT_CALL = Unreachable + 1;
    /// Counts down at the loop header with the label `b`.
    COUNT_LOOP = Unreachable + 2;
    /// Takes `b` units of fuel.
    CHARGE = Unreachable + 3;
    POLL = Unreachable + 4;
    /// Has the runtime carry out the opcode `x`, with the immediates `b` and `c`, on the outgoing slots.
    BUILTIN = Unreachable + 5;
    COPY = Copy + 0;
    /// The literal's low half is `b`, and its high half `c`.
    LITERAL = Copy + 1;
    /// Copies the slots `a`, `b` and `c` to the outgoing slots from `x` on.
    PASS = Copy + 2;
    /// The condition is in the accumulator.
    SELECT = Select + 0;
    GOTO = Jump + 0;
    GOTO_COUNTED = Jump + 1;
    /// Jumps if the accumulator and `c` have a bit in common, or none.
    JUMP_IF_ANY = JumpIf + 0;
    JUMP_IF_NONE = JumpIf + 1;
    /// Followed by a `GOTO` for each label, of which `c` is the last. Its counters begin at `a`.
    JUMP_TABLE = JumpTable + 0;
    /// Returns the slot `b`.
    RETURN = Return + 0;
    /// Returns the outgoing slots.
    RETURN_MANY = Return + 1;
    /// Calls the module's own function `b`. As after any call, the first result goes to `a`, and all of several
    /// results stay in the outgoing slots. The halves of `c` count the arguments and the results, and `x` is not zero
    /// for a tail call.
    CALL = Call + 0;
    /// Calls the reference that is at the offset `b` in the context.
    CALL_IMPORT = Call + 1;
    /// Calls the element that the accumulator names, in the table at the offset `b`. The next instruction has the
    /// first of its counters in `b`, and the signature in `c`.
    CALL_INDIRECT = CallIndirect + 0;
    /// `c` is the offset in the context.
    GLOBAL_GET = GlobalGet + 0;
    GLOBAL_SET = GlobalSet + 0;
    IMPORTED_GLOBAL_GET = GlobalGet + 1;
    IMPORTED_GLOBAL_SET = GlobalSet + 1;
    /// The arguments are the slots `a`, `b` and `c`.
    MEMORY_COPY = MemoryCopy + 0;
    MEMORY_FILL = MemoryFill + 0;
}
