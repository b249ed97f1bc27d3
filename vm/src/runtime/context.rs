//! The part of an instance that guest code reads directly. Code belongs to a module, and reaches an instance only
//! through a pointer to its context.
//!
//! A [`Context`] is followed in memory by the parts that its module's [`Layout`] places.

use std::alloc;
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;

use super::store::State;
use super::{Function, Module};
use crate::bytecode::{ConstExpr, ConstOp, Program};

#[repr(C)]
pub struct Context {
    pub memory_base: *mut u8,
    pub memory_len: usize,
    /// The store, which begins with its [`Exchange`](super::native::Exchange).
    pub store: *mut State,
    /// A copy of the store's, renewed whenever compiled code takes up this context.
    pub stack_limit: usize,
    /// The arguments and the result of a call into the runtime that keeps every register.
    pub errand: [u64; 2],
    pub interrupted: AtomicBool,
    /// Whether compiled code keeps the fuel in a register.
    pub metered: bool,
    pub(crate) instance: u32,
    pub(crate) module: *const Module,
    /// The module's first function that is not imported.
    pub(crate) functions: *const Function,
}

/// What a `funcref` points to.
#[repr(C)]
pub struct FuncRef {
    /// Null for a host function.
    pub function: *const Function,
    /// Null for a host function.
    pub context: *mut Context,
    pub signature: u32,
    /// Among the functions of the module, or the host functions of the store.
    pub index: u32,
}

/// A copy of a table's place and size, renewed when it grows.
#[repr(C)]
pub struct TableView {
    pub elements: *mut u64,
    pub len: u64,
}

/// Byte offsets from a context.
#[derive(Clone, Debug)]
pub struct Layout {
    tables: u32,
    imports: u32,
    func_refs: u32,
    /// For each function that is not imported, which of the references is its own. Those of the element segments come
    /// first, so that an instance touches few pages.
    places: Box<[u32]>,
    imported_functions: u32,
    size: u32,
}

impl Layout {
    pub(crate) fn of(program: &Program) -> Layout {
        let tables = size_of::<Context>() + 8 * program.globals.len();
        let imports = tables + size_of::<TableView>() * program.tables.len();
        let func_refs = imports + 8 * program.imported_functions as usize;
        let size = func_refs + size_of::<FuncRef>() * (program.functions.len() - program.imported_functions as usize);
        let [tables, imports, func_refs, size] = [tables, imports, func_refs, size].map(|offset| offset as u32);
        Layout {
            tables,
            imports,
            func_refs,
            places: places(program),
            imported_functions: program.imported_functions,
            size,
        }
    }

    /// The value of a global, or for an import, a pointer to it.
    pub fn global(&self, index: u32) -> u32 {
        size_of::<Context>() as u32 + 8 * index
    }

    pub fn table(&self, index: u32) -> u32 {
        self.tables + size_of::<TableView>() as u32 * index
    }

    /// A pointer to the [`FuncRef`] of an imported function.
    pub fn import(&self, function: u32) -> u32 {
        self.imports + 8 * function
    }

    /// The [`FuncRef`] of a function that is not imported.
    pub fn func_ref(&self, function: u32) -> u32 {
        self.func_refs + size_of::<FuncRef>() as u32 * self.places[(function - self.imported_functions) as usize]
    }
}

fn places(program: &Program) -> Box<[u32]> {
    let mut places = vec![u32::MAX; program.functions.len() - program.imported_functions as usize];
    let in_elements = program.elements.iter().flat_map(|element| &element.items).filter_map(|item| match item {
        ConstExpr::Single(ConstOp::Function(function)) => function.checked_sub(program.imported_functions),
        _ => None,
    });
    let mut taken = 0;
    for function in in_elements.chain(0..places.len() as u32) {
        if places[function as usize] == u32::MAX {
            (places[function as usize], taken) = (taken, taken + 1);
        }
    }
    places.into()
}

/// Owns a context and what follows it.
pub(crate) struct OwnedContext {
    pointer: NonNull<Context>,
    allocation: alloc::Layout,
}

impl OwnedContext {
    /// What follows the header starts as zero, except that a [`FuncRef`] is not written until it is first taken.
    pub fn new(module: &Module, store: *mut State, instance: u32) -> Option<OwnedContext> {
        let allocation = alloc::Layout::from_size_align(module.layout.size as usize, 8).ok()?;
        // SAFETY: the size is not zero, as it includes the header.
        let pointer = NonNull::new(unsafe { alloc::alloc(allocation) })?.cast::<Context>();
        let header = Context {
            memory_base: NonNull::dangling().as_ptr(),
            memory_len: 0,
            store,
            stack_limit: 0,
            errand: [0; 2],
            interrupted: false.into(),
            metered: module.engine.settings.metered,
            instance,
            module,
            functions: module.functions.as_ptr(),
        };
        // SAFETY: the allocation begins with the header, and reaches the references.
        unsafe {
            pointer.cast::<u8>().write_bytes(0, module.layout.func_refs as usize);
            pointer.write(header);
        }
        Some(OwnedContext { pointer, allocation })
    }

    pub fn as_ptr(&self) -> *mut Context {
        self.pointer.as_ptr()
    }

    /// The part at an offset from the [`Layout`].
    pub fn part<T>(&self, offset: u32) -> *mut T {
        assert!(offset as usize + size_of::<T>() <= self.allocation.size());
        self.as_ptr().wrapping_byte_add(offset as usize).cast()
    }

    pub fn set<T>(&self, offset: u32, value: T) {
        // SAFETY: `part` checks the bounds, the layout aligns each part, and only the store's thread touches them.
        unsafe { self.part::<T>(offset).write(value) }
    }
}

impl Drop for OwnedContext {
    fn drop(&mut self) {
        // SAFETY: allocated in `new`, with this layout.
        unsafe { alloc::dealloc(self.as_ptr().cast(), self.allocation) }
    }
}
