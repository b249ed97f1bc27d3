//! Compiles in the background, hottest first.
//!
//! A thread starts when there is work for it, and ends when it has been idle for a while. Nobody joins it, and a job
//! holds its module weakly, so neither exit nor dropping a module waits for the compiler.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::JoinHandle;
use std::time::Duration;

use super::{Reason, Request, policy};
use crate::runtime::Module;

const IDLE_LIFE: Duration = Duration::from_millis(500);

pub(super) struct Job {
    pub module: Weak<Module>,
    pub request: Request,
    pub reason: Reason,
    /// The function's work for each of its instructions, which rises while the job waits.
    pub heat: Arc<AtomicU32>,
}

impl Job {
    pub fn run(self) {
        if let Some(module) = self.module.upgrade() {
            policy::carry_out(&module, self.request, self.reason);
        }
    }
}

pub(crate) struct Queue {
    max_threads: usize,
    state: Mutex<State>,
    has_work: Condvar,
}

#[derive(Default)]
struct State {
    jobs: Vec<Job>,
    threads: usize,
    idle: usize,
}

impl Queue {
    pub fn new(max_threads: usize) -> Queue {
        Queue { max_threads, state: Mutex::default(), has_work: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs the job at once if no thread is allowed, or none can be had.
    pub(super) fn submit(self: &Arc<Self>, job: Job) {
        let mut state = self.state();
        if state.idle <= state.jobs.len() && state.threads < self.max_threads {
            let queue = self.clone();
            let thread = std::thread::Builder::new().name("hotphi-compiler".to_owned()).spawn(move || queue.work());
            state.threads += usize::from(thread.inspect(send_elsewhere).is_ok());
        }
        if state.threads == 0 {
            drop(state);
            return job.run();
        }
        state.jobs.push(job);
        if state.idle > 0 {
            self.has_work.notify_one();
        }
    }

    fn work(&self) {
        let mut state = self.state();
        loop {
            if let Some(hottest) = (0..state.jobs.len()).max_by_key(|&job| state.jobs[job].heat.load(Relaxed)) {
                let job = state.jobs.swap_remove(hottest);
                drop(state);
                job.run();
                state = self.state();
                continue;
            }
            state.idle += 1;
            let waited = self.has_work.wait_timeout_while(state, IDLE_LIFE, |state| state.jobs.is_empty());
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
            state.idle -= 1;
            if state.jobs.is_empty() {
                state.threads -= 1;
                return;
            }
        }
    }
}

/// Keeps a new thread off this one's processor, where the scheduler may leave it waiting for longer than a short run
/// takes.
#[cfg(target_os = "linux")]
fn send_elsewhere(thread: &JoinHandle<()>) {
    use std::os::unix::thread::JoinHandleExt;

    // SAFETY: a set is plain bits, the calls touch no more than its size, and the handle keeps the thread's identity.
    unsafe {
        let (mut set, here): (libc::cpu_set_t, _) = (std::mem::zeroed(), libc::sched_getcpu());
        libc::sched_getaffinity(0, size_of_val(&set), &mut set);
        if libc::CPU_COUNT(&set) > 1 && (0..libc::CPU_SETSIZE).contains(&here) {
            libc::CPU_CLR(here as usize, &mut set);
            libc::pthread_setaffinity_np(thread.as_pthread_t(), size_of_val(&set), &set);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn send_elsewhere(_: &JoinHandle<()>) {}
