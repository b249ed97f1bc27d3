//! Values and their types, as C lays them out.

use hotphi::{Result, Val, ValType};

use crate::error::misuse;
use crate::store::{Handle, Item, Kind, Store};

/// By their numbers in the header.
const TYPES: [ValType; 6] =
    [ValType::I32, ValType::I64, ValType::F32, ValType::F64, ValType::FUNCREF, ValType::EXTERNREF];

pub fn value_type(number: u32) -> Result<ValType> {
    TYPES.get(number as usize).copied().ok_or_else(|| misuse(format!("there is no type {number}")))
}

/// `ty` says which of the union's fields holds it.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Value {
    ty: u32,
    of: Bits,
}

#[derive(Clone, Copy)]
#[repr(C)]
union Bits {
    narrow: u32,
    wide: u64,
    reference: Handle,
}

impl Store<'_> {
    pub fn give(&mut self, value: Val) -> Result<Value> {
        let mut reference = |item: Option<Item>| Bits { reference: item.map(|it| self.handle(it)).unwrap_or_default() };
        let (ty, of) = match value {
            Val::I32(value) => (0, Bits { narrow: value as u32 }),
            Val::I64(value) => (1, Bits { wide: value as u64 }),
            Val::F32(narrow) => (2, Bits { narrow }),
            Val::F64(wide) => (3, Bits { wide }),
            Val::FuncRef(func) => (4, reference(func.map(Item::Func))),
            Val::ExternRef(it) => (5, reference(it.map(Item::ExternRef))),
            _ => return Err(misuse("the C API has no type for this value")),
        };
        Ok(Value { ty, of })
    }

    pub fn take(&self, &Value { ty, of }: &Value) -> Result<Val> {
        // SAFETY: the type says which field was written, and any bits are valid in each.
        Ok(unsafe {
            match value_type(ty)? {
                ValType::I32 => Val::I32(of.narrow as i32),
                ValType::I64 => Val::I64(of.wide as i64),
                ValType::F32 => Val::F32(of.narrow),
                ValType::F64 => Val::F64(of.wide),
                ValType::FUNCREF => Val::FuncRef(self.nullable(of.reference)?),
                _ => Val::ExternRef(self.nullable(of.reference)?),
            }
        })
    }

    fn nullable<K: Kind>(&self, handle: Handle) -> Result<Option<K>> {
        (handle != Handle::default()).then(|| self.open(handle)).transpose()
    }
}
