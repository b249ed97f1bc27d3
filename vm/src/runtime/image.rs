//! A module's data, laid out once as in a new memory, so that instances share its pages until they write to them.
//!
//! Copying the data costs a page fault for each page, which is most of an instantiation. Mapping it costs one call. An
//! image also keeps the addresses of one dead memory, wiped, so a host that makes an instance for each request needs no
//! call.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::reservation::Reservation;
use crate::bytecode::{ConstExpr, ConstOp, PAGE_SIZE, Program, SegmentMode};

/// Less is copied sooner than it is mapped.
const LEAST_BYTES: usize = 8 << 10;
/// Each image is an open file, and may keep a reservation. Those are the host's to spend.
const MOST_IMAGES: usize = 64;

static IMAGES: AtomicUsize = AtomicUsize::new(0);

pub(super) struct Image {
    file: File,
    /// The part of a memory that the file stands for, in whole pages.
    span: Range<usize>,
    /// The initial size of the memory.
    pub len: usize,
    spare: Mutex<Option<Reservation>>,
}

/// Makes an image at a module's second instantiation, so that a program that runs once pays nothing.
#[derive(Default)]
pub(super) struct LazyImage {
    was_wanted: AtomicBool,
    image: OnceLock<Option<Arc<Image>>>,
}

impl LazyImage {
    /// All of the program's active data, if it is worth mapping and fits the initial size of its memory.
    pub fn get(&self, program: &Program) -> Option<Arc<Image>> {
        self.was_wanted
            .swap(true, Relaxed)
            .then(|| self.image.get_or_init(|| Image::of(program).map(Arc::new)).clone())?
    }
}

impl Image {
    fn of(program: &Program) -> Option<Image> {
        let active = program.data.iter().filter_map(|data| match &data.mode {
            SegmentMode::Passive => None,
            SegmentMode::Active { offset: ConstExpr::Single(ConstOp::Const(start)), .. } => {
                Some(Some((start.bits, &*data.bytes)))
            }
            SegmentMode::Active { .. } => Some(None),
        });
        let segments: Vec<(u64, &[u8])> = active.collect::<Option<_>>()?;
        let page = PAGE_SIZE as u64;
        let start = segments.iter().map(|(start, _)| start / page * page).min()?;
        let end = segments.iter().map(|(start, bytes)| (start + bytes.len() as u64).next_multiple_of(page)).max()?;
        let bytes: usize = segments.iter().map(|(_, bytes)| bytes.len()).sum();
        // A gap between segments takes room in the file once any instance touches it.
        let is_dense = end - start <= 4 * (bytes as u64 + page);
        let len = u64::from(program.memory?.min) * page;
        let is_worthwhile = bytes >= LEAST_BYTES && is_dense && end <= len;
        if !is_worthwhile || IMAGES.load(Relaxed) >= MOST_IMAGES {
            return None;
        }
        let file = write(start..end, &segments)?;
        IMAGES.fetch_add(1, Relaxed);
        Some(Image { file, span: start as usize..end as usize, len: len as usize, spare: Mutex::default() })
    }

    fn spare(&self) -> MutexGuard<'_, Option<Reservation>> {
        self.spare.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A reservation that allows the memory's initial size, and holds the data.
    pub fn lend(&self) -> io::Result<Reservation> {
        let spare = self.spare().take();
        spare.map(Ok).unwrap_or_else(|| {
            let mut reservation = Reservation::new()?;
            reservation.allow(0..self.len)?;
            reservation.overlay(self.span.clone(), &self.file).map(|()| reservation)
        })
    }

    /// Takes back what [`Image::lend`] gave, which has since grown to `len`.
    pub fn reclaim(&self, mut reservation: Reservation, len: usize) {
        let has_room = self.spare().is_none();
        if has_room && reservation.forbid(self.len..len).and_then(|()| reservation.wipe(0..self.len)).is_ok() {
            *self.spare() = Some(reservation);
        }
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        IMAGES.fetch_sub(1, Relaxed);
    }
}

#[cfg(target_os = "linux")]
fn write(span: Range<u64>, segments: &[(u64, &[u8])]) -> Option<File> {
    use std::os::fd::FromRawFd;
    use std::os::unix::fs::FileExt;

    // To pass the limit on the size of files would raise a signal.
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the call writes only `limit`.
    if unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) } != 0 || limit.rlim_cur != libc::RLIM_INFINITY {
        return None;
    }
    // SAFETY: the name is a string, and the descriptor is new.
    let file = unsafe {
        let fd = libc::memfd_create(c"hotphi-data".as_ptr(), libc::MFD_CLOEXEC);
        (fd >= 0).then(|| File::from_raw_fd(fd))?
    };
    file.set_len(span.end - span.start).ok()?;
    segments.iter().try_for_each(|(start, bytes)| file.write_all_at(bytes, start - span.start)).ok()?;
    Some(file)
}

#[cfg(not(target_os = "linux"))]
fn write(_: Range<u64>, _: &[(u64, &[u8])]) -> Option<File> {
    None
}
