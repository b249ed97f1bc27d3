//! The numbers of WASI preview 1, and what the host's errors and file types are called in them.

use std::io;

use rustix::fs::FileType;

use crate::Error;

pub type Outcome<T = ()> = Result<T, Failure>;

pub enum Failure {
    /// The guest is told, and goes on.
    Errno(Errno),
    /// The guest is stopped.
    Stop(Error),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Errno(pub u16);

/// Declares the errors that a file system, a pipe or a clock can give. The host has the same name for each.
macro_rules! errors {
    ($($name:ident $number:literal)*) => {
        impl Errno {
            $(pub const $name: Errno = Errno($number);)*
        }

        impl From<rustix::io::Errno> for Failure {
            fn from(error: rustix::io::Errno) -> Self {
                Failure::Errno(match error {
                    $(rustix::io::Errno::$name => Errno::$name,)*
                    _ => Errno::IO,
                })
            }
        }
    };
}

errors! {
    TOOBIG 1  ACCESS 2  AGAIN 6  BADF 8  BUSY 10  CONNRESET 15  DQUOT 19  EXIST 20  FAULT 21  FBIG 22  ILSEQ 25
    INTR 27  INVAL 28  IO 29  ISDIR 31  LOOP 32  MFILE 33  MLINK 34  NAMETOOLONG 37  NFILE 41  NODEV 43  NOENT 44
    NOMEM 48  NOSPC 51  NOSYS 52  NOTDIR 54  NOTEMPTY 55  NOTSOCK 57  NOTSUP 58  NOTTY 59  NXIO 60  OVERFLOW 61
    PERM 63  PIPE 64  RANGE 68  ROFS 69  SPIPE 70  STALE 72  TIMEDOUT 73  TXTBSY 74  XDEV 75
}

impl Errno {
    pub const NOTCAPABLE: Errno = Errno(76);
}

impl From<Errno> for Failure {
    fn from(errno: Errno) -> Self {
        Failure::Errno(errno)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Failure::Stop(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if let Some(errno) = rustix::io::Errno::from_io_error(&error) {
            return errno.into();
        }
        Failure::Errno(match error.kind() {
            // How `cap-std` refuses a path that leaves its folder.
            io::ErrorKind::PermissionDenied => Errno::PERM,
            io::ErrorKind::NotFound => Errno::NOENT,
            io::ErrorKind::InvalidInput => Errno::INVAL,
            io::ErrorKind::BrokenPipe => Errno::PIPE,
            io::ErrorKind::WouldBlock => Errno::AGAIN,
            io::ErrorKind::Interrupted => Errno::INTR,
            io::ErrorKind::StorageFull => Errno::NOSPC,
            _ => Errno::IO,
        })
    }
}

/// Fails with `errno` unless `condition` holds.
pub fn require(condition: bool, errno: Errno) -> Outcome {
    if condition { Ok(()) } else { Err(errno.into()) }
}

/// Declares flags, from the lowest bit up.
macro_rules! flags {
    ($(#[$doc:meta])* $module:ident: $ty:ty = $($name:ident)*) => {
        $(#[$doc])*
        pub mod $module {
            #[allow(non_camel_case_types, clippy::upper_case_acronyms, reason = "they are named as the constants are")]
            enum Bit { $($name),* }
            $(pub const $name: $ty = 1 << Bit::$name as u32;)*
            pub const ALL: $ty = $($name)|*;
        }
    };
}

flags! {
    /// What may be done with a descriptor.
    right: u64 = DATASYNC READ SEEK SET_FLAGS SYNC TELL WRITE ADVISE ALLOCATE CREATE_DIRECTORY CREATE_FILE LINK_SOURCE
        LINK_TARGET OPEN READDIR READLINK RENAME_SOURCE RENAME_TARGET PATH_STAT PATH_SET_SIZE PATH_SET_TIMES STAT
        SET_SIZE SET_TIMES SYMLINK REMOVE_DIRECTORY UNLINK_FILE POLL
}
flags!(fd_flag: u32 = APPEND DSYNC NONBLOCK RSYNC SYNC);
flags!(open_flag: u32 = CREATE DIRECTORY EXCLUSIVE TRUNCATE);
flags!(time_flag: u32 = ACCESSED ACCESSED_NOW MODIFIED MODIFIED_NOW);

/// The one flag of a lookup.
pub const FOLLOW_LINKS: u32 = 1;

pub fn file_type(ty: FileType) -> u8 {
    match ty {
        FileType::BlockDevice => 1,
        FileType::CharacterDevice => 2,
        FileType::Directory => 3,
        FileType::RegularFile => 4,
        FileType::Socket => 6,
        FileType::Symlink => 7,
        FileType::Fifo | FileType::Unknown => 0,
    }
}
