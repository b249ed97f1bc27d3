//! Calls that pause when their fuel is spent or a host function asks to wait, and go on later.
//!
//! Such a call keeps a stack to itself. It pauses only where that stack holds no frame of the host's: after the host
//! function has returned, and never in a call that a host function made. The frames that remain own nothing and are
//! tied to no thread, so a paused call can move between threads, and can be dropped without its store and without
//! unwinding.

use corosensei::{Coroutine, CoroutineResult};

use super::stack::{Footing, GuestStack};
use super::{Fault, Func, Store};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    OutOfFuel,
    /// This host function has yet to give its results.
    Waiting(Func),
}

pub(super) type Yielder = corosensei::Yielder<(), Pause>;

pub enum Progress {
    /// The results are in the slots.
    Finished,
    Paused(Pause, Resumable),
}

/// A call that has not finished.
pub struct Resumable {
    frames: Frames,
    footing: Footing,
}

// SAFETY: see the module. Its pointers are followed only in `Store::resume`, which has the store to itself.
unsafe impl Send for Resumable {}
// SAFETY: nothing can be done through a shared reference.
unsafe impl Sync for Resumable {}

type Outcome = Result<(), Box<Fault>>;

struct Frames(Option<Coroutine<(), Pause, Outcome, Box<GuestStack>>>);

impl Drop for Frames {
    fn drop(&mut self) {
        if let Some(mut coroutine) = self.0.take() {
            // SAFETY: see the module.
            unsafe { coroutine.force_reset() };
            coroutine.into_stack().release();
        }
    }
}

impl Store {
    /// As [`Store::call_in_slots`], but the call may pause.
    ///
    /// # Safety
    ///
    /// The slots hold well-typed arguments of this store.
    pub unsafe fn call_resumable(&mut self, func: Func) -> Result<Progress, Box<Fault>> {
        let (target, state) = (self.target(func), self.0.as_ptr());
        let mut stack = GuestStack::acquire(self.engine().settings.stack_size)?;
        let footing = stack.footing();
        // SAFETY: the coroutine runs only within `resume`, on behalf of this store.
        let coroutine = Coroutine::with_stack(stack, move |yielder, ()| unsafe {
            let mut store = Store::borrowed(state);
            store.state_mut().yielder = yielder;
            store.run_and_settle(target)
        });
        // SAFETY: passed on to the caller.
        unsafe { self.resume(Resumable { frames: Frames(Some(coroutine)), footing }) }
    }

    /// Continues a call until it ends or pauses again.
    ///
    /// # Safety
    ///
    /// The call is of this store. If it was waiting for a host function, the slots hold that function's results.
    pub unsafe fn resume(&mut self, Resumable { mut frames, footing }: Resumable) -> Result<Progress, Box<Fault>> {
        let outer = self.stand_on(footing);
        let progress = frames.0.as_mut().expect("only dropping takes it").resume(());
        let footing = self.stand_on(outer);
        match progress {
            CoroutineResult::Yield(pause) => Ok(Progress::Paused(pause, Resumable { frames, footing })),
            CoroutineResult::Return(outcome) => outcome.map(|()| Progress::Finished),
        }
    }

    pub(super) fn can_pause(&self) -> bool {
        !self.state().yielder.is_null()
    }

    /// Returns when the call is resumed. Meanwhile the store may have run other calls.
    ///
    /// # Safety
    ///
    /// [`Store::can_pause`] holds, and no frame on this stack owns anything.
    pub(super) unsafe fn pause(&mut self, why: Pause) {
        // SAFETY: the yielder is on the stack that is running.
        unsafe { &*self.state().yielder }.suspend(why);
    }
}
