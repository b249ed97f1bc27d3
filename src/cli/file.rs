//! Reads input files without copying them, and writes output files whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use hotphi::{Context, Engine, Error, Module, Result, internals};
use hotphi_vm::bytecode::{Bytes, Unit};
use hotphi_vm::{LoadError, printable};

/// Below this, reading a file costs less than mapping it.
const WORTH_MAPPING: u64 = 64 << 10;

pub struct Input {
    pub bytes: Bytes,
    /// For messages.
    pub name: String,
}

impl Input {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Input> {
        let name = printable(&path.to_string_lossy()).to_string();
        let file = File::open(if path == "-" { Path::new("/dev/stdin") } else { path });
        let bytes = file.and_then(map_or_read).map_err(|why| internals::unreadable(&name, why))?;
        Ok(Input { bytes, name })
    }

    pub fn module(&self, engine: &Engine) -> Result<Module> {
        internals::load(engine, &self.bytes, &self.name)
    }

    pub fn unit(&self) -> Result<Unit> {
        internals::unit(&self.bytes, &self.name)
    }

    /// Names this file in an error about a function that was only validated when it was needed.
    pub fn blame(&self, error: Error) -> Error {
        match error.downcast_ref::<LoadError>() {
            Some(invalid) => Error::msg(invalid.display(&self.name)),
            None => error,
        }
    }
}

fn map_or_read(file: File) -> io::Result<Bytes> {
    let metadata = file.metadata()?;
    if metadata.is_file() && metadata.len() >= WORTH_MAPPING {
        // SAFETY: like a native program's, the file must not be rewritten while it runs. Even then a function is copied
        // before it is validated, so that what runs is what was checked.
        if let Ok(map) = unsafe { memmap2::MmapOptions::new().len(metadata.len() as usize).map(&file) } {
            return Ok(Bytes::new(map));
        }
    }
    internals::read_to_limit(file).map(Bytes::new)
}

/// Writes beside `path` and then renames, so that a failure leaves what was there. A device or a pipe is just written.
pub fn write_whole(path: &Path, contents: &[u8]) -> Result<()> {
    let write = || {
        if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return fs::write(path, contents);
        }
        // Write through a link, and do not replace it.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let draft = path.with_file_name(format!(".hotphi-{}.part", std::process::id()));
        fs::write(&draft, contents).and_then(|()| fs::rename(&draft, path)).inspect_err(|_| _ = fs::remove_file(&draft))
    };
    write().with_context(|| format!("cannot write {}", printable(&path.to_string_lossy())))
}
