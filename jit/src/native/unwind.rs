//! Reads a backtrace off the compiled frames. Each function's frame has a fixed size, so no frame pointer is needed.

use hotphi_vm::runtime::native::{self, Exchange};
use hotphi_vm::runtime::{Context, Fault};

use super::{linker, stubs};

/// A compiled frame, whose slots begin at `stack`.
pub(super) struct Cursor {
    pub address: usize,
    pub stack: *const usize,
    pub context: *mut Context,
}

impl Cursor {
    /// The frame whose return address `stack` points to, unless that leaves compiled code.
    ///
    /// # Safety
    ///
    /// `stack` does point to a return address of the innermost entry into compiled code, where `context` was current.
    pub unsafe fn returning(mut stack: *const usize, mut context: *mut Context) -> Option<Cursor> {
        // SAFETY: passed on to the caller. A change of context leaves the old one above its return address.
        unsafe {
            if *stack == stubs::after_switch() {
                (context, stack) = (*stack.add(1) as *mut Context, stack.add(2));
            }
            let landing = (*(*context).store.cast::<Exchange>()).landing;
            (stack.add(1) as usize != landing).then(|| Cursor { address: *stack - 1, stack: stack.add(1), context })
        }
    }
}

/// Adds the frames from `cursor` outwards to the fault, and raises it.
///
/// # Safety
///
/// The cursor is on a frame of the innermost entry into compiled code in the store of `context`.
pub(super) unsafe fn raise(context: *mut Context, mut fault: Box<Fault>, mut cursor: Option<Cursor>) {
    while let Some(Cursor { address, stack, context }) = cursor.filter(|_| fault.backtrace.len() < Fault::DEPTH) {
        // SAFETY: passed on to the caller.
        let module = unsafe { native::module_of(context) };
        let linker = linker::of(&module);
        let record = linker.record_at(address).expect("a frame's code is in its context's module");
        // A stack can overflow anywhere, and then the next site will do.
        let site = record.sites.partition_point(|site| record.start + (site.offset as usize) < address);
        let mut origin = Some(record.sites.get(site).map(|site| site.origin).unwrap_or_default());
        while let Some(here) = origin {
            let frame = record.frames[here.frame as usize];
            fault.passes(&module, frame.function, here.position);
            origin = frame.caller;
        }
        // SAFETY: the frame's return address is just above its slots.
        cursor = unsafe { Cursor::returning(stack.byte_add(record.frame_size as usize), context) };
    }
    // SAFETY: passed on to the caller.
    unsafe { native::raise(context, fault) };
}

/// Adds the compiled frames to a fault that the runtime has raised.
///
/// # Safety
///
/// As for [`Cursor::returning`].
pub(super) unsafe extern "C" fn trace(context: *mut Context, stack: *const usize) {
    // SAFETY: passed on to the caller.
    unsafe { raise(context, native::take_fault(context).expect("it was raised"), Cursor::returning(stack, context)) }
}
