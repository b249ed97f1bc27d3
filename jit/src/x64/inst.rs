//! Machine instructions over SSA values, as selection makes them and the allocator and the emitter read them.
//!
//! Most have the processor's own shape: a result, a left operand in a register, and a right operand that may be a
//! register, a stack slot, an immediate or memory. The flags are implicit: what sets them is directly followed by what
//! reads them, and the allocator only ever puts moves in between.

use std::ops::Range;

use hotphi_vm::Trap;

use super::registers::{RAX, RCX, RDX, Register, Registers};
use crate::index::Table;
use crate::ir::{Block, Cond, Scalar, Type, Value};

/// A condition code, in the processor's numbering.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cc(pub u8);

impl Cc {
    pub const OVERFLOW: Cc = Cc(0);
    pub const BELOW: Cc = Cc(2);
    pub const ABOVE_OR_EQUAL: Cc = Cc(3);
    pub const EQUAL: Cc = Cc(4);
    pub const NOT_EQUAL: Cc = Cc(5);
    pub const ABOVE: Cc = Cc(7);
    pub const SIGN: Cc = Cc(8);
    pub const PARITY: Cc = Cc(10);
    pub const LESS: Cc = Cc(12);
    pub const GREATER: Cc = Cc(15);

    pub fn negated(self) -> Cc {
        Cc(self.0 ^ 1)
    }

    pub fn of(cond: Cond) -> Cc {
        match cond {
            Cond::Eq => Cc::EQUAL,
            Cond::LtS => Cc::LESS,
            Cond::GtS => Cc::GREATER,
            Cond::LtU => Cc::BELOW,
            Cond::GtU => Cc::ABOVE,
            _ => Cc::of(cond.negated()).negated(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alu {
    Add,
    Sub,
    And,
    Or,
    Xor,
    Compare,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    Left,
    RightSigned,
    RightUnsigned,
    RotateLeft,
    RotateRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Float {
    Add,
    Sub,
    Mul,
    Div,
    And,
    Or,
    Xor,
}

/// What compiled code asks of the runtime without giving up its registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Errand {
    Poll,
    /// The label, if any, is the instruction's immediate.
    Review,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    /// The function that the immediate names.
    Own,
    /// The reference in `rax`.
    Foreign,
    /// The same, checked against the signature in the immediate.
    Checked,
    Builtin,
    MemoryCopy,
    MemoryFill,
    /// The code that the last review found.
    Replacement,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    /// Arrives in this register.
    Param(u8),
    /// The result is the right operand. Between registers of one kind, a narrow move clears the upper half.
    Move,
    /// The result is so many bytes of the right operand.
    Extend {
        bytes: u8,
        signed: bool,
    },
    /// The result is the left operand, in the other kind of register.
    Bitcast,
    /// Writes so many bytes of the left operand, or else of the immediate.
    Store(u8),
    Lea,
    Alu(Alu),
    /// Like `Store`, and combines with what is there. `Compare` only sets the flags.
    AluToMemory(Alu, u8),
    Test,
    /// Tests the left operand for zero, and promises nothing of the other flags.
    TestZero,
    Negate,
    Multiply,
    /// The right operand times the immediate.
    MultiplyImm,
    MultiplyHigh {
        signed: bool,
    },
    Divide {
        signed: bool,
        remainder: bool,
        checked: bool,
    },
    ShiftImm(Shift),
    /// The right operand by the left, with BMI2.
    ShiftAny(Shift),
    /// `rax` by `cl`.
    ShiftCl(Shift),
    /// `clz`, `ctz` or `popcnt` of the right operand.
    CountBits(Scalar),
    SetIf(Cc),
    /// The right operand if the condition holds, else the left.
    MoveIf(Cc),
    TrapIf(Cc, Trap),

    Float(Float),
    FloatCompare,
    FloatEqual {
        negated: bool,
    },
    FloatExtreme {
        max: bool,
    },
    /// A unary opcode on the left operand, with a float for argument or result.
    Convert(Scalar),
    /// The same, for any opcode, left to the runtime.
    Evaluate(Scalar),

    Charge,
    /// The immediate is the counter's offset.
    Count,
    /// Sets the sign flag if the fuel is spent.
    TestFuel,
    ErrandIf(Cc, Errand),
    Call(Callee),

    /// Carries the arguments of its target's phis.
    Jump,
    Branch(Cc),
    /// To the first successor if the floats that were compared are equal, or if they are not.
    BranchFloatEqual {
        negated: bool,
    },
    /// If the countdown has run out, asks for a review, and takes the second successor if that finds better code.
    BranchReview,
    /// The immediate is an index into the function's cases.
    Switch {
        in_range: bool,
    },
    Return,
    TailCall(Callee),
    Trap(Trap),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    None,
    Heap,
    Context,
    /// The third argument.
    Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    None,
    /// The second argument, in a register.
    Register,
    /// The second argument, in a register or in its slot.
    Any,
    Imm,
    /// These bits, in the instruction if it is a move, and otherwise beside the code.
    Literal(u64),
    /// The second argument, if there is one, is the index. An access to the heap can fault.
    Memory {
        base: Base,
        shift: u8,
        disp: i32,
    },
}

#[derive(Clone, Debug)]
pub struct Inst {
    pub op: Op,
    /// Whether the operation is on 64 bits.
    pub wide: bool,
    pub result: Value,
    /// The left operand, and the parts of the right. Any may be absent.
    pub args: [Value; 3],
    pub right: Right,
    pub imm: i32,
    /// The arguments that must be in particular registers, in [`Machine::fixed`]; for a jump, [`Machine::phi_args`].
    pub list: Range<u32>,
    /// The instruction of the IR that is to blame if this one traps.
    pub source: Value,
}

/// Which arguments' registers the result may take over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    Any,
    /// The processor overwrites the left operand: the result is best there, and must avoid the others.
    Left,
    /// The same, but the operands may change places.
    Either,
}

impl Inst {
    pub fn sharing(&self, has_avx: bool) -> Sharing {
        let commuting =
            if matches!(self.right, Right::Register | Right::Any) { Sharing::Either } else { Sharing::Left };
        match self.op {
            Op::Float(_) if has_avx => Sharing::Any,
            Op::Alu(Alu::Sub) | Op::Float(Float::Sub | Float::Div) | Op::Negate | Op::ShiftImm(_) => Sharing::Left,
            Op::Alu(_) | Op::Float(_) | Op::Multiply | Op::MoveIf(_) | Op::FloatExtreme { .. } => commuting,
            _ => Sharing::Any,
        }
    }

    /// Whether the result is best in the left operand's register, on some processor.
    #[inline]
    pub fn overwrites_left(&self) -> bool {
        use Op::*;
        matches!(self.op, Alu(_) | Float(_) | Negate | ShiftImm(_) | Multiply | MoveIf(_) | FloatExtreme { .. })
            & (self.result != Value::NONE)
    }

    /// Whether the instruction needs a general register of its own.
    pub fn needs_temporary(&self) -> bool {
        matches!(self.op, Op::Switch { .. } | Op::Convert(Scalar::F32ConvertI64U | Scalar::F64ConvertI64U))
    }

    /// For an instruction with fixed registers: where its result is, and what it destroys.
    #[inline]
    pub fn convention(&self) -> Option<(Register, Registers)> {
        Some(match self.op {
            Op::Param(register) => (Register(register.into()), Registers::NONE),
            Op::Divide { remainder, .. } => (if remainder { RDX } else { RAX }, Registers::of(&[RAX, RDX])),
            Op::MultiplyHigh { .. } => (RDX, Registers::of(&[RAX, RDX])),
            Op::ShiftCl(_) => (RAX, Registers::of(&[RAX, RCX])),
            Op::Call(Callee::MemoryCopy | Callee::MemoryFill) => (RAX, !Registers::KEPT_BY_C),
            Op::Call(_) | Op::TailCall(_) | Op::Return => (RAX, !Registers::NONE),
            _ => return None,
        })
    }
}

/// A function in machine instructions. Its blocks, edges and phis are those of the IR.
pub struct Machine {
    pub insts: Vec<Inst>,
    /// The instructions of each block.
    pub blocks: Table<Block, Range<u32>>,
    /// The IR's values, then those that selection added.
    pub types: Table<Value, Type>,
    /// A value here may be a constant of the IR.
    pub fixed: Vec<(Value, Register)>,
    /// So may these.
    pub phi_args: Vec<Value>,
    /// The address of the counters, if the code counts.
    pub profile: Option<u64>,
}

impl Machine {
    pub fn insts_of(&self, block: Block) -> impl DoubleEndedIterator<Item = (u32, &Inst)> {
        self.blocks[block].clone().map(|at| (at, &self.insts[at as usize]))
    }

    /// The index of a block's terminator.
    pub fn last_of(&self, block: Block) -> u32 {
        self.blocks[block].end - 1
    }

    pub fn fixed_args(&self, inst: &Inst) -> &[(Value, Register)] {
        if matches!(inst.op, Op::Jump) { &[] } else { &self.fixed[inst.list.start as usize..inst.list.end as usize] }
    }

    /// What `block` passes to each phi of its successor.
    pub fn phi_args(&self, block: Block) -> &[Value] {
        let inst = &self.insts[self.last_of(block) as usize];
        if matches!(inst.op, Op::Jump) { &self.phi_args[inst.list.start as usize..inst.list.end as usize] } else { &[] }
    }
}
