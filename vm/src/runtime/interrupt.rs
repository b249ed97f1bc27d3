//! Stops a guest from another thread.
//!
//! The request is copied into each context of the store, so that a poll is one comparison with memory.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A handle on one store, which it may outlive.
#[derive(Clone, Default)]
pub struct Interrupt(Arc<Mutex<Flags>>);

#[derive(Default)]
struct Flags {
    raised: bool,
    copies: Vec<*const AtomicBool>,
}

// SAFETY: the pointers are to atomics, and are withdrawn under the lock before those are freed.
unsafe impl Send for Flags {}

impl Interrupt {
    fn flags(&self) -> MutexGuard<'_, Flags> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn replace(&self, raised: bool) -> bool {
        let mut flags = self.flags();
        if flags.raised != raised {
            // SAFETY: see `watch`.
            flags.copies.iter().for_each(|&copy| unsafe { &*copy }.store(raised, Relaxed));
        }
        std::mem::replace(&mut flags.raised, raised)
    }

    /// Makes the guest trap at its next poll.
    pub fn raise(&self) {
        self.replace(true);
    }

    /// Withdraws the request, and tells whether there was one.
    pub fn take(&self) -> bool {
        self.replace(false)
    }

    /// # Safety
    ///
    /// `copy` lives until [`Interrupt::forget_all`].
    pub(crate) unsafe fn watch(&self, copy: &AtomicBool) {
        let mut flags = self.flags();
        copy.store(flags.raised, Relaxed);
        flags.copies.push(copy);
    }

    pub(crate) fn forget_all(&self) {
        self.flags().copies.clear();
    }
}
