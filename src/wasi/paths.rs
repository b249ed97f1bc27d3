//! The calls on a path within a folder. `cap-std` resolves each one, and refuses any that leaves the folder.

#![allow(clippy::too_many_arguments, reason = "WASI fixes the parameters")]

use std::time::UNIX_EPOCH;

use cap_fs_ext::{DirExt, FollowSymlinks, OpenOptionsFollowExt, OpenOptionsMaybeDirExt, SystemTimeSpec};
use cap_std::fs::{Dir, OpenOptions, OpenOptionsExt};
use cap_std::time::SystemTime;
use rustix::fs::{FileType, OFlags};

use super::Call;
use super::abi::{Errno, FOLLOW_LINKS, Outcome, fd_flag, open_flag, require, right};
use super::descriptor::{Descriptor, Folder, Object};
use super::files::{NewTime, file_status, new_times};

/// As in POSIX, a final slash names what a link leads to.
fn follows(lookup: u32, path: &str) -> bool {
    lookup & FOLLOW_LINKS != 0 || path.ends_with('/') || path.ends_with("/.")
}

impl Call<'_> {
    fn locate(&self, fd: u32, rights: u64, path: u32, len: u32) -> Outcome<(&Dir, &str)> {
        Ok((self.context.descriptors.dir(fd, rights)?, self.memory.path(path, len)?))
    }

    pub fn path_open(
        &mut self,
        fd: u32,
        lookup: u32,
        path: u32,
        len: u32,
        how: u32,
        base: u64,
        _inheriting: u64,
        flags: u32,
        result: u32,
    ) -> Outcome {
        let wants_folder = how & open_flag::DIRECTORY != 0;
        require(how & !open_flag::ALL == 0 && flags & !fd_flag::ALL == 0, Errno::INVAL)?;
        require(!wants_folder || how == open_flag::DIRECTORY, Errno::INVAL)?;
        self.memory.span(result, 4)?;

        let (mut needed, mut system_flags) = (right::OPEN, OFlags::NONBLOCK | OFlags::NOCTTY);
        for (is_set, right, flag) in [
            (how & open_flag::CREATE, right::CREATE_FILE, OFlags::CREATE),
            (how & open_flag::EXCLUSIVE, 0, OFlags::EXCL),
            (how & open_flag::TRUNCATE, right::PATH_SET_SIZE, OFlags::TRUNC),
            (flags & fd_flag::APPEND, 0, OFlags::APPEND),
            (flags & (fd_flag::DSYNC | fd_flag::RSYNC | fd_flag::SYNC), 0, OFlags::SYNC),
        ] {
            if is_set != 0 {
                needed |= right;
                system_flags |= flag;
            }
        }
        let (dir, path) = self.locate(fd, needed, path, len)?;
        let &Descriptor { inheriting, is_read_only, .. } = self.context.descriptors.get(fd, 0)?;
        let access = base & (right::READ | right::WRITE);
        let writes = access & right::WRITE != 0;
        require(access & !inheriting == 0, Errno::NOTCAPABLE)?;
        require(!(writes && is_read_only), Errno::ROFS)?;

        let mut options = OpenOptions::new();
        options.read(access != right::WRITE).write(writes).maybe_dir(true).custom_flags(system_flags.bits() as i32);
        options.follow(if follows(lookup, path) { FollowSymlinks::Yes } else { FollowSymlinks::No });
        let file = dir.open_with(path, &options)?.into_std();
        let ty = FileType::from_raw_mode(rustix::fs::fstat(&file)?.st_mode);
        require(ty.is_dir() || !wants_folder, Errno::NOTDIR)?;

        let (object, allowed) = if ty.is_dir() {
            (Object::Folder(Folder { dir: Dir::from_std_file(file), granted_as: None, listing: None }), inheriting)
        } else {
            (Object::File(file.into()), inheriting & !(right::READ | right::WRITE) | access)
        };
        let descriptor = Descriptor { flags, file_type: ty.into(), ..Descriptor::new(object, allowed, is_read_only) };
        self.memory.write_size(result, self.context.descriptors.add(descriptor))
    }

    pub fn path_create_directory(&mut self, fd: u32, path: u32, len: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::CREATE_DIRECTORY, path, len)?;
        Ok(dir.create_dir(path)?)
    }

    pub fn path_remove_directory(&mut self, fd: u32, path: u32, len: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::REMOVE_DIRECTORY, path, len)?;
        Ok(dir.remove_dir(without_final_slashes(path))?)
    }

    pub fn path_unlink_file(&mut self, fd: u32, path: u32, len: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::UNLINK_FILE, path, len)?;
        Ok(dir.remove_file(path)?)
    }

    pub fn path_filestat_get(&mut self, fd: u32, lookup: u32, path: u32, len: u32, result: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::PATH_STAT, path, len)?;
        let metadata = if follows(lookup, path) { dir.metadata(path) } else { dir.symlink_metadata(path) }?;
        self.memory.write_words(result, file_status(&metadata))
    }

    pub fn path_filestat_set_times(
        &mut self,
        fd: u32,
        lookup: u32,
        path: u32,
        len: u32,
        accessed: u64,
        modified: u64,
        flags: u32,
    ) -> Outcome {
        let (dir, path) = self.locate(fd, right::PATH_SET_TIMES, path, len)?;
        let [accessed, modified] = new_times(accessed, modified, flags)?.map(|time| match time {
            NewTime::Unchanged => None,
            NewTime::Now => Some(SystemTimeSpec::SymbolicNow),
            NewTime::At(time) => Some(SystemTimeSpec::Absolute(SystemTime::from_std(UNIX_EPOCH + time))),
        });
        let set = if follows(lookup, path) { DirExt::set_times } else { DirExt::set_symlink_times };
        Ok(set(dir, path, accessed, modified)?)
    }

    pub fn path_link(&mut self, fd: u32, lookup: u32, path: u32, len: u32, to: u32, new: u32, new_len: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::LINK_SOURCE, path, len)?;
        let (new_dir, new_path) = self.locate(to, right::LINK_TARGET, new, new_len)?;
        let source = if follows(lookup, path) { dir.canonicalize(path)? } else { path.into() };
        Ok(dir.hard_link(source, new_dir, new_path)?)
    }

    pub fn path_rename(&mut self, fd: u32, path: u32, len: u32, to: u32, new: u32, new_len: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::RENAME_SOURCE, path, len)?;
        let (new_dir, new_path) = self.locate(to, right::RENAME_TARGET, new, new_len)?;
        // `cap-std` ignores a final slash here, which POSIX allows only after a folder.
        if path.ends_with('/') || new_path.ends_with('/') {
            require(dir.symlink_metadata(without_final_slashes(path))?.is_dir(), Errno::NOTDIR)?;
        }
        Ok(dir.rename(path, new_dir, new_path)?)
    }

    pub fn path_symlink(&mut self, target: u32, target_len: u32, fd: u32, path: u32, len: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::SYMLINK, path, len)?;
        Ok(dir.symlink(self.memory.path(target, target_len)?, path)?)
    }

    /// As in POSIX, a target that is too long for the buffer is cut off.
    pub fn path_readlink(&mut self, fd: u32, path: u32, len: u32, buffer: u32, room: u32, result: u32) -> Outcome {
        let (dir, path) = self.locate(fd, right::READLINK, path, len)?;
        let mut target = dir.read_link_contents(path)?.into_os_string().into_encoded_bytes();
        target.truncate(room as usize);
        self.memory.write(buffer, &target)?;
        self.memory.write_size(result, target.len())
    }
}

/// A path of nothing but slashes stays absolute, to be refused as such.
fn without_final_slashes(path: &str) -> &str {
    Some(path.trim_end_matches('/')).filter(|trimmed| !trimmed.is_empty()).unwrap_or(path)
}
