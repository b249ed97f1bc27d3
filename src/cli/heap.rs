//! The command's allocator: the system's, behind a cache of freed blocks for each thread.
//!
//! Compiling a function makes a hundred tables and frees them, and the next function wants the same again. From the cache
//! that takes a tenth of the instructions. An allocator is for a process's owner to choose, so the library has none.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;

/// Every cached block has this alignment, and a multiple of it for its size.
const GRAIN: usize = 16;
const LARGEST: usize = 16 << 10;
/// The bytes that a thread keeps.
const MOST_KEPT: usize = 2 << 20;
const CLASSES: usize = class_of(LARGEST).0 + 1;

/// The number and the size of the smallest class that holds `size` bytes. There are four to each doubling.
#[inline(always)]
const fn class_of(size: usize) -> (usize, usize) {
    let step = ((size - 1) | (4 * GRAIN)).ilog2() - 2;
    let steps = ((size - 1) >> step) + 1;
    (4 * (step - GRAIN.ilog2()) as usize + steps - 1, steps << step)
}

/// The class of a request, and what the system is asked for in its stead.
#[inline(always)]
fn classify(layout: Layout) -> Option<(usize, Layout)> {
    let (class, size) = class_of(layout.size());
    // SAFETY: the size is small, and the alignment a power of two.
    (layout.size() <= LARGEST && layout.align() <= GRAIN)
        .then(|| (class, unsafe { Layout::from_size_align_unchecked(size, GRAIN) }))
}

struct Cache {
    /// For each class, a list of free blocks, each of which begins with the address of the next.
    free: [Cell<*mut u8>; CLASSES],
    kept: Cell<usize>,
}

thread_local! {
    static CACHE: Cache = const { Cache { free: [const { Cell::new(null_mut()) }; CLASSES], kept: Cell::new(0) } };
}

impl Cache {
    #[inline(always)]
    fn take(&self, class: usize, whole: Layout) -> Option<*mut u8> {
        let block = Some(self.free[class].get()).filter(|block| !block.is_null())?;
        // SAFETY: `keep` wrote the link.
        self.free[class].set(unsafe { block.cast::<*mut u8>().read() });
        self.kept.set(self.kept.get() - whole.size());
        Some(block)
    }

    /// Safety: the block is free, and came from the system with the layout `whole`, which is that of the class.
    #[inline(always)]
    unsafe fn keep(&self, class: usize, whole: Layout, block: *mut u8) -> bool {
        let has_room = self.kept.get() < MOST_KEPT;
        if has_room {
            // SAFETY: passed on to the caller.
            unsafe { block.cast::<*mut u8>().write(self.free[class].replace(block)) };
            self.kept.set(self.kept.get() + whole.size());
        }
        has_room
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        let mut size = 1;
        while let Some((class, whole)) = Layout::from_size_align(size, GRAIN).ok().and_then(classify) {
            // SAFETY: as `keep` was promised.
            std::iter::from_fn(|| self.take(class, whole)).for_each(|block| unsafe { System.dealloc(block, whole) });
            size = whole.size() + 1;
        }
    }
}

pub struct Heap;

// SAFETY: each block is the system's, with the layout that `classify` gives or else its own, and has one owner at a time.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: passed on to the caller.
        let Some((class, whole)) = classify(layout) else { return unsafe { System.alloc(layout) } };
        let cached = CACHE.try_with(|cache| cache.take(class, whole)).ok().flatten();
        // SAFETY: the size is not zero.
        cached.unwrap_or_else(|| unsafe { System.alloc(whole) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: passed on to the caller.
        unsafe {
            let Some((class, whole)) = classify(layout) else { return System.dealloc(block, layout) };
            if CACHE.try_with(|cache| cache.keep(class, whole, block)) != Ok(true) {
                System.dealloc(block, whole);
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: passed on to the caller.
        unsafe {
            if classify(layout).is_none() {
                return System.alloc_zeroed(layout);
            }
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: passed on to the caller.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            match (classify(old), classify(new)) {
                (None, None) => System.realloc(block, old, size),
                (before, after) if before == after => block,
                _ => {
                    let moved = self.alloc(new);
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(old.size()));
                        self.dealloc(block, old);
                    }
                    moved
                }
            }
        }
    }
}

/// Spares the heap most of its page faults: the threads share one, which never shrinks by little, in huge pages.
pub fn tune() {
    // SAFETY: these set numbers, make the heap grow once, and advise on pages that stay as they are.
    #[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
    unsafe {
        const STEP: i32 = 32 << 20;
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_TOP_PAD, STEP);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * STEP);
        libc::mallopt(libc::M_MMAP_THRESHOLD, STEP / 4);
        // The pages in which the heap begins are small already, so they are passed over.
        const HUGE_PAGE: usize = 2 << 20;
        const GROWTH: usize = 256 << 10;
        let first = std::hint::black_box(libc::malloc(GROWTH));
        let start = (first as usize + 2 * GROWTH).next_multiple_of(HUGE_PAGE);
        libc::madvise(start as *mut _, (libc::sbrk(0) as usize).saturating_sub(start), libc::MADV_HUGEPAGE);
        std::hint::black_box(libc::malloc(start - first as usize - GROWTH));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_has_one_size_which_holds_its_requests() {
        let mut last = class_of(1);
        for size in 1..=LARGEST {
            let (class, whole) = class_of(size);
            assert!(whole >= size && whole % GRAIN == 0 && whole < size * 5 / 4 + GRAIN, "{size}");
            assert!((class, whole) == last || (class == last.0 + 1 && size == last.1 + 1), "{size}");
            last = (class, whole);
        }
    }
}
