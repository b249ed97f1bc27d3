//! Loads a module from any of its formats, and tells what it imports and exports.

use std::borrow::Cow;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use hotphi_vm::bytecode::{Bytes, ExternKind, Unit};
use hotphi_vm::input::{self, Input};
use hotphi_vm::{LoadError, binary, headroom, limits, printable, runtime as vm, text};

use crate::{Engine, Error, ErrorKind, ExternType, Result};

/// A program, ready to be instantiated. Its profiles and its compiled code serve every instance, on every thread.
///
/// A clone is the same module. Its memory is freed with the last clone and the last store that has an instance of it.
#[derive(Clone)]
pub struct Module {
    engine: Engine,
    vm: Arc<vm::Module>,
}

/// A file, taken as far as it can go without an engine.
pub(crate) enum Source {
    Wasm(Bytes),
    Bytecode(Box<Unit>),
}

const HEAP_PER_BYTE_OF_HPA: usize = 24;
const HEAP_PER_BYTE_OF_WAT: usize = 64;

impl Source {
    pub(crate) fn read(file: &Bytes) -> Result<Source, LoadError> {
        match input::sniff(file)? {
            Input::Wasm => Ok(Source::Wasm(file.clone())),
            Input::Hpb => binary::decode(file).map(Box::new).map(Source::Bytecode),
            Input::Hpa(source) => {
                headroom::check(source.len(), HEAP_PER_BYTE_OF_HPA)?;
                text::assemble(&source).map(Box::new).map(Source::Bytecode)
            }
            Input::Wat(source) => {
                headroom::check(source.len(), HEAP_PER_BYTE_OF_WAT)?;
                encode_wat(source).map(|wasm| Source::Wasm(Bytes::new(wasm)))
            }
        }
    }
}

#[cfg(feature = "wat")]
fn encode_wat(source: Cow<'_, str>) -> Result<Vec<u8>, LoadError> {
    crate::wat::encode(&source)
}

#[cfg(not(feature = "wat"))]
fn encode_wat(_: Cow<'_, str>) -> Result<Vec<u8>, LoadError> {
    Err(LoadError::new("this is WebAssembly text, which needs hotphi's `wat` feature"))
}

impl Module {
    /// Loads a `.wasm`, `.wat`, `.hpb` or `.hpa` file, told apart by its content. Nothing is compiled yet.
    pub fn new(engine: &Engine, bytes: impl AsRef<[u8]>) -> Result<Module> {
        Module::load(engine, &copy(bytes.as_ref())?, "module")
    }

    /// As [`Module::new`], with the file's name in any error.
    pub fn from_file(engine: &Engine, file: impl AsRef<Path>) -> Result<Module> {
        let (path, name) = (file.as_ref(), file.as_ref().to_string_lossy());
        let bytes = std::fs::File::open(path).and_then(read_to_limit).map_err(|why| unreadable(&name, why))?;
        Module::load(engine, &Bytes::new(bytes), &name)
    }

    /// As [`Module::new`], but for a WebAssembly binary only.
    pub fn from_binary(engine: &Engine, binary: &[u8]) -> Result<Module> {
        Module::from_source(engine, Source::Wasm(copy(binary)?)).map_err(|error| Error::load(&error, "module"))
    }

    /// Checks all of a WebAssembly binary, whatever [`Config::lazy_validation`](crate::Config::lazy_validation) says.
    pub fn validate(engine: &Engine, binary: &[u8]) -> Result<()> {
        let module = vm::Module::from_wasm(engine.vm(), &copy(binary)?);
        module.and_then(|module| module.validate()).map_err(|error| Error::load(&error, "module"))
    }

    pub(crate) fn load(engine: &Engine, file: &Bytes, name: &str) -> Result<Module> {
        Source::read(file).and_then(|it| Module::from_source(engine, it)).map_err(|error| Error::load(&error, name))
    }

    pub(crate) fn from_source(engine: &Engine, source: Source) -> Result<Module, LoadError> {
        let vm = match source {
            Source::Wasm(file) => vm::Module::from_wasm(engine.vm(), &file)?,
            Source::Bytecode(unit) => vm::Module::from_verified(engine.vm(), *unit),
        };
        if !engine.config().lazy_validation {
            vm.validate()?;
        }
        Ok(Module { engine: engine.clone(), vm })
    }

    /// The engine that the module was loaded by.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// What the module needs, in the order that [`Instance::new`](crate::Instance::new) takes it.
    pub fn imports(&self) -> impl ExactSizeIterator<Item = ImportType<'_>> {
        (0..self.vm.program.imports.len()).map(|index| ImportType { module: &self.vm, index })
    }

    /// What each instance will offer.
    pub fn exports(&self) -> impl ExactSizeIterator<Item = ExportType<'_>> {
        (0..self.vm.program.exports.len()).map(|index| ExportType { module: &self.vm, index })
    }

    /// The type of the export called `name`.
    pub fn get_export(&self, name: &str) -> Option<ExternType> {
        self.exports().find(|export| export.name() == name).map(|export| export.ty())
    }

    pub(crate) fn vm(&self) -> &Arc<vm::Module> {
        &self.vm
    }
}

impl fmt::Debug for Module {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Module").field("functions", &self.vm.program.functions.len()).finish_non_exhaustive()
    }
}

/// A module keeps its file, to translate each function when it is first called.
fn copy(bytes: &[u8]) -> Result<Bytes> {
    limits::MODULE_BYTES.check(bytes.len() as u64).map_err(|error| Error::load(&error, "module"))?;
    let mut copy = Vec::new();
    copy.try_reserve_exact(bytes.len()).map_err(|why| Error::of(ErrorKind::Limit, why))?;
    copy.extend_from_slice(bytes);
    Ok(Bytes::new(copy))
}

/// Stops just past the largest module, since a pipe or a device may never end.
pub fn read_to_limit(file: std::fs::File) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let (len, most) = (file.metadata().map_or(0, |metadata| metadata.len()), limits::MODULE_BYTES.max + 1);
    limits::MODULE_BYTES.check(len).map_err(|error| std::io::Error::other(error.message))?;
    bytes.try_reserve_exact(len as usize)?;
    std::io::Read::read_to_end(&mut std::io::Read::take(file, most), &mut bytes).map(|_| bytes)
}

/// Why the file called `name` could not be read.
pub fn unreadable(name: &str, why: std::io::Error) -> Error {
    let name = printable(name);
    if why.kind() == std::io::ErrorKind::IsADirectory {
        return Error::of(ErrorKind::Load, format!("{name} is a folder, not a file"));
    }
    Error::of(ErrorKind::Load, why).context(format_args!("cannot read {name}"))
}

/// A function's own name, or else one that it is exported by.
pub fn function_name(module: &vm::Module, function: u32) -> Option<&str> {
    let mut exports = module.program.exports.iter();
    let exported = || Some(&exports.find(|it| (it.kind, it.index) == (ExternKind::Function, function))?.name);
    module.names().functions.get(&function).or_else(exported).map(String::as_str)
}

/// One of [`Module::imports`].
#[derive(Clone)]
pub struct ImportType<'a> {
    module: &'a vm::Module,
    index: usize,
}

impl<'a> ImportType<'a> {
    /// The first of its two names.
    pub fn module(&self) -> &'a str {
        &self.module.program.imports[self.index].module
    }

    /// The second of its two names.
    pub fn name(&self) -> &'a str {
        &self.module.program.imports[self.index].name
    }

    /// What it must be.
    pub fn ty(&self) -> ExternType {
        let import = &self.module.program.imports[self.index];
        ExternType::of(self.module, import.kind, import.index)
    }
}

impl fmt::Debug for ImportType<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ImportType").field(&self.module()).field(&self.name()).field(&self.ty()).finish()
    }
}

/// One of [`Module::exports`].
#[derive(Clone)]
pub struct ExportType<'a> {
    module: &'a vm::Module,
    index: usize,
}

impl<'a> ExportType<'a> {
    /// What it is exported as.
    pub fn name(&self) -> &'a str {
        &self.module.program.exports[self.index].name
    }

    /// What it will be.
    pub fn ty(&self) -> ExternType {
        let export = &self.module.program.exports[self.index];
        ExternType::of(self.module, export.kind, export.index)
    }
}

impl fmt::Debug for ExportType<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ExportType").field(&self.name()).field(&self.ty()).finish()
    }
}
