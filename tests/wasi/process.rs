//! Arguments, streams, clocks, waiting and exit.

use std::time::{Duration, Instant, SystemTime};

use hotphi::wasi::{I32Exit, MemoryOutputPipe};

use crate::*;

const MILLISECOND: u64 = 1_000_000;
const HOUR: u64 = 3_600_000 * MILLISECOND;

#[test]
fn arguments_and_variables_are_only_those_given() {
    let mut guest = Guest::new(WasiCtx::builder().args(["prog", "", "é x"]).env("A", "1").env("B", "=").env("A", "2"));
    for (kind, strings, starts) in [("args", "prog\0\0é x\0", &[0, 5, 6][..]), ("environ", "B==\0A=2\0", &[0, 4])] {
        guest.call(&format!("{kind}_sizes_get"), &[0, 4]).unwrap();
        assert_eq!([0, 4].map(|at| guest.number(at, 4) as usize), [starts.len(), strings.len()]);
        guest.call(&format!("{kind}_get"), &[0, 100]).unwrap();
        assert_eq!(guest.bytes(100, strings.len() as u64), strings.as_bytes());
        (0..).zip(starts).for_each(|(index, start)| assert_eq!(guest.number(4 * index, 4), 100 + start));
    }
}

#[test]
fn streams_can_be_buffers() {
    let (output, errors) = (MemoryOutputPipe::new(8), MemoryOutputPipe::new(8));
    let mut guest = Guest::new(WasiCtx::builder().stdin(&b"input"[..]).stdout(output.clone()).stderr(errors.clone()));
    assert_eq!([&[0, 3][..], &[9], &[9], &[9]].map(|sizes| guest.read(0, sizes).unwrap()), ["inp", "ut", "", ""]);
    assert_eq!((guest.write(1, &["", "12345", "", "6789"]), guest.write(2, &["oh"])), (Ok(8), Ok(2)));
    assert_eq!((guest.write(1, &["9"]), guest.write(0, &["x"])), (Err(errno::NOSPC), Err(errno::BADF)));
    assert_eq!(guest.ask("fd_seek", &[1, 0, 0], 8), Err(errno::SPIPE));
    assert_eq!((output.contents(), errors.contents()), (b"12345678".into(), b"oh".into()));
}

#[test]
fn a_closed_pipe_is_an_error_for_the_guest_alone() {
    let (_, writer) = std::io::pipe().unwrap();
    assert_eq!(Guest::new(WasiCtx::builder().stdout(writer)).write(1, &["lost"]), Err(errno::PIPE));
}

#[test]
fn any_exit_status_reaches_the_host() {
    let mut guest = Guest::new(&mut WasiCtx::builder());
    for status in [0, 1, 125, 126, 255, 256, -1] {
        assert_eq!(guest.try_call("proc_exit", &[status as u64]).unwrap_err().downcast_ref(), Some(&I32Exit(status)));
    }
}

#[test]
fn clocks_tell_the_time_and_randomness_differs() {
    let mut guest = Guest::new(&mut WasiCtx::builder());
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
    let (before, time, after) = (now(), guest.ask("clock_time_get", &[0, 0], 8).unwrap(), now());
    assert!((before..=after).contains(&time));
    (0..4).for_each(|clock| assert!(guest.ask("clock_res_get", &[clock], 8).unwrap() > 0));
    assert_eq!(guest.ask("clock_time_get", &[4, 0], 8), Err(errno::INVAL));
    guest.call("random_get", &[0, 3 << 20]).and(guest.call("sched_yield", &[])).unwrap();
    let [first, last, beyond] = [0, (3 << 20) - 8, 3 << 20].map(|at| guest.number(at, 8));
    assert!(first != last && first != 0 && last != 0 && beyond == 0);
}

fn timer(tag: u64, nanoseconds: u64, is_absolute: bool) -> [u64; 6] {
    [tag, 0, 1, nanoseconds, 0, is_absolute.into()]
}

fn readable(tag: u64, fd: u64) -> [u64; 6] {
    [tag, 1, fd, 0, 0, 0]
}

/// Gives the tag, the error and the bytes of each event.
fn poll(guest: &mut Guest, subscriptions: &[[u64; 6]]) -> Result<Vec<[u64; 3]>> {
    let [at, _] =
        guest.put(subscriptions.as_flattened().iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>());
    guest.try_call("poll_oneoff", &[at, 64, subscriptions.len() as u64, OUT])?.unwrap();
    let event = |index| [(0, 8), (8, 2), (16, 8)].map(|(field, size)| guest.number(64 + 32 * index + field, size));
    Ok((0..guest.number(OUT, 4)).map(event).collect())
}

#[test]
fn the_earlier_of_two_timers_fires_alone_and_not_early() {
    let mut guest = Guest::new(&mut WasiCtx::builder());
    for (is_absolute, is_first) in [(false, false), (false, true), (true, false), (true, true)] {
        let now = guest.ask("clock_time_get", &[1, 0], 8).unwrap();
        let base = if is_absolute { now } else { 0 };
        let mut timers = [timer(1, base + HOUR, is_absolute), timer(2, base + 20 * MILLISECOND, is_absolute)];
        timers.rotate_left(is_first.into());
        assert_eq!(poll(&mut guest, &timers).unwrap(), [[2, 0, 0]]);
        assert!(guest.ask("clock_time_get", &[1, 0], 8).unwrap() >= now + 20 * MILLISECOND);
    }
    assert_eq!(poll(&mut guest, &[timer(1, u64::MAX, false), timer(2, 0, true)]).unwrap(), [[2, 0, 0]]);
    assert_eq!(guest.call("poll_oneoff", &[0, 0, 0, OUT]), Err(errno::INVAL));
}

/// A guest with both ends of a named pipe.
fn with_pipe() -> (Guest, [u64; 2], TempDir) {
    let (mut guest, folder) = Guest::in_folder();
    assert!(std::process::Command::new("mkfifo").arg(folder.path().join("pipe")).status().unwrap().success());
    let ends = [READ, WRITE].map(|rights| guest.open("pipe", 0, rights).unwrap());
    (guest, ends, folder)
}

#[test]
fn a_pipe_is_polled_until_it_has_something_or_ends() {
    let (mut guest, [reader, writer], _folder) = with_pipe();
    assert_eq!(poll(&mut guest, &[readable(1, reader), timer(2, MILLISECOND, false)]).unwrap(), [[2, 0, 0]]);
    assert_eq!(poll(&mut guest, &[readable(1, reader), readable(2, 99)]).unwrap(), [[2, errno::BADF.into(), 0]]);
    guest.call("fd_fdstat_set_flags", &[reader, NONBLOCK]).unwrap();
    assert_eq!(guest.read(reader, &[4]), Err(errno::AGAIN));
    guest.write(writer, &["abc"]).and(guest.call("fd_fdstat_set_flags", &[reader, 0])).unwrap();
    assert_eq!(poll(&mut guest, &[readable(1, reader), timer(2, HOUR, false)]).unwrap(), [[1, 0, 3]]);
    assert_eq!(guest.read(reader, &[3, 3]).unwrap(), "abc");
    guest.call("fd_close", &[writer]).unwrap();
    assert_eq!(poll(&mut guest, &[readable(1, reader)]).unwrap(), [[1, 0, 0]]);
    assert_eq!(guest.read(reader, &[3]).unwrap(), "");
}

#[test]
fn a_deadline_or_an_interrupt_ends_any_wait() {
    let (mut guest, [reader, writer], _folder) = with_pipe();
    let [vectors, count] = guest.vectors(&[[1 << 20, 2 << 20]]);
    type Wait<'a> = &'a dyn Fn(&mut Guest) -> Result<()>;
    let waits: [Wait<'_>; 4] = [
        &|guest| poll(guest, &[timer(1, HOUR, false)]).map(drop),
        &|guest| poll(guest, &[readable(1, reader)]).map(drop),
        &|guest| guest.try_call("fd_read", &[reader, vectors, count, OUT]).map(drop),
        &|guest| guest.try_call("fd_write", &[writer, vectors, count, OUT]).map(drop),
    ];
    for wait in waits {
        guest.store.set_deadline(Instant::now() + Duration::from_millis(30)).unwrap();
        assert_eq!(wait(&mut guest).unwrap_err().downcast_ref(), Some(&Trap::Interrupt));

        guest.store.set_deadline(None).unwrap();
        let handle = guest.store.interrupt_handle().unwrap();
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(30));
            handle.interrupt();
        });
        assert_eq!(wait(&mut guest).unwrap_err().downcast_ref(), Some(&Trap::Interrupt));
    }
}
