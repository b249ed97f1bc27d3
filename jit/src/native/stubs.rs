//! The ways into and out of compiled code, in the convention of [`registers`](crate::x64::registers).
//!
//! # Safety
//!
//! Only compiled code and other stubs may call a [`Stub`]. Compiled code keeps close to the stack's limit, below
//! which there is room for the stubs and for the Rust that they call.

use std::arch::naked_asm;
use std::mem::offset_of;

use hotphi_vm::Trap;
use hotphi_vm::runtime::native::{self, Exchange, Status};
use hotphi_vm::runtime::{Context, FuncRef, Function};

use super::unwind;

pub type Stub = unsafe extern "C" fn();

/// Assembly in which the fields of the runtime's structures have names, and a few steps have macros.
macro_rules! assembly {
    ($($line:expr),* ; $($name:ident = sym $path:path),*) => {
        naked_asm!(
            $($line,)*
            "/* {HEAP} {HEAP_LEN} {STORE} {ERRAND} {METERED} {FUEL} {LIMIT} {LANDING} {NEXT_ENTRY} {NEXT_CALLEE}",
            "{NEXT_CONTEXT} {SLOTS} {FUNCTION} {CONTEXT} {ENTRY} {FAULTED} {CALL} {AFTER_SWITCH} {OWN_LIMIT}",
            "{OVERFLOW} {OUT_OF_BOUNDS} */",
            HEAP = const offset_of!(Context, memory_base),
            HEAP_LEN = const offset_of!(Context, memory_len),
            STORE = const offset_of!(Context, store),
            ERRAND = const offset_of!(Context, errand),
            METERED = const offset_of!(Context, metered),
            FUEL = const offset_of!(Exchange, fuel),
            LIMIT = const offset_of!(Exchange, stack_limit),
            LANDING = const offset_of!(Exchange, landing),
            NEXT_ENTRY = const offset_of!(Exchange, next_entry),
            NEXT_CALLEE = const offset_of!(Exchange, next_callee),
            NEXT_CONTEXT = const offset_of!(Exchange, next_context),
            SLOTS = const offset_of!(Exchange, slots),
            FUNCTION = const offset_of!(FuncRef, function),
            CONTEXT = const offset_of!(FuncRef, context),
            ENTRY = const offset_of!(Function, entry),
            FAULTED = const Status::Faulted as u64,
            CALL = const Status::Call as u64,
            OWN_LIMIT = const offset_of!(Context, stack_limit),
            OVERFLOW = const Trap::StackOverflow as u8,
            OUT_OF_BOUNDS = const Trap::MemoryOutOfBounds as u8,
            AFTER_SWITCH = const AFTER_SWITCH,
            $($name = sym $path,)*
        )
    };
}

macro_rules! stubs {
    ($($(#[$doc:meta])* $visibility:vis $stub:ident($($name:ident = $path:path),*) { $($line:expr),* $(,)? })*) => {$(
        $(#[$doc])*
        #[unsafe(naked)]
        $visibility unsafe extern "C" fn $stub() {
            assembly!($($line),*; $($name = sym $path),*)
        }
    )*};
}

// In these steps, `rbx` is the store.
macro_rules! step {
    (store_arguments) => {
        ".set at, {SLOTS}; .irp r, rdi,rsi,rdx,rcx,r8,r9,r10,r11; mov [rbx + at], \\r; .set at, at + 8; .endr"
    };
    (load_arguments) => {
        ".set at, {SLOTS}; .irp r, rdi,rsi,rdx,rcx,r8,r9,r10,r11; mov \\r, [rbx + at]; .set at, at + 8; .endr"
    };
    (store_fuel) => {
        "cmp byte ptr [r14 + {METERED}], 0; je 9f; mov [rbx + {FUEL}], r13; 9:"
    };
    (load_fuel) => {
        "cmp byte ptr [r14 + {METERED}], 0; cmovne r13, [rbx + {FUEL}]"
    };
    // The memory may have moved, and another call may have used the context on another stack.
    (take_up_context) => {
        "mov r15, [rbx + {LIMIT}]; mov [r14 + {OWN_LIMIT}], r15; mov r15, [r14 + {HEAP}]"
    };
}

/// Calls compiled code on the slots of the context's store.
#[unsafe(naked)]
pub(super) unsafe extern "C" fn enter(entry: usize, context: *mut Context) {
    assembly!(
        ".irp r, rbp,rbx,r12,r13,r14,r15; push \\r; .endr",
        "mov rax, rdi; mov r14, rsi; mov rbx, [r14 + {STORE}]",
        "push [rbx + {LANDING}]; mov [rbx + {LANDING}], rsp",
        step!(take_up_context),
        step!(load_fuel),
        step!(load_arguments),
        "call rax",
        "mov rbx, [r14 + {STORE}]; mov [rbx + {SLOTS}], rax",
        "jmp {leave}";
        leave = sym leave
    )
}

/// The length of the instructions of [`switch`] up to its return address.
const AFTER_SWITCH: usize = 7;

/// The return address below which the caller's context is kept, while a function of another instance runs.
pub(super) fn after_switch() -> usize {
    switch as Stub as usize + AFTER_SWITCH
}

stubs! {
    /// Gives up all the frames of the innermost entry into compiled code, once a fault has been raised.
    land(leave = leave) {
        "mov rbx, [r14 + {STORE}]; mov rsp, [rbx + {LANDING}]",
        "jmp {leave}",
    }

    leave() {
        step!(store_fuel),
        "pop [rbx + {LANDING}]",
        ".irp r, r15,r14,r13,r12,rbx,rbp; pop \\r; .endr",
        "ret",
    }

    /// Where the signal handler sends a fault, with its address in `rsi`.
    pub(super) faulted(trap_at = unwind::trap_at, land = land) {
        "mov rdi, r14; mov rdx, rsp; and rsp, -16; call {trap_at}; jmp {land}",
    }

    pub overflow(trap = trap) {
        "mov edx, {OVERFLOW}; jmp {trap}",
    }

    out_of_bounds(trap = trap) {
        "mov edx, {OUT_OF_BOUNDS}; jmp {trap}",
    }

    trap(trap_on_entry = unwind::trap_on_entry, land = land) {
        "mov rdi, r14; mov rsi, rsp; and rsp, -16; call {trap_on_entry}; jmp {land}",
    }

    /// The entry of a function that has no code. It is in `rax`.
    pub(super) interpret(work = native::interpret, to_runtime = to_runtime) {
        "lea rbp, [rip + {work}]; jmp {to_runtime}",
    }

    pub builtin(work = native::builtin, to_runtime = to_runtime) {
        "lea rbp, [rip + {work}]; jmp {to_runtime}",
    }

    /// Calls the reference in `rax`, of this instance, another, or the host.
    pub call_foreign(call_host = native::call_host, to_runtime = to_runtime, continue_in = continue_in) {
        "mov rbp, [rax + {CONTEXT}]; test rbp, rbp; jnz 2f",
        "lea rbp, [rip + {call_host}]; jmp {to_runtime}",
        "2: mov rax, [rax + {FUNCTION}]; mov r12, [rax + {ENTRY}]; jmp {continue_in}",
    }

    /// Calls the function of the runtime that is in `rbp` with the context and `rax`, and does what it says.
    to_runtime(overflow = overflow, unwind = unwind, call_foreign = call_foreign, continue_in = continue_in) {
        "mov rbx, [r14 + {STORE}]; cmp rsp, [rbx + {LIMIT}]; jb {overflow}",
        step!(store_arguments),
        step!(store_fuel),
        "mov r12, rsp; and rsp, -16; mov rdi, r14; mov rsi, rax; call rbp; mov rsp, r12",
        step!(take_up_context),
        step!(load_fuel),
        "cmp eax, {FAULTED}; jae 2f",
        "mov rax, rdx; ret",
        "2: je {unwind}",
        step!(load_arguments),
        "mov rbp, [rbx + {NEXT_CONTEXT}]; mov r12, [rbx + {NEXT_ENTRY}]",
        "cmp eax, {CALL}; jne {continue_in}",
        "mov rax, [rbx + {NEXT_CALLEE}]; lea r12, [rip + {call_foreign}]; jmp {continue_in}",
    }

    /// Adds the compiled frames to the fault that the runtime has raised, and gives them up.
    unwind(trace = unwind::trace, land = land) {
        "mov rdi, r14; mov rsi, rsp; and rsp, -16; call {trace}; jmp {land}",
    }

    /// Jumps to `r12` in the context `rbp`. The old context is saved unless the return restores one anyway, so a chain
    /// of tail calls between instances takes no more stack than one.
    continue_in(switch = switch, adopt = adopt) {
        "cmp rbp, r14; je {adopt}",
        "lea rbx, [rip + {switch} + {AFTER_SWITCH}]; cmp [rsp], rbx; je {adopt}",
        "jmp {switch}",
    }

    switch(adopt = adopt) {
        "push r14; call {adopt}",
        "pop r14; mov rbx, [r14 + {STORE}]",
        step!(take_up_context),
        "ret",
    }

    adopt() {
        "mov r14, rbp; mov rbx, [r14 + {STORE}]",
        step!(take_up_context),
        "jmp r12",
    }

    pub poll(work = native::poll, errand = errand) {
        "movq xmm15, rax; lea rax, [rip + {work}]; jmp {errand}",
    }

    pub review(work = native::review, errand = errand) {
        "movq xmm15, rax; lea rax, [rip + {work}]; jmp {errand}",
    }

    pub evaluate(work = native::evaluate, errand = errand) {
        "movq xmm15, rax; lea rax, [rip + {work}]; jmp {errand}",
    }

    /// Calls the function of the runtime that is in `rax` on the context's errand, keeping every register that is
    /// allocated. The caller's `rax` is in `xmm15`.
    errand(unwind = unwind) {
        "movq xmm14, rax; movq rax, xmm15",
        ".irp r, rax,rcx,rdx,rbx,rbp,rsi,rdi,r8,r9,r10,r11; push \\r; .endr",
        "mov rbp, rsp; and rsp, -16; sub rsp, 8 * 14",
        ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13; movsd [rsp + 8 * \\n], xmm\\n; .endr",
        "mov rbx, [r14 + {STORE}]",
        step!(store_fuel),
        "mov rdi, r14; mov esi, [r14 + {ERRAND}]; mov rdx, [r14 + {ERRAND} + 8]; movq rax, xmm14; call rax",
        step!(take_up_context),
        step!(load_fuel),
        "mov [r14 + {ERRAND}], rdx; cmp eax, {FAULTED}",
        ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13; movsd xmm\\n, [rsp + 8 * \\n]; .endr",
        "mov rsp, rbp",
        ".irp r, r11,r10,r9,r8,rdi,rsi,rbp,rbx,rdx,rcx,rax; pop \\r; .endr",
        "je {unwind}; ret",
    }

    /// Copies `rdx` bytes from `rsi` to `rdi`, and keeps what C keeps. A short copy reads everything before it writes.
    pub memory_copy(out_of_bounds = out_of_bounds, memmove = libc::memmove, to_libc = to_libc) {
        "mov eax, edi; cmp edi, esi; cmovb eax, esi; add rax, rdx; cmp rax, [r14 + {HEAP_LEN}]; ja {out_of_bounds}",
        "add rdi, r15; add rsi, r15",
        "cmp edx, 16; ja 5f; cmp edx, 8; jae 4f; cmp edx, 4; jae 3f; test edx, edx; jz 2f",
        "mov r8d, edx; shr r8d, 1; movzx eax, byte ptr [rsi]; movzx ecx, byte ptr [rsi + r8]",
        "movzx esi, byte ptr [rsi + rdx - 1]; mov [rdi], al; mov [rdi + r8], cl; mov [rdi + rdx - 1], sil",
        "2: ret",
        "3: mov eax, [rsi]; mov ecx, [rsi + rdx - 4]; mov [rdi], eax; mov [rdi + rdx - 4], ecx; ret",
        "4: mov rax, [rsi]; mov rcx, [rsi + rdx - 8]; mov [rdi], rax; mov [rdi + rdx - 8], rcx; ret",
        "5: cmp edx, 32; ja 6f",
        "movups xmm0, [rsi]; movups xmm1, [rsi + rdx - 16]; movups [rdi], xmm0; movups [rdi + rdx - 16], xmm1; ret",
        "6: mov rax, [rip + {memmove}@GOTPCREL]; jmp {to_libc}",
    }

    /// Sets `rdx` bytes at `rdi` to `rsi`, and keeps what C keeps.
    pub memory_fill(out_of_bounds = out_of_bounds, memset = libc::memset, to_libc = to_libc) {
        "lea rax, [rdi + rdx]; cmp rax, [r14 + {HEAP_LEN}]; ja {out_of_bounds}",
        "add rdi, r15; mov rax, [rip + {memset}@GOTPCREL]; jmp {to_libc}",
    }

    to_libc() {
        "push rbp; mov rbp, rsp; and rsp, -16; call rax; leave; ret",
    }
}
