//! The meaning of the opcodes that every tier leaves to the runtime.

use std::ops::Range;

use super::{Fault, Instance, Store};
use crate::Trap;
use crate::bytecode::{Op, semantics};

/// The `count` items from `start`, if they are among the first `len`.
fn within(start: u64, count: u64, len: usize, trap: Trap) -> Result<Range<usize>, Trap> {
    if start + count <= len as u64 { Ok(start as usize..(start + count) as usize) } else { Err(trap) }
}

impl Store {
    /// Carries out one instruction for `instance`, and gives its result, or zero if it has none.
    pub(crate) fn builtin(
        &mut self,
        instance: Instance,
        op: Op,
        imm: [u32; 2],
        args: [u64; 3],
    ) -> Result<u64, Box<Fault>> {
        let ([a, b, count], [first, second]) = (args, imm.map(|index| index as usize));
        let in_memory = |start, len| within(start, count, len, Trap::MemoryOutOfBounds);
        let in_table = |start, count, len| within(start, count, len, Trap::TableOutOfBounds);
        let linked = self.linked(instance);
        let memory = || linked.memory.expect("the module has a memory");
        match op {
            Op::RefFunc => return Ok(linked.func_ref(imm[0]) as u64),
            Op::MemorySize => return Ok(self.memory_limits(memory()).min.into()),
            Op::MemoryGrow => return Ok(self.memory_grow(memory(), a as u32)?.unwrap_or(u32::MAX).into()),
            Op::MemoryCopy => {
                let bytes = self.memory_bytes_mut(memory());
                bytes.copy_within(in_memory(b, bytes.len())?, in_memory(a, bytes.len())?.start);
            }
            Op::MemoryFill => {
                let bytes = self.memory_bytes_mut(memory());
                let range = in_memory(a, bytes.len())?;
                bytes[range].fill(b as u8);
            }
            Op::MemoryInit => {
                let data = linked.module.program.data[first].bytes.clone();
                let from = in_memory(b, if linked.dropped_data[first] { 0 } else { data.len() })?;
                let bytes = self.memory_bytes_mut(memory());
                let to = in_memory(a, bytes.len())?;
                bytes[to].copy_from_slice(&data[from]);
            }
            Op::DataDrop => self.linked_mut(instance).dropped_data[first] = true,
            Op::ElemDrop => self.linked_mut(instance).dropped_elements[first] = true,
            Op::TableSize => return Ok(self.table_type(linked.tables[first]).limits.min.into()),
            Op::TableGrow => {
                return Ok(self.table_grow_encoded(linked.tables[first], b as u32, a)?.unwrap_or(u32::MAX).into());
            }
            Op::TableGet => {
                let elements = &self.ref_table(linked.tables[first]).elements;
                return Ok(*elements.get(a as usize).ok_or(Trap::TableOutOfBounds)?);
            }
            Op::TableSet | Op::TableFill => {
                let elements = &mut self.ref_table(linked.tables[first]).elements;
                let range = in_table(a, if op == Op::TableSet { 1 } else { count }, elements.len())?;
                elements[range].fill(b);
            }
            Op::TableCopy | Op::TableInit => {
                let (table, values): (_, Vec<u64>) = if op == Op::TableCopy {
                    let (table, source) = (linked.tables[first], linked.tables[second]);
                    let source = &self.ref_table(source).elements;
                    (table, source[in_table(b, count, source.len())?].to_vec())
                } else {
                    let items = &linked.module.program.elements[first].items;
                    let from = in_table(b, count, if linked.dropped_elements[first] { 0 } else { items.len() })?;
                    (linked.tables[second], items[from].iter().map(|item| self.evaluate(instance, item)).collect())
                };
                let elements = &mut self.ref_table(table).elements;
                let to = in_table(a, count, elements.len())?;
                elements[to].copy_from_slice(&values);
            }
            // For a processor that has no instruction for it.
            _ => return Ok(semantics::evaluate(op, a, b)?),
        }
        Ok(0)
    }
}
