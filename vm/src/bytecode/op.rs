//! The opcode table. Everything else that lists opcodes is made from it.
//!
//! The numbers are those of the `.hpb` form and never change. Where WebAssembly has the same operation with a one-byte
//! opcode, the number is the same; `0xfd` is kept for a prefix, should vectors need one.

use super::ValType;

/// Hands the whole table to `$callback`.
///
/// A `unary` or `binary` row names its meaning in [`semantics`](super::semantics). A `load` or `store` row gives the
/// integer that is in memory. An `other` row gives its immediates, its typing and its effects.
#[macro_export]
macro_rules! opcode_table {
    ($callback:ident $($before:tt)*) => {
        $callback! {
            $($before)*
            unary {
                0x45 I32Eqz "i32.eqz" (I32) -> I32 = i32_eqz;
                0x50 I64Eqz "i64.eqz" (I64) -> I32 = i64_eqz;
                0x67 I32Clz "i32.clz" (I32) -> I32 = i32_clz;
                0x68 I32Ctz "i32.ctz" (I32) -> I32 = i32_ctz;
                0x69 I32Popcnt "i32.popcnt" (I32) -> I32 = i32_popcnt;
                0x79 I64Clz "i64.clz" (I64) -> I64 = i64_clz;
                0x7a I64Ctz "i64.ctz" (I64) -> I64 = i64_ctz;
                0x7b I64Popcnt "i64.popcnt" (I64) -> I64 = i64_popcnt;
                0x8b F32Abs "f32.abs" (F32) -> F32 = f32_abs;
                0x8c F32Neg "f32.neg" (F32) -> F32 = f32_neg;
                0x8d F32Ceil "f32.ceil" (F32) -> F32 = f32_ceil;
                0x8e F32Floor "f32.floor" (F32) -> F32 = f32_floor;
                0x8f F32Trunc "f32.trunc" (F32) -> F32 = f32_trunc;
                0x90 F32Nearest "f32.nearest" (F32) -> F32 = f32_nearest;
                0x91 F32Sqrt "f32.sqrt" (F32) -> F32 = f32_sqrt;
                0x99 F64Abs "f64.abs" (F64) -> F64 = f64_abs;
                0x9a F64Neg "f64.neg" (F64) -> F64 = f64_neg;
                0x9b F64Ceil "f64.ceil" (F64) -> F64 = f64_ceil;
                0x9c F64Floor "f64.floor" (F64) -> F64 = f64_floor;
                0x9d F64Trunc "f64.trunc" (F64) -> F64 = f64_trunc;
                0x9e F64Nearest "f64.nearest" (F64) -> F64 = f64_nearest;
                0x9f F64Sqrt "f64.sqrt" (F64) -> F64 = f64_sqrt;
                0xa7 I32WrapI64 "i32.wrap_i64" (I64) -> I32 = i32_wrap_i64;
                0xa8 I32TruncF32S "i32.trunc_f32_s" (F32) -> I32 = i32_trunc_f32_s, TRAPS;
                0xa9 I32TruncF32U "i32.trunc_f32_u" (F32) -> I32 = i32_trunc_f32_u, TRAPS;
                0xaa I32TruncF64S "i32.trunc_f64_s" (F64) -> I32 = i32_trunc_f64_s, TRAPS;
                0xab I32TruncF64U "i32.trunc_f64_u" (F64) -> I32 = i32_trunc_f64_u, TRAPS;
                0xac I64ExtendI32S "i64.extend_i32_s" (I32) -> I64 = i64_extend_i32_s;
                0xad I64ExtendI32U "i64.extend_i32_u" (I32) -> I64 = i64_extend_i32_u;
                0xae I64TruncF32S "i64.trunc_f32_s" (F32) -> I64 = i64_trunc_f32_s, TRAPS;
                0xaf I64TruncF32U "i64.trunc_f32_u" (F32) -> I64 = i64_trunc_f32_u, TRAPS;
                0xb0 I64TruncF64S "i64.trunc_f64_s" (F64) -> I64 = i64_trunc_f64_s, TRAPS;
                0xb1 I64TruncF64U "i64.trunc_f64_u" (F64) -> I64 = i64_trunc_f64_u, TRAPS;
                0xb2 F32ConvertI32S "f32.convert_i32_s" (I32) -> F32 = f32_convert_i32_s;
                0xb3 F32ConvertI32U "f32.convert_i32_u" (I32) -> F32 = f32_convert_i32_u;
                0xb4 F32ConvertI64S "f32.convert_i64_s" (I64) -> F32 = f32_convert_i64_s;
                0xb5 F32ConvertI64U "f32.convert_i64_u" (I64) -> F32 = f32_convert_i64_u;
                0xb6 F32DemoteF64 "f32.demote_f64" (F64) -> F32 = f32_demote_f64;
                0xb7 F64ConvertI32S "f64.convert_i32_s" (I32) -> F64 = f64_convert_i32_s;
                0xb8 F64ConvertI32U "f64.convert_i32_u" (I32) -> F64 = f64_convert_i32_u;
                0xb9 F64ConvertI64S "f64.convert_i64_s" (I64) -> F64 = f64_convert_i64_s;
                0xba F64ConvertI64U "f64.convert_i64_u" (I64) -> F64 = f64_convert_i64_u;
                0xbb F64PromoteF32 "f64.promote_f32" (F32) -> F64 = f64_promote_f32;
                0xbc I32ReinterpretF32 "i32.reinterpret_f32" (F32) -> I32 = i32_reinterpret_f32;
                0xbd I64ReinterpretF64 "i64.reinterpret_f64" (F64) -> I64 = i64_reinterpret_f64;
                0xbe F32ReinterpretI32 "f32.reinterpret_i32" (I32) -> F32 = f32_reinterpret_i32;
                0xbf F64ReinterpretI64 "f64.reinterpret_i64" (I64) -> F64 = f64_reinterpret_i64;
                0xc0 I32Extend8S "i32.extend8_s" (I32) -> I32 = i32_extend8_s;
                0xc1 I32Extend16S "i32.extend16_s" (I32) -> I32 = i32_extend16_s;
                0xc2 I64Extend8S "i64.extend8_s" (I64) -> I64 = i64_extend8_s;
                0xc3 I64Extend16S "i64.extend16_s" (I64) -> I64 = i64_extend16_s;
                0xc4 I64Extend32S "i64.extend32_s" (I64) -> I64 = i64_extend32_s;
                0xe0 I32TruncSatF32S "i32.trunc_sat_f32_s" (F32) -> I32 = i32_trunc_sat_f32_s;
                0xe1 I32TruncSatF32U "i32.trunc_sat_f32_u" (F32) -> I32 = i32_trunc_sat_f32_u;
                0xe2 I32TruncSatF64S "i32.trunc_sat_f64_s" (F64) -> I32 = i32_trunc_sat_f64_s;
                0xe3 I32TruncSatF64U "i32.trunc_sat_f64_u" (F64) -> I32 = i32_trunc_sat_f64_u;
                0xe4 I64TruncSatF32S "i64.trunc_sat_f32_s" (F32) -> I64 = i64_trunc_sat_f32_s;
                0xe5 I64TruncSatF32U "i64.trunc_sat_f32_u" (F32) -> I64 = i64_trunc_sat_f32_u;
                0xe6 I64TruncSatF64S "i64.trunc_sat_f64_s" (F64) -> I64 = i64_trunc_sat_f64_s;
                0xe7 I64TruncSatF64U "i64.trunc_sat_f64_u" (F64) -> I64 = i64_trunc_sat_f64_u;
            }
            binary {
                0x46 I32Eq "i32.eq" (I32, I32) -> I32 = i32_eq;
                0x47 I32Ne "i32.ne" (I32, I32) -> I32 = i32_ne;
                0x48 I32LtS "i32.lt_s" (I32, I32) -> I32 = i32_lt_s;
                0x49 I32LtU "i32.lt_u" (I32, I32) -> I32 = i32_lt_u;
                0x4a I32GtS "i32.gt_s" (I32, I32) -> I32 = i32_gt_s;
                0x4b I32GtU "i32.gt_u" (I32, I32) -> I32 = i32_gt_u;
                0x4c I32LeS "i32.le_s" (I32, I32) -> I32 = i32_le_s;
                0x4d I32LeU "i32.le_u" (I32, I32) -> I32 = i32_le_u;
                0x4e I32GeS "i32.ge_s" (I32, I32) -> I32 = i32_ge_s;
                0x4f I32GeU "i32.ge_u" (I32, I32) -> I32 = i32_ge_u;
                0x51 I64Eq "i64.eq" (I64, I64) -> I32 = i64_eq;
                0x52 I64Ne "i64.ne" (I64, I64) -> I32 = i64_ne;
                0x53 I64LtS "i64.lt_s" (I64, I64) -> I32 = i64_lt_s;
                0x54 I64LtU "i64.lt_u" (I64, I64) -> I32 = i64_lt_u;
                0x55 I64GtS "i64.gt_s" (I64, I64) -> I32 = i64_gt_s;
                0x56 I64GtU "i64.gt_u" (I64, I64) -> I32 = i64_gt_u;
                0x57 I64LeS "i64.le_s" (I64, I64) -> I32 = i64_le_s;
                0x58 I64LeU "i64.le_u" (I64, I64) -> I32 = i64_le_u;
                0x59 I64GeS "i64.ge_s" (I64, I64) -> I32 = i64_ge_s;
                0x5a I64GeU "i64.ge_u" (I64, I64) -> I32 = i64_ge_u;
                0x5b F32Eq "f32.eq" (F32, F32) -> I32 = f32_eq;
                0x5c F32Ne "f32.ne" (F32, F32) -> I32 = f32_ne;
                0x5d F32Lt "f32.lt" (F32, F32) -> I32 = f32_lt;
                0x5e F32Gt "f32.gt" (F32, F32) -> I32 = f32_gt;
                0x5f F32Le "f32.le" (F32, F32) -> I32 = f32_le;
                0x60 F32Ge "f32.ge" (F32, F32) -> I32 = f32_ge;
                0x61 F64Eq "f64.eq" (F64, F64) -> I32 = f64_eq;
                0x62 F64Ne "f64.ne" (F64, F64) -> I32 = f64_ne;
                0x63 F64Lt "f64.lt" (F64, F64) -> I32 = f64_lt;
                0x64 F64Gt "f64.gt" (F64, F64) -> I32 = f64_gt;
                0x65 F64Le "f64.le" (F64, F64) -> I32 = f64_le;
                0x66 F64Ge "f64.ge" (F64, F64) -> I32 = f64_ge;
                0x6a I32Add "i32.add" (I32, I32) -> I32 = i32_add;
                0x6b I32Sub "i32.sub" (I32, I32) -> I32 = i32_sub;
                0x6c I32Mul "i32.mul" (I32, I32) -> I32 = i32_mul;
                0x6d I32DivS "i32.div_s" (I32, I32) -> I32 = i32_div_s, TRAPS;
                0x6e I32DivU "i32.div_u" (I32, I32) -> I32 = i32_div_u, TRAPS;
                0x6f I32RemS "i32.rem_s" (I32, I32) -> I32 = i32_rem_s, TRAPS;
                0x70 I32RemU "i32.rem_u" (I32, I32) -> I32 = i32_rem_u, TRAPS;
                0x71 I32And "i32.and" (I32, I32) -> I32 = i32_and;
                0x72 I32Or "i32.or" (I32, I32) -> I32 = i32_or;
                0x73 I32Xor "i32.xor" (I32, I32) -> I32 = i32_xor;
                0x74 I32Shl "i32.shl" (I32, I32) -> I32 = i32_shl;
                0x75 I32ShrS "i32.shr_s" (I32, I32) -> I32 = i32_shr_s;
                0x76 I32ShrU "i32.shr_u" (I32, I32) -> I32 = i32_shr_u;
                0x77 I32Rotl "i32.rotl" (I32, I32) -> I32 = i32_rotl;
                0x78 I32Rotr "i32.rotr" (I32, I32) -> I32 = i32_rotr;
                0x7c I64Add "i64.add" (I64, I64) -> I64 = i64_add;
                0x7d I64Sub "i64.sub" (I64, I64) -> I64 = i64_sub;
                0x7e I64Mul "i64.mul" (I64, I64) -> I64 = i64_mul;
                0x7f I64DivS "i64.div_s" (I64, I64) -> I64 = i64_div_s, TRAPS;
                0x80 I64DivU "i64.div_u" (I64, I64) -> I64 = i64_div_u, TRAPS;
                0x81 I64RemS "i64.rem_s" (I64, I64) -> I64 = i64_rem_s, TRAPS;
                0x82 I64RemU "i64.rem_u" (I64, I64) -> I64 = i64_rem_u, TRAPS;
                0x83 I64And "i64.and" (I64, I64) -> I64 = i64_and;
                0x84 I64Or "i64.or" (I64, I64) -> I64 = i64_or;
                0x85 I64Xor "i64.xor" (I64, I64) -> I64 = i64_xor;
                0x86 I64Shl "i64.shl" (I64, I64) -> I64 = i64_shl;
                0x87 I64ShrS "i64.shr_s" (I64, I64) -> I64 = i64_shr_s;
                0x88 I64ShrU "i64.shr_u" (I64, I64) -> I64 = i64_shr_u;
                0x89 I64Rotl "i64.rotl" (I64, I64) -> I64 = i64_rotl;
                0x8a I64Rotr "i64.rotr" (I64, I64) -> I64 = i64_rotr;
                0x92 F32Add "f32.add" (F32, F32) -> F32 = f32_add;
                0x93 F32Sub "f32.sub" (F32, F32) -> F32 = f32_sub;
                0x94 F32Mul "f32.mul" (F32, F32) -> F32 = f32_mul;
                0x95 F32Div "f32.div" (F32, F32) -> F32 = f32_div;
                0x96 F32Min "f32.min" (F32, F32) -> F32 = f32_min;
                0x97 F32Max "f32.max" (F32, F32) -> F32 = f32_max;
                0x98 F32Copysign "f32.copysign" (F32, F32) -> F32 = f32_copysign;
                0xa0 F64Add "f64.add" (F64, F64) -> F64 = f64_add;
                0xa1 F64Sub "f64.sub" (F64, F64) -> F64 = f64_sub;
                0xa2 F64Mul "f64.mul" (F64, F64) -> F64 = f64_mul;
                0xa3 F64Div "f64.div" (F64, F64) -> F64 = f64_div;
                0xa4 F64Min "f64.min" (F64, F64) -> F64 = f64_min;
                0xa5 F64Max "f64.max" (F64, F64) -> F64 = f64_max;
                0xa6 F64Copysign "f64.copysign" (F64, F64) -> F64 = f64_copysign;
            }
            load {
                0x28 I32Load "i32.load" u32 -> I32;
                0x29 I64Load "i64.load" u64 -> I64;
                0x2a F32Load "f32.load" u32 -> F32;
                0x2b F64Load "f64.load" u64 -> F64;
                0x2c I32Load8S "i32.load8_s" i8 -> I32;
                0x2d I32Load8U "i32.load8_u" u8 -> I32;
                0x2e I32Load16S "i32.load16_s" i16 -> I32;
                0x2f I32Load16U "i32.load16_u" u16 -> I32;
                0x30 I64Load8S "i64.load8_s" i8 -> I64;
                0x31 I64Load8U "i64.load8_u" u8 -> I64;
                0x32 I64Load16S "i64.load16_s" i16 -> I64;
                0x33 I64Load16U "i64.load16_u" u16 -> I64;
                0x34 I64Load32S "i64.load32_s" i32 -> I64;
                0x35 I64Load32U "i64.load32_u" u32 -> I64;
            }
            store {
                0x36 I32Store "i32.store" I32 -> u32;
                0x37 I64Store "i64.store" I64 -> u64;
                0x38 F32Store "f32.store" F32 -> u32;
                0x39 F64Store "f64.store" F64 -> u64;
                0x3a I32Store8 "i32.store8" I32 -> u8;
                0x3b I32Store16 "i32.store16" I32 -> u16;
                0x3c I64Store8 "i64.store8" I64 -> u8;
                0x3d I64Store16 "i64.store16" I64 -> u16;
                0x3e I64Store32 "i64.store32" I64 -> u32;
            }
            other {
                0x00 Unreachable "unreachable" [] Fixed(&[], None), TRAPS | ENDS;
                0x0c Jump "jump" [Label] Fixed(&[], None), ENDS;
                0x0d JumpIf "jump_if" [Label] Fixed(&[I32], None), PURE;
                0x04 JumpUnless "jump_unless" [Label] Fixed(&[I32], None), PURE;
                0x0e JumpTable "jump_table" [Labels] Fixed(&[I32], None), ENDS;
                0x0f Return "return" [] Return, ENDS;
                0x10 Call "call" [Function] Call, TRAPS | WRITES;
                0x11 CallIndirect "call_indirect" [Type, Table] Call, TRAPS | WRITES;
                0x12 TailCall "tail_call" [Function] Call, TRAPS | WRITES | ENDS;
                0x13 TailCallIndirect "tail_call_indirect" [Type, Table] Call, TRAPS | WRITES | ENDS;
                0x1b Select "select" [] Select, PURE;
                0x20 Copy "copy" [] Copy, PURE;
                0x23 GlobalGet "global.get" [Global] Generic(&[], Some(None)), READS;
                0x24 GlobalSet "global.set" [Global] Generic(&[None], None), WRITES;
                0x25 TableGet "table.get" [Table] Generic(&[Some(I32)], Some(None)), TRAPS | READS;
                0x26 TableSet "table.set" [Table] Generic(&[Some(I32), None], None), TRAPS | WRITES;
                0x3f MemorySize "memory.size" [] Fixed(&[], Some(I32)), MEMORY | READS;
                0x40 MemoryGrow "memory.grow" [] Fixed(&[I32], Some(I32)), MEMORY | WRITES;
                0xd1 RefIsNull "ref.is_null" [] IsNull, PURE;
                0xd2 RefFunc "ref.func" [Function] Fixed(&[], Some(FuncRef)), PURE;
                0xe8 MemoryInit "memory.init" [Data] Fixed(&[I32; 3], None), MEMORY | TRAPS | WRITES;
                0xe9 DataDrop "data.drop" [Data] Fixed(&[], None), WRITES;
                0xea MemoryCopy "memory.copy" [] Fixed(&[I32; 3], None), MEMORY | TRAPS | WRITES;
                0xeb MemoryFill "memory.fill" [] Fixed(&[I32; 3], None), MEMORY | TRAPS | WRITES;
                0xec TableInit "table.init" [Element, Table] Fixed(&[I32; 3], None), TRAPS | WRITES;
                0xed ElemDrop "elem.drop" [Element] Fixed(&[], None), WRITES;
                0xee TableCopy "table.copy" [Table, Table] Fixed(&[I32; 3], None), TRAPS | WRITES;
                0xef TableGrow "table.grow" [Table] Generic(&[None, Some(I32)], Some(Some(I32))), WRITES;
                0xf0 TableSize "table.size" [Table] Fixed(&[], Some(I32)), READS;
                0xf1 TableFill "table.fill" [Table] Generic(&[Some(I32), None, Some(I32)], None), TRAPS | WRITES;
            }
        }
    };
}
pub(crate) use opcode_table;

/// What an entry of [`Inst::imm`](super::Inst::imm) is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Immediate {
    /// Bytes added to an address, without wrapping.
    Offset,
    /// The index of an instruction.
    Label,
    /// Takes both entries: the start and the length of a run of [`Body::targets`](super::Body::targets).
    Labels,
    Function,
    Type,
    Table,
    Global,
    Data,
    Element,
}

/// The types of an opcode's arguments and results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Typing {
    /// The arguments, and the result if there is one.
    Fixed(&'static [ValType], Option<ValType>),
    /// The same, where `None` stands for the type in the global or the table that the first immediate names.
    Generic(&'static [Option<ValType>], Option<Option<ValType>>),
    /// `T -> T`.
    Copy,
    /// `(T, T, i32) -> T`: the first argument if the last is not zero, else the second.
    Select,
    /// Any reference to `i32`.
    IsNull,
    /// The callee's type. An indirect call takes the table index as one more argument, the last. A tail call has no
    /// results, and its callee returns what the caller does.
    Call,
    /// The results of the function, as arguments.
    Return,
}

const PURE: u8 = 0;
const TRAPS: u8 = 1;
const READS: u8 = 2;
const WRITES: u8 = 4;
const MEMORY: u8 = 8;
const ENDS: u8 = 16;

/// One row of the table.
#[derive(Debug)]
pub struct Info {
    pub name: &'static str,
    pub immediates: &'static [Immediate],
    pub typing: Typing,
    /// The bytes that a load or a store touches; zero for other opcodes.
    pub width: u8,
    effects: u8,
}

macro_rules! define_ops {
    (
        unary { $($un:literal $u:ident $uname:literal ($ua:ident) -> $ur:ident = $uf:ident $(, $ue:ident)?;)* }
        binary {
            $($bn:literal $b:ident $bname:literal ($ba:ident, $bb:ident) -> $br:ident = $bf:ident $(, $be:ident)?;)*
        }
        load { $($ln:literal $l:ident $lname:literal $lm:ident -> $lr:ident;)* }
        store { $($sn:literal $s:ident $sname:literal $sa:ident -> $sm:ident;)* }
        other { $($on:literal $o:ident $oname:literal [$($oi:ident),*] $ot:expr, $oe:expr;)* }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u8)]
        pub enum Op {
            $($o = $on,)* $($l = $ln,)* $($s = $sn,)* $($u = $un,)* $($b = $bn,)*
        }

        impl Op {
            pub const ALL: &[Op] = &[$(Op::$o,)* $(Op::$l,)* $(Op::$s,)* $(Op::$u,)* $(Op::$b,)*];

            const fn row(self) -> Info {
                use {Typing::*, ValType::*};
                let (name, immediates, typing, width, effects): (_, &[Immediate], _, _, _) = match self {
                    $(Op::$u => ($uname, &[], Fixed(&[$ua], Some($ur)), 0, PURE $(| $ue)?),)*
                    $(Op::$b => ($bname, &[], Fixed(&[$ba, $bb], Some($br)), 0, PURE $(| $be)?),)*
                    $(Op::$l => {
                        let typing = Fixed(&[I32], Some($lr));
                        ($lname, &[Immediate::Offset], typing, size_of::<$lm>(), MEMORY | TRAPS | READS)
                    })*
                    $(Op::$s => {
                        let typing = Fixed(&[I32, $sa], None);
                        ($sname, &[Immediate::Offset], typing, size_of::<$sm>(), MEMORY | TRAPS | WRITES)
                    })*
                    $(Op::$o => ($oname, &[$(Immediate::$oi),*], $ot, 0, $oe),)*
                };
                Info { name, immediates, typing, width: width as u8, effects }
            }

            /// Whether this is arithmetic, a comparison or a conversion: a function of its arguments alone.
            #[inline]
            pub const fn is_scalar(self) -> bool {
                matches!(self, $(Op::$u)|* | $(Op::$b)|*)
            }

            #[inline]
            pub const fn is_load(self) -> bool {
                matches!(self, $(Op::$l)|*)
            }

            #[inline]
            pub const fn is_store(self) -> bool {
                matches!(self, $(Op::$s)|*)
            }

            /// Whether this is a load that extends the sign of what it reads.
            pub fn loads_signed(self) -> bool {
                match self {
                    $(Op::$l => $lm::MIN != 0,)*
                    _ => false,
                }
            }
        }
    };
}
opcode_table!(define_ops);

static BY_NUMBER: [Option<Op>; 256] = {
    let (mut ops, mut at) = ([None; 256], 0);
    while at < Op::ALL.len() {
        ops[Op::ALL[at] as usize] = Some(Op::ALL[at]);
        at += 1;
    }
    ops
};

static ROWS: [Info; 256] = {
    let (mut rows, mut at) = ([const { Op::Unreachable.row() }; 256], 0);
    while at < Op::ALL.len() {
        rows[Op::ALL[at] as usize] = Op::ALL[at].row();
        at += 1;
    }
    rows
};

impl Op {
    #[inline]
    pub fn from_number(number: u8) -> Option<Op> {
        BY_NUMBER[usize::from(number)]
    }

    pub fn from_name(name: &str) -> Option<Op> {
        Op::ALL.iter().copied().find(|op| op.name() == name)
    }

    #[inline]
    pub const fn info(self) -> &'static Info {
        &ROWS[self as usize]
    }

    pub fn name(self) -> &'static str {
        self.info().name
    }

    #[inline]
    pub const fn can_trap(self) -> bool {
        self.info().effects & TRAPS != 0
    }

    /// Whether the result depends on memory, a global or a table.
    pub fn reads_state(self) -> bool {
        self.info().effects & READS != 0
    }

    pub fn writes_state(self) -> bool {
        self.info().effects & WRITES != 0
    }

    /// Whether its arguments can make it take any length of time. A guest polls after it, as it does in a loop.
    pub fn is_bulk(self) -> bool {
        use Op::*;
        matches!(self, MemoryInit | MemoryCopy | MemoryFill | TableInit | TableCopy | TableFill)
    }

    /// Whether the module must have a memory.
    pub fn needs_memory(self) -> bool {
        self.info().effects & MEMORY != 0
    }

    /// Whether control can pass to anything but the next instruction of the function.
    #[inline]
    pub fn ends_block(self) -> bool {
        use Op::*;
        matches!(self, Unreachable | Jump | JumpIf | JumpUnless | JumpTable | Return | TailCall | TailCallIndirect)
    }

    /// Whether control can pass to the next instruction.
    #[inline]
    pub fn falls_through(self) -> bool {
        self.info().effects & ENDS == 0
    }
}
