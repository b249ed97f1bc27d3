//! A table of references.

use super::TableView;
use crate::bytecode::{Limits, TableType, ValType};
use crate::limits::TABLE_ELEMENTS;

pub(crate) struct RefTable {
    pub elements: Vec<u64>,
    element: ValType,
    max: Option<u32>,
    /// The instances whose contexts hold a view of the table, each with its own index for it.
    pub users: Vec<(u32, u32)>,
}

impl RefTable {
    pub fn empty(ty: TableType) -> RefTable {
        RefTable { elements: Vec::new(), element: ty.element, max: ty.limits.max, users: Vec::new() }
    }

    pub fn ty(&self) -> TableType {
        TableType { element: self.element, limits: Limits { min: self.elements.len() as u32, max: self.max } }
    }

    pub fn view(&mut self) -> TableView {
        TableView { elements: self.elements.as_mut_ptr(), len: self.elements.len() as u64 }
    }

    /// Adds copies of `value`, unless that passes a limit or there is no room.
    pub fn grow(&mut self, count: u32, value: u64) -> Option<()> {
        let len = self.elements.len() as u64 + u64::from(count);
        (len <= TABLE_ELEMENTS.max && self.max.is_none_or(|max| len <= max.into())).then_some(())?;
        self.elements.try_reserve(count as usize).ok()?;
        self.elements.resize(len as usize, value);
        Some(())
    }
}
