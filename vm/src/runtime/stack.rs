//! The stacks that guests run on, so that their depth does not depend on the host's thread.

use std::cell::Cell;
use std::io;

use corosensei::stack::{DefaultStack, Stack};
use memmap2::{MmapMut, MmapOptions};

/// Kept free below the guest's frames for the interpreter, the compiler and host functions.
const HOST_ROOM: usize = 1 << 20;

pub(crate) struct GuestStack {
    /// For compiled code and Rust. It ends in a guard page.
    pub machine: DefaultStack,
    /// For the interpreter's frames.
    slots: MmapMut,
}

thread_local! {
    static SPARE: Cell<Option<Box<GuestStack>>> = const { Cell::new(None) };
}

impl GuestStack {
    /// This thread's spare stack, or a new one.
    pub fn acquire(size: usize) -> io::Result<Box<GuestStack>> {
        match SPARE.try_with(Cell::take) {
            Ok(Some(stack)) if stack.slots.len() == size => Ok(stack),
            _ => Ok(Box::new(GuestStack {
                slots: MmapOptions::new().len(size).no_reserve_swap().map_anon()?,
                machine: DefaultStack::new(size + HOST_ROOM)?,
            })),
        }
    }

    pub fn release(self: Box<Self>) {
        _ = SPARE.try_with(|spare| spare.set(Some(self)));
    }

    /// The lowest stack pointer at which a guest may call into Rust.
    pub fn limit(&self) -> usize {
        self.machine.limit().get() + HOST_ROOM
    }

    pub fn slots(&mut self) -> std::ops::Range<*mut u64> {
        let start = self.slots.as_mut_ptr().cast::<u64>();
        start..start.wrapping_add(self.slots.len() / 8)
    }
}
