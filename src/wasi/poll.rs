//! Waiting for timers and descriptors, in a way that a deadline or an interrupt can end.

use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::fs::FileType;

use super::Call;
use super::abi::{Errno, Failure, Outcome, require, right};
use super::descriptor::Descriptor;
use super::memory::field;
use crate::InterruptHandle;

/// The system cannot wake a wait for descriptors on an interrupt, so it looks for one this often.
const LOOK_UP_EVERY: Duration = Duration::from_millis(10);
/// Bounds the host's memory for one call.
const MAX_SUBSCRIPTIONS: u32 = 1 << 16;

/// Waits until a descriptor is ready or the time is up, and tells whether one is ready.
pub fn wait(fds: &mut [PollFd<'_>], timeout: Option<Duration>, interrupt: Option<&InterruptHandle>) -> Outcome<bool> {
    const FOR_EVER: Duration = Duration::from_secs(i32::MAX as u64 / 1000);
    let started = Instant::now();
    loop {
        let left = timeout.map_or(FOR_EVER, |timeout| timeout.saturating_sub(started.elapsed()).min(FOR_EVER));
        let slice = match interrupt {
            Some(interrupt) if fds.is_empty() => interrupt.sleep(left).map(|()| Duration::ZERO)?,
            Some(interrupt) => interrupt.sleep(Duration::ZERO).map(|()| left.min(LOOK_UP_EVERY))?,
            None => left,
        };
        match rustix::event::poll(fds, slice.try_into().ok().as_ref()) {
            Ok(0) if timeout.is_some_and(|timeout| started.elapsed() >= timeout) => return Ok(false),
            Ok(0) | Err(rustix::io::Errno::INTR) => {}
            outcome => return Ok(outcome? > 0),
        }
    }
}

/// What one subscription waits for.
enum Awaited<'a> {
    /// Until this long after the call began.
    Timer(Duration),
    /// With its index among the descriptors that the system polls.
    Descriptor(&'a Descriptor, usize),
    /// Nothing: it is ready, or has this error.
    Now(u16),
}

mod event {
    pub const CLOCK: u64 = 0;
    pub const READ: u64 = 1;
    pub const WRITE: u64 = 2;
}

impl Call<'_> {
    pub fn poll_oneoff(&mut self, subscriptions: u32, events: u32, count: u32, result: u32) -> Outcome {
        require((1..=MAX_SUBSCRIPTIONS).contains(&count), Errno::INVAL)?;
        self.memory.records::<32>(events, count)?;
        let happened = self.await_any(self.memory.records(subscriptions, count)?)?;
        for (index, &event) in (0..).zip(&happened) {
            self.memory.write_words(events + 32 * index, event)?;
        }
        self.memory.write_size(result, happened.len())
    }

    /// Gives the words of each event.
    fn await_any(&self, subscriptions: &[[u8; 48]]) -> Outcome<Vec<[u64; 4]>> {
        let kind = |subscription: &[u8; 48]| field::<1>(subscription, 8);
        require(subscriptions.iter().all(|subscription| kind(subscription) <= event::WRITE), Errno::INVAL)?;
        let mut fds = Vec::new();
        let awaited = subscriptions.iter().map(|subscription| match self.awaited(subscription, &mut fds) {
            Err(Failure::Errno(errno)) => Ok(Awaited::Now(errno.0)),
            outcome => outcome,
        });
        let awaited = awaited.collect::<Outcome<Vec<_>>>()?;
        let timeout = awaited.iter().filter_map(|awaited| match awaited {
            Awaited::Timer(time) => Some(*time),
            Awaited::Now(_) => Some(Duration::ZERO),
            Awaited::Descriptor(..) => None,
        });

        let started = Instant::now();
        wait(&mut fds, timeout.min(), self.interrupt.as_ref())?;
        let waited = started.elapsed();

        let event = |(subscription, awaited): (&[u8; 48], Awaited<'_>)| {
            let (error, bytes, has_hung_up) = match awaited {
                Awaited::Timer(time) => (time <= waited).then_some((0, 0, false))?,
                Awaited::Now(error) => (error, u64::from(error == 0), false),
                Awaited::Descriptor(descriptor, index) => {
                    let flags = Some(fds[index].revents()).filter(|flags| !flags.is_empty())?;
                    let bytes = if kind(subscription) == event::READ { unread(descriptor).unwrap_or(1) } else { 1 };
                    (0, bytes, flags.intersects(PollFlags::HUP | PollFlags::ERR))
                }
            };
            Some([field::<8>(subscription, 0), u64::from(error) | kind(subscription) << 16, bytes, has_hung_up.into()])
        };
        Ok(subscriptions.iter().zip(awaited).filter_map(event).collect())
    }

    fn awaited<'a>(&'a self, subscription: &[u8; 48], fds: &mut Vec<PollFd<'a>>) -> Outcome<Awaited<'a>> {
        let id = field::<4>(subscription, 16) as u32;
        let (right, ready) = match field::<1>(subscription, 8) {
            event::CLOCK => {
                let (now, time) = (self.context.now(id)?, field::<8>(subscription, 24));
                require(id <= super::process::MONOTONIC, Errno::NOTSUP)?;
                let is_absolute = field::<2>(subscription, 40) & 1 != 0;
                return Ok(Awaited::Timer(Duration::from_nanos(time.saturating_sub(if is_absolute {
                    now
                } else {
                    0
                }))));
            }
            event::READ => (right::READ, PollFlags::IN),
            _ => (right::WRITE, PollFlags::OUT),
        };
        let descriptor = self.context.descriptors.get(id, right | right::POLL)?;
        Ok(descriptor.system().map_or(Awaited::Now(0), |fd| {
            fds.push(PollFd::from_borrowed_fd(fd, ready));
            Awaited::Descriptor(descriptor, fds.len() - 1)
        }))
    }
}

/// The bytes that can be read at once, if the system can tell.
fn unread(descriptor: &Descriptor) -> Option<u64> {
    let fd = descriptor.system()?;
    if descriptor.file_type() != FileType::RegularFile {
        return rustix::io::ioctl_fionread(fd).ok();
    }
    Some((rustix::fs::fstat(fd).ok()?.st_size as u64).saturating_sub(rustix::fs::tell(fd).ok()?))
}
