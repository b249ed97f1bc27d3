//! Checks a case in a child process, so that a crash or an endless loop is a failure like any other.

use std::io::{self, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::Once;
use std::time::Duration;

use crate::case::{Case, Failure, Tally};

/// The child is stopped once it has used `limit` of processor time. This process must have only one thread.
pub fn check(case: &Case, limit: Duration) -> io::Result<Result<Tally, Failure>> {
    let (mut reader, writer) = io::pipe()?;
    // SAFETY: with no other thread, no lock is held, and the child may do all that the parent may.
    let child = match unsafe { libc::fork() } {
        -1 => return Err(io::Error::last_os_error()),
        0 => answer(case, limit, writer),
        child => child,
    };
    drop(writer);
    let (mut report, mut status) = (String::new(), 0);
    reader.read_to_string(&mut report)?;
    // SAFETY: the call writes only `status`.
    if unsafe { libc::waitpid(child, &mut status, 0) } != child {
        return Err(io::Error::last_os_error());
    }

    // The child's first panic comes first, and then its verdict after a zero byte.
    let (panic, verdict) = report.rsplit_once('\0').unwrap_or((&report, "it panics"));
    let status = ExitStatus::from_raw(status);
    Ok(match status.signal() {
        None if status.success() => {
            let mut counts = verdict.split(' ').filter_map(|count| count.parse().ok());
            Ok(Tally(std::array::from_fn(|_| counts.next().unwrap_or(0))))
        }
        None => Err(format!("{verdict}\n{panic}")),
        Some(libc::SIGPROF) => Err(format!("it does not end\n{panic}")),
        Some(_) => Err(format!("it crashes\n{status}\n{panic}")),
    })
}

fn answer(case: &Case, limit: Duration, mut pipe: io::PipeWriter) -> ! {
    let it_value = libc::timeval { tv_sec: limit.as_secs() as _, tv_usec: limit.subsec_micros().into() };
    let timer = libc::itimerval { it_interval: libc::timeval { tv_sec: 0, tv_usec: 0 }, it_value };
    // SAFETY: the calls only read their arguments.
    unsafe {
        libc::setitimer(libc::ITIMER_PROF, &timer, std::ptr::null_mut());
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
    }
    if let Ok(pipe) = pipe.try_clone() {
        let first = Once::new();
        std::panic::set_hook(Box::new(move |panic| first.call_once(|| _ = writeln!(&pipe, "{panic}"))));
    }
    let outcome = case.check().map(|tally| tally.0.map(|count| count.to_string()).join(" "));
    let (Ok(verdict) | Err(verdict)) = &outcome;
    _ = write!(pipe, "\0{verdict}");
    // SAFETY: this ends the child, without flushing what the parent had buffered.
    unsafe { libc::_exit(outcome.is_err().into()) }
}
