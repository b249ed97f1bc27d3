//! Stops a guest from outside: on request, at a time, or at an epoch of its engine.
//!
//! Guests never read a clock. A deadline is an [`Alarm`] on a [`Schedule`], and whoever advances the schedule raises
//! the store's interrupt: for times that is one thread for the whole process, and for epochs it is the host.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Condvar, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hotphi_vm::runtime::Interrupt;

use crate::{Error, ErrorKind, Result, Trap};

/// Stops the guest of one store, from any thread. It may outlive the store.
#[derive(Clone)]
pub struct InterruptHandle(pub(super) Interrupt);

impl InterruptHandle {
    /// Makes the running guest, or else the next one, fail with [`Trap::Interrupt`], once.
    pub fn interrupt(&self) {
        self.0.raise();
    }

    /// For a host function that waits: sleeps, but fails with [`Trap::Interrupt`] as soon as the guest is interrupted
    /// or its deadline passes. With no time, it only checks.
    pub fn sleep(&self, time: Duration) -> Result<()> {
        self.0.wait(time);
        if self.0.take() { Err(Trap::Interrupt.into()) } else { Ok(()) }
    }
}

impl fmt::Debug for InterruptHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InterruptHandle").finish_non_exhaustive()
    }
}

/// The alarms that have not rung yet, on a clock that counts in some unit.
#[derive(Default)]
pub struct Schedule {
    pending: Mutex<Pending>,
    has_earlier_alarm: Condvar,
}

#[derive(Default)]
struct Pending {
    now: u64,
    /// By when they are due, and a serial number.
    alarms: BTreeMap<(u64, u64), Interrupt>,
    serial: u64,
    /// When the thread that advances the schedule will next look at it, if there is such a thread.
    wakes_at: Option<u64>,
}

impl Pending {
    fn advance_to(&mut self, now: u64) {
        self.now = now;
        while let Some(alarm) = self.alarms.first_entry().filter(|alarm| alarm.key().0 <= now) {
            alarm.remove().hold();
        }
    }
}

/// Holds an interrupt from when it is due until it is dropped.
pub struct Alarm {
    schedule: Arc<Schedule>,
    key: (u64, u64),
    interrupt: Interrupt,
}

impl Drop for Alarm {
    fn drop(&mut self) {
        if self.schedule.pending().alarms.remove(&self.key).is_none() {
            self.interrupt.release();
        }
    }
}

impl Schedule {
    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn tick(&self) {
        let mut pending = self.pending();
        let now = pending.now + 1;
        pending.advance_to(now);
    }

    pub fn after_ticks(self: &Arc<Self>, ticks: u64, interrupt: &Interrupt) -> Alarm {
        let mut pending = self.pending();
        let now = pending.now;
        self.add(&mut pending, now, now.saturating_add(ticks), interrupt)
    }

    fn add(self: &Arc<Self>, pending: &mut Pending, now: u64, due: u64, interrupt: &Interrupt) -> Alarm {
        pending.serial += 1;
        let key = (due, pending.serial);
        pending.alarms.insert(key, interrupt.clone());
        pending.advance_to(now);
        Alarm { schedule: self.clone(), key, interrupt: interrupt.clone() }
    }
}

/// The schedule of times, and the time that it counts nanoseconds from.
static CLOCK: LazyLock<(Arc<Schedule>, Instant)> = LazyLock::new(|| (Arc::default(), Instant::now()));

fn nanoseconds(time: Instant) -> u64 {
    time.saturating_duration_since(CLOCK.1).as_nanos().try_into().unwrap_or(u64::MAX)
}

pub fn alarm_at(time: Instant, interrupt: &Interrupt) -> Result<Alarm> {
    let (schedule, due) = (&CLOCK.0, nanoseconds(time));
    let mut pending = schedule.pending();
    match pending.wakes_at {
        Some(wakes_at) if due < wakes_at => schedule.has_earlier_alarm.notify_one(),
        Some(_) => {}
        None => {
            let thread = std::thread::Builder::new().name("hotphi-deadlines".to_owned()).stack_size(64 << 10);
            thread.spawn(keep_time).map_err(|why| Error::of(ErrorKind::Limit, why).context("cannot start a timer"))?;
            pending.wakes_at = Some(0);
        }
    }
    Ok(schedule.add(&mut pending, nanoseconds(Instant::now()), due, interrupt))
}

fn keep_time() {
    let schedule = &CLOCK.0;
    let mut pending = schedule.pending();
    loop {
        let now = nanoseconds(Instant::now());
        pending.advance_to(now);
        let next = pending.alarms.first_key_value().map_or(u64::MAX, |(&(due, _), _)| due);
        pending.wakes_at = Some(next);
        let woken = schedule.has_earlier_alarm.wait_timeout(pending, Duration::from_nanos(next - now));
        pending = woken.unwrap_or_else(PoisonError::into_inner).0;
    }
}
