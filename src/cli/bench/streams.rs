//! Standard streams that let a program run many times alike: its input is replayed, and its output only digested.

use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The most input that is kept.
const MOST_INPUT: usize = 1 << 30;

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A clone is the same stream.
#[derive(Clone, Default)]
pub struct Digest(Arc<Mutex<DefaultHasher>>);

impl Digest {
    pub fn value(&self) -> u64 {
        lock(&self.0).finish()
    }
}

impl Write for Digest {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The host's standard input, which is read only as far as a guest asks. A clone reads on from the same place.
#[derive(Clone, Default)]
pub struct Replay {
    recording: Arc<Mutex<Recording>>,
    position: usize,
}

#[derive(Default)]
struct Recording {
    bytes: Vec<u8>,
    /// A terminal says so only once.
    has_ended: bool,
}

impl Read for Replay {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let recording = &mut *lock(&self.recording);
        if self.position == recording.bytes.len() && !recording.has_ended && !buffer.is_empty() {
            if self.position >= MOST_INPUT || recording.bytes.try_reserve(buffer.len()).is_err() {
                return Err(io::ErrorKind::OutOfMemory.into());
            }
            let count = io::stdin().read(buffer)?;
            recording.bytes.extend_from_slice(&buffer[..count]);
            recording.has_ended = count == 0;
        }
        (&recording.bytes[self.position..]).read(buffer).inspect(|count| self.position += count)
    }
}
