//! Sends a fault in compiled code on to [`unwind`](super::unwind), and hands any other to the handler that was there.
//!
//! The handler runs on the thread's signal stack if it has one, so that the host still hears of its own overflows.

use std::ffi::{c_int, c_void};
use std::mem::zeroed;
use std::ptr::{null, null_mut};
use std::sync::{Once, OnceLock};

use libc::{REG_RIP, REG_RSI, sigaction, siginfo_t, ucontext_t};

use super::chunk;
use super::stubs::{self, Stub};

const SIGNALS: [c_int; 3] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL];

static PREVIOUS: OnceLock<[sigaction; SIGNALS.len()]> = OnceLock::new();

/// Installs the handler, unless that is done.
pub(super) fn install() {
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
}

unsafe extern "C" fn handle(signal: c_int, info: *mut siginfo_t, machine: *mut c_void) {
    // SAFETY: the kernel passes the state of this thread.
    unsafe {
        let registers = &mut (*machine.cast::<ucontext_t>()).uc_mcontext.gregs;
        let (address, was_sent) = (registers[REG_RIP as usize], (*info).si_code <= 0);
        if was_sent || !chunk::is_code(address as usize) {
            return pass_on(signal, info, machine);
        }
        (registers[REG_RSI as usize], registers[REG_RIP as usize]) = (address, stubs::faulted as Stub as usize as i64);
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
