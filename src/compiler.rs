//! The JIT, where the build and the processor have one, and what this process can offer it.

#![allow(missing_docs, reason = "only `internals` exports these")]

pub use platform::{
    AVAILABLE, Algorithm, Options, address_space_is_plentiful, compiler, keep_freed_heap, optional_passes, processors,
};

#[cfg(all(feature = "jit", target_arch = "x86_64", target_os = "linux"))]
mod platform {
    use std::mem::MaybeUninit;

    use hotphi_vm::tiering::Compiler;

    pub use hotphi_jit::{Algorithm, Options, optional_passes};

    pub const AVAILABLE: bool = true;

    pub fn compiler(options: Options) -> Option<Box<dyn Compiler>> {
        Some(Box::new(hotphi_jit::Jit::new(options)))
    }

    /// Whether each memory can afford to reserve every address that its guest can name.
    pub fn address_space_is_plentiful() -> bool {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call writes only `limit`.
        unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) == 0 && limit.rlim_cur == libc::RLIM_INFINITY }
    }

    /// Has the C library keep the heap that one compilation frees, where it would give it back and fault it in again
    /// for the next. That is for a process's owner to decide, so only the command does it.
    pub fn keep_freed_heap() {
        #[cfg(target_env = "gnu")]
        for (option, bytes) in
            [(libc::M_TRIM_THRESHOLD, 32 << 20), (libc::M_MMAP_THRESHOLD, 8 << 20), (libc::M_TOP_PAD, 1 << 20)]
        {
            // SAFETY: the call only sets a number.
            unsafe { libc::mallopt(option, bytes) };
        }
    }

    /// One system call, where `available_parallelism` reads several files.
    pub fn processors() -> usize {
        // SAFETY: a set is plain bits, and the call writes no more than the size that it is given.
        unsafe {
            let mut set = MaybeUninit::<libc::cpu_set_t>::zeroed().assume_init();
            libc::sched_getaffinity(0, size_of_val(&set), &mut set);
            libc::CPU_COUNT(&set) as usize
        }
    }
}

#[cfg(not(all(feature = "jit", target_arch = "x86_64", target_os = "linux")))]
mod platform {
    /// The JIT's options, for a build in which nothing reads them.
    #[derive(Clone, Debug, Default)]
    pub struct Options {
        pub verify: bool,
        pub disabled: Vec<String>,
        pub liveness: Algorithm,
        pub registers: Option<u8>,
        pub baseline: bool,
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Algorithm {
        pub name: &'static str,
    }

    impl Algorithm {
        pub const ALL: [Algorithm; 0] = [];
    }

    pub fn optional_passes() -> impl Iterator<Item = &'static str> {
        std::iter::empty()
    }

    pub const AVAILABLE: bool = false;

    pub fn compiler(_: Options) -> Option<Box<dyn hotphi_vm::tiering::Compiler>> {
        None
    }

    pub fn address_space_is_plentiful() -> bool {
        false
    }

    pub fn keep_freed_heap() {}

    pub fn processors() -> usize {
        1
    }
}
