//! How a call into a guest fails.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::sync::Arc;

use super::Module;
use crate::tiering::Refusal;
use crate::{LoadError, Trap};

#[derive(Debug)]
pub struct Fault {
    pub cause: Cause,
    /// The guest's frames, innermost first. Each layer of the stack adds its own as the fault passes through it.
    pub backtrace: Vec<Frame>,
}

#[derive(Debug)]
pub enum Cause {
    Trap(Trap),
    /// A host function's own error.
    Host(Box<dyn Error + Send + Sync>),
    /// A host function's panic, on its way to the host's next frame.
    Panic(Box<dyn Any + Send>),
    /// A host function asks to wait, which pauses a call that can be resumed.
    Waiting,
    /// A function was found invalid at its first call.
    Invalid(LoadError),
    /// A function could not be compiled, in a mode with no tier to fall back on.
    Refused {
        function: u32,
        refusal: Refusal,
    },
    /// An import is not what the module asks for.
    Link(String),
    /// A limit was reached, or the system has no more of something.
    Exhausted(String),
}

#[derive(Clone)]
pub struct Frame {
    pub module: Arc<Module>,
    pub function: u32,
    pub position: u32,
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "function {} at {}", self.function, self.position)
    }
}

impl Fault {
    /// The most frames in a backtrace.
    pub const DEPTH: usize = 64;

    /// Adds the next frame outwards, and tells whether there is room for another.
    pub fn passes(&mut self, module: &Arc<Module>, function: u32, position: u32) -> bool {
        if self.backtrace.len() < Self::DEPTH {
            self.backtrace.push(Frame { module: module.clone(), function, position });
        }
        self.backtrace.len() < Self::DEPTH
    }
}

impl From<Cause> for Box<Fault> {
    #[cold]
    fn from(cause: Cause) -> Self {
        Box::new(Fault { cause, backtrace: Vec::new() })
    }
}

impl From<Trap> for Box<Fault> {
    #[cold]
    fn from(trap: Trap) -> Self {
        Cause::Trap(trap).into()
    }
}
