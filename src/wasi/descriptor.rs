//! A guest's open files, by number.
//!
//! A descriptor begins with every right that suits its kind and that its folder passes on. Of the rights that a guest
//! asks for when it opens a file, only reading and writing count, because toolchains do not agree on the rest.

use std::cell::OnceCell;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use cap_std::fs::Dir;
use rustix::fs::FileType;

use super::abi::{Errno, Outcome, require, right};

const FILE_RIGHTS: u64 = right::READ
    | right::WRITE
    | right::SEEK
    | right::TELL
    | right::ADVISE
    | right::ALLOCATE
    | right::SET_SIZE
    | right::POLL;
const SHARED_RIGHTS: u64 = right::DATASYNC | right::SYNC | right::SET_FLAGS | right::STAT | right::SET_TIMES;
/// What a read-only folder refuses. A second link would let a file be changed by way of another folder.
const CHANGING_RIGHTS: u64 = right::WRITE
    | right::ALLOCATE
    | right::SET_SIZE
    | right::SET_TIMES
    | right::CREATE_DIRECTORY
    | right::CREATE_FILE
    | right::LINK_SOURCE
    | right::LINK_TARGET
    | right::RENAME_SOURCE
    | right::RENAME_TARGET
    | right::PATH_SET_SIZE
    | right::PATH_SET_TIMES
    | right::SYMLINK
    | right::REMOVE_DIRECTORY
    | right::UNLINK_FILE;

pub enum Object {
    /// Always opened as non-blocking, so that the wait for a pipe happens where it can be interrupted.
    File(OwnedFd),
    Folder(Folder),
    /// One of the host's standard streams, which the guest can neither close nor change the flags of.
    Inherited(BorrowedFd<'static>),
    Reader(Box<dyn Read + Send>),
    Writer(Box<dyn Write + Send>),
}

impl Object {
    pub fn sink() -> Object {
        Object::Writer(Box::new(io::sink()))
    }
}

pub struct Folder {
    pub dir: Dir,
    /// The guest's name for a folder that the host granted.
    pub granted_as: Option<String>,
    /// The entries as of the start of the current listing, as the guest will get them.
    pub listing: Option<Vec<Vec<u8>>>,
}

pub struct Descriptor {
    pub object: Object,
    pub rights: u64,
    /// The most rights of anything that is opened through it.
    pub inheriting: u64,
    pub flags: u32,
    pub is_read_only: bool,
    pub file_type: OnceCell<FileType>,
}

impl Descriptor {
    pub fn new(object: Object, allowed: u64, is_read_only: bool) -> Descriptor {
        let (rights, inheriting) = match object {
            Object::Folder(_) => (allowed & !FILE_RIGHTS, allowed),
            _ => (allowed & (FILE_RIGHTS | SHARED_RIGHTS), 0),
        };
        Descriptor { object, rights, inheriting, flags: 0, is_read_only, file_type: OnceCell::new() }
    }

    /// A standard stream, with the right to read or to write.
    pub fn stream((object, direction): (Object, u64)) -> Descriptor {
        let common = right::SEEK | right::TELL | right::POLL | right::STAT | right::SET_FLAGS;
        Descriptor::new(object, direction | common | right::SYNC | right::DATASYNC, false)
    }

    pub fn check(&self, rights: u64) -> Outcome {
        let missing = rights & !self.rights;
        require(missing & (right::READ | right::WRITE) == 0, Errno::BADF)?;
        require(missing == 0, Errno::NOTCAPABLE)?;
        require(!self.is_read_only || rights & CHANGING_RIGHTS == 0, Errno::ROFS)
    }

    /// The system's descriptor, unless the stream is the host's own reader or writer.
    pub fn system(&self) -> Option<BorrowedFd<'_>> {
        match &self.object {
            Object::File(fd) => Some(fd.as_fd()),
            Object::Folder(folder) => Some(folder.dir.as_fd()),
            Object::Inherited(fd) => Some(*fd),
            Object::Reader(_) | Object::Writer(_) => None,
        }
    }

    pub fn file_type(&self) -> FileType {
        *self.file_type.get_or_init(|| {
            let status = self.system().and_then(|fd| rustix::fs::fstat(fd).ok());
            status.map_or(FileType::Unknown, |status| FileType::from_raw_mode(status.st_mode))
        })
    }
}

pub struct Descriptors(Vec<Option<Descriptor>>);

impl Descriptors {
    pub fn new(descriptors: impl Iterator<Item = Descriptor>) -> Descriptors {
        Descriptors(descriptors.map(Some).collect())
    }

    /// Gives it the lowest number that is free.
    pub fn add(&mut self, descriptor: Descriptor) -> usize {
        let fd = self.0.iter().position(Option::is_none).unwrap_or_else(|| {
            self.0.push(None);
            self.0.len() - 1
        });
        self.0[fd] = Some(descriptor);
        fd
    }

    /// `fd` is open.
    pub fn replace(&mut self, fd: u32, descriptor: Descriptor) {
        self.0[fd as usize] = Some(descriptor);
    }

    pub fn remove(&mut self, fd: u32) -> Outcome<Descriptor> {
        Ok(self.0.get_mut(fd as usize).and_then(Option::take).ok_or(Errno::BADF)?)
    }

    pub fn get(&self, fd: u32, rights: u64) -> Outcome<&Descriptor> {
        let descriptor = self.0.get(fd as usize).and_then(Option::as_ref).ok_or(Errno::BADF)?;
        let is_folder = matches!(descriptor.object, Object::Folder(_));
        require(!is_folder || rights & FILE_RIGHTS == 0, Errno::BADF)?;
        require(is_folder || rights & !(FILE_RIGHTS | SHARED_RIGHTS) == 0, Errno::NOTDIR)?;
        descriptor.check(rights).map(|()| descriptor)
    }

    pub fn get_mut(&mut self, fd: u32, rights: u64) -> Outcome<&mut Descriptor> {
        self.get(fd, rights)?;
        Ok(self.0[fd as usize].as_mut().ok_or(Errno::BADF)?)
    }

    /// The system's descriptor, for something that cannot be done to a pipe.
    pub fn system(&self, fd: u32, rights: u64) -> Outcome<BorrowedFd<'_>> {
        Ok(self.get(fd, rights)?.system().ok_or(Errno::SPIPE)?)
    }

    pub fn dir(&self, fd: u32, rights: u64) -> Outcome<&Dir> {
        match &self.get(fd, rights)?.object {
            Object::Folder(folder) => Ok(&folder.dir),
            _ => Err(Errno::NOTDIR.into()),
        }
    }
}
