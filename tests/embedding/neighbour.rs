//! What hotphi must leave as it found it: the host's panics, fault handlers, stack, address space and memory.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Command, Output};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use hotphi::*;

use crate::{call, on_every_tier, plain, start, trap_of};

const GUEST: &str = r#"(module (import "host" "visit" (func $visit (param i32) (result i32))) (memory 1)
    (func $down (export "down") (param i32) (result i32)
        (i32.store (i32.const 8) (if (result i32) (local.get 0)
            (then (call $down (i32.sub (local.get 0) (i32.const 1)))) (else (call $visit (i32.load (i32.const 0))))))
        (i32.add (i32.load (i32.const 8)) (i32.const 1)))
    (func (export "set") (param i32) (result i32) (i32.store (i32.const 0) (local.get 0)) (local.get 0))
    (func (export "load") (param i32) (result i32) (i32.load (local.get 0)))
    (func (export "grow") (param i32) (result i32) (memory.grow (local.get 0))))"#;

fn linker(engine: &Engine, visit: impl Fn(i32) -> i32 + Send + Sync + 'static) -> Linker<()> {
    let mut linker = Linker::new(engine);
    linker.func_wrap("host", "visit", visit).unwrap();
    linker
}

/// Runs the calling test again, in a process of its own that begins with a shell command. `None` in that process.
fn rerun(setup: &str) -> Option<Output> {
    const MARK: &str = "HOTPHI_TEST_IS_ALONE";
    std::env::var_os(MARK).is_none().then(|| {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!(r#"{setup} && exec "$@""#), "sh"]).arg(std::env::current_exe().unwrap());
        shell.args(["--exact", std::thread::current().name().unwrap()]).env(MARK, "1").output().unwrap()
    })
}

fn alone(setup: &str, test: impl FnOnce()) {
    let Some(Output { status, stdout, stderr }) = rerun(setup) else { return test() };
    let report = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
    assert!(status.success() && report.contains("1 passed"), "{status}: {report}");
}

#[test]
fn a_panic_comes_back_through_the_guest_and_drops_what_it_passes() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Guard;
    impl Drop for Guard {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }
    on_every_tier(plain, |engine| {
        let mut linker = Linker::new(engine);
        let visit = |mut caller: Caller<'_, ()>, visits_left: i32| -> Result<i32> {
            let _guard = Guard;
            let mut export = |name| caller.get_export(name).unwrap().into_func().unwrap().typed::<i32, i32>(&caller);
            let (set, down) = (export("set")?, export("down")?);
            match visits_left {
                0 => Ok(0),
                1 => std::panic::resume_unwind(Box::new(42_u8)),
                _ => set.call(&mut caller, visits_left - 1).and_then(|_| down.call(&mut caller, 30)),
            }
        };
        let (mut store, instance) = start(linker.func_wrap("host", "visit", visit).unwrap(), (), GUEST);
        let down = instance.get_typed_func::<i32, i32>(&mut store, "down").unwrap();
        for is_resumable in [false, true, false] {
            call(&mut store, instance, "set", 3).unwrap();
            DROPS.store(0, SeqCst);
            let panic = catch_unwind(AssertUnwindSafe(|| match is_resumable {
                true => drop(down.call_resumable(&mut store, 30)),
                false => drop(down.call(&mut store, 30)),
            }));
            assert_eq!((panic.unwrap_err().downcast_ref(), DROPS.load(SeqCst)), (Some(&42_u8), 3));
            call(&mut store, instance, "set", 0).unwrap();
            assert_eq!(down.call(&mut store, 30).unwrap(), 31);
        }
    });
}

/// Touches a page that allows nothing.
fn fault() -> i32 {
    // SAFETY: the page is this function's own, and the read either faults or finds zero.
    unsafe {
        let page = libc::mmap(std::ptr::null_mut(), 4096, libc::PROT_NONE, libc::MAP_PRIVATE | libc::MAP_ANON, -1, 0);
        page.cast::<i32>().read_volatile()
    }
}

#[test]
fn the_hosts_fault_handler_gets_its_own_faults_and_no_others() {
    static FAULTS: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn repair(_: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
        FAULTS.fetch_add(1, SeqCst);
        // SAFETY: the system passes the address, which is the start of a page of `fault`.
        unsafe { libc::mprotect((*info).si_addr(), 4096, libc::PROT_READ) };
    }
    alone("true", || {
        // SAFETY: the handler has the form that the flag promises.
        unsafe {
            let action = libc::sigaction {
                sa_sigaction: repair as *const () as usize,
                sa_flags: libc::SA_SIGINFO,
                ..std::mem::zeroed()
            };
            libc::sigaction(libc::SIGSEGV, &action, std::ptr::null_mut());
        }
        on_every_tier(plain, |engine| {
            let (mut store, instance) = start(&linker(engine, |_| fault()), (), GUEST);
            for _ in 0..10 {
                assert_eq!(trap_of(call(&mut store, instance, "load", -4)), Trap::MemoryOutOfBounds);
                assert_eq!((call(&mut store, instance, "down", 5).unwrap(), fault()), (6, 0));
            }
            assert_eq!(FAULTS.swap(0, SeqCst), 20);
        });
    });
}

#[test]
fn a_fault_of_the_hosts_is_still_fatal_without_a_handler() {
    use std::os::unix::process::ExitStatusExt;
    let Some(output) = rerun("ulimit -c 0") else {
        let engine = Engine::new(Config::new().tier_up_every(1).compiler_threads(0)).unwrap();
        let (mut store, instance) = start(&linker(&engine, |_| fault()), (), GUEST);
        return drop(call(&mut store, instance, "down", 20));
    };
    assert_eq!(output.status.signal(), Some(libc::SIGSEGV));
}

#[test]
fn a_thread_with_a_small_stack_loads_compiles_and_recurses() {
    let nested = format!(
        r#"(module (func (export "f") (param i32) (result i32) {} local.get 0 {}))"#,
        "block (result i32) ".repeat(5000),
        "end ".repeat(5000)
    );
    let host = move || {
        on_every_tier(plain, |engine| {
            let (mut store, instance) = start(&linker(engine, |n| n), (), GUEST);
            assert_eq!(call(&mut store, instance, "down", 20_000).unwrap(), 20_001);
            assert_eq!(trap_of(call(&mut store, instance, "down", -1)), Trap::StackOverflow);
            assert_eq!(trap_of(call(&mut store, instance, "load", -4)), Trap::MemoryOutOfBounds);
            let (mut store, instance) = start(&Linker::new(engine), (), &nested);
            assert_eq!(call(&mut store, instance, "f", 5).unwrap(), 5);
        })
    };
    std::thread::Builder::new().stack_size(128 << 10).spawn(host).unwrap().join().unwrap();
}

/// A guest learns its greatest depth from an overflow, and then waits there for a handler that runs on its stack.
#[test]
fn a_signal_finds_room_below_the_deepest_guest() {
    static HANDLED: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn handle(_: i32) {
        std::hint::black_box([0u8; 32 << 10]);
        HANDLED.fetch_add(1, SeqCst);
    }
    let source = r#"(module (global $depth (export "depth") (mut i32) (i32.const 0))
        (func $down (export "down") (param $n i32) (result i32)
            (global.set $depth (i32.add (global.get $depth) (i32.const 1)))
            (if (local.get $n) (then (return (i32.xor (call $down (i32.sub (local.get $n) (i32.const 1))) (local.get $n)))))
            (loop $spin (br_if $spin (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 50000000))))
            (local.get $n)))"#;
    let tier = if internals::HAS_JIT { Tier::Quick } else { Tier::Interp };
    let (mut store, instance) = start(&Linker::new(&Engine::new(Config::new().tier(tier)).unwrap()), (), source);
    assert_eq!(trap_of(call(&mut store, instance, "down", -1)), Trap::StackOverflow);
    let Val::I32(depth) = instance.get_global(&mut store, "depth").unwrap().get(&mut store) else { panic!() };

    // SAFETY: the handler only counts.
    let guest = unsafe {
        libc::signal(libc::SIGUSR1, handle as extern "C" fn(i32) as usize);
        libc::pthread_self()
    };
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| {
            for _ in 0..20 {
                // SAFETY: the guest's thread outlives this one.
                unsafe { libc::pthread_kill(guest, libc::SIGUSR1) };
                std::thread::sleep(std::time::Duration::from_millis(3));
            }
        });
        while !sender.is_finished() {
            call(&mut store, instance, "down", depth - 10).unwrap();
        }
    });
    assert!(HANDLED.load(SeqCst) > 0);
}

fn many_instances(engine: &Engine, count: i32) {
    let (module, linker) = (Module::new(engine, GUEST).unwrap(), linker(engine, |n| n));
    let instantiate = |n| {
        let mut store = Store::new(engine, ());
        let instance = linker.instantiate(&mut store, &module).unwrap();
        call(&mut store, instance, "set", n).unwrap();
        (store, instance)
    };
    for (n, (store, instance)) in (0..).zip(&mut (0..count).map(instantiate).collect::<Vec<_>>()) {
        assert_eq!(call(store, *instance, "down", 2).unwrap(), n + 3);
    }
}

#[test]
fn two_gigabytes_of_addresses_are_enough() {
    alone("ulimit -v 2097152", || {
        on_every_tier(plain, |engine| {
            let (mut store, instance) = start(&linker(engine, |n| n), (), GUEST);
            for _ in 0..10 {
                assert_eq!(trap_of(call(&mut store, instance, "load", 65533)), Trap::MemoryOutOfBounds);
            }
            assert_eq!([40_000, 4095].map(|pages| call(&mut store, instance, "grow", pages).unwrap()), [-1, 1]);
            assert_eq!(call(&mut store, instance, "load", (4096 << 16) - 4).unwrap(), 0);
            assert_eq!(trap_of(call(&mut store, instance, "load", (4096 << 16) - 3)), Trap::MemoryOutOfBounds);
            let huge = Module::new(engine, "(module (memory 65536))").unwrap();
            assert_eq!(Instance::new(&mut store, &huge, &[]).unwrap_err().kind(), ErrorKind::Limit);
        });
        many_instances(&Engine::default(), 10_000);
    });
}

#[test]
fn a_limit_on_the_size_of_files_does_no_harm() {
    let source = format!(r#"(module (memory (export "m") 1) (data (i32.const 0) "{}"))"#, "x".repeat(60_000));
    alone("ulimit -f 1", || {
        let mut store = Store::<()>::default();
        let module = Module::new(store.engine(), source).unwrap();
        for _ in 0..3 {
            let memory = Instance::new(&mut store, &module, &[]).unwrap().get_memory(&store, "m").unwrap();
            assert_eq!(memory.data(&store)[59_999..60_001], *b"x\0");
        }
    });
}

#[test]
fn ten_thousand_instances_live_at_once() {
    alone("true", || many_instances(&Engine::default(), 10_000));
}

/// The bytes of addresses outside the allocator's heaps, the bytes that it has lent, and the open files.
#[cfg(target_env = "gnu")]
fn holdings() -> [usize; 3] {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
    let pages: usize = statm.split(' ').next().unwrap().parse().unwrap();
    // SAFETY: it only reads the allocator's counters.
    let heap = unsafe { libc::mallinfo2() };
    [pages * 4096 - heap.arena, heap.uordblks, std::fs::read_dir("/proc/self/fd").unwrap().count()]
}

/// Counts what is held, and not what is resident. One arena and no caches keep the count steady.
#[cfg(target_env = "gnu")]
#[test]
fn dropping_everything_returns_the_memory() {
    let source = format!(r#"{} (data (i32.const 100) "{}"))"#, GUEST.strip_suffix(')').unwrap(), "x".repeat(60_000));
    let life = || {
        let engine = Engine::new(Config::new().tier_up_every(2).compiler_threads(0).consume_fuel(true)).unwrap();
        let (module, linker) = (Module::new(&engine, &source).unwrap(), linker(&engine, |n| n));
        for _ in 0..3 {
            let mut store = Store::new(&engine, ());
            let instance = linker.instantiate(&mut store, &module).unwrap();
            store.set_fuel(1000).unwrap();
            let down = instance.get_typed_func::<i32, i32>(&mut store, "down").unwrap();
            let abandoned = down.call_resumable(&mut store, 1000).unwrap();
            assert!(matches!(abandoned, ResumableCall::OutOfFuel(_)));
            assert_eq!(trap_of(down.call(&mut store, 1000)), Trap::OutOfFuel);
        }
    };
    alone("export GLIBC_TUNABLES=glibc.malloc.arena_max=1:glibc.malloc.tcache_count=0", || {
        let fresh = holdings();
        let after_each_batch = [(); 5].map(|()| {
            (0..40).for_each(|_| life());
            holdings()
        });
        // A leak shows in every batch. A hash table that grows once does not.
        // The allocator's smallest block is 32 bytes, so a leak adds 1280 or more.
        let is_steady = |pair: &[[usize; 3]]| pair[0][0] == pair[1][0] && pair[1][1] < pair[0][1] + 640;
        assert!(after_each_batch.windows(2).any(is_steady), "{after_each_batch:?}");
        let [addresses, _, files] = after_each_batch[4];
        assert!(addresses < fresh[0] + (1 << 20) && files == fresh[2], "{fresh:?} became {after_each_batch:?}");
    });
}
