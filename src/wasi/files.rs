//! The calls on a descriptor, other than reading and writing.

use std::io::IsTerminal;
use std::time::Duration;

use cap_std::fs::{Metadata, MetadataExt};
use rustix::fs::{self, FileType, OFlags, SeekFrom, Timespec, Timestamps};

use super::Call;
use super::abi::{self, Errno, Outcome, fd_flag, require, right, time_flag};
use super::descriptor::{Folder, Object};

impl Call<'_> {
    pub fn fd_close(&mut self, fd: u32) -> Outcome {
        self.context.descriptors.remove(fd).map(drop)
    }

    pub fn fd_renumber(&mut self, fd: u32, to: u32) -> Outcome {
        let descriptors = &mut self.context.descriptors;
        descriptors.get(to, 0)?;
        descriptors.remove(fd).map(|descriptor| descriptors.replace(to, descriptor))
    }

    /// Advice changes nothing that a guest can see, so it is only checked.
    pub fn fd_advise(&mut self, fd: u32, _offset: u64, _len: u64, advice: u32) -> Outcome {
        self.context.descriptors.system(fd, right::ADVISE)?;
        require(advice <= 5, Errno::INVAL)
    }

    /// The file grows, but as a hole: one call cannot fill the host's disk.
    pub fn fd_allocate(&mut self, fd: u32, offset: u64, len: u64) -> Outcome {
        let file = self.context.descriptors.system(fd, right::ALLOCATE | right::WRITE)?;
        let end = offset.checked_add(len).ok_or(Errno::FBIG)?;
        if end > fs::fstat(file)?.st_size as u64 {
            fs::ftruncate(file, end)?;
        }
        Ok(())
    }

    pub fn fd_datasync(&mut self, fd: u32) -> Outcome {
        self.sync(fd, right::DATASYNC)
    }

    pub fn fd_sync(&mut self, fd: u32) -> Outcome {
        self.sync(fd, right::SYNC)
    }

    fn sync(&mut self, fd: u32, right: u64) -> Outcome {
        Ok(self.context.descriptors.get(fd, right)?.system().map_or(Ok(()), fs::fsync)?)
    }

    pub fn fd_fdstat_get(&mut self, fd: u32, result: u32) -> Outcome {
        let descriptor = self.context.descriptors.get(fd, 0)?;
        let ty = descriptor.file_type();
        // A guest's `isatty` looks for a character device that cannot seek.
        let is_terminal = ty == FileType::CharacterDevice && descriptor.system().is_some_and(|fd| fd.is_terminal());
        let rights = descriptor.rights & if is_terminal { !(right::SEEK | right::TELL) } else { right::ALL };
        let kind = u64::from(abi::file_type(ty)) | u64::from(descriptor.flags) << 16;
        self.memory.write_words(result, [kind, rights, descriptor.inheriting])
    }

    pub fn fd_fdstat_set_flags(&mut self, fd: u32, flags: u32) -> Outcome {
        let descriptor = self.context.descriptors.get_mut(fd, right::SET_FLAGS)?;
        require(flags & !fd_flag::ALL == 0, Errno::INVAL)?;
        let changed = (flags ^ descriptor.flags) & !fd_flag::NONBLOCK;
        match &descriptor.object {
            _ if changed == 0 => {}
            Object::File(file) if changed == fd_flag::APPEND => {
                fs::fcntl_setfl(file, fs::fcntl_getfl(file)? ^ OFlags::APPEND)?;
            }
            _ => return Err(Errno::NOTSUP.into()),
        }
        descriptor.flags = flags;
        Ok(())
    }

    pub fn fd_fdstat_set_rights(&mut self, fd: u32, base: u64, inheriting: u64) -> Outcome {
        let descriptor = self.context.descriptors.get_mut(fd, 0)?;
        require(base & !descriptor.rights == 0 && inheriting & !descriptor.inheriting == 0, Errno::NOTCAPABLE)?;
        (descriptor.rights, descriptor.inheriting) = (base, inheriting);
        Ok(())
    }

    pub fn fd_filestat_get(&mut self, fd: u32, result: u32) -> Outcome {
        let status = match self.context.descriptors.get(fd, right::STAT)?.system() {
            Some(fd) => {
                let status = fs::fstat(fd)?;
                #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
                [
                    status.st_dev as u64,
                    status.st_ino as u64,
                    abi::file_type(FileType::from_raw_mode(status.st_mode)).into(),
                    status.st_nlink as u64,
                    status.st_size as u64,
                    timestamp(status.st_atime as i64, status.st_atime_nsec as i64),
                    timestamp(status.st_mtime as i64, status.st_mtime_nsec as i64),
                    timestamp(status.st_ctime as i64, status.st_ctime_nsec as i64),
                ]
            }
            None => [0; 8],
        };
        self.memory.write_words(result, status)
    }

    pub fn fd_filestat_set_size(&mut self, fd: u32, size: u64) -> Outcome {
        Ok(fs::ftruncate(self.context.descriptors.system(fd, right::SET_SIZE)?, size)?)
    }

    pub fn fd_filestat_set_times(&mut self, fd: u32, accessed: u64, modified: u64, flags: u32) -> Outcome {
        let [last_access, last_modification] = new_times(accessed, modified, flags)?.map(|time| match time {
            NewTime::Unchanged => Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
            NewTime::Now => Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW },
            NewTime::At(time) => Timespec { tv_sec: time.as_secs() as _, tv_nsec: time.subsec_nanos() as _ },
        });
        let file = self.context.descriptors.system(fd, right::SET_TIMES)?;
        Ok(fs::futimens(file, &Timestamps { last_access, last_modification })?)
    }

    pub fn fd_seek(&mut self, fd: u32, offset: i64, whence: u32, result: u32) -> Outcome {
        let (to, right) = match whence {
            0 => (SeekFrom::Start(offset.try_into().map_err(|_| Errno::INVAL)?), right::SEEK),
            1 => (SeekFrom::Current(offset), if offset == 0 { right::TELL } else { right::SEEK }),
            2 => (SeekFrom::End(offset), right::SEEK),
            _ => return Err(Errno::INVAL.into()),
        };
        self.memory.write_words(result, [fs::seek(self.context.descriptors.system(fd, right)?, to)?])
    }

    pub fn fd_tell(&mut self, fd: u32, result: u32) -> Outcome {
        self.fd_seek(fd, 0, 1, result)
    }

    pub fn fd_prestat_get(&mut self, fd: u32, result: u32) -> Outcome {
        let len = self.granted_name(fd)?.len() as u64;
        self.memory.write_words(result, [len << 32])
    }

    pub fn fd_prestat_dir_name(&mut self, fd: u32, buffer: u32, len: u32) -> Outcome {
        let name = self.granted_name(fd)?.to_owned();
        require(name.len() <= len as usize, Errno::NAMETOOLONG)?;
        self.memory.write(buffer, name.as_bytes())
    }

    fn granted_name(&self, fd: u32) -> Outcome<&str> {
        match &self.context.descriptors.get(fd, 0)?.object {
            Object::Folder(Folder { granted_as: Some(name), .. }) => Ok(name),
            _ => Err(Errno::BADF.into()),
        }
    }

    /// A cookie is an index into a snapshot, so a guest can delete entries as it lists them. The last entry is cut off
    /// where the buffer ends: a buffer that is not full means that the listing is complete.
    pub fn fd_readdir(&mut self, fd: u32, buffer: u32, len: u32, cookie: u64, result: u32) -> Outcome {
        let Object::Folder(folder) = &mut self.context.descriptors.get_mut(fd, right::READDIR)?.object else {
            return Err(Errno::NOTDIR.into());
        };
        let listing = match &mut folder.listing {
            Some(listing) if cookie != 0 => listing,
            listing => listing.insert(list(&folder.dir)?),
        };
        let bytes = listing.get(cookie.try_into().unwrap_or(usize::MAX)..).unwrap_or_default().iter().flatten();
        let used = self.memory.bytes_mut(buffer, len)?.iter_mut().zip(bytes).map(|(to, &from)| *to = from).count();
        self.memory.write_size(result, used)
    }

    pub fn sock_accept(&mut self, fd: u32, _flags: u32, _result: u32) -> Outcome {
        self.socket(fd)
    }

    pub fn sock_recv(&mut self, fd: u32, _vectors: u32, _count: u32, _flags: u32, _size: u32, _result: u32) -> Outcome {
        self.socket(fd)
    }

    pub fn sock_send(&mut self, fd: u32, _vectors: u32, _count: u32, _flags: u32, _result: u32) -> Outcome {
        self.socket(fd)
    }

    pub fn sock_shutdown(&mut self, fd: u32, _how: u32) -> Outcome {
        self.socket(fd)
    }

    /// A guest cannot make a socket, and a host cannot grant one.
    fn socket(&self, fd: u32) -> Outcome {
        self.context.descriptors.get(fd, 0).and(Err(Errno::NOTSOCK.into()))
    }
}

/// Each entry as a `dirent` and its name, with `.` and `..` first.
fn list(dir: &cap_std::fs::Dir) -> Outcome<Vec<Vec<u8>>> {
    let mut entries = fs::Dir::read_from(dir)?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(|entry| (entry.file_name() != c".", entry.file_name() != c".."));
    let record = |(entry, next): (fs::DirEntry, u64)| {
        let name = entry.file_name().to_bytes();
        let header = [next, entry.ino(), name.len() as u64 | u64::from(abi::file_type(entry.file_type())) << 32];
        [header.map(u64::to_le_bytes).as_flattened(), name].concat()
    };
    Ok(entries.into_iter().zip(1..).map(record).collect())
}

/// The words of a `filestat`.
pub fn file_status(metadata: &Metadata) -> [u64; 8] {
    [
        metadata.dev(),
        metadata.ino(),
        abi::file_type(FileType::from_raw_mode(metadata.mode() as _)).into(),
        metadata.nlink(),
        metadata.len(),
        timestamp(metadata.atime(), metadata.atime_nsec()),
        timestamp(metadata.mtime(), metadata.mtime_nsec()),
        timestamp(metadata.ctime(), metadata.ctime_nsec()),
    ]
}

/// Nanoseconds, as near as 64 unsigned bits can come.
pub fn timestamp(seconds: i64, nanoseconds: i64) -> u64 {
    (i128::from(seconds) * 1_000_000_000 + i128::from(nanoseconds)).clamp(0, u64::MAX.into()) as u64
}

pub enum NewTime {
    Unchanged,
    Now,
    /// Since 1970.
    At(Duration),
}

/// What is to become of the times of access and of modification.
pub fn new_times(accessed: u64, modified: u64, flags: u32) -> Outcome<[NewTime; 2]> {
    require(flags & !time_flag::ALL == 0, Errno::INVAL)?;
    let time = |time, given: u32, now: u32| match (flags & given != 0, flags & now != 0) {
        (false, false) => Ok(NewTime::Unchanged),
        (false, true) => Ok(NewTime::Now),
        (true, false) => Ok(NewTime::At(Duration::from_nanos(time))),
        (true, true) => Err(Errno::INVAL),
    };
    Ok([
        time(accessed, time_flag::ACCESSED, time_flag::ACCESSED_NOW)?,
        time(modified, time_flag::MODIFIED, time_flag::MODIFIED_NOW)?,
    ])
}
