//! How much a store's guests may take.

use hotphi_vm::runtime::{Fault, Growth, Resource};

use crate::{Error, ErrorKind, Result};

/// Decides whether memories and tables may be made or grow; see [`Store::limiter`](crate::Store::limiter).
///
/// `Ok(false)` fails an instantiation, or makes the guest's `grow` give −1. An error stops the guest.
pub trait ResourceLimiter: Send {
    /// Sizes are in bytes. `current` is zero for a new memory, and `maximum` is what its type allows.
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool>;

    /// As [`ResourceLimiter::memory_growing`], in elements of eight bytes.
    fn table_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool>;

    /// The most instances in the store.
    fn instances(&self) -> usize {
        usize::MAX
    }

    /// The most tables in the store.
    fn tables(&self) -> usize {
        usize::MAX
    }

    /// The most memories in the store.
    fn memories(&self) -> usize {
        usize::MAX
    }
}

pub(super) fn ask(limiter: &mut dyn ResourceLimiter, growth: Growth) -> Result<bool, Box<Fault>> {
    let Growth { resource, current, desired, maximum } = growth;
    let answer = match resource {
        Resource::MemoryBytes => limiter.memory_growing(current, desired, maximum),
        Resource::TableElements => limiter.table_growing(current, desired, maximum),
        Resource::Instances => Ok(desired <= limiter.instances()),
        Resource::Memories => Ok(desired <= limiter.memories()),
        Resource::Tables => Ok(desired <= limiter.tables()),
    };
    answer.map_err(Error::into_fault)
}

/// Fixed limits, from a [`StoreLimitsBuilder`]. By default there are none.
#[derive(Clone, Debug)]
pub struct StoreLimits {
    memory_size: usize,
    table_elements: usize,
    instances: usize,
    tables: usize,
    memories: usize,
    trap_on_grow_failure: bool,
}

impl Default for StoreLimits {
    fn default() -> Self {
        let [memory_size, table_elements, instances, tables, memories] = [usize::MAX; 5];
        StoreLimits { memory_size, table_elements, instances, tables, memories, trap_on_grow_failure: false }
    }
}

impl StoreLimits {
    fn allows(&self, desired: usize, most: usize, maximum: Option<usize>, what: &str) -> Result<bool> {
        let most = maximum.map_or(most, |maximum| maximum.min(most));
        if desired > most && self.trap_on_grow_failure {
            return Err(Error::of(ErrorKind::Limit, format!("{desired} is over the limit of {most} {what}")));
        }
        Ok(desired <= most)
    }
}

impl ResourceLimiter for StoreLimits {
    fn memory_growing(&mut self, _current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        self.allows(desired, self.memory_size, maximum, "bytes in a memory")
    }

    fn table_growing(&mut self, _current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        self.allows(desired, self.table_elements, maximum, "elements in a table")
    }

    fn instances(&self) -> usize {
        self.instances
    }

    fn tables(&self) -> usize {
        self.tables
    }

    fn memories(&self) -> usize {
        self.memories
    }
}

/// Makes [`StoreLimits`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct StoreLimitsBuilder(StoreLimits);

impl StoreLimitsBuilder {
    /// Begins with no limits.
    pub fn new() -> StoreLimitsBuilder {
        StoreLimitsBuilder::default()
    }

    /// The most bytes in each memory.
    pub fn memory_size(self, memory_size: usize) -> Self {
        StoreLimitsBuilder(StoreLimits { memory_size, ..self.0 })
    }

    /// The most elements in each table.
    pub fn table_elements(self, table_elements: usize) -> Self {
        StoreLimitsBuilder(StoreLimits { table_elements, ..self.0 })
    }

    /// The most instances in the store.
    pub fn instances(self, instances: usize) -> Self {
        StoreLimitsBuilder(StoreLimits { instances, ..self.0 })
    }

    /// The most tables in the store.
    pub fn tables(self, tables: usize) -> Self {
        StoreLimitsBuilder(StoreLimits { tables, ..self.0 })
    }

    /// The most memories in the store.
    pub fn memories(self, memories: usize) -> Self {
        StoreLimitsBuilder(StoreLimits { memories, ..self.0 })
    }

    /// Whether growing past a limit stops the guest with [`ErrorKind::Limit`]. By default the guest is given −1.
    pub fn trap_on_grow_failure(self, trap_on_grow_failure: bool) -> Self {
        StoreLimitsBuilder(StoreLimits { trap_on_grow_failure, ..self.0 })
    }

    /// The limits.
    pub fn build(self) -> StoreLimits {
        self.0
    }
}
