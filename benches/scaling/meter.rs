//! Measures processor time and the peak of the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

static IN_USE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn resize(old: usize, new: usize) {
    let change = new.wrapping_sub(old);
    PEAK.fetch_max(IN_USE.fetch_add(change, Relaxed).wrapping_add(change), Relaxed);
}

// SAFETY: each method passes its arguments, and so its caller's promises, to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        resize(0, layout.size());
        // SAFETY: see above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        resize(layout.size(), size);
        // SAFETY: see above.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        resize(layout.size(), 0);
        // SAFETY: see above.
        unsafe { System.dealloc(block, layout) }
    }
}

fn processor_seconds() -> f64 {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only `now`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut now) };
    now.tv_sec as f64 + now.tv_nsec as f64 / 1e9
}

/// What `work` gives, its seconds, and the most bytes that it added to the heap.
pub fn measure<T>(work: impl FnOnce() -> T) -> (T, f64, usize) {
    let (before, started) = (IN_USE.load(Relaxed), processor_seconds());
    PEAK.store(before, Relaxed);
    let result = work();
    (result, processor_seconds() - started, PEAK.load(Relaxed) - before)
}

/// Has the system end this process once it has used so much processor time or memory.
pub fn limit(seconds: u64, bytes: u64) {
    for (resource, most) in [(libc::RLIMIT_CPU, seconds), (libc::RLIMIT_DATA, bytes)] {
        // SAFETY: the call only reads its argument.
        unsafe { libc::setrlimit(resource, &libc::rlimit { rlim_cur: most, rlim_max: most }) };
    }
}
