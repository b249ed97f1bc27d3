//! Errors, as C holds them.

use std::cell::OnceCell;
use std::ffi::{CString, c_char};
use std::fmt;

use hotphi::wasi::I32Exit;
use hotphi::{Error, ErrorKind, Result, Trap};

use crate::{Out, Text};

pub struct Failure {
    pub error: Error,
    message: OnceCell<CString>,
}

/// Null for success.
pub type Status = Option<Box<Failure>>;

pub fn attempt(work: impl FnOnce() -> Result<()>) -> Status {
    work().err().map(|error| Box::new(Failure { error, message: OnceCell::new() }))
}

pub fn produce<T>(out: Out<'_, T>, work: impl FnOnce() -> Result<T>) -> Status {
    attempt(|| work().map(|made| _ = out.write(made)))
}

/// A mistake that Rust's types rule out, so that the library has no error for it.
#[derive(Debug)]
struct Mistake {
    kind: ErrorKind,
    message: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Mistake {}

pub fn misuse(message: impl fmt::Display) -> Error {
    Error::new(Mistake { kind: ErrorKind::Usage, message: message.to_string() })
}

pub fn no_export(name: &str) -> Error {
    Error::new(Mistake { kind: ErrorKind::Link, message: format!("nothing is exported as `{name}`") })
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_error_new(message: Text) -> Status {
    attempt(|| Err(Error::msg(String::from_utf8_lossy(message.bytes()))))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_error_delete(_: Status) {}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_error_kind(Failure { error, .. }: &Failure) -> u32 {
    match error.downcast_ref::<Mistake>().map_or(error.kind(), |mistake| mistake.kind) {
        ErrorKind::Load => 1,
        ErrorKind::Link => 2,
        ErrorKind::Trap(Trap::OutOfFuel) => 4,
        ErrorKind::Trap(Trap::Interrupt) => 5,
        ErrorKind::Trap(_) => 3,
        ErrorKind::Limit => 6,
        ErrorKind::Compile => 7,
        ErrorKind::Usage => 8,
        _ if error.is::<I32Exit>() => 9,
        _ => 0,
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_error_message(Failure { error, message }: &Failure) -> *const c_char {
    message.get_or_init(|| CString::new(format!("{error:?}").replace('\0', "\\0")).unwrap_or_default()).as_ptr()
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_error_exit_status(failure: &Failure) -> i32 {
    failure.error.downcast_ref().map_or(-1, |&I32Exit(status)| status)
}
