//! WASI preview 1: files, folders, clocks, randomness, polling, arguments and environment.
//!
//! A guest sees nothing that its [`WasiCtx`] was not given, and no path leads out of a granted folder, by `..` or by a
//! link. There are no sockets. This module uses only the public library, so a host could have written it.
//!
//! ```no_run
//! use hotphi::{Engine, Linker, Module, Store, wasi};
//!
//! let engine = Engine::default();
//! let mut linker = Linker::new(&engine);
//! wasi::add_to_linker(&mut linker, |context| context)?;
//!
//! let context = wasi::WasiCtx::builder().inherit_stdio().arg("ls").preopened_dir("/tmp", "/")?.build();
//! let mut store = Store::new(&engine, context);
//! let instance = linker.instantiate(&mut store, &Module::from_file(&engine, "ls.wasm")?)?;
//! instance.get_typed_func::<(), ()>(&mut store, "_start")?.call(&mut store, ())?;
//! # Ok::<(), hotphi::Error>(())
//! ```

#![forbid(unsafe_code)]

mod abi;
mod context;
mod descriptor;
mod files;
mod memory;
mod paths;
mod poll;
mod process;
mod transfer;

use std::fmt;

pub use context::{MemoryOutputPipe, WasiCtx, WasiCtxBuilder};

use crate::{Caller, Error, InterruptHandle, Linker, Result, bail};
use abi::{Errno, Failure, Outcome};
use memory::GuestMemory;

/// The guest called `proc_exit`. A call ends with this error even if the status is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct I32Exit(pub i32);

impl fmt::Display for I32Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the guest exited with status {}", self.0)
    }
}

impl std::error::Error for I32Exit {}

/// One call of a guest's. Each WASI function is a method of this, with the parameters that the guest passes.
struct Call<'a> {
    memory: GuestMemory<'a>,
    context: &'a mut WasiCtx,
    /// Present if a wait must be able to end early.
    interrupt: Option<InterruptHandle>,
}

/// Defines every function of `wasi_snapshot_preview1`. `context` finds the [`WasiCtx`] in a store's data.
pub fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: impl Fn(&mut T) -> &mut WasiCtx + Copy + Send + Sync + 'static,
) -> Result<()> {
    const MODULE: &str = "wasi_snapshot_preview1";
    macro_rules! define {
        ($($name:ident($($param:ident),*))*) => {$(
            linker.func_wrap(MODULE, stringify!($name), move |caller: Caller<'_, T>, $($param),*| {
                serve(caller, &context, &|call| call.$name($($param),*))
            })?;
        )*};
    }
    define! {
        args_get(pointers, buffer)
        args_sizes_get(count, size)
        environ_get(pointers, buffer)
        environ_sizes_get(count, size)
        clock_res_get(clock, result)
        clock_time_get(clock, precision, result)
        fd_advise(fd, offset, len, advice)
        fd_allocate(fd, offset, len)
        fd_close(fd)
        fd_datasync(fd)
        fd_fdstat_get(fd, result)
        fd_fdstat_set_flags(fd, flags)
        fd_fdstat_set_rights(fd, base, inheriting)
        fd_filestat_get(fd, result)
        fd_filestat_set_size(fd, size)
        fd_filestat_set_times(fd, accessed, modified, flags)
        fd_pread(fd, vectors, count, offset, result)
        fd_prestat_get(fd, result)
        fd_prestat_dir_name(fd, buffer, len)
        fd_pwrite(fd, vectors, count, offset, result)
        fd_read(fd, vectors, count, result)
        fd_readdir(fd, buffer, len, cookie, result)
        fd_renumber(fd, to)
        fd_seek(fd, offset, whence, result)
        fd_sync(fd)
        fd_tell(fd, result)
        fd_write(fd, vectors, count, result)
        path_create_directory(fd, path, len)
        path_filestat_get(fd, lookup, path, len, result)
        path_filestat_set_times(fd, lookup, path, len, accessed, modified, flags)
        path_link(fd, lookup, path, len, new_fd, new_path, new_len)
        path_open(fd, lookup, path, len, how, base, inheriting, flags, result)
        path_readlink(fd, path, len, buffer, buffer_len, result)
        path_remove_directory(fd, path, len)
        path_rename(fd, path, len, new_fd, new_path, new_len)
        path_symlink(target, target_len, fd, path, len)
        path_unlink_file(fd, path, len)
        poll_oneoff(subscriptions, events, count, result)
        proc_raise(signal)
        random_get(buffer, len)
        sched_yield()
        sock_accept(fd, flags, result)
        sock_recv(fd, vectors, count, flags, result, result_flags)
        sock_send(fd, vectors, count, flags, result)
        sock_shutdown(fd, how)
    }
    linker.func_wrap(MODULE, "proc_exit", |status: i32| Err::<(), _>(Error::new(I32Exit(status)))).map(drop)
}

/// Carries out one call, and gives its error number.
fn serve<T>(
    mut caller: Caller<'_, T>,
    context: &dyn Fn(&mut T) -> &mut WasiCtx,
    function: &dyn Fn(&mut Call<'_>) -> Outcome,
) -> Result<u32> {
    let interrupt = caller.interrupt_handle();
    let memory = caller.get_export("memory").and_then(|export| export.into_memory());
    let (bytes, data) = match memory {
        Some(memory) => memory.data_and_store_mut(&mut caller),
        None => (&mut [][..], caller.data_mut()),
    };
    match function(&mut Call { memory: GuestMemory(bytes), context: context(data), interrupt }) {
        Ok(()) => Ok(0),
        Err(Failure::Errno(Errno::FAULT)) if memory.is_none() => bail!("WASI needs a memory exported as `memory`"),
        Err(Failure::Errno(errno)) => Ok(errno.0.into()),
        Err(Failure::Stop(error)) => Err(error),
    }
}
