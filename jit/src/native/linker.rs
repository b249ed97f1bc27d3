//! Puts a module's compiled functions in memory, and has their calls lead to each other's best code.
//!
//! A call to a function with no code goes through a *thunk*, which jumps to whatever the function's entry is. When a
//! function gets new code, the calls to it are changed to go straight there.

use std::io;
use std::sync::atomic::Ordering::Acquire;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;
use hotphi_vm::runtime::{Mode, Module};
use hotphi_vm::tiering::{Request, Tier};

use super::chunk::Chunk;
use crate::ir::Frame;
use crate::x64::{ALIGNMENT, Assembled, Site, thunk};

/// Within this size, any call in a chunk can reach any other place in it.
const MOST_CODE: usize = 1 << 30;
const CHUNK_SIZES: (usize, usize) = (64 << 10, 32 << 20);
/// The first chunk has this much room for each instruction of the module. Untouched pages cost nothing.
const BYTES_PER_INSTRUCTION: usize = 24;
const THUNK_SIZE: usize = 16;

/// What a backtrace needs to know of a compiled function.
pub(super) struct Record {
    start: usize,
    pub frame_size: u32,
    sites: Box<[Site]>,
    pub frames: Box<[Frame]>,
}

struct Segment {
    chunk: Chunk,
    /// In order.
    records: Vec<Record>,
    thunks: HashMap<u32, usize>,
}

#[derive(Default)]
pub(super) struct Linker {
    segments: Vec<Segment>,
    /// For each function that may yet get better code, the ends of the calls to it.
    callers: HashMap<u32, Vec<usize>>,
}

pub(super) fn of(module: &Module) -> MutexGuard<'_, Linker> {
    let linker = module.compiled.get_or_init(|| Box::new(Mutex::<Linker>::default()));
    linker
        .downcast_ref::<Mutex<Linker>>()
        .expect("an engine has one compiler")
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
}

fn distance(end: usize, target: usize) -> Option<u32> {
    i32::try_from(target.wrapping_sub(end) as isize).ok().map(|distance| distance as u32)
}

/// Gives the code's entry.
pub(super) fn install(
    module: &Module,
    request: Request,
    assembled: Assembled,
    frames: Vec<Frame>,
) -> io::Result<usize> {
    let Assembled { mut code, frame_size, sites, links } = assembled;
    let is_final = |tier: Tier| tier == Tier::Opt || module.engine.settings.mode == Mode::Only(tier);
    let linker = &mut *of(module);
    linker.make_room(module, code.bytes.len() + THUNK_SIZE * links.len() + 2 * ALIGNMENT)?;
    let Segment { chunk, records, thunks } = linker.segments.last_mut().expect("it has room");

    let (range, own) = (chunk.range(), request.osr_label.is_none().then_some(request.function));
    let targets: Vec<Option<usize>> = (links.iter())
        .map(|&(_, callee)| {
            let function = module.function(callee);
            let entry = function.entry.load(Acquire);
            let is_near = [range.start, range.end].iter().all(|&end| distance(end, entry).is_some());
            let make_thunk = || chunk.append(&thunk(std::ptr::from_ref(function) as usize), THUNK_SIZE);
            match function.tier() {
                tier if Some(callee) == own && tier <= request.tier => None,
                Tier::Quick | Tier::Opt if is_near => Some(entry),
                _ => Some(*thunks.entry(callee).or_insert_with(make_thunk)),
            }
        })
        .collect();
    let start = chunk.next(ALIGNMENT);
    for (&(end, callee), target) in links.iter().zip(targets) {
        let end = end as usize;
        let distance = distance(start + end, target.unwrap_or(start)).expect("it is near");
        code.bytes[end - 4..end].copy_from_slice(&distance.to_le_bytes());
        if !is_final(target.map_or(request.tier, |_| module.function(callee).tier())) {
            linker.callers.entry(callee).or_default().push(start + end);
        }
    }
    for &at in &code.relocations {
        let word = code.bytes[at as usize..].first_chunk_mut().expect("it is in the code");
        *word = (usize::from_le_bytes(*word) + start).to_le_bytes();
    }
    chunk.append(&code.bytes, ALIGNMENT);
    records.push(Record { start, frame_size, sites: sites.into(), frames: frames.into() });

    // SAFETY: this is the function's code, the module owns it, and the linker is locked.
    if own.is_some() && unsafe { module.function(request.function).publish(request.tier, start) } {
        linker.redirect(request.function, start, is_final(request.tier));
    }
    Ok(start)
}

impl Linker {
    fn make_room(&mut self, module: &Module, bytes: usize) -> io::Result<()> {
        let usual = match self.segments.last() {
            Some(last) if last.chunk.room() >= bytes => return Ok(()),
            _ if bytes > MOST_CODE => return Err(io::Error::other("the function's code is over 1 GiB")),
            Some(last) => 2 * last.chunk.range().len(),
            None => {
                BYTES_PER_INSTRUCTION
                    * module.defined_functions().map(|index| module.estimated_size(index)).sum::<usize>()
            }
        };
        super::signals::install();
        let chunk = Chunk::new(usual.clamp(CHUNK_SIZES.0, CHUNK_SIZES.1).max(bytes)).or_else(|_| Chunk::new(bytes))?;
        self.segments.push(Segment { chunk, records: Vec::new(), thunks: HashMap::new() });
        Ok(())
    }

    /// A call that cannot reach the new code keeps its old target, which stays correct.
    fn redirect(&mut self, function: u32, entry: usize, is_final: bool) {
        for &end in self.callers.get(&function).into_iter().flatten() {
            let segment = self.segments.iter_mut().find(|segment| segment.chunk.range().contains(&(end - 4)));
            if let Some(distance) = distance(end, entry) {
                segment.expect("the call is in this module").chunk.patch(end - 4, distance);
            }
        }
        if is_final {
            self.callers.remove(&function);
        }
    }

    /// The function that an address is in.
    pub fn record_at(&self, address: usize) -> &Record {
        let segment = self.segments.iter().find(|segment| segment.chunk.range().contains(&address));
        let records = &segment.expect("a frame's code is in its context's module").records;
        &records[records.partition_point(|record| record.start <= address) - 1]
    }
}

impl Record {
    pub fn site_at(&self, address: usize) -> Site {
        let site = self.sites.binary_search_by_key(&(address - self.start), |site| site.offset as usize);
        self.sites[site.expect("compiled code faults and calls only at its sites")]
    }
}
