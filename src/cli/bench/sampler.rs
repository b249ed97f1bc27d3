//! Notes where this thread is at even intervals, by a timer's signal.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};
use std::{io, mem, ptr};

pub const CAPACITY: usize = 1 << 15;

static EPOCH: OnceLock<Instant> = OnceLock::new();
static TAKEN: AtomicUsize = AtomicUsize::new(0);
/// The nanoseconds since `EPOCH`, and the address.
static SAMPLES: [(AtomicU64, AtomicUsize); CAPACITY] = [const { (AtomicU64::new(0), AtomicUsize::new(0)) }; CAPACITY];

/// Takes no lock and allocates nothing, so it may interrupt anything.
extern "C" fn note(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    if let (Some(epoch), Some((time, address))) = (EPOCH.get(), SAMPLES.get(TAKEN.fetch_add(1, Relaxed))) {
        time.store(epoch.elapsed().as_nanos() as u64, Relaxed);
        // SAFETY: with `SA_SIGINFO`, the kernel passes the state of the thread that it interrupted.
        let registers = unsafe { &(*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
        address.store(registers[libc::REG_RIP as usize] as usize, Relaxed);
    }
}

/// Does `work`, and also gives when it was at which address. Only one thread may do so at a time.
pub fn sample<T>(interval: Duration, work: impl FnOnce() -> T) -> io::Result<(T, Vec<(Instant, usize)>)> {
    let epoch = *EPOCH.get_or_init(Instant::now);
    TAKEN.store(0, Relaxed);
    let timer = Timer::start(interval)?;
    let outcome = work();
    drop(timer);
    let taken = SAMPLES.iter().take(TAKEN.load(Relaxed));
    let samples =
        taken.map(|(time, address)| (epoch + Duration::from_nanos(time.load(Relaxed)), address.load(Relaxed)));
    Ok((outcome, samples.collect()))
}

struct Timer(libc::timer_t);

impl Timer {
    fn start(interval: Duration) -> io::Result<Timer> {
        let check = |status: c_int| if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
        let period = libc::timespec { tv_sec: interval.as_secs() as i64, tv_nsec: interval.subsec_nanos().into() };
        // SAFETY: zero is valid for both structures, each call gets pointers to live ones, and the handler is safe in a
        // signal. It stays installed, in case a last signal is on its way.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = note as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            check(libc::sigaction(libc::SIGPROF, &action, ptr::null_mut()))?;

            let (mut event, mut id): (libc::sigevent, _) = (mem::zeroed(), ptr::null_mut());
            (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, libc::SIGPROF);
            event.sigev_notify_thread_id = libc::gettid();
            check(libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut id))?;
            let (timer, schedule) = (Timer(id), libc::itimerspec { it_interval: period, it_value: period });
            check(libc::timer_settime(id, 0, &schedule, ptr::null_mut())).map(|()| timer)
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: the timer exists, and nothing else deletes it.
        unsafe { libc::timer_delete(self.0) };
    }
}
