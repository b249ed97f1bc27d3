//! The JIT, where the build and the processor have one, and what this process can offer it.

#![allow(missing_docs, reason = "only `internals` exports these")]

pub use platform::{AVAILABLE, Algorithm, Options, address_space_is_plentiful, compiler, optional_passes, processors};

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
        pub intervals: bool,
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

    pub fn processors() -> usize {
        1
    }
}
