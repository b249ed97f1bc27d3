//! Looks for room before work that fills the heap, since to run out there would abort the process.
//!
//! The system is asked for the addresses, which are given straight back. That finds a limit such as `ulimit -v`, unless
//! another thread takes the room first.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapOptions;

use crate::LoadError;

/// Small needs are added up, and the system is asked once for so many bytes of them.
const BATCH: usize = 16 << 20;
/// Covers the next batch, and the steps in which an allocator grows.
const MARGIN: usize = 3 * BATCH;

/// Fails if the process may lack room for `count` items that take up to `bytes_each` of the heap.
#[inline]
pub fn check(count: usize, bytes_each: usize) -> Result<(), LoadError> {
    static UNCHECKED: AtomicUsize = AtomicUsize::new(0);
    let bytes = count.saturating_mul(bytes_each);
    if UNCHECKED.fetch_add(bytes.min(BATCH), Relaxed).saturating_add(bytes) >= BATCH {
        ask(bytes.saturating_add(MARGIN))?;
        UNCHECKED.store(0, Relaxed);
    }
    Ok(())
}

#[cold]
fn ask(bytes: usize) -> Result<(), LoadError> {
    let map = MmapOptions::new().len(bytes).no_reserve_swap().map_anon();
    map.map(drop).map_err(|why| LoadError::new(format!("this may need {} MiB of memory: {why}", bytes >> 20)))
}
