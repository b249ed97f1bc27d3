//! Turns a fault in compiled code into a trap, and hands any other to the handler that was there before.
//!
//! The handler takes locks and allocates. That is sound because it only does so when the thread was running compiled
//! code, which holds no lock. It has a stack of its own, since the guest's may be full.

use std::cell::{Cell, OnceCell};
use std::ffi::{c_int, c_void};
use std::mem::zeroed;
use std::ptr::{null, null_mut};
use std::sync::{Once, OnceLock};

use hotphi_vm::Trap;
use hotphi_vm::runtime::Context;
use hotphi_vm::runtime::native::{self, Exchange};
use libc::{REG_R14, REG_RIP, REG_RSP, sigaction, siginfo_t, stack_t, ucontext_t};
use memmap2::MmapMut;

use super::stubs::{self, Stub};
use super::unwind::{self, Cursor};
use super::{chunk, linker};

const SIGNALS: [c_int; 3] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL];
const STACK_SIZE: usize = 64 << 10;
const PAGE: usize = 4096;

static PREVIOUS: OnceLock<[sigaction; SIGNALS.len()]> = OnceLock::new();

thread_local! {
    static IS_PREPARED: Cell<bool> = const { Cell::new(false) };
    static STACK: OnceCell<Option<SignalStack>> = const { OnceCell::new() };
}

/// Installs the handler if no thread has, and gives this thread a stack for it.
#[inline]
pub(super) fn prepare_thread() {
    if !IS_PREPARED.get() {
        prepare();
    }
}

#[cold]
fn prepare() {
    static INSTALL: Once = Once::new();
    // SAFETY: an action is plain data, and `handle` has the signature that its flags promise.
    INSTALL.call_once(|| unsafe {
        PREVIOUS.get_or_init(|| {
            SIGNALS.map(|signal| {
                let mut previous = zeroed();
                sigaction(signal, null(), &mut previous);
                previous
            })
        });
        let mut action: sigaction = zeroed();
        action.sa_sigaction = handle as unsafe extern "C" fn(_, _, _) as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER;
        SIGNALS.into_iter().for_each(|signal| _ = sigaction(signal, &action, null_mut()));
    });
    _ = STACK.try_with(|stack| _ = stack.get_or_init(SignalStack::install));
    IS_PREPARED.set(true);
}

struct SignalStack(MmapMut);

impl SignalStack {
    /// `None` if the thread has a large enough one already, or there is no memory.
    fn install() -> Option<SignalStack> {
        // SAFETY: the new stack is mapped for as long as it is installed, and its lowest page is made a guard.
        unsafe {
            let mut old: stack_t = zeroed();
            libc::sigaltstack(null(), &mut old);
            if old.ss_flags & libc::SS_DISABLE == 0 && old.ss_size >= STACK_SIZE {
                return None;
            }
            let mut memory = MmapMut::map_anon(PAGE + STACK_SIZE).ok()?;
            libc::mprotect(memory.as_mut_ptr().cast(), PAGE, libc::PROT_NONE);
            let new = stack_t { ss_sp: memory.as_mut_ptr().add(PAGE).cast(), ss_flags: 0, ss_size: STACK_SIZE };
            (libc::sigaltstack(&new, null_mut()) == 0).then_some(SignalStack(memory))
        }
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        // SAFETY: this only takes the stack out of use, if it still is in use.
        unsafe {
            let mut current: stack_t = zeroed();
            libc::sigaltstack(null(), &mut current);
            if self.0.as_ptr_range().contains(&current.ss_sp.cast_const().cast()) {
                libc::sigaltstack(&stack_t { ss_flags: libc::SS_DISABLE, ..current }, null_mut());
            }
        }
    }
}

unsafe extern "C" fn handle(signal: c_int, info: *mut siginfo_t, machine: *mut c_void) {
    // SAFETY: the kernel passes the state of this thread. In compiled code and in the stubs, `r14` is a context.
    unsafe {
        let registers = &mut (*machine.cast::<ucontext_t>()).uc_mcontext.gregs;
        let [address, stack, context] =
            [REG_RIP, REG_RSP, REG_R14].map(|register| registers[register as usize] as usize);
        let frame = Cursor { address, stack: stack as *const usize, context: context as *mut Context };
        let was_sent = (*info).si_code <= 0;
        let Some((trap, cursor)) = (!was_sent).then(|| classify(frame, (*info).si_addr() as usize)).flatten() else {
            return pass_on(signal, info, machine);
        };
        unwind::raise(context as *mut Context, trap.into(), cursor);
        registers[REG_RIP as usize] = stubs::land as Stub as usize as i64;
    }
}

/// The trap that a fault stands for, if any, and the frame that it happened in.
unsafe fn classify(frame: Cursor, touched: usize) -> Option<(Trap, Option<Cursor>)> {
    let stubs = [(stubs::overflow as Stub, Trap::StackOverflow), (stubs::out_of_bounds, Trap::MemoryOutOfBounds)];
    // SAFETY: as in `handle`. A stub that traps has left nothing on the stack.
    unsafe {
        if let Some((_, trap)) = stubs.into_iter().find(|&(stub, _)| stub as usize == frame.address) {
            return Some((trap, Cursor::returning(frame.stack, frame.context)));
        }
        if !chunk::is_code(frame.address) {
            return None;
        }
        let (stack, limit) = (frame.stack as usize, (*(*frame.context).store.cast::<Exchange>()).stack_limit);
        if stack < limit && (stack - 8..stack + PAGE).contains(&touched) {
            return Some((Trap::StackOverflow, Some(frame)));
        }
        let module = native::module_of(frame.context);
        let linker = linker::of(&module);
        let record = linker.record_at(frame.address)?;
        let site =
            record.sites.binary_search_by_key(&(frame.address - record.start), |site| site.offset as usize).ok()?;
        Some((record.sites[site].trap?, Some(frame)))
    }
}

unsafe fn pass_on(signal: c_int, info: *mut siginfo_t, machine: *mut c_void) {
    let nth = SIGNALS.iter().position(|&ours| ours == signal).expect("it is one that is handled");
    let previous = &PREVIOUS.get().expect("they were saved first")[nth];
    // SAFETY: the previous handler is called as the kernel would have called it.
    unsafe {
        match previous.sa_sigaction {
            libc::SIG_IGN if (*info).si_code <= 0 => {}
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::signal(signal, libc::SIG_DFL);
                // A real fault comes again when this returns.
                if (*info).si_code <= 0 {
                    libc::raise(signal);
                }
            }
            handler if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                std::mem::transmute::<usize, extern "C" fn(c_int, *mut siginfo_t, *mut c_void)>(handler)(
                    signal, info, machine,
                );
            }
            handler => std::mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal),
        }
    }
}
