//! Where compiled code meets the process: its memory, the ways in and out of it, and its faults.
//!
//! All of this crate's `unsafe` code is here.

mod chunk;
mod linker;
mod mapping;
mod signals;
pub mod stubs;
mod unwind;

use hotphi_vm::runtime::{Context, Module, Translation};
use hotphi_vm::tiering::{Compiled, Compiler, Refusal, Request};

use crate::Jit;

// SAFETY: the pipeline keeps the meaning of the bytecode, and the stubs keep the runtime's contract.
unsafe impl Compiler for Jit {
    fn compile(&self, module: &Module, translation: &Translation, request: Request) -> Result<Compiled, Refusal> {
        let output = self.assemble(module, translation, request, |_| {})?;
        let (code_bytes, skipped_passes) = (output.assembled.code.bytes.len(), output.skipped_passes);
        let entry = linker::install(module, request, output.assembled, output.frames);
        Ok(Compiled {
            entry: entry.map_err(|error| Refusal::NoCodeMemory(error.to_string()))?,
            code_bytes,
            skipped_passes,
        })
    }

    fn runtime_entry(&self) -> usize {
        stubs::interpret as stubs::Stub as usize
    }

    unsafe fn enter(&self, entry: usize, context: *mut Context) {
        // SAFETY: passed on to the caller.
        unsafe { stubs::enter(entry, context) }
    }
}
