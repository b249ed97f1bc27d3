//! Stops a guest from another thread.
//!
//! The request is copied into each context of the store, so that a poll is one comparison with memory.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A handle on one store, which it may outlive.
#[derive(Clone, Default)]
pub struct Interrupt(Arc<Shared>);

#[derive(Default)]
struct Shared {
    flags: Mutex<Flags>,
    was_raised: Condvar,
}

#[derive(Default)]
struct Flags {
    /// A request that one trap uses up.
    once: bool,
    /// The requests that stand until they are released.
    held: u32,
    copies: Vec<*const AtomicBool>,
}

// SAFETY: the pointers are to atomics, and are withdrawn under the lock before those are freed.
unsafe impl Send for Flags {}

impl Flags {
    fn is_raised(&self) -> bool {
        self.once || self.held > 0
    }
}

impl Interrupt {
    fn flags(&self) -> MutexGuard<'_, Flags> {
        self.0.flags.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Tells whether the interrupt was raised before the change.
    fn change(&self, change: impl FnOnce(&mut Flags)) -> bool {
        let mut flags = self.flags();
        let before = flags.is_raised();
        change(&mut flags);
        if flags.is_raised() != before {
            // SAFETY: see `watch`.
            flags.copies.iter().for_each(|&copy| unsafe { &*copy }.store(!before, Relaxed));
            self.0.was_raised.notify_all();
        }
        before
    }

    /// Makes the guest trap once, at its next poll.
    pub fn raise(&self) {
        self.change(|flags| flags.once = true);
    }

    /// Makes the guest trap at every poll, until the matching [`Interrupt::release`].
    pub fn hold(&self) {
        self.change(|flags| flags.held += 1);
    }

    pub fn release(&self) {
        self.change(|flags| flags.held -= 1);
    }

    /// Tells whether the guest must trap, and uses up what [`Interrupt::raise`] asked.
    pub fn take(&self) -> bool {
        self.change(|flags| flags.once = false)
    }

    /// Waits until the interrupt is raised, but no longer than `timeout`.
    pub fn wait(&self, timeout: Duration) {
        drop(self.0.was_raised.wait_timeout_while(self.flags(), timeout, |flags| !flags.is_raised()));
    }

    /// # Safety
    ///
    /// `copy` lives until [`Interrupt::forget_all`].
    pub(crate) unsafe fn watch(&self, copy: &AtomicBool) {
        let mut flags = self.flags();
        copy.store(flags.is_raised(), Relaxed);
        flags.copies.push(copy);
    }

    pub(crate) fn forget_all(&self) {
        self.flags().copies.clear();
    }
}
