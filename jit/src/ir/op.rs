//! The operations of the IR, each declared once with its effects.

/// An opcode of the bytecode, where the IR has nothing to add to it.
pub use hotphi_vm::bytecode::Op as Scalar;

use super::Type;

const PURE: u8 = 0;
/// Its arguments can make it trap.
const TRAPS: u8 = 1;
/// It does more than give a result.
const ACTS: u8 = 2;
/// It may read and write all guest state.
const CALLS: u8 = 4 | ACTS | TRAPS;
const ENDS: u8 = 8 | ACTS;
/// Its result depends on where it is, so it is never moved or merged with another.
const PINNED: u8 = 16;
const COMMUTES: u8 = 32;
/// Its result depends on memory, a global or a table.
const READS: u8 = 64;

macro_rules! operations {
    (
        integer { $($int:ident $int_name:literal = $narrow:ident | $wide:ident, $int_flags:expr;)* }
        other { $($(#[$doc:meta])* $op:ident $name:literal, $flags:expr;)* }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Op {
            $($int,)*
            $($(#[$doc])* $op,)*
            /// Compares two integers, and gives zero or one.
            Compare(Cond),
            /// From a float to an integer that may be too narrow.
            Truncate(Scalar),
            /// Any other arithmetic or conversion.
            Scalar(Scalar),
            /// From the address plus `imm`.
            Load(Scalar),
            /// The address, then the value.
            Store(Scalar),
            /// An opcode that the runtime carries out. The halves of `imm` are its immediates.
            Builtin(Scalar),
        }

        impl Op {
            /// The operations that carry no opcode or condition, with their names.
            pub const PLAIN: &[(Op, &str)] = &[$((Op::$int, $int_name),)* $((Op::$op, $name),)*];

            #[inline]
            fn flags(self) -> u8 {
                match self {
                    $(Op::$int => $int_flags,)*
                    $(Op::$op => $flags,)*
                    Op::Compare(_) => PURE,
                    Op::Scalar(_) => PURE,
                    Op::Truncate(_) => TRAPS,
                    Op::Load(_) => TRAPS | READS,
                    Op::Store(_) => TRAPS | ACTS,
                    Op::Builtin(_) => CALLS,
                }
            }

            const fn of(scalar: Scalar) -> Op {
                match scalar {
                    $(Scalar::$narrow | Scalar::$wide => Op::$int,)*
                    _ if let Some(cond) = Cond::from_scalar(scalar) => Op::Compare(cond),
                    _ if scalar.is_load() => Op::Load(scalar),
                    _ if scalar.is_store() => Op::Store(scalar),
                    _ if !scalar.is_scalar() => Op::Builtin(scalar),
                    _ if scalar.can_trap() => Op::Truncate(scalar),
                    _ => Op::Scalar(scalar),
                }
            }

            /// The opcode with the same meaning on arguments of type `ty`, if there is one.
            #[inline]
            pub fn to_scalar(self, ty: Type) -> Option<Scalar> {
                match self {
                    $(Op::$int => Some(if ty.is_wide() { Scalar::$wide } else { Scalar::$narrow }),)*
                    Op::Compare(cond) => Some(cond.to_scalar(ty)),
                    Op::Scalar(scalar) | Op::Truncate(scalar) => Some(scalar),
                    _ => None,
                }
            }
        }
    };
}

operations! {
    integer {
        Add "add" = I32Add | I64Add, COMMUTES;
        Sub "sub" = I32Sub | I64Sub, PURE;
        Mul "mul" = I32Mul | I64Mul, COMMUTES;
        DivS "div_s" = I32DivS | I64DivS, TRAPS;
        DivU "div_u" = I32DivU | I64DivU, TRAPS;
        RemS "rem_s" = I32RemS | I64RemS, TRAPS;
        RemU "rem_u" = I32RemU | I64RemU, TRAPS;
        And "and" = I32And | I64And, COMMUTES;
        Or "or" = I32Or | I64Or, COMMUTES;
        Xor "xor" = I32Xor | I64Xor, COMMUTES;
        Shl "shl" = I32Shl | I64Shl, PURE;
        ShrS "shr_s" = I32ShrS | I64ShrS, PURE;
        ShrU "shr_u" = I32ShrU | I64ShrU, PURE;
        Rotl "rotl" = I32Rotl | I64Rotl, PURE;
        Rotr "rotr" = I32Rotr | I64Rotr, PURE;
    }
    other {
        /// Only keeps a place: that of [`Value::NONE`](super::Value::NONE), or of a value that is still to be settled.
        Pending "pending", PINNED;
        /// `imm` is its bits.
        Const "const", PURE;
        /// Stands for its argument, until the uses are rewritten.
        Alias "alias", PURE;
        Phi "phi", PINNED;
        /// The function's parameter `imm`.
        Param "param", PINNED;
        /// The result `imm`, after the first, of the call just before.
        Result "result", PINNED;
        /// The upper half of a 128-bit product.
        MulHighU "mul_high_u", COMMUTES;
        MulHighS "mul_high_s", COMMUTES;
        /// The second argument if the first is not zero, else the third.
        Select "select", PURE;

        /// The module's own global `imm`.
        GlobalGet "global.get", READS;
        GlobalSet "global.set", ACTS;
        /// The imported global `imm`, which may be the same object as another.
        ImportGet "import.get", READS;
        ImportSet "import.set", ACTS;
        MemorySize "memory.size", READS;
        /// Of the table `imm`.
        TableSize "table.size", READS;
        TableGet "table.get", TRAPS | READS;
        /// As `TableGet`, with the trap of an indirect call.
        Callee "callee", TRAPS | READS;
        /// What a reference to this instance's own function `imm` equals. It serves only to compare with.
        Identity "identity", PURE;

        /// Calls the function `imm`, and gives its first result.
        Call "call", CALLS;
        /// Calls its last argument, a reference that must have the type in the lower half of `imm`. The upper half is
        /// the call's first counter in the profile.
        CallRef "call_ref", CALLS;

        /// Takes `imm` units of fuel.
        Charge "charge", ACTS;
        /// Looks at the fuel and for an interrupt.
        Poll "poll", CALLS;
        /// Adds one to the profile's counter `imm`.
        Count "count", ACTS;
        /// Counts down towards the tiering policy's next review.
        CountDown "count_down", ACTS;
        /// The bytecode's register `imm`, in the frame through which a call changes tier.
        FrameGet "frame.get", PINNED;
        FrameSet "frame.set", ACTS;

        Jump "jump", ENDS;
        /// To the first successor if the argument is not zero, else to the second.
        Branch "branch", ENDS;
        /// `imm` is an index into [`Function::cases`](super::Function::cases).
        Switch "switch", ENDS;
        /// Counts down at the loop header `imm`. Takes its second successor if there is better code to go on in.
        CountLoop "count_loop", ENDS;
        /// Goes on in that code.
        Transfer "transfer", ENDS;
        Return "return", ENDS;
        TailCall "tail_call", ENDS | CALLS;
        TailCallRef "tail_call_ref", ENDS | CALLS;
        Unreachable "unreachable", ENDS | TRAPS;
    }
}

impl Op {
    pub const WRAP: Op = Op::Scalar(Scalar::I32WrapI64);
    pub const EXTEND_U: Op = Op::Scalar(Scalar::I64ExtendI32U);
    pub const EXTEND_S: Op = Op::Scalar(Scalar::I64ExtendI32S);

    /// The operation for arithmetic, a load, a store, or an opcode that is left to the runtime.
    #[inline]
    pub fn from_opcode(opcode: Scalar) -> Op {
        static BY_NUMBER: [Op; 256] = {
            let (mut ops, mut at) = ([Op::Pending; 256], 0);
            while at < Scalar::ALL.len() {
                ops[Scalar::ALL[at] as usize] = Op::of(Scalar::ALL[at]);
                at += 1;
            }
            ops
        };
        BY_NUMBER[opcode as usize]
    }

    #[inline]
    fn has(self, flags: u8) -> bool {
        self.flags() & flags == flags
    }

    #[inline]
    pub fn can_trap(self) -> bool {
        self.has(TRAPS)
    }

    #[inline]
    pub fn acts(self) -> bool {
        self.has(ACTS)
    }

    #[inline]
    pub fn calls(self) -> bool {
        self.has(CALLS)
    }

    #[inline]
    pub fn is_terminator(self) -> bool {
        self.has(ENDS)
    }

    #[inline]
    pub fn is_pinned(self) -> bool {
        self.has(PINNED)
    }

    #[inline]
    pub fn commutes(self) -> bool {
        self.has(COMMUTES)
    }

    /// Whether its result is a function of its arguments, and of nothing else.
    #[inline]
    pub fn is_arithmetic(self) -> bool {
        self.flags() & (ACTS | PINNED | READS) == 0
    }

    /// Whether it is one instruction of one cycle, which cannot trap.
    #[inline]
    pub fn is_cheap(self) -> bool {
        use {self::Scalar::*, Op::*};
        matches!(
            self,
            Add | Sub | And | Or | Xor | Shl | ShrS | ShrU | Rotl | Rotr | Compare(_) | Op::Select | Identity
        ) || matches!(self, Op::WRAP | Op::EXTEND_U | Op::EXTEND_S)
            || matches!(self, Scalar(I32Extend8S | I32Extend16S | I64Extend8S | I64Extend16S | I64Extend32S))
    }

    /// Whether it takes ten cycles or more.
    #[inline]
    pub fn is_slow(self) -> bool {
        use {self::Scalar::*, Op::*};
        matches!(self, DivS | DivU | RemS | RemU | Scalar(F32Div | F64Div | F32Sqrt | F64Sqrt))
    }

    /// Whether the result depends on memory, a global or a table.
    #[inline]
    pub fn reads_state(self) -> bool {
        self.has(READS)
    }
}

macro_rules! conditions {
    ($($cond:ident $name:literal = $narrow:ident | $wide:ident, not $negation:ident, swapped $mirror:ident;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Cond {
            $($cond,)*
        }

        impl Cond {
            pub const ALL: &[(Cond, &str)] = &[$((Cond::$cond, $name),)*];

            pub fn negated(self) -> Cond {
                match self {
                    $(Cond::$cond => Cond::$negation,)*
                }
            }

            /// The condition that holds of the same arguments in the other order.
            pub fn swapped(self) -> Cond {
                match self {
                    $(Cond::$cond => Cond::$mirror,)*
                }
            }

            const fn from_scalar(scalar: Scalar) -> Option<Cond> {
                match scalar {
                    $(Scalar::$narrow | Scalar::$wide => Some(Cond::$cond),)*
                    _ => None,
                }
            }

            fn to_scalar(self, ty: Type) -> Scalar {
                match self {
                    $(Cond::$cond => if ty.is_wide() { Scalar::$wide } else { Scalar::$narrow },)*
                }
            }
        }
    };
}

conditions! {
    Eq "eq" = I32Eq | I64Eq, not Ne, swapped Eq;
    Ne "ne" = I32Ne | I64Ne, not Eq, swapped Ne;
    LtS "lt_s" = I32LtS | I64LtS, not GeS, swapped GtS;
    LeS "le_s" = I32LeS | I64LeS, not GtS, swapped GeS;
    GtS "gt_s" = I32GtS | I64GtS, not LeS, swapped LtS;
    GeS "ge_s" = I32GeS | I64GeS, not LtS, swapped LeS;
    LtU "lt_u" = I32LtU | I64LtU, not GeU, swapped GtU;
    LeU "le_u" = I32LeU | I64LeU, not GtU, swapped GeU;
    GtU "gt_u" = I32GtU | I64GtU, not LeU, swapped LtU;
    GeU "ge_u" = I32GeU | I64GeU, not LtU, swapped LeU;
}
