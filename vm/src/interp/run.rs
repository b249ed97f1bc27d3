//! The interpreter's loop.
//!
//! Calls between interpreted functions stay in the loop, on a stack of slots, so it needs neither recursion nor
//! tail-call optimisation. [`Machine::execute`] holds the hot state in local variables, and leaves whatever is rare to
//! [`Machine::step_aside`].
//!
//! # Safety
//!
//! Nothing here checks a slot, a label, a counter or an offset in the context. The verifier or the validator has
//! checked the bytecode, `lower` has sized the frame for every slot that it names, and a frame is only entered if it
//! fits.

use std::ptr::{self, null, null_mut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::code::*;
use super::pairs::{Pair, code_of, commonest, unpaired};
use crate::Trap;
use crate::bytecode::semantics::{self, Bits, Outcome};
use crate::bytecode::{Op, ValType, opcode_table};
use crate::runtime::{Callee, Context, Fault, FuncRef, Next, Store, TableView, instance_of};
use crate::tiering::{self, Profile, Tier};

struct Machine<'a> {
    store: &'a mut Store,
    ip: *const Instr,
    frame: *mut u64,
    code: *const Code,
    context: *mut Context,
    acc: u64,
    stack_end: *mut u64,
}

/// Why [`Machine::execute`] stopped, at `ip`.
enum Stop {
    Trap(Trap),
    /// A call that needs more than a new frame.
    Call(*const FuncRef),
    /// The instruction is one that `step_aside` knows.
    Rare,
}

/// Runs a function on the store's slots.
///
/// # Safety
///
/// This runs on the guest's stack, `code` belongs to the module of `context`, and the slots hold its arguments.
pub(crate) unsafe fn run(store: &mut Store, context: *mut Context, code: *const Code) -> Result<Next, Box<Fault>> {
    let free = store.state().free_slots.clone();
    let frame = free.start.wrapping_add(LINK_SLOTS);
    // SAFETY: see the module.
    unsafe {
        if frame.wrapping_add((*code).extent as usize) > free.end {
            return Err(Trap::StackOverflow.into());
        }
        link(frame).write(Link { call: null(), frame: null_mut(), code: null(), context: null_mut() });
        copy_slots(store.slots().as_ptr(), frame, (*code).params);
        let mut machine = Machine { store, ip: begin(frame, code), frame, code, context, acc: 0, stack_end: free.end };
        let outcome = loop {
            let stop = machine.execute();
            match machine.step_aside(stop) {
                Ok(None) => {}
                Ok(Some(next)) => break Ok(next),
                Err(fault) => break Err(machine.trace(fault)),
            }
        };
        machine.store.state_mut().free_slots.start = free.start;
        outcome
    }
}

fn link(frame: *mut u64) -> *mut Link {
    frame.wrapping_sub(LINK_SLOTS).cast()
}

/// Copies a few slots, which may overlap if they move down.
#[inline(always)]
unsafe fn copy_slots(from: *const u64, to: *mut u64, count: u32) {
    // SAFETY: see the module. The volatile write keeps so short a loop from becoming a call.
    (0..count as usize).for_each(|slot| unsafe { to.add(slot).write_volatile(*from.add(slot)) });
}

/// Clears the registers of a frame that has its arguments, and gives its first instruction.
#[inline(always)]
unsafe fn begin(frame: *mut u64, code: *const Code) -> *const Instr {
    // SAFETY: see the module.
    unsafe {
        let mut slot = (*code).params as usize;
        while slot < (*code).zeroed as usize {
            (0..GROUP).for_each(|nth| frame.add(slot + nth).write_volatile(0));
            slot += GROUP;
        }
        (*code).instrs.as_ptr()
    }
}

impl Machine<'_> {
    #[inline(never)]
    unsafe fn execute(&mut self) -> Stop {
        let Machine { mut ip, mut frame, mut acc, .. } = *self;
        // SAFETY: see the module.
        let stop = unsafe {
            let (mut memory, mut memory_len) = ((*self.context).memory_base, (*self.context).memory_len as u64);
            let mut counters = (*self.code).counters;
            'run: loop {
                macro_rules! slot {
                    ($field:ident) => {
                        *frame.add((*ip).$field as usize)
                    };
                }
                macro_rules! in_context {
                    ($field:ident: $ty:ty) => {
                        *self.context.byte_add((*ip).$field as usize).cast::<$ty>()
                    };
                }
                macro_rules! first {
                    ($form:expr) => {
                        Bits::from_bits(if $form & ACC != 0 { acc } else { slot!(b) })
                    };
                }
                macro_rules! last {
                    ($form:expr) => {
                        Bits::from_bits(if $form & IMM != 0 { (*ip).c as i32 as u64 } else { slot!(c) })
                    };
                }
                macro_rules! give {
                    ($value:expr) => {{
                        acc = $value;
                        slot!(a) = acc;
                    }};
                    ($ty:ident, $outcome:expr) => {
                        match $outcome.outcome() {
                            Ok(value) if matches!(ValType::$ty, ValType::F32 | ValType::F64) => slot!(a) = value,
                            Ok(value) => give!(value),
                            Err(trap) => break 'run Stop::Trap(trap),
                        }
                    };
                }
                macro_rules! bytes {
                    ($start:expr, $len:expr) => {{
                        let start: u64 = $start;
                        if start + $len as u64 > memory_len {
                            break 'run Stop::Trap(Trap::MemoryOutOfBounds);
                        }
                        memory.add(start as usize)
                    }};
                }
                macro_rules! load {
                    ($from:ident -> $ty:ident, $address:expr) => {{
                        let bytes = bytes!($address + u64::from((*ip).c), size_of::<$from>());
                        let value = $from::from_le_bytes(*bytes.cast()) as i64 as u64;
                        give!($ty, if matches!(ValType::$ty, ValType::I32) { value as u32 as u64 } else { value })
                    }};
                }
                macro_rules! store {
                    ($to:ident, $form:expr) => {{
                        let (address, value): (u64, u64) =
                            (first!($form), if $form == VALUE_ACC { acc } else { last!($form) });
                        *bytes!(address + u64::from((*ip).a), size_of::<$to>()).cast() = (value as $to).to_le_bytes();
                    }};
                }
                macro_rules! goto {
                    () => {{
                        ip = ip.byte_offset((*ip).a as i32 as isize);
                        continue 'run;
                    }};
                }
                macro_rules! jump_if {
                    ($condition:expr) => {{
                        let counters = counters.add((*ip).x.into());
                        if $condition {
                            Profile::bump(&*counters.add(1));
                            goto!()
                        }
                        Profile::bump(&*counters);
                    }};
                }
                macro_rules! switch_to {
                    ($code:expr, $context:expr) => {
                        (self.code, self.context) = ($code, $context);
                        counters = (*self.code).counters;
                        (memory, memory_len) = ((*self.context).memory_base, (*self.context).memory_len as u64);
                    };
                }
                macro_rules! call {
                    ($function:expr, $context:expr, $slowly:expr) => {{
                        let (code, context) = ((*$function).interpreted.load(Acquire), $context);
                        let next = frame.add((*self.code).outgoing as usize);
                        if code.is_null() || (*ip).x != 0 || next.wrapping_add((*code).extent as usize) > self.stack_end
                        {
                            break 'run $slowly;
                        }
                        link(next).write(Link { call: ip, frame, code: self.code, context: self.context });
                        switch_to!(code, context);
                        (frame, ip) = (next, begin(next, code));
                        continue 'run;
                    }};
                }
                macro_rules! count_down {
                    () => {{
                        let countdown = &(*(*self.code).function).countdown;
                        let left = countdown.load(Relaxed) - 1;
                        countdown.store(left, Relaxed);
                        if left <= 0 {
                            break 'run Stop::Rare;
                        }
                    }};
                }
                macro_rules! perform {
                    ((binary $op:ident $form:literal $meaning:ident $ty:ident)) => {
                        give!($ty, semantics::$meaning(first!($form), last!($form)))
                    };
                    ((jump $op:ident $form:literal $meaning:ident)) => {
                        jump_if!(semantics::$meaning(first!($form), last!($form)))
                    };
                    ((load $op:ident $form:literal $from:ident $ty:ident)) => {
                        load!($from -> $ty, if $form == ACC { acc } else { slot!(b) })
                    };
                    ((store $op:ident $form:literal $to:ident)) => {
                        store!($to, $form)
                    };
                    ((COPY)) => {
                        give!(slot!(b))
                    };
                    ((LITERAL)) => {
                        give!(u64::from((*ip).b) | u64::from((*ip).c) << 32)
                    };
                    ((COUNT_LOOP)) => {{
                        if (*(*self.code).function).open_loop.load(Relaxed) == (*ip).b {
                            break 'run Stop::Rare;
                        }
                        count_down!()
                    }};
                }
                macro_rules! dispatch {
                    (
                        unary { $($un:literal $u:ident $us:literal $ua:tt -> $ur:ident = $uf:ident $(, $ue:ident)?;)* }
                        binary { $($bn:literal $b:ident $bs:literal $ba:tt -> $br:ident = $bf:ident $(, $be:ident)?;)* }
                        load { $($ln:literal $l:ident $ls:literal $lm:ident -> $lr:ident;)* }
                        store { $($sn:literal $s:ident $ss:literal $sa:ident -> $sm:ident;)* }
                        other $other:tt
                        comparisons { $($c:ident $negation:ident $mirror:ident $cf:ident;)* }
                        commonest { $($first:tt [$($second:tt)*])* }
                    ) => {
                        match (*ip).code {
                            $(
                                Form::<$un, 0>::CODE => give!($ur, semantics::$uf(first!(0))),
                                Form::<$un, 1>::CODE => give!($ur, semantics::$uf(first!(1))),
                            )*
                            $(
                                Form::<$bn, 0>::CODE => give!($br, semantics::$bf(first!(0), last!(0))),
                                Form::<$bn, 1>::CODE => give!($br, semantics::$bf(first!(1), last!(1))),
                                Form::<$bn, 2>::CODE => give!($br, semantics::$bf(first!(2), last!(2))),
                                Form::<$bn, 3>::CODE => give!($br, semantics::$bf(first!(3), last!(3))),
                            )*
                            $(
                                Form::<{ Op::$c as u8 }, 4>::CODE => jump_if!(semantics::$cf(first!(0), last!(0))),
                                Form::<{ Op::$c as u8 }, 5>::CODE => jump_if!(semantics::$cf(first!(1), last!(1))),
                                Form::<{ Op::$c as u8 }, 6>::CODE => jump_if!(semantics::$cf(first!(2), last!(2))),
                                Form::<{ Op::$c as u8 }, 7>::CODE => jump_if!(semantics::$cf(first!(3), last!(3))),
                            )*
                            $(
                                Form::<$ln, 0>::CODE => load!($lm -> $lr, slot!(b)),
                                Form::<$ln, ACC>::CODE => load!($lm -> $lr, acc),
                                Form::<$ln, IMM>::CODE => load!($lm -> $lr, u64::from((*ip).b)),
                            )*
                            $(
                                Form::<$sn, 0>::CODE => store!($sm, 0),
                                Form::<$sn, 1>::CODE => store!($sm, 1),
                                Form::<$sn, 2>::CODE => store!($sm, 2),
                                Form::<$sn, 3>::CODE => store!($sm, 3),
                                Form::<$sn, VALUE_ACC>::CODE => store!($sm, VALUE_ACC),
                            )*
                            $($(Pair::<{ code_of!($first) }, { code_of!($second) }>::CODE => {
                                perform!($first);
                                ip = ip.add(1);
                                perform!($second);
                            })*)*
                            COPY => perform!((COPY)),
                            LITERAL => perform!((LITERAL)),
                            SELECT => give!(std::hint::select_unpredictable(acc != 0, slot!(b), slot!(c))),
                            GLOBAL_GET => give!(in_context!(c: u64)),
                            GLOBAL_SET => in_context!(c: u64) = slot!(b),
                            IMPORTED_GLOBAL_GET => give!(*in_context!(c: *mut u64)),
                            IMPORTED_GLOBAL_SET => *in_context!(c: *mut u64) = slot!(b),
                            GOTO => goto!(),
                            GOTO_COUNTED => {
                                Profile::bump(&*counters.add((*ip).x.into()));
                                goto!()
                            }
                            JUMP_IF_ANY => jump_if!(acc as u32 & (*ip).c != 0),
                            JUMP_IF_NONE => jump_if!(acc as u32 & (*ip).c == 0),
                            JUMP_TABLE => {
                                let case = slot!(b).min((*ip).c.into()) as usize;
                                Profile::bump(&*counters.add((*ip).a as usize + case));
                                ip = ip.add(1 + case);
                                goto!()
                            }
                            PASS => {
                                let outgoing = frame.add((*self.code).outgoing as usize + usize::from((*ip).x));
                                (*outgoing, *outgoing.add(1), *outgoing.add(2)) = (slot!(a), slot!(b), slot!(c));
                            }
                            CALL => call!((*self.context).functions.add((*ip).b as usize), self.context, Stop::Rare),
                            CALL_IMPORT => break 'run Stop::Call(in_context!(b: *const FuncRef)),
                            CALL_INDIRECT => match self.element(ip, acc, counters) {
                                Ok(callee) if callee.context.is_null() => break 'run Stop::Call(callee),
                                Ok(callee) => call!(callee.function, callee.context, Stop::Call(callee)),
                                Err(trap) => break 'run Stop::Trap(trap),
                            },
                            RETURN => {
                                let (caller, value) = (*link(frame), slot!(b));
                                if caller.call.is_null() {
                                    break 'run Stop::Rare;
                                }
                                switch_to!(caller.code, caller.context);
                                (frame, ip) = (caller.frame, caller.call);
                                give!(value)
                            }
                            COUNT_CALL => {
                                Profile::bump(&*counters.add(Profile::CALLS as usize));
                                count_down!()
                            }
                            COUNT_LOOP => perform!((COUNT_LOOP)),
                            CHARGE => self.store.state_mut().exchange.fuel -= i64::from((*ip).b),
                            POLL if self.store.fuel() >= 0 && !(*self.context).interrupted.load(Relaxed) => {}
                            POLL | BUILTIN | RETURN_MANY | MEMORY_COPY | MEMORY_FILL => break 'run Stop::Rare,
                            UNREACHABLE => break 'run Stop::Trap(Trap::Unreachable),
                            _ => std::hint::unreachable_unchecked(),
                        }
                    };
                }
                opcode_table!(comparisons commonest dispatch);
                ip = ip.add(1);
            }
        };
        (self.ip, self.frame, self.acc) = (ip, frame, acc);
        stop
    }

    /// Finds, checks and records the callee of the indirect call at `ip`.
    #[inline(always)]
    unsafe fn element<'s>(
        &self,
        ip: *const Instr,
        index: u64,
        counters: *const AtomicU32,
    ) -> Result<&'s FuncRef, Trap> {
        // SAFETY: see the module. A table of functions holds null or references of this store.
        unsafe {
            let table = &*self.context.byte_add((*ip).b as usize).cast::<TableView>();
            if index >= table.len {
                return Err(Trap::UndefinedElement);
            }
            let callee = (*table.elements.add(index as usize) as *const FuncRef).as_ref();
            let callee = callee.ok_or(Trap::UninitializedElement)?;
            if callee.signature != (*ip.add(1)).c {
                return Err(Trap::BadSignature);
            }
            let own = (callee.context == self.context).then_some(callee.index);
            Profile::saw_callee(&*counters.add((*ip.add(1)).b as usize).cast(), own);
            Ok(callee)
        }
    }

    /// Deals with what stopped the loop. Gives `None` if the loop is to go on.
    #[inline]
    unsafe fn step_aside(&mut self, stop: Stop) -> Result<Option<Next>, Box<Fault>> {
        // SAFETY: see the module.
        unsafe {
            let (Instr { code, x, a, b, c }, instance) = (*self.ip, instance_of(self.context));
            let (frame, outgoing) = (self.frame, self.frame.add((*self.code).outgoing as usize));
            let slot = |index: u32| *frame.add(index as usize);
            let function = || (*(*self.code).function).index;
            // Whatever runs meanwhile may use the stack above this frame.
            self.store.state_mut().free_slots.start = frame.add((*self.code).extent as usize);
            match (stop, unpaired(code)) {
                (Stop::Trap(trap), _) => return Err(trap.into()),
                (Stop::Call(callee), _) => return self.call(&*callee),
                (_, CALL) => {
                    let function = (*self.context).functions.add(b as usize);
                    let callee = FuncRef { function, context: self.context, signature: 0, index: (*function).index };
                    return self.call(&callee);
                }
                (_, RETURN) => return Ok(self.leave(frame.add(b as usize))),
                (_, RETURN_MANY) => return Ok(self.leave(outgoing)),
                (_, POLL) => self.store.poll()?,
                (_, COUNT_CALL) => _ = tiering::review(self.store.module(instance), function(), Tier::Interp, None),
                (_, COUNT_LOOP) => {
                    if let Some(entry) = tiering::review(self.store.module(instance), function(), Tier::Interp, Some(b))
                    {
                        let registers = (*self.code).registers as usize;
                        ptr::copy(frame, self.store.osr_frame(registers).as_mut_ptr(), registers);
                        return self.replace_frame(Next::Enter(entry, self.context));
                    }
                }
                (_, BUILTIN) => {
                    let op = Op::from_number(x as u8).expect("it was lowered from one");
                    self.acc = self.store.builtin(instance, op, [b, c], *outgoing.cast())?;
                    *frame.add(a as usize) = self.acc;
                }
                _ => {
                    let op = if code == MEMORY_COPY { Op::MemoryCopy } else { Op::MemoryFill };
                    self.store.builtin(instance, op, [0; 2], [slot(a), slot(b), slot(c)])?;
                }
            }
            self.ip = self.ip.add(1);
            Ok(None)
        }
    }

    /// Any call, of any function, with the arguments in the outgoing slots.
    #[inline]
    unsafe fn call(&mut self, callee: &FuncRef) -> Result<Option<Next>, Box<Fault>> {
        // SAFETY: see the module.
        unsafe {
            let (is_tail, outgoing) = ((*self.ip).x != 0, self.frame.add((*self.code).outgoing as usize));
            let (args, results) = ((*self.ip).c & 0xffff, (*self.ip).c >> 16);
            let next = match callee.function.as_ref().map(|function| self.store.resolve(callee.context, function)) {
                None => Next::Call(callee, self.context),
                Some(Err(fault)) => return Err(fault),
                Some(Ok(Callee::Compiled(entry))) => Next::Enter(entry, callee.context),
                Some(Ok(Callee::Interpreted(code))) => {
                    let frame = if is_tail { self.frame } else { outgoing };
                    if frame.wrapping_add((*code).extent as usize) > self.stack_end {
                        return Err(Trap::StackOverflow.into());
                    }
                    if is_tail {
                        copy_slots(outgoing, frame, args);
                    } else {
                        *link(frame) =
                            Link { call: self.ip, frame: self.frame, code: self.code, context: self.context };
                    }
                    (self.ip, self.frame, self.code, self.context) = (begin(frame, code), frame, code, callee.context);
                    return Ok(None);
                }
            };
            copy_slots(outgoing, self.store.slots().as_mut_ptr(), args);
            if is_tail {
                return self.replace_frame(next);
            }
            self.store.finish(next)?;
            let values = self.store.slots().as_ptr();
            self.receive(values, results);
            Ok(None)
        }
    }

    /// Gives up this frame, and has `next` produce its results.
    unsafe fn replace_frame(&mut self, next: Next) -> Result<Option<Next>, Box<Fault>> {
        // SAFETY: see the module.
        unsafe {
            let results = (*self.code).results;
            if !self.pop_frame() {
                return Ok(Some(next));
            }
            self.store.finish(next)?;
            let values = self.store.slots().as_ptr();
            self.receive(values, results);
            Ok(None)
        }
    }

    /// Returns `values` from this frame.
    unsafe fn leave(&mut self, values: *const u64) -> Option<Next> {
        // SAFETY: see the module.
        unsafe {
            let results = (*self.code).results;
            if self.pop_frame() {
                self.receive(values, results);
                return None;
            }
            copy_slots(values, self.store.slots().as_mut_ptr(), results);
            Some(Next::Return)
        }
    }

    /// Goes back to the caller's call instruction, unless this is the first frame.
    unsafe fn pop_frame(&mut self) -> bool {
        // SAFETY: see the module.
        let caller = unsafe { *link(self.frame) };
        if !caller.call.is_null() {
            (self.ip, self.frame, self.code, self.context) = (caller.call, caller.frame, caller.code, caller.context);
        }
        !caller.call.is_null()
    }

    /// Completes the call at `ip` with its results.
    unsafe fn receive(&mut self, values: *const u64, count: u32) {
        // SAFETY: see the module.
        unsafe {
            self.acc = *values;
            copy_slots(values, self.frame.add((*self.code).outgoing as usize), count);
            *self.frame.add((*self.ip).a as usize) = self.acc;
            self.ip = self.ip.add(1);
        }
    }

    /// Adds the frames of this run to a fault's backtrace.
    #[cold]
    unsafe fn trace(&mut self, mut fault: Box<Fault>) -> Box<Fault> {
        // SAFETY: see the module.
        unsafe {
            loop {
                let code = &*self.code;
                let position = code.positions[self.ip.offset_from_unsigned(code.instrs.as_ptr())];
                let module = self.store.module(instance_of(self.context));
                if !(fault.passes(module, (*code.function).index, position) && self.pop_frame()) {
                    return fault;
                }
            }
        }
    }
}
