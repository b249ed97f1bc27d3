//! Calls from the host into a guest, and from one tier into another.
//!
//! Whenever a call crosses a boundary, its arguments and then its results are in the store's slots. A tail call that
//! leaves the interpreter is handed back to whoever entered it, so that no chain of them deepens the stack.

use std::ptr::{null, null_mut};
use std::sync::atomic::Ordering::{Acquire, Release};

use super::stack::{Footing, GuestStack};
use super::{Cause, Context, Fault, Func, FuncRef, Function, Instance, Mode, Pause, Store, Value, host};
use crate::tiering::{self, Compiler, Tier};
use crate::{Trap, interp};

/// How to run a function of a module.
pub(crate) enum Callee {
    Interpreted(*const interp::Code),
    Compiled(usize),
}

/// What remains to be done for a call.
pub(crate) enum Next {
    Return,
    /// On behalf of the context, which is null if the host is the caller.
    Call(*const FuncRef, *mut Context),
    /// Run the compiled code at this address.
    Enter(usize, *mut Context),
}

/// A function of a store, looked up once for any number of calls.
#[derive(Clone, Copy)]
pub struct Target {
    /// A [`Function`], or the [`FuncRef`] of a host function.
    callee: *const (),
    /// Null for a host function.
    context: *mut Context,
}

// SAFETY: the pointers are followed only in a call, which has their store to itself.
unsafe impl Send for Target {}
// SAFETY: as above.
unsafe impl Sync for Target {}

impl Store {
    pub fn target(&self, func: Func) -> Target {
        match func.instance.map(|instance| self.linked(instance)) {
            Some(linked) => Target {
                callee: std::ptr::from_ref(linked.module.function(func.index)).cast(),
                context: linked.context.as_ptr(),
            },
            None => Target { callee: self.func_ref(func).cast(), context: null_mut() },
        }
    }

    /// Calls a function with arguments of the right types.
    pub fn call(&mut self, func: Func, args: &[Value]) -> Result<Vec<Value>, Box<Fault>> {
        let signature = self.signature(func).clone();
        assert!(args.iter().map(|arg| arg.ty()).eq(signature.params.iter().copied()), "the caller checks types");
        for (index, &arg) in args.iter().enumerate() {
            self.slots()[index] = self.encode(arg);
        }
        // SAFETY: the slots hold arguments of the right types, and then results of the right types.
        unsafe {
            self.call_in_slots(self.target(func))?;
            let results = signature.results.iter().zip(&self.state().exchange.slots);
            Ok(results.map(|(&ty, &bits)| self.decode(ty, bits)).collect())
        }
    }

    /// Calls a function on [`Store::slots`]. A host function's panic comes out as a fault.
    ///
    /// # Safety
    ///
    /// The target is of this store, and the slots hold well-typed arguments of this store.
    #[inline]
    pub unsafe fn call_in_slots(&mut self, target: Target) -> Result<(), Box<Fault>> {
        // SAFETY: passed on to the caller.
        unsafe {
            if self.state().machine_stack.is_empty() { self.call_outermost(target) } else { self.call_back(target) }
        }
    }

    /// A call on a stack of its own, which leaves the store standing on none. Safety: as for [`Store::call_in_slots`].
    unsafe fn call_outermost(&mut self, target: Target) -> Result<(), Box<Fault>> {
        let mut stack = GuestStack::acquire(self.engine().settings.stack_size)?;
        self.stand_on(stack.footing());
        // The closure holds one word. More would be copied by a load that is wider than their stores, which stalls.
        let call = &(self.0.as_ptr(), target);
        // SAFETY: passed on to the caller.
        let outcome = corosensei::on_stack(&mut stack, move || unsafe {
            let &(state, target) = call;
            Store::borrowed(state).run_and_settle(target)
        });
        self.state_mut().machine_stack = 0..0;
        stack.release();
        outcome
    }

    /// A call that a host function makes. Safety: as for [`Store::call_in_slots`].
    unsafe fn call_back(&mut self, target: Target) -> Result<(), Box<Fault>> {
        let here = &raw const target as usize;
        if !self.state().machine_stack.contains(&here) {
            // The host has gone on to another stack, perhaps that of another store's guest.
            let outer = self.stand_on(Footing::NONE);
            // SAFETY: passed on to the caller.
            let outcome = unsafe { self.call_outermost(target) };
            self.stand_on(outer);
            return outcome;
        }
        if here < self.state().exchange.stack_limit {
            return Err(Trap::StackOverflow.into());
        }
        let yielder = std::mem::replace(&mut self.state_mut().yielder, null());
        // SAFETY: passed on to the caller.
        let outcome = unsafe { self.run(target) };
        self.state_mut().yielder = yielder;
        outcome
    }

    /// A guest that has overdrawn its fuel since its last poll must not succeed. Safety: as for [`Store::run`].
    #[inline(always)]
    pub(super) unsafe fn run_and_settle(&mut self, target: Target) -> Result<(), Box<Fault>> {
        // SAFETY: passed on to the caller.
        unsafe { self.run(target) }?;
        if self.fuel() < 0 { self.out_of_fuel() } else { Ok(()) }
    }

    /// Safety: as for [`Store::call_in_slots`], and this runs on the guest's stack.
    #[inline(always)]
    unsafe fn run(&mut self, Target { callee, context }: Target) -> Result<(), Box<Fault>> {
        // SAFETY: passed on to the caller; what a target points to lives as long as its store.
        unsafe {
            if context.is_null() {
                return self.finish(Next::Call(callee.cast(), null_mut()));
            }
            match self.resolve(context, &*callee.cast())? {
                Callee::Compiled(entry) => self.enter(entry, context),
                Callee::Interpreted(code) => interp::run(self, context, code).and_then(|next| self.finish(next)),
            }
        }
    }

    /// The slow path of a poll: the guest found its fuel spent, or an interrupt raised.
    #[cold]
    pub(crate) fn poll(&mut self) -> Result<(), Box<Fault>> {
        if self.engine().settings.interruptible && self.interrupt().take() {
            return Err(Trap::Interrupt.into());
        }
        if self.fuel() < 0 { self.out_of_fuel() } else { Ok(()) }
    }

    /// Traps, or waits for more. Either way the overdraft is forgiven.
    #[cold]
    #[inline(never)]
    fn out_of_fuel(&mut self) -> Result<(), Box<Fault>> {
        self.set_fuel(0);
        if !self.can_pause() {
            return Err(Trap::OutOfFuel.into());
        }
        let slots = self.state().exchange.slots;
        // SAFETY: only the interpreter and compiled code are on the stack.
        unsafe { self.pause(Pause::OutOfFuel) };
        self.state_mut().exchange.slots = slots;
        Ok(())
    }

    /// Carries a call through to its return.
    ///
    /// # Safety
    ///
    /// This runs on the guest's stack, `next` belongs to this store, and the slots hold its arguments.
    #[inline]
    pub(crate) unsafe fn finish(&mut self, mut next: Next) -> Result<(), Box<Fault>> {
        // SAFETY: passed on to the caller; references and contexts live as long as the store.
        unsafe {
            loop {
                next = match next {
                    Next::Return => return Ok(()),
                    Next::Call(callee, caller) => match (*callee).function.as_ref() {
                        Some(function) => self.begin((*callee).context, function)?,
                        None => {
                            host::call(caller, callee, self.0.as_ptr());
                            return self.take_fault();
                        }
                    },
                    Next::Enter(entry, context) => return self.enter(entry, context),
                }
            }
        }
    }

    /// Runs compiled code to its end. Safety: as for [`Store::finish`].
    #[inline]
    unsafe fn enter(&mut self, entry: usize, context: *mut Context) -> Result<(), Box<Fault>> {
        let compiler: *const dyn Compiler = self.engine().compiler.as_deref().expect("it made the code");
        // SAFETY: passed on to the caller; the store keeps its engine.
        unsafe { (*compiler).enter(entry, context) };
        self.take_fault()
    }

    #[inline]
    fn take_fault(&mut self) -> Result<(), Box<Fault>> {
        self.state_mut().fault.take().map_or(Ok(()), Err)
    }

    /// Interprets `function`, or says where its compiled code is. Safety: as for [`Store::finish`].
    #[inline]
    pub(super) unsafe fn begin(&mut self, context: *mut Context, function: &Function) -> Result<Next, Box<Fault>> {
        // SAFETY: passed on to the caller.
        unsafe {
            match self.resolve(context, function)? {
                Callee::Compiled(entry) => Ok(Next::Enter(entry, context)),
                Callee::Interpreted(code) => interp::run(self, context, code),
            }
        }
    }

    /// Finds a function's best code. Safety: `context` is an instance of the function's module in this store.
    #[inline]
    pub(crate) unsafe fn resolve(&self, context: *mut Context, function: &Function) -> Result<Callee, Box<Fault>> {
        if function.tier() > Tier::Interp {
            return Ok(Callee::Compiled(function.entry.load(Acquire)));
        }
        let code = function.interpreted.load(Acquire);
        if code.is_null() {
            // SAFETY: passed on to the caller.
            self.prepare(unsafe { instance_of(context) }, function)
        } else {
            Ok(Callee::Interpreted(code))
        }
    }

    /// A function's first call.
    #[cold]
    fn prepare(&self, instance: Instance, function: &Function) -> Result<Callee, Box<Fault>> {
        let (module, index) = (self.module(instance), function.index);
        if let Mode::Only(tier @ (Tier::Quick | Tier::Opt)) = module.engine.settings.mode {
            tiering::compile_now(module, index, tier)?;
            return Ok(Callee::Compiled(function.entry.load(Acquire)));
        }
        let translation = module.translation(index).map_err(Cause::Invalid)?;
        let code = translation.lowered.get_or_init(|| interp::lower(module, function, translation));
        function.interpreted.store(std::ptr::from_ref(code).cast_mut(), Release);
        Ok(Callee::Interpreted(code))
    }

    /// A buffer for the registers of a call that is about to move into other code in the middle of a loop.
    pub(crate) fn osr_frame(&mut self, registers: usize) -> &mut [u64] {
        let state = self.state_mut();
        state.osr_frame.resize(registers, 0);
        state.exchange.osr_frame = state.osr_frame.as_mut_ptr();
        &mut state.osr_frame
    }
}

/// Safety: the context is alive.
#[inline]
pub(crate) unsafe fn instance_of(context: *mut Context) -> Instance {
    // SAFETY: passed on to the caller.
    Instance(unsafe { (*context).instance })
}
