//! Reads the numbers, strings and lists of an untrusted file. Nothing is allocated for a count, only for what is read.

use std::ops::Range;

use crate::LoadError;
use crate::limits::Limit;

pub(super) type Result<T> = std::result::Result<T, LoadError>;

pub(super) struct Reader<'a> {
    /// The file, as far as the end of the current section.
    pub bytes: &'a [u8],
    pub at: usize,
    /// What ends where `bytes` does.
    pub whole: &'static str,
}

pub(super) fn error<T>(message: impl Into<String>, at: usize) -> Result<T> {
    Err(LoadError::at_offset(message, at as u64))
}

impl Reader<'_> {
    /// Steps over `count` bytes, and says where they are.
    #[inline]
    pub fn skip(&mut self, count: usize) -> Result<Range<usize>> {
        if count > self.bytes.len() - self.at {
            return error(format!("the {} ends too soon", self.whole), self.bytes.len());
        }
        self.at += count;
        Ok(self.at - count..self.at)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.bytes[self.skip(N)?].try_into().expect("the range is that long"))
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    /// Unsigned LEB128 of at most `bits` bits.
    #[inline]
    fn leb128(&mut self, bits: u32) -> Result<u64> {
        let (start, mut number) = (self.at, 0_u128);
        for shift in (0..bits).step_by(7) {
            let byte = self.byte()?;
            number |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 && number >> bits == 0 {
                return Ok(number as u64);
            }
        }
        error(format!("a number does not fit in {bits} bits"), start)
    }

    #[inline]
    pub fn number(&mut self) -> Result<u32> {
        self.leb128(32).map(|number| number as u32)
    }

    /// A zigzag number of at most `bits` bits.
    #[inline]
    pub fn signed(&mut self, bits: u32) -> Result<i64> {
        self.leb128(bits).map(|number| (number >> 1) as i64 ^ -((number & 1) as i64))
    }

    /// A number that `limit` allows.
    pub fn count(&mut self, limit: Limit) -> Result<usize> {
        let (start, count) = (self.at, self.number()?);
        within(limit, count.into(), start).map(|()| count as usize)
    }

    /// A byte that stands for one of `codes`.
    pub fn code<T: Copy>(&mut self, codes: &[T], noun: &str) -> Result<T> {
        let (start, code) = (self.at, self.byte()?);
        look_up(codes, code.into(), noun, start)
    }

    pub fn flag(&mut self) -> Result<bool> {
        self.code(&[false, true], "flag")
    }

    /// Steps over a length and that many bytes.
    pub fn blob(&mut self) -> Result<Range<usize>> {
        let length = self.number()?;
        self.skip(length as usize)
    }

    pub fn string(&mut self) -> Result<String> {
        let range = self.blob()?;
        str::from_utf8(&self.bytes[range.clone()])
            .map(String::from)
            .or_else(|bad| error("a name is not UTF-8", range.start + bad.valid_up_to()))
    }

    pub fn list<T>(&mut self, limit: Limit, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.count(limit)?).map(|_| read(self)).collect()
    }

    pub fn option<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.flag()?.then(|| read(self)).transpose()
    }
}

pub(super) fn within(limit: Limit, count: u64, at: usize) -> Result<()> {
    limit.check(count).or_else(|over| error(over.message, at))
}

pub(super) fn look_up<T: Copy>(codes: &[T], code: u32, noun: &str, at: usize) -> Result<T> {
    codes.get(code as usize).map_or_else(|| error(format!("there is no {noun} with the code {code}"), at), |&it| Ok(it))
}
