//! Every address that a guest can name, set aside so that an access past the end of its memory faults.

pub(super) use system::Reservation;

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod system {
    use std::fs::File;
    use std::io;
    use std::ops::Range;
    use std::os::fd::AsRawFd;

    use libc::{MAP_ANON, MAP_FAILED, MAP_FIXED, MAP_PRIVATE, PROT_NONE, PROT_READ, PROT_WRITE, c_void};

    /// Covers the greatest address plus the greatest offset and width. Linux aligns a whole number of huge pages.
    const SIZE: usize = (8 << 30) + (2 << 20);
    const EMPTY: i32 = MAP_PRIVATE | MAP_ANON | libc::MAP_NORESERVE;

    pub struct Reservation(*mut c_void);

    // SAFETY: it owns its addresses, whichever thread has it.
    unsafe impl Send for Reservation {}

    fn checked(succeeded: bool) -> io::Result<()> {
        if succeeded { Ok(()) } else { Err(io::Error::last_os_error()) }
    }

    impl Reservation {
        pub fn new() -> io::Result<Reservation> {
            // SAFETY: the system chooses addresses that are free.
            let base = unsafe { libc::mmap(std::ptr::null_mut(), SIZE, PROT_NONE, EMPTY, -1, 0) };
            checked(base != MAP_FAILED).map(|()| Reservation(base))
        }

        pub fn base(&self) -> *mut u8 {
            self.0.cast()
        }

        fn start_of(&self, span: &Range<usize>) -> *mut c_void {
            assert!(span.start <= span.end && span.end <= SIZE);
            self.0.wrapping_byte_add(span.start)
        }

        /// Makes whole pages accessible.
        pub fn allow(&mut self, span: Range<usize>) -> io::Result<()> {
            // SAFETY: the pages are the reservation's own.
            checked(unsafe { libc::mprotect(self.start_of(&span), span.len(), PROT_READ | PROT_WRITE) } == 0)
        }

        /// Asks for pages of 2 MiB, which take far fewer faults and translations. The system may refuse.
        pub fn prefer_huge_pages(&mut self, span: Range<usize>) {
            // SAFETY: as in `allow`.
            unsafe { libc::madvise(self.start_of(&span), span.len(), libc::MADV_HUGEPAGE) };
        }

        /// Makes whole pages inaccessible, and frees them.
        pub fn forbid(&mut self, span: Range<usize>) -> io::Result<()> {
            let start = self.start_of(&span);
            // SAFETY: as in `allow`.
            checked(
                span.is_empty()
                    || unsafe { libc::mmap(start, span.len(), PROT_NONE, EMPTY | MAP_FIXED, -1, 0) } != MAP_FAILED,
            )
        }

        /// Frees whole pages, so that they read as zeros again, or as the file that was laid over them.
        pub fn wipe(&mut self, span: Range<usize>) -> io::Result<()> {
            // SAFETY: as in `allow`.
            checked(unsafe { libc::madvise(self.start_of(&span), span.len(), libc::MADV_DONTNEED) } == 0)
        }

        /// Replaces whole pages with a private copy of a file that is as long, and never changes.
        pub fn overlay(&mut self, span: Range<usize>, file: &File) -> io::Result<()> {
            let (start, access) = (self.start_of(&span), PROT_READ | PROT_WRITE);
            // SAFETY: as in `allow`.
            let mapped = unsafe { libc::mmap(start, span.len(), access, MAP_PRIVATE | MAP_FIXED, file.as_raw_fd(), 0) };
            checked(mapped != MAP_FAILED)
        }
    }

    impl Drop for Reservation {
        fn drop(&mut self) {
            // SAFETY: mapped in `new`.
            unsafe { libc::munmap(self.0, SIZE) };
        }
    }
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
mod system {
    use std::io;
    use std::ops::Range;

    pub enum Reservation {}

    impl Reservation {
        pub fn new() -> io::Result<Reservation> {
            Err(io::ErrorKind::Unsupported.into())
        }

        pub fn base(&self) -> *mut u8 {
            match *self {}
        }

        pub fn allow(&mut self, _: Range<usize>) -> io::Result<()> {
            match *self {}
        }

        pub fn prefer_huge_pages(&mut self, _: Range<usize>) {}

        pub fn forbid(&mut self, _: Range<usize>) -> io::Result<()> {
            match *self {}
        }

        pub fn wipe(&mut self, _: Range<usize>) -> io::Result<()> {
            match *self {}
        }

        pub fn overlay(&mut self, _: Range<usize>, _: &std::fs::File) -> io::Result<()> {
            match *self {}
        }
    }
}
