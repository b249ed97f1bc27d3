//! Makes and grows memories and tables, as far as the host's limiter and the system allow.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::image::Image;
use super::memory::LinearMemory;
use super::store::State;
use super::table::RefTable;
use super::{Cause, Fault, Memory, Store, Table, Value};
use crate::bytecode::{Limits, PAGE_SIZE, TableType};
use crate::limits::{MEMORY_PAGES, TABLE_ELEMENTS};

/// Tables are filled as they grow, so without a bound on their sum a small module could take all of the host's memory.
const TABLE_ELEMENTS_IN_A_STORE: u64 = 1 << 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    MemoryBytes,
    TableElements,
    Instances,
    Memories,
    Tables,
}

/// A wish for more of a resource.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    pub resource: Resource,
    pub current: usize,
    pub desired: usize,
    /// What the type of the memory or the table allows.
    pub maximum: Option<usize>,
}

/// Is given the host's data, and tells whether a growth may happen. An error stops the guest.
pub type Limiter = Box<dyn FnMut(&mut dyn Any, Growth) -> Result<bool, Box<Fault>> + Send + Sync>;

fn saturated(count: u64) -> usize {
    count.try_into().unwrap_or(usize::MAX)
}

fn bytes(pages: u64) -> usize {
    saturated(pages * PAGE_SIZE as u64)
}

impl Store {
    pub fn set_limiter(&mut self, limiter: Limiter) {
        self.state_mut().limiter = Some(limiter);
    }

    /// Sets a limiter that bounds the bytes in each memory and the elements in each table.
    pub fn set_limits(&mut self, memory: usize, table: usize) {
        self.set_limiter(Box::new(move |_, growth| match growth.resource {
            Resource::MemoryBytes => Ok(growth.desired <= memory),
            Resource::TableElements => Ok(growth.desired <= table),
            _ => Ok(true),
        }));
    }

    fn allows(&mut self, growth: Growth) -> Result<bool, Box<Fault>> {
        let State { limiter: Some(limiter), data, .. } = self.state_mut() else { return Ok(true) };
        catch_unwind(AssertUnwindSafe(|| limiter(&mut **data, growth)))
            .unwrap_or_else(|panic| Err(Cause::Panic(panic).into()))
    }

    /// Fails unless the store may have one more than its `current` number of what `plural` names.
    pub(super) fn admit(&mut self, resource: Resource, current: usize, plural: &str) -> Result<(), Box<Fault>> {
        if self.allows(Growth { resource, current, desired: current + 1, maximum: None })? {
            return Ok(());
        }
        Err(Cause::Exhausted(format!("the store has reached its limit of {current} {plural}")).into())
    }

    fn allows_pages(&mut self, from: Limits, more: u32) -> Result<bool, Box<Fault>> {
        let (current, desired) = (bytes(from.min.into()), bytes(u64::from(from.min) + u64::from(more)));
        let maximum = Some(bytes(from.max.map_or(MEMORY_PAGES.max, u64::from)));
        Ok(more == 0 || self.allows(Growth { resource: Resource::MemoryBytes, current, desired, maximum })?)
    }

    pub fn new_memory(&mut self, limits: Limits) -> Result<Memory, Box<Fault>> {
        self.new_memory_from(limits, None)
    }

    pub(super) fn new_memory_from(&mut self, limits: Limits, image: Option<Arc<Image>>) -> Result<Memory, Box<Fault>> {
        self.admit(Resource::Memories, self.state().memories.len(), "memories")?;
        let failure =
            |why: &str| Cause::Exhausted(format!("cannot make a memory of {} bytes: {why}", bytes(limits.min.into())));
        if !self.allows_pages(Limits { min: 0, ..limits }, limits.min)? {
            return Err(failure("it is over the memory limit").into());
        }
        let memory =
            LinearMemory::new(limits, self.engine().settings.bounds, image).map_err(|why| failure(&why.to_string()))?;
        self.state_mut().memories.push(memory);
        Ok(Memory(self.state().memories.len() as u32 - 1))
    }

    /// Gives the old number of pages, or `None` if the memory cannot grow.
    pub fn memory_grow(&mut self, memory: Memory, pages: u32) -> Result<Option<u32>, Box<Fault>> {
        let old = self.memory_limits(memory);
        if !self.allows_pages(old, pages)? || self.linear_memory(memory).grow(pages).is_err() {
            return Ok(None);
        }
        let State { memories, instances, .. } = self.state();
        let memory = &memories[memory.0 as usize];
        memory.users.iter().for_each(|&user| instances[user as usize].view_memory(memory));
        Ok(Some(old.min))
    }

    pub fn new_table(&mut self, ty: TableType, value: Value) -> Result<Table, Box<Fault>> {
        let (table, size) = (Table(self.state().tables.len() as u32), ty.limits.min);
        self.admit(Resource::Tables, table.0 as usize, "tables")?;
        self.state_mut().tables.push(RefTable::empty(ty));
        let outcome = self.table_grow(table, size, value).and_then(|old| {
            let (each, all) = (TABLE_ELEMENTS.max, TABLE_ELEMENTS_IN_A_STORE);
            let why = format_args!("the most is the host's limit, {each} in a table, and {all} in a store");
            let failure = || Cause::Exhausted(format!("cannot make a table of {size} elements: {why}")).into();
            old.map(|_| table).ok_or_else(failure)
        });
        outcome.inspect_err(|_| _ = self.state_mut().tables.pop())
    }

    /// Gives the old number of elements, or `None` if the table cannot grow.
    pub fn table_grow(&mut self, table: Table, count: u32, value: Value) -> Result<Option<u32>, Box<Fault>> {
        self.table_grow_encoded(table, count, self.encode_as(self.table_type(table).element, value))
    }

    pub(super) fn table_grow_encoded(
        &mut self,
        table: Table,
        count: u32,
        bits: u64,
    ) -> Result<Option<u32>, Box<Fault>> {
        let Limits { min: old, max } = self.table_type(table).limits;
        let (current, desired) = (old as usize, saturated(u64::from(old) + u64::from(count)));
        let growth =
            Growth { resource: Resource::TableElements, current, desired, maximum: max.map(|max| max as usize) };
        let in_store = self.state().table_elements + u64::from(count);
        let is_allowed = count == 0 || self.allows(growth)? && in_store <= TABLE_ELEMENTS_IN_A_STORE;
        if !is_allowed || self.ref_table(table).grow(count, bits).is_none() {
            return Ok(None);
        }
        let State { tables, instances, table_elements, .. } = self.state_mut();
        let table = &mut tables[table.0 as usize];
        for (user, index) in table.users.clone() {
            instances[user as usize].view_table(index, table);
        }
        *table_elements = in_store;
        Ok(Some(old))
    }
}
