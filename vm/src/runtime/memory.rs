//! A guest's linear memory.

use std::io;

use memmap2::{MmapMut, MmapOptions};

use super::Bounds;
use crate::bytecode::{Limits, PAGE_SIZE};
use crate::limits::MEMORY_PAGES;

/// Covers the greatest address plus the greatest offset and width.
const RESERVATION: u64 = (8 << 30) + PAGE_SIZE as u64;

pub(crate) struct LinearMemory {
    map: MmapMut,
    len: usize,
    max: Option<u32>,
    bounds: Bounds,
    /// The instances whose contexts hold the memory's place and length.
    pub users: Vec<u32>,
}

impl LinearMemory {
    pub fn new(limits: Limits, bounds: Bounds) -> io::Result<LinearMemory> {
        let map = match bounds {
            Bounds::Guarded => {
                let mut map = anonymous(usize::try_from(RESERVATION).map_err(io::Error::other)?)?;
                protect(&mut map, 0..RESERVATION as usize, false)?;
                map
            }
            Bounds::Explicit => anonymous(0)?,
        };
        let mut memory = LinearMemory { map, len: 0, max: limits.max, bounds, users: Vec::new() };
        memory.grow(limits.min)?;
        Ok(memory)
    }

    pub fn limits(&self) -> Limits {
        Limits { min: (self.len / PAGE_SIZE) as u32, max: self.max }
    }

    pub fn base(&self) -> *mut u8 {
        self.map.as_ptr().cast_mut()
    }

    pub fn bytes(&self) -> &[u8] {
        &self.map[..self.len]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.map[..self.len]
    }

    /// Adds zeroed pages. With explicit bounds, the memory may move.
    pub fn grow(&mut self, pages: u32) -> io::Result<()> {
        let pages = u64::from(self.limits().min) + u64::from(pages);
        if pages > self.max.map_or(MEMORY_PAGES.max, u64::from) {
            return Err(io::Error::other("it would pass its maximum"));
        }
        let len = usize::try_from(pages * PAGE_SIZE as u64).map_err(io::Error::other)?;
        match self.bounds {
            _ if len == self.len => {}
            Bounds::Guarded => protect(&mut self.map, self.len..len, true)?,
            Bounds::Explicit => self.extend(len)?,
        }
        self.len = len;
        Ok(())
    }

    #[cfg(target_os = "linux")]
    fn extend(&mut self, len: usize) -> io::Result<()> {
        // SAFETY: the map is anonymous, so all of its new length is backed.
        unsafe { self.map.remap(len, memmap2::RemapOptions::new().may_move(true)) }
    }

    #[cfg(not(target_os = "linux"))]
    fn extend(&mut self, len: usize) -> io::Result<()> {
        if len > self.map.len() {
            let mut larger = anonymous(len.saturating_add(len / 2)).or_else(|_| anonymous(len))?;
            larger[..self.len].copy_from_slice(self.bytes());
            self.map = larger;
        }
        Ok(())
    }
}

fn anonymous(len: usize) -> io::Result<MmapMut> {
    MmapOptions::new().len(len).no_reserve_swap().map_anon()
}

#[cfg(unix)]
fn protect(map: &mut MmapMut, range: std::ops::Range<usize>, accessible: bool) -> io::Result<()> {
    let protection = if accessible { libc::PROT_READ | libc::PROT_WRITE } else { libc::PROT_NONE };
    // SAFETY: the pages are the map's own, and only those that are accessible are ever lent out.
    match unsafe { libc::mprotect(map[range.clone()].as_mut_ptr().cast(), range.len(), protection) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(not(unix))]
fn protect(_: &mut MmapMut, _: std::ops::Range<usize>, _: bool) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
