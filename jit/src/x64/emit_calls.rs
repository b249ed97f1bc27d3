//! Emits calls and returns, and the errands on which compiled code sends the runtime.

use std::mem::offset_of;

use hotphi_vm::Trap;
use hotphi_vm::runtime::{Context, FuncRef, Function};

use super::emit::Emitter;
use super::encoding::{Rm, x64};
use super::inst::{Alu, Callee, Cc, Errand, Op};
use super::registers::{CONTEXT, RAX};
use crate::native::stubs::{self, Stub};

/// Where an errand's arguments go. Its result takes the place of the first.
fn errand_word(nth: usize) -> Rm {
    Rm::at(CONTEXT, offset_of!(Context, errand) + 8 * nth)
}

impl Emitter<'_> {
    pub fn linkage(&mut self) {
        match self.inst.op {
            Op::Return => {
                self.epilogue();
                self.asm.plain(x64!(ret));
            }
            Op::Call(callee) => {
                self.call(callee);
                self.find_profile();
            }
            Op::TailCall(callee) => self.call(callee),
            Op::ErrandIf(cc, _) => {
                let done = self.detour_if(cc);
                self.asm.bind(done);
            }
            _ => self.call_detour(),
        }
    }

    fn call(&mut self, callee: Callee) {
        let stub = match callee {
            Callee::Own => {
                let is_call = self.leave_if_tail();
                self.asm.link(is_call);
                self.links.push((self.asm.mark(), self.inst.imm as u32));
                return if is_call {
                    self.site(None)
                };
            }
            Callee::Checked => {
                // A null reference faults here.
                self.site(Some(Trap::UninitializedElement));
                self.combine_imm(Alu::Compare, false, Rm::at(RAX, offset_of!(FuncRef, signature)), self.inst.imm);
                self.trap_if(Cc::NOT_EQUAL, Trap::BadSignature);
                self.asm.binary(x64!(cmp eax, [rax]), true, CONTEXT, Rm::at(RAX, offset_of!(FuncRef, context)));
                let done = self.detour_if(Cc::NOT_EQUAL);
                self.load(true, RAX, Rm::at(RAX, offset_of!(FuncRef, function)));
                self.call_through(Rm::at(RAX, offset_of!(Function, entry)));
                return self.asm.bind(done);
            }
            Callee::Replacement => return self.call_through(errand_word(0)),
            Callee::Foreign => stubs::call_foreign,
            Callee::Builtin => stubs::builtin,
            Callee::MemoryCopy => stubs::memory_copy,
            Callee::MemoryFill => stubs::memory_fill,
        };
        self.call_stub(stub);
    }

    /// Gives up the frame before a tail call. Otherwise gives `true`.
    fn leave_if_tail(&mut self) -> bool {
        let is_tail = matches!(self.inst.op, Op::TailCall(_));
        if is_tail {
            self.epilogue();
        }
        !is_tail
    }

    fn call_through(&mut self, address: Rm) {
        if self.leave_if_tail() {
            self.asm.unary(x64!(call QWORD [rax]), false, address);
            self.site(None);
        } else {
            self.asm.unary(x64!(jmp QWORD [rax]), false, address);
        }
    }

    fn call_stub(&mut self, stub: Stub) {
        let address = self.asm.literal(stub as usize as u64);
        self.call_through(address);
    }

    pub fn jump_to_stub(&mut self, stub: Stub) {
        let address = self.asm.literal(stub as usize as u64);
        self.asm.unary(x64!(jmp QWORD [rax]), false, address);
    }

    /// The slow path of a call, or of an instruction that needs the runtime.
    pub fn call_detour(&mut self) {
        match self.inst.op {
            Op::ErrandIf(_, Errand::Poll) => self.call_stub(stubs::poll),
            Op::ErrandIf(_, Errand::Review) => self.review(),
            Op::Convert(op) | Op::Evaluate(op) => {
                self.asm.unary(x64!(mov DWORD [rax], op as i32), false, errand_word(0));
                self.store(true, errand_word(1), self.left());
                self.call_stub(stubs::evaluate);
                self.load(true, self.registers.result(), errand_word(0));
            }
            _ => self.call_stub(stubs::call_foreign),
        }
    }

    fn review(&mut self) {
        self.asm.unary(x64!(mov DWORD [rax], self.function.frames[0].function as i32), false, errand_word(0));
        self.asm.unary(x64!(mov DWORD [rax], self.inst.imm), false, errand_word(1));
        self.call_stub(stubs::review);
    }

    /// Sets the zero flag unless there is better code to go on in.
    pub fn review_loop(&mut self) {
        self.review();
        self.combine_imm(Alu::Compare, true, errand_word(0), 0);
    }
}

/// Code that jumps to the entry of the [`Function`] at an address, with that address in `rax`.
pub fn thunk(function: usize) -> [u8; 12] {
    let template = x64!(mov rax, QWORD function as i64; jmp QWORD [rax]);
    const { assert!(offset_of!(Function, entry) == 0) };
    *template.bytes.to_le_bytes().first_chunk().expect("it is that long")
}
