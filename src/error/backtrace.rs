//! Where a guest was when it failed.

use std::fmt;

use hotphi_vm::printable;
use hotphi_vm::runtime::{Fault, Frame};

/// The guest's frames, innermost first, up to 64 of them. They are the same on every tier.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WasmBacktrace {
    frames: Vec<FrameInfo>,
}

/// One call in a [`WasmBacktrace`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FrameInfo {
    index: u32,
    name: Option<String>,
    position: u32,
    is_line: bool,
}

impl WasmBacktrace {
    /// The frames, innermost first.
    pub fn frames(&self) -> &[FrameInfo] {
        &self.frames
    }

    /// Adds frames further out. They are copied, so that an error does not keep a module alive.
    pub(super) fn extend(&mut self, frames: &[Frame]) {
        let room = Fault::DEPTH - self.frames.len();
        self.frames.extend(frames.iter().take(room).map(|Frame { module, function, position }| FrameInfo {
            index: *function,
            name: crate::module::function_name(module, *function).map(str::to_owned),
            position: *position,
            is_line: !module.program.positions_are_bytes,
        }));
    }
}

impl FrameInfo {
    /// The function's index in its module, where imports come first.
    pub fn func_index(&self) -> u32 {
        self.index
    }

    /// The function's name, or else a name that it is exported by. It may be any text.
    pub fn func_name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The instruction's offset in a WebAssembly binary.
    pub fn module_offset(&self) -> Option<usize> {
        (!self.is_line).then_some(self.position as usize)
    }

    /// The instruction's line in an `.hpa` file, from 1. An `.hpb` file keeps the position that it was made with.
    pub fn line(&self) -> Option<u32> {
        self.is_line.then_some(self.position)
    }
}

impl fmt::Display for FrameInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{}", printable(name))?,
            None => write!(f, "function {}", self.index)?,
        }
        if self.is_line { write!(f, " at line {}", self.position) } else { write!(f, " at {:#x}", self.position) }
    }
}

impl fmt::Display for WasmBacktrace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("guest backtrace:")?;
        self.frames.iter().enumerate().try_for_each(|(depth, frame)| write!(f, "\n{depth:4}: {frame}"))
    }
}

impl std::error::Error for WasmBacktrace {}
