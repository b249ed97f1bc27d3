//! Host functions, and calls out to them.
//!
//! Each closure gets an entry of its own, which it is inlined into, so a guest reaches the host's code in one jump.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::sync::Arc;

use super::native::{Outcome, Status};
use super::store::State;
use super::{Cause, Context, Fault, Func, FuncRef, Instance, Pause, Signature, Store, instance_of};

/// Takes the caller's context, which is null for the host. A fault is left in the store.
type Entry = unsafe extern "C" fn(*mut Context, *const Host, *mut State) -> Outcome;

/// A host function that is in no store yet.
#[derive(Clone)]
pub struct HostFunction {
    entry: Entry,
    closure: Arc<dyn Any + Send + Sync>,
}

/// A host function in a store. References to it point here.
#[repr(C)]
pub(super) struct Host {
    func_ref: FuncRef,
    /// Where `function` keeps its closure.
    closure: *const (),
    function: HostFunction,
    pub signature: Signature,
}

impl HostFunction {
    /// `closure` finds its arguments in [`Store::slots`] and leaves its results there. It is told which instance
    /// called.
    pub fn new<F>(closure: F) -> HostFunction
    where
        F: Fn(&mut Store, Option<Instance>) -> Result<(), Box<Fault>> + Send + Sync + 'static,
    {
        HostFunction { entry: entry::<F>, closure: Arc::new(closure) }
    }
}

/// Safety: as for [`Store::finish`], and `host` was made from an `F`.
unsafe extern "C" fn entry<F>(caller: *mut Context, host: *const Host, state: *mut State) -> Outcome
where
    F: Fn(&mut Store, Option<Instance>) -> Result<(), Box<Fault>>,
{
    // SAFETY: passed on to the caller; a store keeps its host functions.
    unsafe {
        let (closure, mut store) = (&*(*host).closure.cast::<F>(), Store::borrowed(state));
        let instance = (!caller.is_null()).then(|| instance_of(caller));
        match catch_unwind(AssertUnwindSafe(|| closure(&mut store, instance))) {
            Ok(Ok(())) => Outcome { status: Status::Returned, value: (*state).exchange.slots[0] },
            Ok(Err(fault)) => failed(host, state, fault),
            Err(panic) => failed(host, state, Cause::Panic(panic).into()),
        }
    }
}

/// Raises the fault, or waits for the function's results. Safety: as for [`entry`].
#[cold]
#[inline(never)]
unsafe fn failed(host: *const Host, state: *mut State, fault: Box<Fault>) -> Outcome {
    // SAFETY: passed on to the caller. The host function has returned, so no frame on the stack owns anything.
    unsafe {
        let mut store = Store::borrowed(state);
        if !(matches!(fault.cause, Cause::Waiting) && store.can_pause()) {
            store.state_mut().fault = Some(fault);
            return Outcome { status: Status::Faulted, value: 0 };
        }
        drop(fault);
        store.pause(Pause::Waiting(Func { instance: None, index: (*host).func_ref.index }));
        Outcome { status: Status::Returned, value: store.slots()[0] }
    }
}

/// Calls a host function on the slots. Safety: as for [`Store::finish`], and `callee` is a host function's.
#[inline]
pub(super) unsafe fn call(caller: *mut Context, callee: *const FuncRef, state: *mut State) -> Outcome {
    let host = callee.cast::<Host>();
    // SAFETY: passed on to the caller.
    unsafe { ((*host).function.entry)(caller, host, state) }
}

impl Store {
    /// # Safety
    ///
    /// When `function` succeeds, it has left well-typed results of this store in the slots.
    pub unsafe fn new_host_func(&mut self, signature: Signature, function: HostFunction) -> Func {
        let hosts = &mut self.state_mut().hosts;
        let index = hosts.len() as u32;
        let func_ref = FuncRef { function: null(), context: null_mut(), signature: signature.id(), index };
        hosts.push(Box::new(Host { func_ref, closure: Arc::as_ptr(&function.closure).cast(), function, signature }));
        Func { instance: None, index }
    }
}
