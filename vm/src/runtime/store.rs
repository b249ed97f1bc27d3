//! Owns instances and everything that they can share, and frees it all together.
//!
//! Objects are named by index. An index from another store is a bug in the caller, but cannot break memory safety.

use std::any::Any;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::num::NonZeroU32;
use std::ops::Range;
use std::ptr::{NonNull, null, null_mut};
use std::sync::Arc;

use super::host::Host;
use super::instance::Linked;
use super::memory::LinearMemory;
use super::native::Exchange;
use super::resumable::Yielder;
use super::table::RefTable;
use super::{Engine, Fault, FuncRef, Interrupt, Limiter, Signature};
use crate::bytecode::{GlobalType, Limits, TableType, ValType};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Instance(pub(super) u32);
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Memory(pub(super) u32);
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Table(pub(super) u32);
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Global(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Func {
    /// `None` for a host function.
    pub(super) instance: Option<Instance>,
    pub(super) index: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extern {
    Func(Func),
    Table(Table),
    Memory(Memory),
    Global(Global),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    I32(i32),
    I64(i64),
    F32(u32),
    F64(u64),
    FuncRef(Option<Func>),
    /// The number means something to the host alone.
    ExternRef(Option<NonZeroU32>),
}

impl Value {
    pub fn ty(self) -> ValType {
        match self {
            Value::I32(_) => ValType::I32,
            Value::I64(_) => ValType::I64,
            Value::F32(_) => ValType::F32,
            Value::F64(_) => ValType::F64,
            Value::FuncRef(_) => ValType::FuncRef,
            Value::ExternRef(_) => ValType::ExternRef,
        }
    }
}

pub(super) struct Variable {
    pub ty: GlobalType,
    /// In a context, or in `_own`.
    pub cell: *mut u64,
    _own: Option<Box<Cell<u64>>>,
}

/// Contexts point here, so it never moves, and no reference to it is held across a call into a guest.
#[repr(C)]
pub struct State {
    pub(crate) exchange: Exchange,
    pub(crate) engine: Arc<Engine>,
    /// The part of the interpreter's stack that is free, while a guest is running.
    pub(crate) free_slots: Range<*mut u64>,
    /// The addresses of the stack that the guest is running on, if it is.
    pub(super) machine_stack: Range<usize>,
    /// Null unless the running call can pause.
    pub(super) yielder: *const Yielder,
    /// A fault on its way through compiled frames.
    pub(super) fault: Option<Box<Fault>>,
    pub(super) osr_frame: Vec<u64>,
    pub(super) instances: Vec<Linked>,
    #[expect(clippy::vec_box, reason = "references point to them, so they must not move")]
    pub(super) hosts: Vec<Box<Host>>,
    pub(super) interrupt: Interrupt,
    pub(super) memories: Vec<LinearMemory>,
    pub(super) tables: Vec<RefTable>,
    /// In all the tables.
    pub(super) table_elements: u64,
    globals: Vec<Variable>,
    pub(super) limiter: Option<Limiter>,
    pub(super) data: Box<dyn Any>,
}

pub struct Store(pub(super) NonNull<State>);

impl Drop for Store {
    fn drop(&mut self) {
        self.interrupt().forget_all();
        // SAFETY: made by `Box` in `new`. The borrowed copies of a store are never dropped.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl Store {
    /// `data` is the host's own. Apart from it, a store may move between threads.
    pub fn new(engine: &Arc<Engine>, data: Box<dyn Any>) -> Store {
        Store(NonNull::from(Box::leak(Box::new(State {
            exchange: Exchange::default(),
            engine: engine.clone(),
            free_slots: null_mut()..null_mut(),
            machine_stack: 0..0,
            yielder: null(),
            fault: None,
            osr_frame: Vec::new(),
            instances: Vec::new(),
            hosts: Vec::new(),
            interrupt: Interrupt::default(),
            memories: Vec::new(),
            tables: Vec::new(),
            globals: Vec::new(),
            table_elements: 0,
            limiter: None,
            data,
        }))))
    }

    /// The store of a running guest.
    ///
    /// # Safety
    ///
    /// The caller was called by that guest, and gives the store back before it returns there.
    #[inline]
    pub(crate) unsafe fn borrowed(state: *mut State) -> ManuallyDrop<Store> {
        // SAFETY: a context's store is never null.
        ManuallyDrop::new(Store(unsafe { NonNull::new_unchecked(state) }))
    }

    #[inline]
    pub(crate) fn state(&self) -> &State {
        // SAFETY: the state lives as long as the store, and a guest only runs while the store is borrowed mutably.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(crate) fn state_mut(&mut self) -> &mut State {
        // SAFETY: as in `state`.
        unsafe { self.0.as_mut() }
    }

    #[inline]
    pub fn engine(&self) -> &Arc<Engine> {
        &self.state().engine
    }

    #[inline]
    pub fn data(&self) -> &dyn Any {
        &*self.state().data
    }

    #[inline]
    pub fn data_mut(&mut self) -> &mut dyn Any {
        &mut *self.state_mut().data
    }

    pub fn into_data(mut self) -> Box<dyn Any> {
        std::mem::replace(&mut self.state_mut().data, Box::new(()))
    }

    /// Where arguments and results pass between the host and a guest, each as [`Store::encode`] gives it.
    #[inline]
    pub fn slots(&mut self) -> &mut [u64] {
        &mut self.state_mut().exchange.slots
    }

    /// Below zero once the guest has used more than it was given: it only looks when it polls.
    #[inline]
    pub fn fuel(&self) -> i64 {
        self.state().exchange.fuel
    }

    pub fn set_fuel(&mut self, fuel: i64) {
        self.state_mut().exchange.fuel = fuel;
    }

    pub fn interrupt(&self) -> &Interrupt {
        &self.state().interrupt
    }

    pub fn encode(&self, value: Value) -> u64 {
        match value {
            Value::I32(value) => (value as u32).into(),
            Value::I64(value) => value as u64,
            Value::F32(bits) => bits.into(),
            Value::F64(bits) => bits,
            Value::FuncRef(func) => func.map_or(0, |func| self.func_ref(func) as u64),
            Value::ExternRef(id) => id.map_or(0, |id| id.get().into()),
        }
    }

    /// # Safety
    ///
    /// If `ty` is `funcref`, `bits` came from this store as one.
    pub unsafe fn decode(&self, ty: ValType, bits: u64) -> Value {
        match ty {
            ValType::I32 => Value::I32(bits as i32),
            ValType::I64 => Value::I64(bits as i64),
            ValType::F32 => Value::F32(bits as u32),
            ValType::F64 => Value::F64(bits),
            ValType::ExternRef => Value::ExternRef(NonZeroU32::new(bits as u32)),
            // SAFETY: a reference, and the context that it names, live as long as their store.
            ValType::FuncRef => Value::FuncRef(unsafe {
                (bits as *const FuncRef).as_ref().map(|func_ref| Func {
                    instance: func_ref.context.as_ref().map(|context| Instance(context.instance)),
                    index: func_ref.index,
                })
            }),
        }
    }

    pub(super) fn encode_as(&self, ty: ValType, value: Value) -> u64 {
        assert_eq!(ty, value.ty(), "the caller checks types");
        self.encode(value)
    }

    pub fn signature(&self, func: Func) -> &Signature {
        match func.instance {
            Some(instance) => self.module(instance).signature(func.index),
            None => &self.state().hosts[func.index as usize].signature,
        }
    }

    #[inline]
    pub(super) fn func_ref(&self, func: Func) -> *const FuncRef {
        match func.instance {
            Some(instance) => self.linked(instance).func_ref(func.index),
            None => std::ptr::from_ref::<Host>(&self.state().hosts[func.index as usize]).cast(),
        }
    }

    pub fn new_global(&mut self, ty: GlobalType, value: Value) -> Global {
        let own = Box::new(Cell::new(self.encode_as(ty.content, value)));
        self.add_global(ty, own.as_ptr(), Some(own))
    }

    pub(super) fn add_global(&mut self, ty: GlobalType, cell: *mut u64, own: Option<Box<Cell<u64>>>) -> Global {
        self.state_mut().globals.push(Variable { ty, cell, _own: own });
        Global(self.state().globals.len() as u32 - 1)
    }

    pub(super) fn variable(&self, global: Global) -> &Variable {
        &self.state().globals[global.0 as usize]
    }

    pub fn global_type(&self, global: Global) -> GlobalType {
        self.variable(global).ty
    }

    pub fn global_get(&self, global: Global) -> Value {
        let variable = self.variable(global);
        // SAFETY: the cell lives as long as the store, and only ever holds its type.
        unsafe { self.decode(variable.ty.content, *variable.cell) }
    }

    pub fn global_set(&mut self, global: Global, value: Value) {
        let variable = self.variable(global);
        // SAFETY: as in `global_get`.
        unsafe { *variable.cell = self.encode_as(variable.ty.content, value) };
    }

    pub(super) fn linear_memory(&mut self, memory: Memory) -> &mut LinearMemory {
        &mut self.state_mut().memories[memory.0 as usize]
    }

    /// The current size, and the maximum.
    pub fn memory_limits(&self, memory: Memory) -> Limits {
        self.state().memories[memory.0 as usize].limits()
    }

    pub fn memory_bytes(&self, memory: Memory) -> &[u8] {
        self.state().memories[memory.0 as usize].bytes()
    }

    pub fn memory_bytes_mut(&mut self, memory: Memory) -> &mut [u8] {
        self.linear_memory(memory).bytes_mut()
    }

    pub fn memory_and_data(&mut self, memory: Memory) -> (&mut [u8], &mut dyn Any) {
        let State { memories, data, .. } = self.state_mut();
        (memories[memory.0 as usize].bytes_mut(), &mut **data)
    }

    pub(super) fn ref_table(&mut self, table: Table) -> &mut RefTable {
        &mut self.state_mut().tables[table.0 as usize]
    }

    /// With the current size as the minimum.
    pub fn table_type(&self, table: Table) -> TableType {
        self.state().tables[table.0 as usize].ty()
    }

    pub fn table_get(&self, table: Table, index: u32) -> Option<Value> {
        let table = &self.state().tables[table.0 as usize];
        // SAFETY: a table only ever holds its type.
        table.elements.get(index as usize).map(|&bits| unsafe { self.decode(table.ty().element, bits) })
    }

    pub fn table_set(&mut self, table: Table, index: u32, value: Value) -> Option<()> {
        let bits = self.encode_as(self.table_type(table).element, value);
        self.ref_table(table).elements.get_mut(index as usize).map(|element| *element = bits)
    }
}
