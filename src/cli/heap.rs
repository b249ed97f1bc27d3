//! The command's allocator: the system's, behind a cache of freed blocks for each thread.
//!
//! Compiling a function makes a hundred tables and frees them, and the next function wants the same again. From the
//! cache that takes a tenth of the instructions. An allocator is for a process's owner to choose, so the library has
//! none.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;

/// Every cached block has this alignment, and a multiple of it for its size.
const GRAIN: usize = 16;
const LARGEST: usize = 16 << 10;
/// The bytes that a thread keeps.
const MOST_KEPT: isize = 2 << 20;
const CLASSES: usize = 64;

/// The class of each size in grains, and the size of each class. There are four classes to each doubling.
static TABLES: ([u8; LARGEST / GRAIN + 1], [u16; CLASSES]) = {
    let (mut classes, mut sizes, mut class, mut grains) = ([0; _], [GRAIN as u16; _], 0, 1_usize);
    while grains <= LARGEST / GRAIN {
        if grains * GRAIN > sizes[class] as usize {
            class += 1;
            sizes[class] = (GRAIN * grains.next_multiple_of(1 << ((grains | 4).ilog2() - 2))) as u16;
        }
        classes[grains] = class as u8;
        grains += 1;
    }
    (classes, sizes)
};

#[derive(Clone, Copy, PartialEq)]
struct Class(usize);

impl Class {
    #[inline(always)]
    fn of(layout: Layout) -> Option<Class> {
        let class = TABLES.0.get(layout.size().div_ceil(GRAIN)).filter(|_| layout.align() <= GRAIN)?;
        Some(Class(usize::from(*class) % CLASSES))
    }

    /// What the system is asked for.
    #[inline(always)]
    fn layout(self) -> Layout {
        // SAFETY: the size is small, and the alignment a power of two.
        unsafe { Layout::from_size_align_unchecked(TABLES.1[self.0].into(), GRAIN) }
    }
}

struct Cache {
    /// For each class, a list of free blocks, each of which begins with the address of the next.
    free: [Cell<*mut u8>; CLASSES],
    /// The bytes that it may still take. It has none without a [`Keeper`].
    room: Cell<isize>,
}

/// Empties the cache when its thread ends. Being apart, it spares each allocation the test that a destructor needs.
struct Keeper;

thread_local! {
    static CACHE: Cache = const { Cache { free: [const { Cell::new(null_mut()) }; CLASSES], room: Cell::new(0) } };
    static KEEPER: Keeper = {
        CACHE.with(|cache| cache.room.set(MOST_KEPT));
        Keeper
    };
}

impl Cache {
    #[inline(always)]
    fn take(&self, class: Class) -> Option<*mut u8> {
        let block = Some(self.free[class.0].get()).filter(|block| !block.is_null())?;
        // SAFETY: `keep` wrote the link.
        self.free[class.0].set(unsafe { block.cast::<*mut u8>().read() });
        self.room.set(self.room.get() + class.layout().size() as isize);
        Some(block)
    }

    /// Safety: the block is free, and came from the system with the layout of the class.
    #[inline(always)]
    unsafe fn keep(&self, class: Class, block: *mut u8) -> bool {
        let has_room = self.room.get() > 0;
        if has_room {
            // SAFETY: passed on to the caller.
            unsafe { block.cast::<*mut u8>().write(self.free[class.0].replace(block)) };
            self.room.set(self.room.get() - class.layout().size() as isize);
        }
        has_room
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        CACHE.with(|cache| {
            for class in (0..CLASSES).map(Class) {
                while let Some(block) = cache.take(class) {
                    // SAFETY: as `keep` was promised.
                    unsafe { System.dealloc(block, class.layout()) };
                }
            }
            cache.room.set(0);
        });
    }
}

/// Safety: as for [`Cache::keep`].
#[cold]
unsafe fn give_back(class: Class, block: *mut u8) {
    // SAFETY: passed on to the caller.
    unsafe { System.dealloc(block, class.layout()) };
    _ = KEEPER.try_with(|_| {});
}

#[inline(never)]
fn ask_system(layout: Layout) -> *mut u8 {
    // SAFETY: neither a request nor a class has the size zero.
    unsafe { System.alloc(Class::of(layout).map_or(layout, Class::layout)) }
}

pub struct Heap;

// SAFETY: each block is the system's, with the layout of its class or else its own, and has one owner at a time.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        Class::of(layout).and_then(|class| CACHE.with(|cache| cache.take(class))).unwrap_or_else(|| ask_system(layout))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: passed on to the caller.
        unsafe {
            let Some(class) = Class::of(layout) else { return System.dealloc(block, layout) };
            if !CACHE.with(|cache| cache.keep(class, block)) {
                give_back(class, block);
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: passed on to the caller.
        unsafe {
            if Class::of(layout).is_none() {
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
            match (Class::of(old), Class::of(new)) {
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
    fn each_request_gets_a_block_that_holds_it_with_little_to_spare() {
        for size in 1..=LARGEST {
            let whole = Class::of(Layout::from_size_align(size, 1).unwrap()).unwrap().layout().size();
            assert!(whole >= size && whole.is_multiple_of(GRAIN) && whole < size * 5 / 4 + GRAIN, "{size}");
        }
        assert!(Class::of(Layout::from_size_align(LARGEST + 1, 1).unwrap()).is_none());
        assert!(Class::of(Layout::from_size_align(1, 2 * GRAIN).unwrap()).is_none());
    }
}
