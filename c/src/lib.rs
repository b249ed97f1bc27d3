//! The C API. `include/hotphi.h` documents each function, and what it asks of its caller.
//!
//! A pointer that the header forbids to be null is a reference here, and one that C owns is a `Box`. So a function is
//! `unsafe` only if it takes an array or a string, or calls back into C.

#![allow(clippy::missing_safety_doc, reason = "the header states the contract")]

mod engine;
mod error;
mod linker;
mod objects;
mod store;
mod value;
mod wasi;

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;

use hotphi::Result;

/// Where a function puts what it makes.
type Out<'a, T> = &'a mut MaybeUninit<T>;

/// A pointer that means something to the host alone.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Opaque(*mut c_void);

// SAFETY: it is only ever given back to the host, which chooses the threads.
unsafe impl Send for Opaque {}
// SAFETY: as above.
unsafe impl Sync for Opaque {}

/// A `const char *`. Only C makes one, and it lasts for the call.
#[repr(transparent)]
pub struct Text(*const c_char);

impl Text {
    fn bytes(&self) -> &[u8] {
        // SAFETY: the header asks for a string.
        unsafe { CStr::from_ptr(self.0) }.to_bytes()
    }

    fn name(&self) -> Result<&str> {
        str::from_utf8(self.bytes()).map_err(|_| error::misuse("a name must be UTF-8"))
    }
}

/// Safety: `start` is the first of `count` elements, if there are any.
unsafe fn array<'a, T>(start: *const T, count: usize) -> &'a [T] {
    // SAFETY: passed on to the caller.
    if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(start, count) } }
}
