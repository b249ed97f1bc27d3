//! What a guest may see through WASI.

use std::ffi::OsStr;
use std::io::{self, Cursor, Write};
use std::os::unix::ffi::OsStrExt;

use hotphi::AsContextMut;
use hotphi::wasi::WasiCtxBuilder;

use crate::error::{Status, attempt};
use crate::store::Store;
use crate::{Opaque, Text, array};

type Sink = unsafe extern "C" fn(Opaque, *const u8, usize) -> bool;

struct Writer(Sink, Opaque);

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: it is called as the header promises.
        let is_open = unsafe { self.0(self.1, bytes.as_ptr(), bytes.len()) };
        if is_open { Ok(bytes.len()) } else { Err(io::ErrorKind::BrokenPipe.into()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn word(text: &Text) -> &OsStr {
    OsStr::from_bytes(text.bytes())
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_wasi_new() -> Box<WasiCtxBuilder> {
    Box::default()
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_wasi_delete(_: Option<Box<WasiCtxBuilder>>) {}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_wasi_arg(wasi: &mut WasiCtxBuilder, arg: Text) {
    wasi.arg(word(&arg));
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_wasi_env(wasi: &mut WasiCtxBuilder, key: Text, value: Text) {
    wasi.env(word(&key), word(&value));
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_wasi_dir(wasi: &mut WasiCtxBuilder, host: Text, guest: Text, is_read_only: bool) -> Status {
    let grant = if is_read_only { WasiCtxBuilder::preopened_dir_read_only } else { WasiCtxBuilder::preopened_dir };
    attempt(|| grant(wasi, word(&host), guest.name()?).map(drop))
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_wasi_inherit_stdio(wasi: &mut WasiCtxBuilder) {
    wasi.inherit_stdio();
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hotphi_wasi_stdin(wasi: &mut WasiCtxBuilder, bytes: *const u8, size: usize) {
    // SAFETY: see the header.
    wasi.stdin(Cursor::new(unsafe { array(bytes, size) }.to_vec()));
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hotphi_wasi_stdout(wasi: &mut WasiCtxBuilder, sink: Sink, env: Opaque) {
    wasi.stdout(Writer(sink, env));
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hotphi_wasi_stderr(wasi: &mut WasiCtxBuilder, sink: Sink, env: Opaque) {
    wasi.stderr(Writer(sink, env));
}

#[unsafe(no_mangle)]
pub extern "C" fn hotphi_store_set_wasi(store: &mut Store<'_>, wasi: &mut WasiCtxBuilder) {
    store.as_context_mut().data_mut().wasi = wasi.build();
}
