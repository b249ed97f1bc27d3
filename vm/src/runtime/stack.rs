//! The stacks that guests run on, so that their depth does not depend on the host's thread and a call can be suspended.

use std::cell::Cell;
use std::mem::replace;
use std::ops::Range;
use std::ptr::{null, null_mut};

use corosensei::stack::{DefaultStack, Stack, StackPointer};
use memmap2::{MmapMut, MmapOptions};

use super::resumable::Yielder;
use super::{Cause, Fault, Store};

/// Kept free below the guest's frames for the interpreter, the compiler and host functions.
const HOST_ROOM: usize = 1 << 20;

pub(super) struct GuestStack {
    /// For compiled code and Rust. It ends in a guard page.
    machine: DefaultStack,
    /// For the interpreter's frames.
    slots: MmapMut,
}

/// What a store knows of the stack that its guest is running on. Each call from outside has its own.
pub(super) struct Footing {
    free_slots: Range<*mut u64>,
    limit: usize,
    machine: Range<usize>,
    landing: usize,
    yielder: *const Yielder,
}

impl Footing {
    pub const NONE: Footing =
        Footing { free_slots: null_mut()..null_mut(), limit: 0, machine: 0..0, landing: 0, yielder: null() };
}

thread_local! {
    static SPARE: Cell<Option<Box<GuestStack>>> = const { Cell::new(None) };
}

impl GuestStack {
    /// This thread's spare stack, or a new one.
    #[inline]
    pub fn acquire(size: usize) -> Result<Box<GuestStack>, Box<Fault>> {
        match SPARE.try_with(Cell::take) {
            Ok(Some(stack)) if stack.slots.len() == size => Ok(stack),
            _ => GuestStack::new(size)
                .map_err(|why| Cause::Exhausted(format!("cannot make a stack for the guest: {why}")).into()),
        }
    }

    #[cold]
    fn new(size: usize) -> std::io::Result<Box<GuestStack>> {
        let slots = MmapOptions::new().len(size).no_reserve_swap().map_anon()?;
        Ok(Box::new(GuestStack { slots, machine: DefaultStack::new(size + HOST_ROOM)? }))
    }

    /// Keeps the stack for this thread's next call.
    #[inline]
    pub fn release(self: Box<Self>) {
        _ = SPARE.try_with(|spare| spare.set(Some(self)));
    }

    /// Gives this thread's spare stack back to the system, with whatever pages deep calls have touched.
    pub fn free_spare() {
        _ = SPARE.try_with(Cell::take);
    }

    #[inline]
    pub fn footing(&mut self) -> Footing {
        let (start, machine) =
            (self.slots.as_mut_ptr().cast::<u64>(), self.machine.limit().get()..self.machine.base().get());
        let free_slots = start..start.wrapping_add(self.slots.len() / 8);
        Footing { free_slots, limit: machine.start + HOST_ROOM, machine, ..Footing::NONE }
    }
}

// SAFETY: it is the default stack, which stays where it is when the box moves.
unsafe impl Stack for Box<GuestStack> {
    #[inline]
    fn base(&self) -> StackPointer {
        self.machine.base()
    }

    #[inline]
    fn limit(&self) -> StackPointer {
        self.machine.limit()
    }

    #[cfg(windows)]
    fn teb_fields(&self) -> corosensei::stack::StackTebFields {
        self.machine.teb_fields()
    }

    #[cfg(windows)]
    fn update_teb_fields(&mut self, stack_limit: usize, guaranteed_stack_bytes: usize) {
        self.machine.update_teb_fields(stack_limit, guaranteed_stack_bytes);
    }
}

impl Store {
    /// Moves the store to another stack, and gives what it needs to come back.
    #[inline]
    pub(super) fn stand_on(&mut self, footing: Footing) -> Footing {
        let state = self.state_mut();
        Footing {
            free_slots: replace(&mut state.free_slots, footing.free_slots),
            limit: replace(&mut state.exchange.stack_limit, footing.limit),
            machine: replace(&mut state.machine_stack, footing.machine),
            landing: replace(&mut state.exchange.landing, footing.landing),
            yielder: replace(&mut state.yielder, footing.yielder),
        }
    }
}
