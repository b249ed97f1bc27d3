//! Calls from the host into a guest, and from one tier into another.
//!
//! Whenever a call crosses a boundary, its arguments and then its results are in the store's slots. A tail call that
//! leaves the interpreter is handed back to whoever entered it, so that no chain of them deepens the stack.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::sync::atomic::Ordering::{Acquire, Release};

use super::stack::GuestStack;
use super::{Cause, Context, Fault, Func, FuncRef, Function, Instance, Mode, Pause, Store, Value};
use crate::tiering::{self, Tier};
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

impl Store {
    /// Calls a function with arguments of the right types.
    pub fn call(&mut self, func: Func, args: &[Value]) -> Result<Vec<Value>, Box<Fault>> {
        let signature = self.signature(func).clone();
        assert!(args.iter().map(|arg| arg.ty()).eq(signature.params.iter().copied()), "the caller checks types");
        for (index, &arg) in args.iter().enumerate() {
            self.slots()[index] = self.encode(arg);
        }
        // SAFETY: the slots hold arguments of the right types, and then results of the right types.
        unsafe {
            self.call_in_slots(func)?;
            let results = signature.results.iter().zip(&self.state().exchange.slots);
            Ok(results.map(|(&ty, &bits)| self.decode(ty, bits)).collect())
        }
    }

    /// Calls a function on [`Store::slots`]. A host function's panic comes out as a fault.
    ///
    /// # Safety
    ///
    /// The slots hold well-typed arguments of this store.
    pub unsafe fn call_in_slots(&mut self, func: Func) -> Result<(), Box<Fault>> {
        let call = Next::Call(self.func_ref(func), null_mut());
        let here = &raw const call as usize;
        if self.state().machine_stack.contains(&here) {
            // SAFETY: passed on to the caller.
            return unsafe { self.call_back(call, here) };
        }
        let mut stack = GuestStack::acquire(self.engine().settings.stack_size)?;
        let outer = self.stand_on(stack.footing());
        // SAFETY: passed on to the caller.
        let outcome = corosensei::on_stack(&mut stack, || unsafe { self.finish_and_settle(call) });
        self.stand_on(outer);
        stack.release();
        outcome
    }

    /// A call that a host function makes, from `here` on the guest's stack. Safety: as for [`Store::finish`].
    #[inline(never)]
    unsafe fn call_back(&mut self, call: Next, here: usize) -> Result<(), Box<Fault>> {
        if here < self.state().exchange.stack_limit {
            return Err(Trap::StackOverflow.into());
        }
        let yielder = std::mem::replace(&mut self.state_mut().yielder, null());
        // SAFETY: passed on to the caller.
        let outcome = unsafe { self.finish(call) };
        self.state_mut().yielder = yielder;
        outcome
    }

    /// A guest that has overdrawn its fuel since its last poll must not succeed. Safety: as for [`Store::finish`].
    #[inline]
    pub(super) unsafe fn finish_and_settle(&mut self, call: Next) -> Result<(), Box<Fault>> {
        // SAFETY: passed on to the caller.
        unsafe { self.finish(call) }?;
        if self.fuel() < 0 { self.out_of_fuel() } else { Ok(()) }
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
                        None => return self.call_host((*callee).index, caller),
                    },
                    Next::Enter(entry, context) => {
                        let module = &*(*context).module;
                        let compiler = module.engine.compiler.as_ref().expect("it made the code");
                        compiler.enter(entry, context);
                        return self.state_mut().fault.take().map_or(Ok(()), Err);
                    }
                }
            }
        }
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
        let translation = module.translation(index).map_err(Cause::Invalid)?;
        if let Mode::Only(tier @ (Tier::Quick | Tier::Opt)) = module.engine.settings.mode {
            tiering::compile_now(module, index, tier)?;
            return Ok(Callee::Compiled(function.entry.load(Acquire)));
        }
        let code = translation.lowered.get_or_init(|| interp::lower(module, function, translation));
        function.interpreted.store(std::ptr::from_ref(code).cast_mut(), Release);
        Ok(Callee::Interpreted(code))
    }

    /// Safety: as for [`Store::finish`].
    #[inline]
    pub(super) unsafe fn call_host(&mut self, index: u32, caller: *mut Context) -> Result<(), Box<Fault>> {
        let function: *const _ = &*self.state().hosts[index as usize].function;
        // SAFETY: a store keeps its host functions, which do not move when it gains more.
        let (function, caller) = unsafe { (&*function, (!caller.is_null()).then(|| instance_of(caller))) };
        catch_unwind(AssertUnwindSafe(|| function(self, caller)))
            .unwrap_or_else(|panic| Err(Cause::Panic(panic).into()))
            .or_else(|fault| self.host_failed(index, fault))
    }

    #[cold]
    #[inline(never)]
    fn host_failed(&mut self, index: u32, fault: Box<Fault>) -> Result<(), Box<Fault>> {
        if !(matches!(fault.cause, Cause::Waiting) && self.can_pause()) {
            return Err(fault);
        }
        drop(fault);
        // SAFETY: the host function has returned, so only the interpreter and compiled code are on the stack.
        unsafe { self.pause(Pause::Waiting(Func { instance: None, index })) };
        Ok(())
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
