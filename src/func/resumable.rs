//! Calls that pause, and go on when the host says so.

use std::fmt;

use hotphi_vm::runtime::{self as vm, Fault, Pause, Progress, Resumable};

use super::slots;
use crate::store::{Handle, RawStore};
use crate::{AsContextMut, Error, Result, Val};

/// What a host function returns, as its error, to make a resumable call wait for its results.
///
/// Any other call fails instead, and so does a call that a host function makes in the midst of a resumable one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Suspend;

impl fmt::Display for Suspend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a host function asks to wait")
    }
}

impl std::error::Error for Suspend {}

/// How far [`TypedFunc::call_resumable`](crate::TypedFunc::call_resumable) or [`SuspendedCall::resume`] came.
#[derive(Debug)]
#[must_use]
#[non_exhaustive]
pub enum ResumableCall<Results> {
    /// The function returned.
    Finished(Results),
    /// The fuel is spent. Set more, and resume with no values.
    OutOfFuel(SuspendedCall<Results>),
    /// A host function returned [`Suspend`]. Resume with its results.
    Waiting(SuspendedCall<Results>),
}

/// A call that has paused. Its store can run other calls meanwhile, and both can move to another thread.
///
/// Dropping it abandons the call, as a trap would.
pub struct SuspendedCall<Results> {
    callee: Handle<vm::Func>,
    pause: Pause,
    frames: Resumable,
    read: Reader<Results>,
}

/// Takes a function's results from the slots, which must hold them.
type Reader<Results> = unsafe fn(&mut RawStore, vm::Func) -> Results;

impl<Results> ResumableCall<Results> {
    /// Safety: the slots hold the arguments of `callee`, and `read` suits its results.
    pub(super) unsafe fn start(store: &mut RawStore, callee: vm::Func, read: Reader<Results>) -> Result<Self> {
        // SAFETY: passed on to the caller.
        unsafe {
            let progress = store.call_resumable(callee);
            ResumableCall::after(progress, store, callee, read)
        }
    }

    /// Safety: `progress` is the latest in this store, of a call of `callee`, whose results `read` suits.
    unsafe fn after(
        progress: Result<Progress, Box<Fault>>,
        store: &mut RawStore,
        callee: vm::Func,
        read: Reader<Results>,
    ) -> Result<Self> {
        let Progress::Paused(pause, frames) = progress.map_err(Error::from_fault)? else {
            // SAFETY: passed on to the caller.
            return Ok(ResumableCall::Finished(unsafe { read(store, callee) }));
        };
        let call = SuspendedCall { callee: store.handle(callee), pause, frames, read };
        Ok(if pause == Pause::OutOfFuel { ResumableCall::OutOfFuel(call) } else { ResumableCall::Waiting(call) })
    }
}

impl<Results> SuspendedCall<Results> {
    /// Continues the call, with `values` as the results of the host function that it waits for. Values of the wrong
    /// types, or another store, end it with an error.
    pub fn resume(self, mut store: impl AsContextMut, values: &[Val]) -> Result<ResumableCall<Results>> {
        let store = store.as_context_mut().raw;
        let callee = store.open(self.callee)?;
        let awaited = if let Pause::Waiting(host) = self.pause { Some(store.signature(host).clone()) } else { None };
        slots::write_values(store, "values to resume with", awaited.as_ref().map_or(&[], |ty| &ty.results), values)?;
        // SAFETY: the store and the values have just been checked, and the rest is as `start` was promised.
        unsafe {
            let progress = store.resume(self.frames);
            ResumableCall::after(progress, store, callee, self.read)
        }
    }
}

impl<Results> fmt::Debug for SuspendedCall<Results> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SuspendedCall").finish_non_exhaustive()
    }
}
