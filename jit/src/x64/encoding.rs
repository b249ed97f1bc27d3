//! Gives an instruction from `dynasm!` its operands, in the shortest form.
//!
//! `dynasm!` must assume the worst of a register that is chosen at run time: a REX prefix, an index byte and a long
//! displacement. So each instruction is written as a *template* on `eax`, `xmm0` and `[rax]`, whose fields are all
//! zero, and the real operands are put in here.
//!
//! Intel's *Software Developer's Manual*, volume 2, ch. 2.

use dynasmrt::{AssemblyOffset, DynasmApi};

use super::registers::{RSP, Register};

/// One instruction, in Intel's syntax.
macro_rules! x64 {
    ($($code:tt)*) => {{
        #[allow(unused_imports, reason = "only some instructions call its methods")]
        use dynasmrt::DynasmApi;
        let mut template = $crate::x64::encoding::Template::default();
        dynasmrt::dynasm!(template; .arch x64; $($code)*);
        template
    }};
}
pub(super) use x64;

/// The bytes of an instruction, from the lowest.
#[derive(Clone, Copy, Default)]
pub(super) struct Template {
    pub bytes: u128,
    pub len: usize,
}

impl Template {
    /// For an instruction that only has a 64-bit form.
    pub fn without_rex(self) -> Template {
        Template { bytes: self.bytes >> 8, len: self.len - 1 }
    }
}

/// The operand that may be memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rm {
    Register(Register),
    Memory {
        base: Option<Register>,
        index: Option<Register>,
        shift: u8,
        disp: i32,
    },
    /// Eight bytes beside the code, by their number.
    Pool(u32),
}

impl Rm {
    pub fn at(base: Register, disp: usize) -> Rm {
        Rm::Memory { base: Some(base), index: None, shift: 0, disp: disp as i32 }
    }
}

impl From<Register> for Rm {
    fn from(register: Register) -> Rm {
        Rm::Register(register)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Size {
    /// As in the template, except that a register may stand for its low byte.
    Byte,
    Template,
    Wide,
}

impl From<bool> for Size {
    fn from(wide: bool) -> Size {
        if wide { Size::Wide } else { Size::Template }
    }
}

/// A template, taken apart. This is done while hotphi is compiled, wherever the template is constant.
#[derive(Clone, Copy)]
pub(super) struct Form {
    /// Zero for none.
    prefix: u8,
    /// The opcode map and the implied prefix, if the template has a VEX prefix.
    vex: Option<(u8, u8)>,
    opcode: u32,
    opcode_len: u8,
    /// The middle field of the ModRM byte, where that is part of the opcode.
    extension: u8,
    imm: u32,
    pub imm_len: u8,
}

impl From<Template> for Form {
    #[inline(always)]
    fn from(Template { bytes, len }: Template) -> Form {
        let byte = |at: usize| (bytes >> (8 * at)) as u8;
        let (prefix, vex, start) = match byte(0) {
            0x66 | 0xf2 | 0xf3 => (byte(0), None, 1),
            0xc5 => (0, Some((1, byte(1) & 3)), 2),
            0xc4 => (0, Some((byte(1) & 31, byte(2) & 3)), 3),
            _ => (0, None, 0),
        };
        let opcode_len = match (vex, byte(start), byte(start + 1)) {
            (None, 0x0f, 0x38 | 0x3a) => 3,
            (None, 0x0f, _) => 2,
            _ => 1,
        };
        let (modrm, tail) = (byte(start + opcode_len), start + opcode_len + 1);
        debug_assert!(modrm & 0xc7 == 0 && (vex.is_some() || byte(start) & 0xf0 != 0x40), "not a template");
        let (opcode, imm) = ((bytes >> (8 * start)) as u32, (bytes >> (8 * tail)) as u32);
        Form { prefix, vex, opcode, opcode_len: opcode_len as u8, extension: modrm, imm, imm_len: (len - tail) as u8 }
    }
}

/// Room for any instruction, and for the whole words in which its parts are written.
pub(super) type Window = [u8; 32];

impl Form {
    /// Adds to the last byte of the opcode, which is where a condition goes.
    pub fn plus(self, number: u8) -> Form {
        Form { opcode: self.opcode + (u32::from(number) << (8 * (self.opcode_len - 1))), ..self }
    }

    /// For arithmetic with an immediate: the form that extends the sign of one byte, if that is enough.
    #[inline(always)]
    pub fn shortened(self) -> Form {
        let is_small = self.imm_len > 1 && i8::try_from(self.imm as i32).is_ok();
        if is_small { Form { opcode: self.opcode | 2, imm_len: 1, ..self } } else { self }
    }

    /// Writes the instruction, and gives its length. `third` is the operand that only a VEX prefix has room for.
    #[inline(always)]
    pub fn encode(self, out: &mut Window, size: Size, register: Register, third: Register, rm: Rm) -> usize {
        let mut len = 0;
        let mut put = |word: u32, bytes: u8| {
            out[len & 15..][..4].copy_from_slice(&word.to_le_bytes());
            len += usize::from(bytes);
        };
        let (base, index) = match rm {
            Rm::Register(register) => (register.code(), 0),
            Rm::Memory { base, index, .. } => (base.map_or(0, Register::code), index.map_or(0, Register::code)),
            Rm::Pool(_) => (0, 0),
        };
        let (wide, high) = (u8::from(size == Size::Wide), (register.code() >> 3) << 2 | (index >> 3) << 1 | base >> 3);
        if let Some((map, prefix)) = self.vex {
            let last = (!third.code() & 15) << 3 | prefix;
            match (map, wide, high & 3) {
                (1, 0, 0) => put(u32::from_le_bytes([0xc5, (!high & 4) << 5 | last, 0, 0]), 2),
                _ => put(u32::from_le_bytes([0xc4, !high << 5 | map, wide << 7 | last, 0]), 3),
            }
        } else {
            let names_low_byte =
                size == Size::Byte && (register.code() >= 4 || (matches!(rm, Rm::Register(_)) && base >= 4));
            put(self.prefix.into(), (self.prefix != 0).into());
            put((0x40 | wide << 3 | high).into(), (wide | high != 0 || names_low_byte).into());
        }
        put(self.opcode, self.opcode_len);

        const SIB: u8 = 4;
        const NO_BASE: u8 = 5;
        let (middle, base) = (self.extension | (register.code() & 7) << 3, base & 7);
        match rm {
            Rm::Register(_) => put((0xc0 | middle | base).into(), 1),
            Rm::Pool(_) => {
                put((middle | NO_BASE).into(), 1);
                put(0, 4);
            }
            Rm::Memory { base: given, index, shift, disp } => {
                let (mode, base, disp_len) = match given {
                    None => (0, NO_BASE, 4),
                    Some(_) if disp == 0 && base != NO_BASE => (0, base, 0),
                    Some(_) if i8::try_from(disp).is_ok() => (0x40, base, 1),
                    Some(_) => (0x80, base, 4),
                };
                if index.is_none() && given.is_some() && base != SIB {
                    put((mode | middle | base).into(), 1);
                } else {
                    let sib = shift << 6 | (index.unwrap_or(RSP).code() & 7) << 3 | base;
                    put(u32::from_le_bytes([mode | middle | SIB, sib, 0, 0]), 2);
                }
                put(disp as u32, disp_len);
            }
        }
        put(self.imm, self.imm_len);
        len
    }
}

impl DynasmApi for Template {
    fn offset(&self) -> AssemblyOffset {
        AssemblyOffset(self.len)
    }

    #[inline(always)]
    fn push(&mut self, byte: u8) {
        self.bytes |= u128::from(byte) << (8 * self.len);
        self.len += 1;
    }

    fn align(&mut self, _: usize, _: u8) {
        unreachable!("a template is one instruction")
    }
}

impl<B: std::borrow::Borrow<u8>> Extend<B> for Template {
    #[inline(always)]
    fn extend<I: IntoIterator<Item = B>>(&mut self, bytes: I) {
        bytes.into_iter().for_each(|byte| self.push(*byte.borrow()));
    }
}
