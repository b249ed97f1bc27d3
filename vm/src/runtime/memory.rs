//! A guest's linear memory.

use std::io;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use memmap2::{MmapMut, MmapOptions};

use super::Bounds;
use super::image::Image;
use super::reservation::Reservation;
use crate::bytecode::{Limits, PAGE_SIZE};
use crate::limits::MEMORY_PAGES;

const HUGE_PAGE: usize = 2 << 20;

pub(crate) struct LinearMemory {
    backing: ManuallyDrop<Backing>,
    /// What lent the backing, if anything did.
    image: Option<Arc<Image>>,
    /// The start of the backing, and how much of it the guest has.
    base: *mut u8,
    len: usize,
    max: Option<u32>,
    /// The instances whose contexts hold the memory's place and length.
    pub users: Vec<u32>,
}

enum Backing {
    Guarded(Reservation),
    Movable(MmapMut),
}

impl LinearMemory {
    /// An image is of a memory with these limits, and makes it a guarded one.
    pub(super) fn new(limits: Limits, bounds: Bounds, image: Option<Arc<Image>>) -> io::Result<LinearMemory> {
        let (mut backing, len) = match (&image, bounds) {
            (Some(image), _) => (Backing::Guarded(image.lend()?), image.len),
            (None, Bounds::Guarded) => (Backing::Guarded(Reservation::new()?), 0),
            (None, Bounds::Explicit) => (Backing::Movable(anonymous(0)?), 0),
        };
        let (base, backing) = (backing.base(), ManuallyDrop::new(backing));
        let mut memory = LinearMemory { backing, image, base, len, max: limits.max, users: Vec::new() };
        memory.grow(limits.min - memory.limits().min).map(|()| memory)
    }

    pub fn limits(&self) -> Limits {
        Limits { min: (self.len / PAGE_SIZE) as u32, max: self.max }
    }

    pub fn base(&self) -> *mut u8 {
        self.base
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: so much of the backing is accessible, and no guest runs while the memory is borrowed.
        unsafe { std::slice::from_raw_parts(self.base, self.len) }
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`.
        unsafe { std::slice::from_raw_parts_mut(self.base, self.len) }
    }

    /// Says that these bytes are about to be written, which takes fewer faults in huge pages if they are many.
    pub fn expect_write(&mut self, start: usize, len: usize) {
        if let Backing::Guarded(reservation) = &mut *self.backing
            && len >= HUGE_PAGE / 2
        {
            let end = (start + len).next_multiple_of(HUGE_PAGE);
            reservation.prefer_huge_pages((start - start % HUGE_PAGE).min(self.len)..end.min(self.len));
        }
    }

    /// Adds zeroed pages. With explicit bounds, the memory may move.
    pub fn grow(&mut self, pages: u32) -> io::Result<()> {
        let pages = u64::from(self.limits().min) + u64::from(pages);
        if pages > self.max.map_or(MEMORY_PAGES.max, u64::from) {
            return Err(io::Error::other("it would pass its maximum"));
        }
        let len = usize::try_from(pages * PAGE_SIZE as u64).map_err(io::Error::other)?;
        match &mut *self.backing {
            _ if len == self.len => {}
            Backing::Guarded(reservation) => {
                reservation.allow(self.len..len)?;
                // A guest uses what it grows by, while its first pages are mostly a stack that it never touches.
                if self.len > 0 && len - self.len >= HUGE_PAGE {
                    reservation.prefer_huge_pages(self.len..len);
                }
            }
            Backing::Movable(map) => extend(map, len)?,
        }
        (self.base, self.len) = (self.backing.base(), len);
        Ok(())
    }
}

impl Drop for LinearMemory {
    fn drop(&mut self) {
        // SAFETY: this is the last use of the field.
        if let (Backing::Guarded(lent), Some(image)) = (unsafe { ManuallyDrop::take(&mut self.backing) }, &self.image) {
            image.reclaim(lent, self.len);
        }
    }
}

impl Backing {
    fn base(&mut self) -> *mut u8 {
        match self {
            Backing::Guarded(reservation) => reservation.base(),
            Backing::Movable(map) => map.as_mut_ptr(),
        }
    }
}

fn anonymous(len: usize) -> io::Result<MmapMut> {
    MmapOptions::new().len(len).no_reserve_swap().map_anon()
}

#[cfg(target_os = "linux")]
fn extend(map: &mut MmapMut, len: usize) -> io::Result<()> {
    // SAFETY: the map is anonymous, so all of its new length is backed.
    unsafe { map.remap(len, memmap2::RemapOptions::new().may_move(true)) }
}

#[cfg(not(target_os = "linux"))]
fn extend(map: &mut MmapMut, len: usize) -> io::Result<()> {
    if len > map.len() {
        let mut larger = anonymous(len.saturating_add(len / 2)).or_else(|_| anonymous(len))?;
        larger[..map.len()].copy_from_slice(map);
        *map = larger;
    }
    Ok(())
}
