//! The calls that need no descriptor: arguments, environment, clocks and randomness.

use rustix::time::{ClockId, Timespec, clock_getres, clock_gettime};

use super::abi::{Errno, Outcome};
use super::files::timestamp;
use super::memory::GuestMemory;
use super::{Call, WasiCtx};

pub const MONOTONIC: u32 = 1;

fn system_clock(clock: u32) -> Outcome<ClockId> {
    let clocks = [ClockId::Realtime, ClockId::Monotonic, ClockId::ProcessCPUTime, ClockId::ThreadCPUTime];
    Ok(*clocks.get(clock as usize).ok_or(Errno::INVAL)?)
}

fn nanoseconds(time: Timespec) -> u64 {
    timestamp(time.tv_sec, time.tv_nsec as _)
}

impl WasiCtx {
    pub(super) fn now(&self, clock: u32) -> Outcome<u64> {
        match clock {
            // The system's would tell how long the host has been up.
            MONOTONIC => Ok(self.started.elapsed().as_nanos() as u64),
            _ => Ok(nanoseconds(clock_gettime(system_clock(clock)?))),
        }
    }
}

impl Call<'_> {
    pub fn args_sizes_get(&mut self, count: u32, size: u32) -> Outcome {
        write_sizes(&mut self.memory, &self.context.args, count, size)
    }

    pub fn args_get(&mut self, pointers: u32, buffer: u32) -> Outcome {
        write_strings(&mut self.memory, &self.context.args, pointers, buffer)
    }

    pub fn environ_sizes_get(&mut self, count: u32, size: u32) -> Outcome {
        write_sizes(&mut self.memory, &self.context.environment, count, size)
    }

    pub fn environ_get(&mut self, pointers: u32, buffer: u32) -> Outcome {
        write_strings(&mut self.memory, &self.context.environment, pointers, buffer)
    }

    pub fn clock_res_get(&mut self, clock: u32, result: u32) -> Outcome {
        self.memory.write_words(result, [nanoseconds(clock_getres(system_clock(clock)?))])
    }

    pub fn clock_time_get(&mut self, clock: u32, _precision: u64, result: u32) -> Outcome {
        self.memory.write_words(result, [self.context.now(clock)?])
    }

    pub fn random_get(&mut self, buffer: u32, len: u32) -> Outcome {
        // Gigabytes take seconds, which a deadline should not have to wait for.
        for chunk in self.memory.bytes_mut(buffer, len)?.chunks_mut(1 << 20) {
            self.interrupt.as_ref().map_or(Ok(()), |interrupt| interrupt.sleep(Default::default()))?;
            getrandom::fill(chunk).map_err(|_| Errno::IO)?;
        }
        Ok(())
    }

    pub fn sched_yield(&mut self) -> Outcome {
        std::thread::yield_now();
        Ok(())
    }

    /// A guest has no signals.
    pub fn proc_raise(&mut self, _signal: u32) -> Outcome {
        Err(Errno::NOTSUP.into())
    }
}

fn size_with_nuls(strings: &[Vec<u8>]) -> usize {
    strings.iter().map(|string| string.len() + 1).sum()
}

fn write_sizes(memory: &mut GuestMemory<'_>, strings: &[Vec<u8>], count: u32, size: u32) -> Outcome {
    memory.write_size(count, strings.len())?;
    memory.write_size(size, size_with_nuls(strings))
}

fn write_strings(memory: &mut GuestMemory<'_>, strings: &[Vec<u8>], pointers: u32, buffer: u32) -> Outcome {
    let pointers = memory.span(pointers, 4 * strings.len() as u64)?.step_by(4);
    let mut next = memory.span(buffer, size_with_nuls(strings) as u64)?.start;
    for (pointer, string) in pointers.zip(strings) {
        memory.write_size(pointer as u32, next)?;
        memory.write(next as u32, &[string, &[0][..]].concat())?;
        next += string.len() + 1;
    }
    Ok(())
}
