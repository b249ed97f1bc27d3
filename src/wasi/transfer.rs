//! Reading and writing, straight from and to the guest's memory.
//!
//! Nothing here blocks in the system where a deadline or the guest's own `NONBLOCK` flag could matter: it waits in
//! [`poll::wait`] until the descriptor is ready, and then moves no more than is sure not to block.

use std::io::IoSlice;

use rustix::event::{PollFd, PollFlags};
use rustix::fs::FileType;

use super::abi::{Errno, Failure, Outcome, fd_flag, require, right};
use super::descriptor::{Descriptor, Object};
use super::{Call, poll};
use crate::InterruptHandle;

/// A pipe that is ready has room for this much (POSIX's least `PIPE_BUF`, or Linux's own).
const SURE_TO_FIT: usize = if cfg!(target_os = "linux") { 4096 } else { 512 };

impl Call<'_> {
    pub fn fd_read(&mut self, fd: u32, vectors: u32, count: u32, result: u32) -> Outcome {
        self.read(fd, vectors, count, None, result)
    }

    pub fn fd_pread(&mut self, fd: u32, vectors: u32, count: u32, offset: u64, result: u32) -> Outcome {
        self.read(fd, vectors, count, Some(offset), result)
    }

    pub fn fd_write(&mut self, fd: u32, vectors: u32, count: u32, result: u32) -> Outcome {
        self.write(fd, vectors, count, None, result)
    }

    pub fn fd_pwrite(&mut self, fd: u32, vectors: u32, count: u32, offset: u64, result: u32) -> Outcome {
        self.write(fd, vectors, count, Some(offset), result)
    }

    fn read(&mut self, fd: u32, vectors: u32, count: u32, offset: Option<u64>, result: u32) -> Outcome {
        let descriptor = self.context.descriptors.get_mut(fd, right::READ | offset.map_or(0, |_| right::SEEK))?;
        let interrupt = self.interrupt.as_ref();
        self.memory.span(result, 4)?;
        let mut done = 0;
        for buffer in self.memory.buffers(vectors, count)? {
            let buffer = &mut self.memory.0[buffer];
            // Once there is something to give, a stream must not wait for more.
            let wait = Wait { interrupt, is_allowed: done == 0 && descriptor.flags & fd_flag::NONBLOCK == 0 };
            let is_hosts = descriptor.system().is_none();
            match read_some(descriptor, buffer, offset.map(|offset| offset.saturating_add(done as u64)), wait) {
                Ok(count) => {
                    done += count;
                    if count < buffer.len() || is_hosts {
                        break;
                    }
                }
                Err(Failure::Errno(_)) if done > 0 => break,
                Err(failure) => return Err(failure),
            }
        }
        self.memory.write_size(result, done)
    }

    fn write(&mut self, fd: u32, vectors: u32, count: u32, offset: Option<u64>, result: u32) -> Outcome {
        let descriptor = self.context.descriptors.get_mut(fd, right::WRITE | offset.map_or(0, |_| right::SEEK))?;
        let wait = Wait { interrupt: self.interrupt.as_ref(), is_allowed: descriptor.flags & fd_flag::NONBLOCK == 0 };
        self.memory.span(result, 4)?;
        let buffers = self.memory.buffers(vectors, count)?.into_iter();
        let mut slices: Vec<_> = buffers.map(|buffer| IoSlice::new(&self.memory.0[buffer])).collect();
        let (mut rest, mut done) = (&mut slices[..], 0);
        while !rest.is_empty() {
            match write_some(descriptor, rest, offset.map(|offset| offset.saturating_add(done as u64)), wait) {
                Ok(0) => break,
                Ok(count) => {
                    IoSlice::advance_slices(&mut rest, count);
                    done += count;
                }
                Err(Failure::Errno(_)) if done > 0 => break,
                Err(failure) => return Err(failure),
            }
        }
        self.memory.write_size(result, done)
    }
}

/// How a transfer may wait for its descriptor.
#[derive(Clone, Copy)]
struct Wait<'a> {
    interrupt: Option<&'a InterruptHandle>,
    is_allowed: bool,
}

impl Wait<'_> {
    /// Tries `transfer` until it has no need to block. It is told whether it must take care not to.
    fn until_done(
        self,
        descriptor: &Descriptor,
        ready: PollFlags,
        mut transfer: impl FnMut(std::os::fd::BorrowedFd<'_>, bool) -> rustix::io::Result<usize>,
    ) -> Outcome<usize> {
        let fd = descriptor.system().ok_or(Errno::SPIPE)?;
        // A named pipe that nobody has opened yet reads as ended, but polls as not ready.
        let must_not_block =
            !self.is_allowed || self.interrupt.is_some() || matches!(descriptor.object, Object::File(_));
        let mut is_careful = must_not_block && descriptor.file_type() != FileType::RegularFile;
        loop {
            if is_careful {
                let timeout = (!self.is_allowed).then(Default::default);
                require(poll::wait(&mut [PollFd::new(&fd, ready)], timeout, self.interrupt)?, Errno::AGAIN)?;
            }
            match transfer(fd, is_careful) {
                Err(rustix::io::Errno::INTR) => {}
                Err(rustix::io::Errno::AGAIN) if self.is_allowed => is_careful = true,
                outcome => return Ok(outcome?),
            }
        }
    }
}

fn read_some(descriptor: &mut Descriptor, buffer: &mut [u8], offset: Option<u64>, wait: Wait<'_>) -> Outcome<usize> {
    match (&mut descriptor.object, offset) {
        (Object::Reader(reader), None) => Ok(reader.read(buffer)?.min(buffer.len())),
        (_, None) => wait.until_done(descriptor, PollFlags::IN, |fd, _| rustix::io::read(fd, &mut *buffer)),
        (_, Some(offset)) => Ok(rustix::io::pread(descriptor.system().ok_or(Errno::SPIPE)?, buffer, offset)?),
    }
}

/// No buffer is empty.
fn write_some(
    descriptor: &mut Descriptor,
    buffers: &[IoSlice<'_>],
    offset: Option<u64>,
    wait: Wait<'_>,
) -> Outcome<usize> {
    let first = &*buffers[0];
    match (&mut descriptor.object, offset) {
        (Object::Writer(writer), None) => Ok(writer.write(first).and_then(|count| writer.flush().map(|()| count))?),
        (_, None) => wait.until_done(descriptor, PollFlags::OUT, |fd, is_careful| match is_careful {
            true => rustix::io::write(fd, &first[..first.len().min(SURE_TO_FIT)]),
            false => rustix::io::writev(fd, buffers),
        }),
        (_, Some(offset)) => Ok(rustix::io::pwrite(descriptor.system().ok_or(Errno::SPIPE)?, first, offset)?),
    }
}
