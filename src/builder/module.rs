//! The declarations of a module while it is built.

use std::collections::{BTreeMap, HashMap};

use hotphi_vm::bytecode::{self as vm, Body, Bytes, Const, ConstExpr, ConstOp, Immediate, SegmentMode, Unit, verify};
use hotphi_vm::{binary, limits, printable};

use super::handles::{Handle, Mistake, Owner, Value};
use super::{Code, DataId, ElemId, FuncId, GlobalId, Item, MemoryId, Operand, TableId, order};
use crate::module::Source;
use crate::{Engine, Error, ErrorKind, GlobalType, MemoryType, Module, Mutability, Result, TableType, ValType};

/// A module under construction. The names of its functions, globals and tables are only for people to read.
#[derive(Debug)]
pub struct ModuleBuilder {
    owner: Owner,
    mistake: Mistake,
    /// Everything is numbered as it was declared, imported or not.
    unit: Unit,
    /// For each function that is not imported, its code once it is defined.
    bodies: BTreeMap<u32, Option<Body>>,
    type_indices: HashMap<vm::FuncType, u32>,
}

impl Default for ModuleBuilder {
    fn default() -> Self {
        ModuleBuilder::new()
    }
}

impl ModuleBuilder {
    /// An empty module.
    pub fn new() -> ModuleBuilder {
        let (mistake, unit, bodies, type_indices) = Default::default();
        ModuleBuilder { owner: Owner::new(), mistake, unit, bodies, type_indices }
    }

    /// Declares a function, which can be called at once and must be [defined](Self::define) before the end.
    pub fn function(&mut self, name: &str, params: &[ValType], results: &[ValType]) -> FuncId {
        self.bodies.insert(self.unit.program.functions.len() as u32, None);
        self.add_function(name, params, results)
    }

    /// Starts the code of `function`.
    pub fn code(&mut self, function: FuncId) -> Code {
        let (index, program) = (self.index(function.0), &self.unit.program);
        let ty = program.functions.get(index as usize).map(|_| program.function_type(index).clone());
        Code::new(self.owner, function, ty.unwrap_or_default())
    }

    /// Gives a function its finished code.
    pub fn define(&mut self, mut code: Code) {
        let function = self.index(code.function.0);
        let outcome = code.take_body().and_then(|mut body| {
            for inst in body.code.iter_mut().filter(|inst| inst.op.info().immediates.contains(&Immediate::Type)) {
                inst.imm[0] = self.type_index(std::mem::take(&mut code.callee_types[inst.imm[0] as usize]));
            }
            let place = self.bodies.get_mut(&function).ok_or("an import cannot be defined")?;
            place.replace(body).map_or(Ok(()), |_| Err("there are two definitions".into()))
        });
        if let Err(message) = outcome {
            self.mistake.note(format!("in function {}, {message}", self.function_name(function)));
        }
    }

    /// Declares a global of the type of `initial`, which must be a literal.
    pub fn global(&mut self, name: &str, mutability: Mutability, initial: impl Into<Operand>) -> GlobalId {
        let Value::Const(literal) = initial.into().0 else {
            self.mistake.note(format!("the initial value of global {name} is a register, not a literal"));
            return self.global(name, mutability, 0);
        };
        self.add_global(name, GlobalType::new(ValType::from_vm(literal.ty), mutability), Some(constant(literal)))
    }

    /// Declares a table, full of null.
    pub fn table(&mut self, name: &str, ty: TableType) -> TableId {
        self.unit.names.tables.insert(self.unit.program.tables.len() as u32, name.into());
        TableId(append(self.owner, &mut self.unit.program.tables, ty.to_vm()))
    }

    /// Declares the module's one memory, full of zeros.
    pub fn memory(&mut self, ty: MemoryType) -> MemoryId {
        if self.unit.program.memory.replace(ty.0).is_some() {
            self.mistake.note("a module has one memory at most");
        }
        MemoryId(self.owner.handle(0))
    }

    /// Has `bytes` copied to the memory at instantiation.
    pub fn data(&mut self, address: u32, bytes: impl Into<Vec<u8>>) {
        self.add_data(active(0, address), bytes.into());
    }

    /// Keeps `bytes` for [`Code::memory_init`].
    pub fn passive_data(&mut self, bytes: impl Into<Vec<u8>>) -> DataId {
        self.add_data(SegmentMode::Passive, bytes.into())
    }

    /// Has `functions` put in `table` at instantiation, from `index` on.
    pub fn elements(&mut self, table: TableId, index: u32, functions: &[FuncId]) {
        let mode = active(self.index(table.0), index);
        self.add_elements(mode, functions);
    }

    /// Keeps `functions` for [`Code::table_init`].
    pub fn passive_elements(&mut self, functions: &[FuncId]) -> ElemId {
        self.add_elements(SegmentMode::Passive, functions)
    }

    /// Asks the host, or another module, for a function.
    pub fn import_function(&mut self, module: &str, name: &str, params: &[ValType], results: &[ValType]) -> FuncId {
        let function = self.add_function(name, params, results);
        self.unit.program.imported_functions += 1;
        self.import(module, name, function)
    }

    /// Asks for a global.
    pub fn import_global(&mut self, module: &str, name: &str, ty: GlobalType) -> GlobalId {
        let global = self.add_global(name, ty, None);
        self.import(module, name, global)
    }

    /// Asks for a table.
    pub fn import_table(&mut self, module: &str, name: &str, ty: TableType) -> TableId {
        let table = self.table(name, ty);
        self.import(module, name, table)
    }

    /// Asks for the module's one memory.
    pub fn import_memory(&mut self, module: &str, name: &str, ty: MemoryType) -> MemoryId {
        let memory = self.memory(ty);
        self.import(module, name, memory)
    }

    /// Offers a function, a global, a table or the memory by a name. `hotphi run` calls `_start`, or else `main`.
    pub fn export(&mut self, name: &str, item: impl Into<Item>) {
        let Item(kind, handle) = item.into();
        let index = self.index(handle);
        self.unit.program.exports.push(vm::Export { name: name.into(), kind, index });
    }

    /// Has `function`, which takes and returns nothing, called at instantiation.
    pub fn start(&mut self, function: FuncId) {
        let index = self.index(function.0);
        if self.unit.program.start.replace(index).is_some() {
            self.mistake.note("a module has one start function at most");
        }
    }

    /// The module, ready to be instantiated.
    ///
    /// A misuse of the builder is an error of the kind [`ErrorKind::Usage`], and an invalid module one of the kind
    /// [`ErrorKind::Load`]. Instructions are counted from 0 in the message.
    pub fn finish(self, engine: &Engine) -> Result<Module> {
        Module::from_source(engine, Source::Bytecode(Box::new(self.into_unit()?))).map_err(invalid)
    }

    /// As [`finish`](Self::finish), but gives a `.hpb` file, for [`Module::new`], `hotphi run` or `hotphi disasm`.
    pub fn finish_hpb(self) -> Result<Vec<u8>> {
        let file = binary::encode(&self.into_unit()?);
        limits::MODULE_BYTES.check(file.len() as u64).map_err(invalid).map(|()| file)
    }

    fn into_unit(mut self) -> Result<Unit> {
        for (function, body) in std::mem::take(&mut self.bodies) {
            match body {
                Some(body) => self.unit.bodies.push(body),
                None => self.mistake.note(format!("function {} is never defined", self.function_name(function))),
            }
        }
        if let Some(message) = self.mistake.0 {
            return Err(Error::usage(printable(&message).to_string()));
        }
        order::imports_first(&mut self.unit);
        verify(&self.unit).map_err(|why| invalid(why.into_error(&self.unit.names)))?;
        Ok(self.unit)
    }

    fn index(&mut self, handle: Handle) -> u32 {
        self.mistake.index(self.owner, handle)
    }

    fn function_name(&self, function: u32) -> &str {
        self.unit.names.functions.get(&function).map_or("", String::as_str)
    }

    fn type_index(&mut self, ty: vm::FuncType) -> u32 {
        let types = &mut self.unit.program.types;
        *self.type_indices.entry(ty).or_insert_with_key(|ty| {
            types.push(ty.clone());
            types.len() as u32 - 1
        })
    }

    fn add_function(&mut self, name: &str, params: &[ValType], results: &[ValType]) -> FuncId {
        let [params, results] = [params, results].map(|types| types.iter().map(|ty| ty.to_vm()).collect());
        let ty = self.type_index(vm::FuncType { params, results });
        self.unit.names.functions.insert(self.unit.program.functions.len() as u32, name.into());
        FuncId(append(self.owner, &mut self.unit.program.functions, ty))
    }

    fn add_global(&mut self, name: &str, ty: GlobalType, init: Option<ConstExpr>) -> GlobalId {
        self.unit.names.globals.insert(self.unit.program.globals.len() as u32, name.into());
        GlobalId(append(self.owner, &mut self.unit.program.globals, vm::Global { ty: ty.to_vm(), init }))
    }

    fn add_data(&mut self, mode: SegmentMode, bytes: Vec<u8>) -> DataId {
        DataId(append(self.owner, &mut self.unit.program.data, vm::Data { mode, bytes: Bytes::new(bytes) }))
    }

    fn add_elements(&mut self, mode: SegmentMode, functions: &[FuncId]) -> ElemId {
        let items = functions.iter().map(|it| ConstExpr::Single(ConstOp::Function(self.index(it.0)))).collect();
        ElemId(append(
            self.owner,
            &mut self.unit.program.elements,
            vm::Element { ty: vm::ValType::FuncRef, mode, items },
        ))
    }

    fn import<T: Into<Item> + Copy>(&mut self, module: &str, name: &str, id: T) -> T {
        let Item(kind, handle) = id.into();
        let index = self.index(handle);
        self.unit.program.imports.push(vm::Import { module: module.into(), name: name.into(), kind, index });
        id
    }
}

fn append<T>(owner: Owner, list: &mut Vec<T>, item: T) -> Handle {
    list.push(item);
    owner.handle(list.len() - 1)
}

fn constant(literal: Const) -> ConstExpr {
    ConstExpr::Single(ConstOp::Const(literal))
}

fn active(index: u32, offset: u32) -> SegmentMode {
    SegmentMode::Active { index, offset: constant(Const { ty: vm::ValType::I32, bits: offset.into() }) }
}

/// There is no file to point into.
fn invalid(error: hotphi_vm::LoadError) -> Error {
    Error::of(ErrorKind::Load, printable(&error.message).to_string())
}
