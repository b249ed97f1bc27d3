//! The one error type, which carries a host's own errors through a guest and back.

mod backtrace;
mod trap;

use std::error::Error as StdError;
use std::fmt;

use hotphi_vm::runtime::{Cause, Fault};
use hotphi_vm::{LoadError, printable};

use crate::Suspend;
pub use backtrace::{FrameInfo, WasmBacktrace};
pub use trap::Trap;

/// The result of anything in this crate that can fail, and of a host function that can.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Whatever went wrong, in hotphi or in a host function.
///
/// Match on [`Error::kind`], or look for a [`Trap`], a [`WasmBacktrace`] or the host's own error type with
/// [`Error::downcast_ref`]. `{}` shows the outermost message, `{:#}` its causes too, and `{:?}` also the backtrace.
pub struct Error(Box<Parts>);

struct Parts {
    kind: ErrorKind,
    error: Box<dyn StdError + Send + Sync>,
    backtrace: WasmBacktrace,
}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A module is unreadable, malformed or invalid.
    Load,
    /// An import or an export is missing, or has the wrong type.
    Link,
    /// The guest was stopped.
    Trap(Trap),
    /// A limit was reached, or the system has no more of something.
    Limit,
    /// A function could not be compiled, on a tier with nothing to fall back on.
    Compile,
    /// The host gave a value of the wrong type, a handle of another store, or the like.
    Usage,
    /// The host's own error.
    Host,
}

impl Error {
    /// Wraps the host's own error, which [`Error::downcast_ref`] finds again.
    pub fn new(error: impl StdError + Send + Sync + 'static) -> Error {
        Error::from_boxed(Box::new(error))
    }

    /// As [`Error::new`], for an error that is boxed already.
    pub fn from_boxed(error: Box<dyn StdError + Send + Sync>) -> Error {
        match error.downcast::<Carried>() {
            Ok(carried) => carried.0,
            Err(error) => Error::of(error.downcast_ref().map_or(ErrorKind::Host, |&trap| ErrorKind::Trap(trap)), error),
        }
    }

    /// As [`Error::from_boxed`], for a host function that calls code which uses `anyhow`.
    #[cfg(feature = "anyhow")]
    pub fn from_anyhow(error: anyhow::Error) -> Error {
        error.downcast().map_or_else(|error| Error::from_boxed(error.into()), |Carried(error)| error)
    }

    /// An error that is only a message.
    pub fn msg(message: impl fmt::Display) -> Error {
        Error::of(ErrorKind::Host, message.to_string())
    }

    #[cold]
    pub(crate) fn of(kind: ErrorKind, error: impl Into<Box<dyn StdError + Send + Sync>>) -> Error {
        Error(Box::new(Parts { kind, error: error.into(), backtrace: WasmBacktrace::default() }))
    }

    pub(crate) fn usage(message: impl Into<String>) -> Error {
        Error::of(ErrorKind::Usage, message.into())
    }

    pub(crate) fn load(error: &LoadError, file: &str) -> Error {
        Error::of(ErrorKind::Load, error.display(file).to_string())
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Puts a message in front, and keeps the kind, the backtrace and the cause.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Error {
        self.0.error = Box::new(Explained { context: context.to_string(), cause: self.0.error });
        self
    }

    /// This error and its causes, outermost first.
    pub fn chain(&self) -> impl Iterator<Item = &(dyn StdError + 'static)> {
        std::iter::successors(Some(&*self.0.error as &dyn StdError), |&error| error.source())
    }

    /// The innermost cause.
    pub fn root_cause(&self) -> &(dyn StdError + 'static) {
        self.chain().last().unwrap_or(&*self.0.error)
    }

    /// The first `E` among this error, its causes and its backtrace.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        let backtrace = self.backtrace().map(|backtrace| backtrace as &dyn StdError);
        self.chain().chain(backtrace).find_map(|error| error.downcast_ref())
    }

    /// Whether [`Error::downcast_ref`] finds an `E`.
    pub fn is<E: StdError + 'static>(&self) -> bool {
        self.downcast_ref::<E>().is_some()
    }

    /// Takes out the `E` that this error was made from.
    pub fn downcast<E: StdError + 'static>(self) -> Result<E> {
        let mut made_from: &(dyn StdError + 'static) = &*self.0.error;
        while let Some(explained) = made_from.downcast_ref::<Explained>() {
            made_from = &*explained.cause;
        }
        if !made_from.is::<E>() {
            return Err(self);
        }
        let mut error = self.0.error;
        loop {
            match error.downcast::<Explained>() {
                Ok(explained) => error = explained.cause,
                Err(error) => return Ok(*error.downcast().expect("its type was just checked")),
            }
        }
    }

    /// The guest's frames that the error passed through, if any.
    pub fn backtrace(&self) -> Option<&WasmBacktrace> {
        Some(&self.0.backtrace).filter(|backtrace| !backtrace.frames().is_empty())
    }

    #[cold]
    #[expect(clippy::boxed_local, reason = "faults come boxed, and this is passed to `map_err`")]
    pub(crate) fn from_fault(fault: Box<Fault>) -> Error {
        let mut error = match fault.cause {
            Cause::Trap(trap) => Trap::error(trap),
            Cause::Host(error) => Error::from_boxed(error),
            Cause::Panic(payload) => std::panic::resume_unwind(payload),
            Cause::Waiting => Error::usage("a host function asked to wait, in a call that cannot be resumed"),
            Cause::Invalid(error) => Error::of(ErrorKind::Load, error),
            Cause::Refused { function, refusal } => {
                Error::of(ErrorKind::Compile, format!("cannot compile function {function}: {refusal}"))
            }
            Cause::Link(message) => Error::of(ErrorKind::Link, printable(&message).to_string()),
            Cause::Exhausted(message) => Error::of(ErrorKind::Limit, message),
        };
        error.0.backtrace.extend(&fault.backtrace);
        error
    }

    #[cold]
    pub(crate) fn into_fault(self) -> Box<Fault> {
        if self.is::<Suspend>() { Cause::Waiting.into() } else { Cause::Host(self.into()).into() }
    }
}

impl<E: StdError + Send + Sync + 'static> From<E> for Error {
    fn from(error: E) -> Self {
        Error::new(error)
    }
}

impl From<Error> for Box<dyn StdError + Send + Sync> {
    fn from(error: Error) -> Self {
        Box::new(Carried(error))
    }
}

impl From<Error> for Box<dyn StdError> {
    fn from(error: Error) -> Self {
        Box::new(Carried(error))
    }
}

/// [`Error::from_anyhow`] gives it back, with its kind and its backtrace.
#[cfg(feature = "anyhow")]
impl From<Error> for anyhow::Error {
    fn from(error: Error) -> Self {
        anyhow::Error::new(Carried(error))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.error)?;
        if f.alternate() {
            self.chain().skip(1).try_for_each(|cause| write!(f, ": {cause}"))?;
        }
        Ok(())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:#}")?;
        self.backtrace().iter().try_for_each(|backtrace| write!(f, "\n{backtrace}"))
    }
}

/// An [`Error`] as a standard error. It cannot be one itself, or `?` could not convert every other error into it.
pub(crate) struct Carried(pub Error);

impl StdError for Carried {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.0.error.source()
    }
}

impl fmt::Display for Carried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for Carried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

#[derive(Debug)]
struct Explained {
    context: String,
    cause: Box<dyn StdError + Send + Sync>,
}

impl StdError for Explained {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&*self.cause)
    }
}

impl fmt::Display for Explained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.context)
    }
}

/// Turns a failed `Result` or an empty `Option` into an [`Error`] with a message in front.
pub trait Context<T>: Sized {
    /// Makes the message only if it is needed.
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T>;

    /// Takes the message ready made.
    fn context(self, context: impl fmt::Display) -> Result<T> {
        self.with_context(|| context)
    }
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T> {
        self.map_err(|error| error.into().context(context()))
    }
}

impl<T> Context<T> for Option<T> {
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T> {
        self.ok_or_else(|| Error::msg(context()))
    }
}

/// Makes an [`Error`] from a format string.
#[macro_export]
macro_rules! format_err {
    ($($format:tt)+) => { $crate::Error::msg(::std::format_args!($($format)+)) };
}

/// Returns an [`Error`], made from a format string or from another error.
#[macro_export]
macro_rules! bail {
    ($format:literal $($arguments:tt)*) => {
        return ::std::result::Result::Err($crate::format_err!($format $($arguments)*).into())
    };
    ($error:expr $(,)?) => { return ::std::result::Result::Err($crate::Error::from($error).into()) };
}

/// Does [`bail!`] unless a condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => {
        if !$condition {
            $crate::bail!($($error)+);
        }
    };
}
