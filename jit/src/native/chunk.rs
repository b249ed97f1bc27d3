//! Memory for code. It never moves, and is never writable and executable at one address: its pages are mapped twice.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Once, PoisonError, RwLock};

use super::mapping::{self, Mapping};

/// The end of each chunk, by its start.
static CHUNKS: RwLock<BTreeMap<usize, usize>> = RwLock::new(BTreeMap::new());
/// How often the process has forked. Parent and child share the chunks from before, so neither writes to them again.
static FORKS: AtomicUsize = AtomicUsize::new(0);

/// Whether an address is in the code memory of any module.
pub(super) fn is_code(address: usize) -> bool {
    let chunks = CHUNKS.read().unwrap_or_else(PoisonError::into_inner);
    chunks.range(..=address).next_back().is_some_and(|(_, &end)| address < end)
}

pub(super) struct Chunk {
    executable: Mapping,
    writable: Mapping,
    used: usize,
    forks: usize,
}

impl Chunk {
    pub fn new(len: usize) -> io::Result<Chunk> {
        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Relaxed);
        }
        static COUNT_FORKS: Once = Once::new();
        // SAFETY: the handler only counts.
        COUNT_FORKS.call_once(|| _ = unsafe { libc::pthread_atfork(Some(count_fork), None, None) });

        let (executable, writable) = mapping::pair(len)?;
        let chunk = Chunk { executable, writable, used: 0, forks: FORKS.load(Relaxed) };
        CHUNKS.write().unwrap_or_else(PoisonError::into_inner).insert(chunk.range().start, chunk.range().end);
        Ok(chunk)
    }

    /// The addresses at which the code runs.
    pub fn range(&self) -> Range<usize> {
        self.executable.0.clone()
    }

    fn is_open(&self) -> bool {
        self.forks == FORKS.load(Relaxed)
    }

    pub fn room(&self) -> usize {
        if self.is_open() { self.writable.0.len() - self.used } else { 0 }
    }

    /// The address that the next bytes will have, with this alignment.
    pub fn next(&self, alignment: usize) -> usize {
        self.range().start + self.used.next_multiple_of(alignment)
    }

    pub fn append(&mut self, bytes: &[u8], alignment: usize) -> usize {
        let start = self.used.next_multiple_of(alignment);
        assert!(start + bytes.len() <= self.writable.0.len());
        // SAFETY: the range is in the mapping, and nothing runs there yet.
        unsafe { self.writable.start().add(start).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        self.used = start + bytes.len();
        self.range().start + start
    }

    /// Changes four bytes within an aligned word of code that may be running. A processor sees all or none of that.
    pub fn patch(&mut self, address: usize, bytes: u32) {
        let offset = address - self.range().start;
        assert!(offset + 4 <= self.used && offset % 8 <= 4);
        if self.is_open() {
            // SAFETY: the word is aligned and in the mapping, and only the holder of `self` writes to it.
            let word = unsafe { AtomicU64::from_ptr(self.writable.start().add(offset & !7).cast()) };
            let shift = 8 * (offset % 8);
            word.store(word.load(Relaxed) & !(0xffff_ffff << shift) | u64::from(bytes) << shift, Release);
        }
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        CHUNKS.write().unwrap_or_else(PoisonError::into_inner).remove(&self.range().start);
    }
}
