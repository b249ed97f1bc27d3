//! The guest's memory, with each of its pointers checked. A bad one is `EFAULT`.

use std::ops::Range;

use super::abi::{Errno, Outcome, require};

/// As Linux's `PATH_MAX`.
const MAX_PATH: u32 = 4096;
/// As Linux's `IOV_MAX`. A transfer may always be short, so the rest are left for the next call.
const MAX_BUFFERS: usize = 1024;

pub struct GuestMemory<'a>(pub &'a mut [u8]);

impl GuestMemory<'_> {
    pub fn span(&self, start: u32, len: u64) -> Outcome<Range<usize>> {
        let end = u64::from(start) + len;
        require(end <= self.0.len() as u64, Errno::FAULT).map(|()| start as usize..end as usize)
    }

    pub fn bytes_mut(&mut self, start: u32, len: u32) -> Outcome<&mut [u8]> {
        self.span(start, len.into()).map(|span| &mut self.0[span])
    }

    /// An array of records of `N` bytes.
    pub fn records<const N: usize>(&self, start: u32, count: u32) -> Outcome<&[[u8; N]]> {
        Ok(self.0[self.span(start, u64::from(count) * N as u64)?].as_chunks().0)
    }

    pub fn path(&self, start: u32, len: u32) -> Outcome<&str> {
        let bytes = &self.0[self.span(start, len.into())?];
        require(len < MAX_PATH, Errno::NAMETOOLONG)?;
        Ok(str::from_utf8(bytes).map_err(|_| Errno::ILSEQ)?)
    }

    /// The buffers that an array of vectors names, without the empty ones, and few enough for their size to be a `u32`.
    pub fn buffers(&self, vectors: u32, count: u32) -> Outcome<Vec<Range<usize>>> {
        let (mut buffers, mut room) = (Vec::new(), u32::MAX);
        for vector in self.records::<8>(vectors, count)? {
            let (start, len) = (field::<4>(vector, 0) as u32, field::<4>(vector, 4).min(room.into()));
            if len > 0 && buffers.len() < MAX_BUFFERS {
                buffers.push(self.span(start, len)?);
                room -= len as u32;
            }
        }
        Ok(buffers)
    }

    pub fn write(&mut self, start: u32, bytes: &[u8]) -> Outcome {
        self.span(start, bytes.len() as u64).map(|span| self.0[span].copy_from_slice(bytes))
    }

    pub fn write_size(&mut self, at: u32, size: usize) -> Outcome {
        self.write(at, &u32::try_from(size).map_err(|_| Errno::OVERFLOW)?.to_le_bytes())
    }

    /// Writes a record of eight-byte words. Narrower fields share a word, the first in its low bits.
    pub fn write_words<const N: usize>(&mut self, at: u32, words: [u64; N]) -> Outcome {
        self.write(at, words.map(u64::to_le_bytes).as_flattened())
    }
}

/// The unsigned number of `N` bytes at `offset` in a record.
pub fn field<const N: usize>(record: &[u8], offset: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes[..N].copy_from_slice(&record[offset..offset + N]);
    u64::from_le_bytes(bytes)
}
