//! Reads a backtrace off the compiled frames. Each function's frame has a fixed size, so no frame pointer is needed.

use hotphi_vm::Trap;
use hotphi_vm::runtime::native::{self, Exchange};
use hotphi_vm::runtime::{Context, Fault};

use super::{linker, stubs};

/// A compiled frame, whose slots begin at `stack`.
struct Cursor {
    address: usize,
    stack: *const usize,
    context: *mut Context,
}

impl Cursor {
    /// The frame whose return address `stack` points to, unless that leaves compiled code.
    ///
    /// # Safety
    ///
    /// `stack` does point to a return address of the innermost entry into compiled code, where `context` was current.
    unsafe fn returning(mut stack: *const usize, mut context: *mut Context) -> Option<Cursor> {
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
unsafe fn raise(context: *mut Context, mut fault: Box<Fault>, mut cursor: Option<Cursor>) {
    while let Some(Cursor { address, stack, context }) = cursor.filter(|_| fault.backtrace.len() < Fault::DEPTH) {
        // SAFETY: passed on to the caller.
        let module = unsafe { native::module_of(context) };
        let linker = linker::of(&module);
        let record = linker.record_at(address);
        let mut origin = Some(record.site_at(address).origin);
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

/// Raises a trap in a function that has no frame, or in a stub. Safety: as for [`Cursor::returning`].
pub(super) unsafe extern "C" fn trap_on_entry(context: *mut Context, stack: *const usize, trap: Trap) {
    // SAFETY: passed on to the caller.
    unsafe { raise(context, trap.into(), Cursor::returning(stack, context)) }
}

/// Raises the trap of an instruction that has faulted. Safety: the arguments are the state that it faulted in.
pub(super) unsafe extern "C" fn trap_at(context: *mut Context, address: usize, stack: *const usize) {
    // SAFETY: passed on to the caller.
    unsafe {
        let trap = linker::of(&native::module_of(context)).record_at(address).site_at(address).trap;
        raise(context, trap.expect("it is not a call").into(), Some(Cursor { address, stack, context }));
    }
}
