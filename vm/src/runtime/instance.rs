//! Makes an instance of a module: checks its imports, fills its context, and applies its segments.

use std::cell::Cell;
use std::sync::Arc;

use super::context::OwnedContext;
use super::image::Image;
use super::memory::LinearMemory;
use super::table::RefTable;
use super::{
    Bounds, Cause, Extern, Fault, Func, FuncRef, Global, Instance, Memory, Module, Resource, Store, Table, Value,
};
use crate::bytecode::{ConstExpr, ConstOp, ExternKind, Import, Limits, Op, SegmentMode, ValType, semantics};

/// A module, and the objects in a store that its indices stand for.
pub(super) struct Linked {
    pub module: Arc<Module>,
    pub context: OwnedContext,
    pub memory: Option<Memory>,
    pub tables: Vec<Table>,
    globals: Vec<Global>,
    imported_functions: Vec<Func>,
    has_func_ref: Vec<Cell<bool>>,
    pub dropped_data: Vec<bool>,
    pub dropped_elements: Vec<bool>,
}

impl Linked {
    /// Filled in when first asked for, since few functions ever have their reference taken.
    #[inline]
    pub fn func_ref(&self, index: u32) -> *const FuncRef {
        let Linked { module, context, .. } = self;
        if index < module.program.imported_functions {
            // SAFETY: set at instantiation.
            return unsafe { *context.part(module.layout.import(index)) };
        }
        let func_ref = context.part::<FuncRef>(module.layout.func_ref(index));
        if !self.has_func_ref[index as usize].replace(true) {
            let (function, signature) = (module.function(index), module.signature(index).id());
            // SAFETY: the part is in bounds, and nothing points to it yet.
            unsafe { func_ref.write(FuncRef { function, context: context.as_ptr(), signature, index }) };
        }
        func_ref
    }

    pub fn view_memory(&self, memory: &LinearMemory) {
        let context = self.context.as_ptr();
        // SAFETY: the context is alive, and only the store's thread touches these fields.
        unsafe { ((*context).memory_base, (*context).memory_len) = (memory.base(), memory.bytes().len()) };
    }

    pub fn view_table(&self, index: u32, table: &mut RefTable) {
        self.context.set(self.module.layout.table(index), table.view());
    }
}

impl Store {
    #[inline]
    pub(super) fn linked(&self, instance: Instance) -> &Linked {
        &self.state().instances[instance.0 as usize]
    }

    pub(super) fn linked_mut(&mut self, instance: Instance) -> &mut Linked {
        &mut self.state_mut().instances[instance.0 as usize]
    }

    pub fn module(&self, instance: Instance) -> &Arc<Module> {
        &self.linked(instance).module
    }

    /// The object at an index of an instance, as an export names it.
    pub fn item(&self, instance: Instance, kind: ExternKind, index: u32) -> Extern {
        let linked = self.linked(instance);
        match kind {
            ExternKind::Function => {
                let import = linked.imported_functions.get(index as usize).copied();
                Extern::Func(import.unwrap_or(Func { instance: Some(instance), index }))
            }
            ExternKind::Table => Extern::Table(linked.tables[index as usize]),
            ExternKind::Memory => Extern::Memory(linked.memory.expect("the module has a memory")),
            ExternKind::Global => Extern::Global(linked.globals[index as usize]),
        }
    }

    pub fn export(&self, instance: Instance, name: &str) -> Option<Extern> {
        let export = self.module(instance).program.exports.iter().find(|export| export.name == name)?;
        Some(self.item(instance, export.kind, export.index))
    }

    /// Instantiates `module` with one object for each of its imports, and runs its start function.
    pub fn instantiate(&mut self, module: &Arc<Module>, imports: &[Extern]) -> Result<Instance, Box<Fault>> {
        let program = &module.program;
        if !Arc::ptr_eq(&module.engine, self.engine()) {
            return Err(Cause::Link("the module and the store belong to different engines".to_owned()).into());
        }
        if imports.len() != program.imports.len() {
            return Err(
                Cause::Link(format!("expected {} imports, not {}", program.imports.len(), imports.len())).into()
            );
        }
        program.imports.iter().zip(imports).try_for_each(|(import, &given)| self.check(module, import, given))?;

        // By way of an imported table, a guest could see that its data came before its elements.
        let is_shared = imports.iter().any(|import| matches!(import, Extern::Memory(_) | Extern::Table(_)));
        let can_map = !is_shared && module.engine.settings.bounds == Bounds::Guarded;
        let image = can_map.then(|| module.image.get(program)).flatten();
        let is_mapped = image.is_some();

        let instance = self.link(module, imports, image)?;
        for (index, global) in program.globals.iter().enumerate() {
            if let Some(init) = &global.init {
                self.linked(instance).context.set(module.layout.global(index as u32), self.evaluate(instance, init));
            }
        }
        for (segment, element) in (0..).zip(&program.elements) {
            if let SegmentMode::Active { index, offset } = &element.mode {
                let args = [self.evaluate(instance, offset), 0, element.items.len() as u64];
                self.builtin(instance, Op::TableInit, [segment, *index], args)?;
                self.builtin(instance, Op::ElemDrop, [segment, 0], [0; 3])?;
            }
        }
        for (segment, data) in (0..).zip(&program.data) {
            if let SegmentMode::Active { offset, .. } = &data.mode {
                if !is_mapped {
                    let args = [self.evaluate(instance, offset), 0, data.bytes.len() as u64];
                    let memory = self.linked(instance).memory.expect("a segment has a memory");
                    self.linear_memory(memory).expect_write(args[0] as usize, data.bytes.len());
                    self.builtin(instance, Op::MemoryInit, [segment, 0], args)?;
                }
                self.builtin(instance, Op::DataDrop, [segment, 0], [0; 3])?;
            }
        }
        if let Some(Extern::Func(start)) = program.start.map(|start| self.item(instance, ExternKind::Function, start)) {
            self.call(start, &[])?;
        }
        Ok(instance)
    }

    fn check(&self, module: &Module, import: &Import, given: Extern) -> Result<(), Cause> {
        let (program, index) = (&module.program, import.index as usize);
        let fits = match (import.kind, given) {
            (ExternKind::Function, Extern::Func(func)) => {
                self.signature(func).id() == module.signature(import.index).id()
            }
            (ExternKind::Table, Extern::Table(table)) => {
                let (given, wanted) = (self.table_type(table), program.tables[index]);
                given.element == wanted.element && given.limits.satisfies(wanted.limits)
            }
            (ExternKind::Memory, Extern::Memory(memory)) => {
                program.memory.is_some_and(|wanted| self.memory_limits(memory).satisfies(wanted))
            }
            (ExternKind::Global, Extern::Global(global)) => self.global_type(global) == program.globals[index].ty,
            _ => false,
        };
        if fits {
            return Ok(());
        }
        let size = |Limits { min, max }| max.map_or(format!("{min} or more"), |max| format!("{min} to {max}"));
        let function = |signature: &super::Signature| format!("a function {}", **signature);
        let table = |ty: crate::bytecode::TableType| format!("a table of {} {}s", size(ty.limits), ty.element);
        let memory = |limits| format!("a memory of {} pages", size(limits));
        let global = |ty: crate::bytecode::GlobalType| {
            format!("a {} {} global", if ty.mutable { "mutable" } else { "constant" }, ty.content)
        };
        let wanted = match import.kind {
            ExternKind::Function => function(module.signature(import.index)),
            ExternKind::Table => table(program.tables[index]),
            ExternKind::Memory => memory(program.memory.expect("it is imported")),
            ExternKind::Global => global(program.globals[index].ty),
        };
        let given = match given {
            Extern::Func(given) => function(self.signature(given)),
            Extern::Table(given) => table(self.table_type(given)),
            Extern::Memory(given) => memory(self.memory_limits(given)),
            Extern::Global(given) => global(self.global_type(given)),
        };
        let Import { module, name, .. } = import;
        Err(Cause::Link(format!("incompatible import type for `{module}::{name}`: expected {wanted}, found {given}")))
    }

    /// Makes what the module does not import, and points a new context at it all.
    fn link(
        &mut self,
        module: &Arc<Module>,
        imports: &[Extern],
        image: Option<Arc<Image>>,
    ) -> Result<Instance, Box<Fault>> {
        let (program, layout) = (&module.program, &module.layout);
        let id = self.state().instances.len() as u32;
        self.admit(Resource::Instances, id as usize, "instances")?;
        let context = OwnedContext::new(module, self.0.as_ptr(), id)
            .ok_or_else(|| Cause::Exhausted("there is no memory for another instance".to_owned()))?;
        let mut linked = Linked {
            module: module.clone(),
            context,
            memory: None,
            tables: Vec::new(),
            globals: Vec::new(),
            imported_functions: Vec::new(),
            has_func_ref: vec![Cell::new(false); program.functions.len()],
            dropped_data: vec![false; program.data.len()],
            dropped_elements: vec![false; program.elements.len()],
        };
        for (import, &given) in program.imports.iter().zip(imports) {
            match given {
                Extern::Func(func) => {
                    linked.context.set(layout.import(import.index), self.func_ref(func));
                    linked.imported_functions.push(func);
                }
                Extern::Global(global) => {
                    linked.context.set(layout.global(import.index), self.variable(global).cell);
                    linked.globals.push(global);
                }
                Extern::Table(table) => linked.tables.push(table),
                Extern::Memory(memory) => linked.memory = Some(memory),
            }
        }
        if let (None, Some(limits)) = (linked.memory, program.memory) {
            linked.memory = Some(self.new_memory_from(limits, image)?);
        }
        for &ty in &program.tables[linked.tables.len()..] {
            let null = if ty.element == ValType::FuncRef { Value::FuncRef(None) } else { Value::ExternRef(None) };
            linked.tables.push(self.new_table(ty, null)?);
        }

        // Nothing fails from here on, so the store may learn of the context.
        for (index, global) in (0..).zip(&program.globals).skip(linked.globals.len()) {
            linked.globals.push(self.add_global(global.ty, linked.context.part(layout.global(index)), None));
        }
        if let Some(memory) = linked.memory {
            self.linear_memory(memory).users.push(id);
            linked.view_memory(self.linear_memory(memory));
        }
        for (index, &table) in (0..).zip(&linked.tables) {
            self.ref_table(table).users.push((id, index));
            linked.view_table(index, self.ref_table(table));
        }
        // SAFETY: the store withdraws the flags before it drops its instances.
        unsafe { self.interrupt().watch(&(*linked.context.as_ptr()).interrupted) };
        self.state_mut().instances.push(linked);
        Ok(Instance(id))
    }

    #[inline]
    pub(super) fn evaluate(&self, instance: Instance, expression: &ConstExpr) -> u64 {
        match *expression {
            // Tables have thousands of these.
            ConstExpr::Single(ConstOp::Function(index)) => self.linked(instance).func_ref(index) as u64,
            _ => self.evaluate_any(instance, expression),
        }
    }

    fn evaluate_any(&self, instance: Instance, expression: &ConstExpr) -> u64 {
        let linked = self.linked(instance);
        let (mut top, mut below) = (None, Vec::new());
        for &op in expression.ops() {
            let value = match op {
                ConstOp::Const(literal) => literal.bits,
                ConstOp::Global(index) => self.encode(self.global_get(linked.globals[index as usize])),
                ConstOp::Function(index) => linked.func_ref(index) as u64,
                ConstOp::Binary(op) => {
                    let (a, b) = below.pop().zip(top.take()).expect("the expression is valid");
                    semantics::evaluate(op, a, b).expect("constant operators do not trap")
                }
            };
            below.extend(top.replace(value));
        }
        top.expect("the expression is valid")
    }
}
