//! The runtime as compiled code calls it.
//!
//! # Safety
//!
//! Each function here is called on the guest's stack, by code that was compiled for the module of `context`, while the
//! store of `context` is running it. One that fails records its fault with [`raise`] and returns, so that no trap jumps
//! over a Rust frame; the caller then unwinds the compiled frames.

#![allow(clippy::missing_safety_doc, reason = "the contract is the same for all, and stands above")]

use std::ptr::null_mut;
use std::sync::Arc;

use super::{Context, Fault, FuncRef, Function, Module, Next, Store, instance_of};
use crate::bytecode::{Op, semantics};
use crate::limits::{PARAMETERS, RESULTS};
use crate::tiering::{self, Tier};

/// The part of a store that compiled code reads and writes.
#[repr(C)]
pub struct Exchange {
    pub fuel: i64,
    /// Below this stack pointer, no call may begin.
    pub stack_limit: usize,
    /// The stack pointer of the innermost entry into compiled code, where a fault lands.
    pub landing: usize,
    /// The bytecode's registers, for code that is entered at a loop header.
    pub osr_frame: *mut u64,
    /// Where [`interpret`] wants its call continued.
    pub next_entry: usize,
    pub next_callee: *const FuncRef,
    pub next_context: *mut Context,
    /// Arguments and results, by position.
    pub slots: [u64; SLOTS],
}

const SLOTS: usize = if PARAMETERS.max > RESULTS.max { PARAMETERS.max } else { RESULTS.max } as usize;

impl Default for Exchange {
    fn default() -> Self {
        Exchange {
            fuel: 0,
            stack_limit: 0,
            landing: 0,
            osr_frame: null_mut(),
            next_entry: 0,
            next_callee: null_mut(),
            next_context: null_mut(),
            slots: [0; SLOTS],
        }
    }
}

#[derive(Clone, Copy)]
#[repr(u64)]
pub enum Status {
    Returned = 0,
    Faulted = 1,
    /// Tail-call `next_callee`, on behalf of `next_context`.
    Call = 2,
    /// Jump to `next_entry`, in `next_context`.
    Enter = 3,
}

/// Returned in two registers.
#[repr(C)]
pub struct Outcome {
    pub status: Status,
    pub value: u64,
}

/// Makes `fault` the outcome of the innermost entry into compiled code.
#[cold]
pub unsafe fn raise(context: *mut Context, fault: Box<Fault>) {
    // SAFETY: see the module.
    unsafe { (*(*context).store).fault = Some(fault) };
}

/// Takes back the fault that was raised, to add frames to it.
pub unsafe fn take_fault(context: *mut Context) -> Option<Box<Fault>> {
    // SAFETY: see the module.
    unsafe { (*(*context).store).fault.take() }
}

pub unsafe fn module_of(context: *mut Context) -> Arc<Module> {
    // SAFETY: see the module.
    unsafe { Store::borrowed((*context).store).module(instance_of(context)).clone() }
}

#[inline(always)]
unsafe fn serve(context: *mut Context, work: impl FnOnce(&mut Store) -> Result<Outcome, Box<Fault>>) -> Outcome {
    // SAFETY: see the module.
    unsafe {
        work(&mut Store::borrowed((*context).store)).unwrap_or_else(|fault| {
            raise(context, fault);
            Outcome { status: Status::Faulted, value: 0 }
        })
    }
}

fn returned(value: u64) -> Outcome {
    Outcome { status: Status::Returned, value }
}

/// Calls a function that has no compiled code, on the slots.
pub unsafe extern "C" fn interpret(context: *mut Context, function: *const Function) -> Outcome {
    // SAFETY: see the module.
    unsafe {
        serve(context, |store| {
            let next = store.begin(context, &*function)?;
            let exchange = &mut store.state_mut().exchange;
            let status = match next {
                Next::Return => Status::Returned,
                Next::Call(callee, caller) => {
                    (exchange.next_callee, exchange.next_context) = (callee, caller);
                    Status::Call
                }
                Next::Enter(entry, context) => {
                    (exchange.next_entry, exchange.next_context) = (entry, context);
                    Status::Enter
                }
            };
            Ok(Outcome { status, value: exchange.slots[0] })
        })
    }
}

/// Calls a host function on the slots.
pub unsafe extern "C" fn call_host(context: *mut Context, callee: *const FuncRef) -> Outcome {
    // SAFETY: see the module.
    unsafe { super::host::call(context, callee, (*context).store) }
}

/// Carries out one instruction. The slots hold its opcode, its two immediates and three arguments.
pub unsafe extern "C" fn builtin(context: *mut Context) -> Outcome {
    // SAFETY: see the module.
    unsafe {
        serve(context, |store| {
            let [op, first, second, a, b, c, ..] = store.state().exchange.slots;
            let op = Op::from_number(op as u8).expect("compiled code passes an opcode");
            Ok(returned(store.builtin(instance_of(context), op, [first as u32, second as u32], [a, b, c])?))
        })
    }
}

/// Applies a unary opcode that the processor has no instruction for, or none for this argument.
pub unsafe extern "C" fn evaluate(context: *mut Context, op: u8, argument: u64) -> Outcome {
    let op = Op::from_number(op).expect("compiled code passes an opcode");
    // SAFETY: see the module.
    unsafe { serve(context, |_| Ok(returned(semantics::evaluate(op, argument, 0)?))) }
}

/// The slow path of a poll.
pub unsafe extern "C" fn poll(context: *mut Context) -> Outcome {
    // SAFETY: see the module.
    unsafe { serve(context, |store| store.poll().map(|()| returned(0))) }
}

/// Stands for a function's entry where [`review`] expects a loop header.
pub const AT_ENTRY: u32 = u32::MAX;

/// The countdown of a function on the quick tier has run out. Gives the code to continue in at the loop header
/// `label`, once `osr_frame` is filled, or else zero.
pub unsafe extern "C" fn review(context: *mut Context, function: u32, label: u32) -> Outcome {
    // SAFETY: see the module.
    unsafe {
        serve(context, |store| {
            let module = store.module(instance_of(context));
            let entry = tiering::review(module, function, Tier::Quick, (label != AT_ENTRY).then_some(label));
            if entry.is_some() {
                let registers = module.translation(function).expect("it is running").body.regs.len();
                store.osr_frame(registers);
            }
            Ok(returned(entry.unwrap_or(0) as u64))
        })
    }
}
