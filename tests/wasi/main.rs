//! WASI preview 1, call by call, from a guest that passes on whatever the test asks.

#![cfg(all(feature = "wasi", feature = "wat", unix))]

mod files;
mod process;
mod sandbox;

use std::collections::HashMap;

use hotphi::wasi::{self, WasiCtx, WasiCtxBuilder};
use hotphi::*;
use tempfile::TempDir;

mod errno {
    pub const AGAIN: u16 = 6;
    pub const BADF: u16 = 8;
    pub const EXIST: u16 = 20;
    pub const FAULT: u16 = 21;
    pub const ILSEQ: u16 = 25;
    pub const INVAL: u16 = 28;
    pub const ISDIR: u16 = 31;
    pub const LOOP: u16 = 32;
    pub const NOENT: u16 = 44;
    pub const NOSPC: u16 = 51;
    pub const NOTDIR: u16 = 54;
    pub const NOTEMPTY: u16 = 55;
    pub const NOTSOCK: u16 = 57;
    pub const PERM: u16 = 63;
    pub const PIPE: u16 = 64;
    pub const ROFS: u16 = 69;
    pub const SPIPE: u16 = 70;
    pub const NOTCAPABLE: u16 = 76;
}

/// The granted folder.
const ROOT: u64 = 3;
/// Where a call is told to put its result.
const OUT: u64 = 0;
const FOLLOW: u64 = 1;
const CREATE: u64 = 1;
const DIRECTORY: u64 = 2;
const EXCLUSIVE: u64 = 4;
const TRUNCATE: u64 = 8;
const READ: u64 = 1 << 1;
const WRITE: u64 = 1 << 6;
const APPEND: u64 = 1;
const NONBLOCK: u64 = 4;
const MEMORY_BYTES: u64 = 64 << 16;

type Errno<T = ()> = Result<T, u16>;

struct Guest {
    store: Store<WasiCtx>,
    linker: Linker<WasiCtx>,
    memory: Memory,
    relays: HashMap<String, Func>,
    /// Where the next argument is put.
    free: u64,
}

impl Guest {
    fn new(builder: &mut WasiCtxBuilder) -> Guest {
        let engine = Engine::new(Config::new().interruptible(true)).unwrap();
        let (mut store, mut linker) = (Store::new(&engine, builder.build()), Linker::new(&engine));
        let memory = Memory::new(&mut store, MemoryType::new((MEMORY_BYTES >> 16) as u32, None)).unwrap();
        wasi::add_to_linker(&mut linker, |context| context).unwrap();
        linker.define(&store, "test", "memory", memory).unwrap();
        Guest { store, linker, memory, relays: HashMap::new(), free: 1024 }
    }

    /// A guest with an empty folder.
    fn in_folder() -> (Guest, TempDir) {
        let folder = TempDir::new().unwrap();
        (Guest::new(WasiCtx::builder().preopened_dir(&folder, "/data").unwrap()), folder)
    }

    fn relay(&mut self, name: &str) -> Func {
        *self.relays.entry(name.to_owned()).or_insert_with(|| {
            let import = self.linker.get(&mut self.store, "wasi_snapshot_preview1", name).unwrap();
            let ty = import.into_func().unwrap().ty(&self.store);
            let params = ty.params().map(|ty| format!("(param {ty})"));
            let signature: String = params.chain(ty.results().map(|ty| format!("(result {ty})"))).collect();
            let gets: String = (0..ty.params().len()).map(|index| format!("local.get {index} ")).collect();
            let source = format!(
                r#"(module (import "wasi_snapshot_preview1" "{name}" (func {signature}))
                    (memory (export "memory") (import "test" "memory") 1) (func (export "f") {signature} {gets} call 0))"#
            );
            let module = Module::new(self.linker.engine(), source).unwrap();
            self.linker.instantiate(&mut self.store, &module).unwrap().get_func(&self.store, "f").unwrap()
        })
    }

    fn try_call(&mut self, name: &str, args: &[u64]) -> Result<Errno> {
        let func = self.relay(name);
        let ty = func.ty(&self.store);
        let value = |(&arg, ty)| if ty == ValType::I32 { Val::I32(arg as i32) } else { Val::I64(arg as i64) };
        assert_eq!(args.len(), ty.params().len());
        let (args, mut errno): (Vec<_>, _) = (args.iter().zip(ty.params()).map(value).collect(), [Val::I32(0)]);
        func.call(&mut self.store, &args, &mut errno[..ty.results().len()])?;
        Ok(if errno == [Val::I32(0)] { Ok(()) } else { Err(errno[0].unwrap_i32() as u16) })
    }

    fn call(&mut self, name: &str, args: &[u64]) -> Errno {
        self.try_call(name, args).unwrap()
    }

    /// Makes a call whose last argument is the place for a result of `size` bytes.
    fn ask(&mut self, name: &str, args: &[u64], size: u64) -> Errno<u64> {
        self.call(name, &[args, &[OUT]].concat()).map(|()| self.number(OUT, size))
    }

    /// Gives the bytes' address and length.
    fn put(&mut self, bytes: impl AsRef<[u8]>) -> [u64; 2] {
        let (at, len) = (self.free, bytes.as_ref().len() as u64);
        self.memory.write(&mut self.store, at as usize, bytes.as_ref()).unwrap();
        self.free = (at + len).next_multiple_of(8);
        [at, len]
    }

    fn bytes(&self, at: u64, len: u64) -> &[u8] {
        &self.memory.data(&self.store)[at as usize..][..len as usize]
    }

    fn number(&self, at: u64, size: u64) -> u64 {
        self.bytes(at, size).iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    /// Gives the address and the number of the vectors.
    fn vectors(&mut self, buffers: &[[u64; 2]]) -> [u64; 2] {
        let words: Vec<u8> = buffers.as_flattened().iter().flat_map(|&word| (word as u32).to_le_bytes()).collect();
        [self.put(words)[0], buffers.len() as u64]
    }

    fn write(&mut self, fd: u64, parts: &[&str]) -> Errno<u64> {
        let buffers: Vec<_> = parts.iter().map(|part| self.put(part)).collect();
        let [vectors, count] = self.vectors(&buffers);
        self.ask("fd_write", &[fd, vectors, count], 4)
    }

    fn read(&mut self, fd: u64, sizes: &[usize]) -> Errno<String> {
        let buffers: Vec<_> = sizes.iter().map(|&size| self.put(vec![0; size])).collect();
        let [vectors, count] = self.vectors(&buffers);
        let done = self.ask("fd_read", &[fd, vectors, count], 4)?;
        let bytes = buffers.iter().flat_map(|&[at, len]| self.bytes(at, len)).take(done as usize);
        Ok(String::from_utf8(bytes.copied().collect()).unwrap())
    }

    fn open_in(&mut self, fd: u64, lookup: u64, path: &str, how: u64, rights: u64, flags: u64) -> Errno<u64> {
        let [path, len] = self.put(path);
        self.ask("path_open", &[fd, lookup, path, len, how, rights, !0, flags], 4)
    }

    fn open(&mut self, path: &str, how: u64, rights: u64) -> Errno<u64> {
        self.open_in(ROOT, FOLLOW, path, how, rights, 0)
    }

    /// Makes one of the calls that take a folder and a path alone.
    fn at(&mut self, name: &str, path: &str) -> Errno {
        let [path, len] = self.put(path);
        self.call(name, &[ROOT, path, len])
    }

    /// The file's type and size.
    fn stat(&mut self, lookup: u64, path: &str) -> Errno<(u64, u64)> {
        let [path, len] = self.put(path);
        self.call("path_filestat_get", &[ROOT, lookup, path, len, OUT])?;
        Ok((self.number(OUT + 16, 1), self.number(OUT + 32, 8)))
    }

    fn rename(&mut self, from: &str, to: &str) -> Errno {
        let args = [&[ROOT][..], &self.put(from), &[ROOT], &self.put(to)].concat();
        self.call("path_rename", &args)
    }

    fn link(&mut self, lookup: u64, from: &str, to: &str) -> Errno {
        let args = [&[ROOT, lookup][..], &self.put(from), &[ROOT], &self.put(to)].concat();
        self.call("path_link", &args)
    }

    fn symlink(&mut self, target: &str, path: &str) -> Errno {
        let args = [&self.put(target)[..], &[ROOT], &self.put(path)].concat();
        self.call("path_symlink", &args)
    }
}
