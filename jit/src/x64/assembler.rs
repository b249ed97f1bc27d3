//! Collects a function's instructions, shortens its jumps, pads it, and puts its constants and jump tables behind it.
//!
//! Instructions of a known length go straight into a buffer. A jump or a padding is noted as a *gap* in that buffer,
//! whose length is settled at the end: each starts at its longest, so a jump that is found to be short stays short.

use super::encoding::{Form, Rm, Size, Template, Window, x64};
use super::inst::Cc;
use super::registers::{RAX, Register};
use crate::index::{Table, key};

key!(Label "l");

/// The start of the code is a multiple of this.
pub const ALIGNMENT: usize = 32;

/// A place in the code, before the lengths of the gaps are known.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    bytes: u32,
    gaps: u32,
}

#[derive(Clone, Copy)]
enum Filler {
    Jump(Option<Cc>, Label),
    Align,
    /// Keeps the target of the next call within one aligned word, so that it can be changed while it runs.
    CallPadding,
}

struct Gap {
    at: u32,
    len: u8,
    filler: Filler,
}

enum Word {
    Bits(u64),
    AddressOf(Label),
}

#[derive(Default)]
pub(super) struct Assembler {
    /// Longer than `len`, by a window at least.
    buffer: Vec<u8>,
    len: usize,
    gaps: Vec<Gap>,
    labels: Table<Label, Mark>,
    pool: Vec<Word>,
    /// The end of each instruction that refers to the pool, the length of its immediate, and the word.
    references: Vec<(Mark, u8, u32)>,
}

/// Machine code that can be put anywhere.
pub struct Code {
    pub bytes: Vec<u8>,
    /// The places of the words to which the code's own address must be added.
    pub relocations: Vec<u32>,
    /// For each number of gaps, their total length.
    shifts: Vec<u32>,
}

impl Code {
    pub(super) fn offset(&self, mark: Mark) -> u32 {
        mark.bytes + self.shifts[mark.gaps as usize]
    }
}

const SHORT_JUMP: u8 = 2;
/// Shortening one jump can bring another into range. More rounds than these gain next to nothing.
const ROUNDS: usize = 2;

impl Assembler {
    pub fn with_capacity(bytes: usize) -> Assembler {
        Assembler {
            buffer: vec![0; bytes],
            gaps: Vec::with_capacity(bytes / 16),
            labels: Table::with_capacity(bytes / 12),
            ..Assembler::default()
        }
    }

    pub fn mark(&self) -> Mark {
        Mark { bytes: self.len as u32, gaps: self.gaps.len() as u32 }
    }

    pub fn label(&mut self) -> Label {
        self.labels.add(Mark::default())
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label] = self.mark();
    }

    #[cold]
    fn grow(&mut self) {
        self.buffer.resize(2 * self.len + size_of::<Window>(), 0);
    }

    #[inline]
    fn window(&mut self) -> &mut Window {
        if self.buffer.len() < self.len + size_of::<Window>() {
            self.grow();
        }
        self.buffer[self.len..].first_chunk_mut().expect("it was just made long enough")
    }

    /// An instruction that has no operands to fill in.
    #[inline]
    pub fn plain(&mut self, template: Template) {
        self.window()[..16].copy_from_slice(&template.bytes.to_le_bytes());
        self.len += template.len;
    }

    /// An instruction with two operands, in whichever order the template has them.
    #[inline(always)]
    pub fn binary(&mut self, form: impl Into<Form>, size: impl Into<Size>, register: Register, rm: impl Into<Rm>) {
        self.ternary(form.into(), size.into(), register, RAX, rm.into());
    }

    #[inline(always)]
    pub fn unary(&mut self, form: impl Into<Form>, size: impl Into<Size>, rm: impl Into<Rm>) {
        self.binary(form, size, RAX, rm);
    }

    #[inline(always)]
    pub fn ternary(&mut self, form: Form, size: Size, register: Register, third: Register, rm: Rm) {
        self.len += form.encode(self.window(), size, register, third, rm);
        if let Rm::Pool(word) = rm {
            self.references.push((self.mark(), form.imm_len, word));
        }
    }

    /// May change the flags.
    pub fn load_bits(&mut self, to: Register, bits: u64) {
        let (low, high) = (u128::from(to.code() & 7), u128::from(to.code() >> 3));
        match (u32::try_from(bits), i32::try_from(bits as i64)) {
            (Ok(0), _) => self.binary(x64!(xor eax, [rax]), false, to, to),
            (Ok(bits), _) => {
                self.plain(Template { bytes: 0x41, len: high as usize });
                let template = x64!(mov eax, bits as i32);
                self.plain(Template { bytes: template.bytes | low, ..template });
            }
            (_, Ok(bits)) => self.unary(x64!(mov DWORD [rax], bits), true, to),
            _ => {
                let template = x64!(mov rax, QWORD bits as i64);
                self.plain(Template { bytes: template.bytes | low << 8 | high, ..template });
            }
        }
    }

    pub fn literal(&mut self, bits: u64) -> Rm {
        const RECENT: usize = 16;
        let mut recent = self.pool.iter().enumerate().rev().take(RECENT);
        let known = recent.find(|(_, word)| matches!(word, Word::Bits(other) if *other == bits)).map(|(at, _)| at);
        Rm::Pool(known.unwrap_or_else(|| {
            self.pool.push(Word::Bits(bits));
            self.pool.len() - 1
        }) as u32)
    }

    pub fn table(&mut self, labels: impl Iterator<Item = Label>) -> Rm {
        let start = self.pool.len();
        self.pool.extend(labels.map(Word::AddressOf));
        Rm::Pool(start as u32)
    }

    fn gap(&mut self, len: u8, filler: Filler) {
        self.gaps.push(Gap { at: self.len as u32, len, filler });
    }

    pub fn jump(&mut self, to: Label) {
        self.gap(5, Filler::Jump(None, to));
    }

    pub fn jump_if(&mut self, cc: Cc, to: Label) {
        self.gap(6, Filler::Jump(Some(cc), to));
    }

    pub fn align(&mut self) {
        self.gap(ALIGNMENT as u8 - 1, Filler::Align);
    }

    /// A call or a jump whose last four bytes are left for the linker.
    pub fn link(&mut self, is_call: bool) {
        self.gap(3, Filler::CallPadding);
        self.plain(Template { bytes: if is_call { 0xe8 } else { 0xe9 }, len: 5 });
    }

    /// Settles the length of each gap, and gives the running totals.
    fn relax(&mut self) -> Vec<u32> {
        let mut shifts = vec![0; self.gaps.len() + 1];
        for _ in 0..ROUNDS {
            (0..self.gaps.len()).for_each(|nth| shifts[nth + 1] = shifts[nth] + u32::from(self.gaps[nth].len));
            for (nth, gap) in self.gaps.iter_mut().enumerate() {
                if let Filler::Jump(_, label) = gap.filler {
                    let Mark { bytes, gaps } = self.labels[label];
                    let distance = (bytes + shifts[gaps as usize]).wrapping_sub(gap.at + shifts[nth + 1]) as i32;
                    gap.len = if i8::try_from(distance).is_ok() { SHORT_JUMP } else { gap.len };
                }
            }
        }
        for (nth, gap) in self.gaps.iter_mut().enumerate() {
            let offset = gap.at + shifts[nth];
            gap.len = match gap.filler {
                Filler::Jump(..) => gap.len,
                Filler::Align => (offset.next_multiple_of(ALIGNMENT as u32) - offset) as u8,
                Filler::CallPadding if (offset + 1) % 8 > 4 => (8 - (offset + 1) % 8) as u8,
                Filler::CallPadding => 0,
            };
            shifts[nth + 1] = shifts[nth] + u32::from(gap.len);
        }
        shifts
    }

    pub fn finish(mut self) -> Code {
        let shifts = self.relax();
        let text_len = self.len + shifts[self.gaps.len()] as usize;
        let pool_start = text_len.next_multiple_of(8);
        let mut bytes = Vec::with_capacity(pool_start + 8 * self.pool.len());
        let mut code = Code { bytes: Vec::new(), relocations: Vec::new(), shifts };
        let mut copied = 0;
        for &Gap { at, len, filler } in &self.gaps {
            bytes.extend_from_slice(&self.buffer[copied..at as usize]);
            copied = at as usize;
            match filler {
                Filler::Jump(cc, label) => {
                    let distance = code.offset(self.labels[label]).wrapping_sub(bytes.len() as u32 + u32::from(len));
                    let [a, b, c, d] = distance.to_le_bytes();
                    match (cc, len) {
                        (None, SHORT_JUMP) => bytes.extend([0xeb, a]),
                        (Some(Cc(cc)), SHORT_JUMP) => bytes.extend([0x70 + cc, a]),
                        (None, _) => bytes.extend([0xe9, a, b, c, d]),
                        (Some(Cc(cc)), _) => bytes.extend([0x0f, 0x80 + cc, a, b, c, d]),
                    }
                }
                Filler::Align => pad(&mut bytes, len.into()),
                // A prefix that means nothing in 64-bit code, and unlike a `nop` takes no time.
                Filler::CallPadding => bytes.extend(std::iter::repeat_n(0x2e, len.into())),
            }
        }
        bytes.extend_from_slice(&self.buffer[copied..self.len]);
        bytes.resize(pool_start, 0xcc);

        for &(end, imm_len, word) in &self.references {
            let end = code.offset(end) as usize;
            let distance = (pool_start + 8 * word as usize - end) as u32;
            bytes[end - usize::from(imm_len) - 4..][..4].copy_from_slice(&distance.to_le_bytes());
        }
        for word in &self.pool {
            let bits = match *word {
                Word::Bits(bits) => bits,
                Word::AddressOf(label) => {
                    code.relocations.push(bytes.len() as u32);
                    code.offset(self.labels[label]).into()
                }
            };
            bytes.extend(bits.to_le_bytes());
        }
        Code { bytes, ..code }
    }
}

/// Appends the fewest instructions that do nothing in `len` bytes.
fn pad(bytes: &mut Vec<u8>, mut len: usize) {
    const NOPS: [&[u8]; 10] = [
        b"\x90",
        b"\x66\x90",
        b"\x0f\x1f\0",
        b"\x0f\x1f\x40\0",
        b"\x0f\x1f\x44\0\0",
        b"\x66\x0f\x1f\x44\0\0",
        b"\x0f\x1f\x80\0\0\0\0",
        b"\x0f\x1f\x84\0\0\0\0\0",
        b"\x66\x0f\x1f\x84\0\0\0\0\0",
        b"\x66\x66\x0f\x1f\x84\0\0\0\0\0",
    ];
    while len > 0 {
        let nop = NOPS[len.min(NOPS.len()) - 1];
        bytes.extend_from_slice(nop);
        len -= nop.len();
    }
}

#[cfg(test)]
mod tests;
