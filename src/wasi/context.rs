//! What a host lets a guest see.

use std::ffi::OsStr;
use std::fmt;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use rustix::fs::{Mode, OFlags};

use super::abi::right;
use super::descriptor::{Descriptor, Descriptors, Folder, Object};
use crate::{Context, Result};

/// One guest's arguments, environment and open files.
pub struct WasiCtx {
    pub(super) args: Vec<Vec<u8>>,
    /// Each as `KEY=VALUE`.
    pub(super) environment: Vec<Vec<u8>>,
    pub(super) descriptors: Descriptors,
    /// The zero of the monotonic clock.
    pub(super) started: Instant,
}

impl WasiCtx {
    /// Begins with no arguments, variables or folders, an empty input, and output that goes nowhere.
    pub fn builder() -> WasiCtxBuilder {
        WasiCtxBuilder::new()
    }
}

impl Default for WasiCtx {
    fn default() -> Self {
        let streams = [Object::Reader(Box::new(io::empty())), Object::sink(), Object::sink()];
        let descriptors = Descriptors::new(streams.into_iter().zip(STREAM_RIGHTS).map(Descriptor::stream));
        WasiCtx { args: Vec::new(), environment: Vec::new(), descriptors, started: Instant::now() }
    }
}

impl fmt::Debug for WasiCtx {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WasiCtx").finish_non_exhaustive()
    }
}

const STREAM_RIGHTS: [u64; 3] = [right::READ, right::WRITE, right::WRITE];

/// Makes a [`WasiCtx`].
#[derive(Debug, Default)]
pub struct WasiCtxBuilder(WasiCtx);

impl WasiCtxBuilder {
    /// As [`WasiCtx::builder`].
    pub fn new() -> WasiCtxBuilder {
        WasiCtxBuilder::default()
    }

    /// Adds an argument. The first is the program's name.
    pub fn arg(&mut self, arg: impl AsRef<OsStr>) -> &mut Self {
        self.0.args.push(arg.as_ref().as_encoded_bytes().to_vec());
        self
    }

    /// Adds arguments.
    pub fn args(&mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        args.into_iter().fold(self, |builder, arg| builder.arg(arg))
    }

    /// Sets an environment variable.
    pub fn env(&mut self, key: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> &mut Self {
        let prefix = [key.as_ref().as_encoded_bytes(), b"="].concat();
        self.0.environment.retain(|variable| !variable.starts_with(&prefix));
        self.0.environment.push([&prefix, value.as_ref().as_encoded_bytes()].concat());
        self
    }

    /// Sets every variable that the host has.
    pub fn inherit_env(&mut self) -> &mut Self {
        std::env::vars_os().fold(self, |builder, (key, value)| builder.env(key, value))
    }

    /// Takes standard input from `reader`. No deadline can stop a guest while `reader` blocks.
    pub fn stdin(&mut self, reader: impl Read + Send + 'static) -> &mut Self {
        self.stream(0, Object::Reader(Box::new(reader)))
    }

    /// Sends standard output to `writer`, such as a [`MemoryOutputPipe`]. It is flushed after each of the guest's
    /// writes.
    pub fn stdout(&mut self, writer: impl Write + Send + 'static) -> &mut Self {
        self.stream(1, Object::Writer(Box::new(writer)))
    }

    /// As [`WasiCtxBuilder::stdout`], for standard error.
    pub fn stderr(&mut self, writer: impl Write + Send + 'static) -> &mut Self {
        self.stream(2, Object::Writer(Box::new(writer)))
    }

    /// Shares the host's standard input.
    pub fn inherit_stdin(&mut self) -> &mut Self {
        self.stream(0, Object::Inherited(rustix::stdio::stdin()))
    }

    /// Shares the host's standard output.
    pub fn inherit_stdout(&mut self) -> &mut Self {
        self.stream(1, Object::Inherited(rustix::stdio::stdout()))
    }

    /// Shares the host's standard error.
    pub fn inherit_stderr(&mut self) -> &mut Self {
        self.stream(2, Object::Inherited(rustix::stdio::stderr()))
    }

    /// Shares all three of the host's streams.
    pub fn inherit_stdio(&mut self) -> &mut Self {
        self.inherit_stdin().inherit_stdout().inherit_stderr()
    }

    fn stream(&mut self, fd: u32, object: Object) -> &mut Self {
        self.0.descriptors.replace(fd, Descriptor::stream((object, STREAM_RIGHTS[fd as usize])));
        self
    }

    /// Lets the guest read and change everything in the folder `host`, which it knows as `guest`.
    pub fn preopened_dir(&mut self, host: impl AsRef<Path>, guest: impl AsRef<str>) -> Result<&mut Self> {
        self.grant(host.as_ref(), guest.as_ref(), false)
    }

    /// As [`WasiCtxBuilder::preopened_dir`], but each change fails with `EROFS`.
    pub fn preopened_dir_read_only(&mut self, host: impl AsRef<Path>, guest: impl AsRef<str>) -> Result<&mut Self> {
        self.grant(host.as_ref(), guest.as_ref(), true)
    }

    fn grant(&mut self, host: &Path, guest: &str, is_read_only: bool) -> Result<&mut Self> {
        let opened = rustix::fs::open(host, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
        let dir = opened.with_context(|| format!("cannot open the folder {host:?}"))?.into();
        let folder = Folder { dir, granted_as: Some(guest.to_owned()), listing: None };
        self.0.descriptors.add(Descriptor::new(Object::Folder(folder), right::ALL, is_read_only));
        Ok(self)
    }

    /// Gives what was built, and leaves the builder as new.
    pub fn build(&mut self) -> WasiCtx {
        std::mem::take(&mut self.0)
    }
}

/// Collects a guest's output in memory. A clone is the same pipe.
#[derive(Clone, Debug)]
pub struct MemoryOutputPipe {
    bytes: Arc<Mutex<Vec<u8>>>,
    capacity: usize,
}

impl MemoryOutputPipe {
    /// Once it holds `capacity` bytes, a write fails with `ENOSPC`.
    pub fn new(capacity: usize) -> MemoryOutputPipe {
        MemoryOutputPipe { bytes: Arc::default(), capacity }
    }

    /// All that has been written.
    pub fn contents(&self) -> Vec<u8> {
        self.bytes.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Write for MemoryOutputPipe {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        let mut bytes = self.bytes.lock().unwrap_or_else(PoisonError::into_inner);
        let count = buffer.len().min(self.capacity - bytes.len());
        if count == 0 && !buffer.is_empty() || bytes.try_reserve(count).is_err() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        bytes.extend_from_slice(&buffer[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
