//! Maps the same pages at two addresses.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd};

use libc::{MAP_ANON, MAP_FAILED, MAP_NORESERVE, MAP_SHARED, PROT_EXEC, PROT_READ, PROT_WRITE};

pub(super) struct Mapping(pub Range<usize>);

impl Mapping {
    /// Safety: `start` is what a call that makes a new mapping of `len` bytes returned.
    unsafe fn own(start: *mut libc::c_void, len: usize) -> io::Result<Mapping> {
        if start == MAP_FAILED {
            Err(io::Error::last_os_error())
        } else {
            Ok(Mapping(start as usize..start as usize + len))
        }
    }

    fn shared(len: usize, access: i32, file: Option<&File>) -> io::Result<Mapping> {
        let (flags, descriptor) =
            file.map_or((MAP_SHARED | MAP_ANON | MAP_NORESERVE, -1), |file| (MAP_SHARED, file.as_raw_fd()));
        // SAFETY: the system chooses addresses that are free.
        unsafe { Mapping::own(libc::mmap(std::ptr::null_mut(), len, access, flags, descriptor, 0), len) }
    }

    pub fn start(&self) -> *mut u8 {
        self.0.start as *mut u8
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the mapping is its own.
        unsafe { libc::munmap(self.start().cast(), self.0.len()) };
    }
}

/// The same pages to run, and to write.
pub(super) fn pair(len: usize) -> io::Result<(Mapping, Mapping)> {
    anonymous_pair(len).or_else(|_| file_pair(len))
}

/// `perf` reads a process's map of names only for anonymous memory such as this.
fn anonymous_pair(len: usize) -> io::Result<(Mapping, Mapping)> {
    let executable = Mapping::shared(len, PROT_READ | PROT_EXEC, None)?;
    // SAFETY: with an old length of zero, `mremap` maps shared pages again and leaves the first mapping as it is.
    unsafe {
        let writable = Mapping::own(libc::mremap(executable.start().cast(), 0, len, libc::MREMAP_MAYMOVE), len)?;
        match libc::mprotect(writable.start().cast(), len, PROT_READ | PROT_WRITE) {
            0 => Ok((executable, writable)),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// For Valgrind and others that lack that use of `mremap`.
fn file_pair(len: usize) -> io::Result<(Mapping, Mapping)> {
    // To pass the limit on the size of files would raise a signal.
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the call writes only `limit`.
    if unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) } == 0 && limit.rlim_cur < len as u64 {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    // SAFETY: the name is a C string, and the new descriptor has no other owner.
    let file = match unsafe { libc::memfd_create(c"hotphi-code".as_ptr(), libc::MFD_CLOEXEC) } {
        -1 => return Err(io::Error::last_os_error()),
        // SAFETY: as above.
        descriptor => unsafe { File::from_raw_fd(descriptor) },
    };
    file.set_len(len as u64)?;
    let map = |access| Mapping::shared(len, access, Some(&file));
    Ok((map(PROT_READ | PROT_EXEC)?, map(PROT_READ | PROT_WRITE)?))
}
