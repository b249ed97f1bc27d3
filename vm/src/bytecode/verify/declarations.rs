//! Checks everything but the code of the functions. Each check relies on those before it.

use hashbrown::HashSet;

use super::{Flaw, Invalid, Site, a, canonical, exists, has_memory, require};
use crate::bytecode::{
    ConstExpr, ConstOp, Data, Element, Export, ExternKind, FuncType, Global, Immediate, Limits, Op, Program,
    SegmentMode, TableType, ValType,
};
use crate::limits::{self, Limit};

pub(super) fn check(program: &Program) -> Result<(), Invalid> {
    each(&program.types, Site::Type, |_, ty| function_type(ty))?;
    each(&program.functions, Site::Function, |_, &ty| exists(program, Immediate::Type, ty))?;
    each(&program.tables, Site::Table, |_, ty| table(ty))?;
    program.memory.map_or(Ok(()), memory).map_err(|flaw| flaw.at(Site::Memory))?;
    let imported_globals = imports(program)?;
    each(&program.globals, Site::Global, |index, it| global(program, it, index, imported_globals))?;
    let mut names = HashSet::new();
    each(&program.exports, Site::Export, |_, Export { name, kind, index }| {
        require(names.insert(name), || format!("{name:?} is exported twice"))?;
        external(program, *kind, *index)
    })?;
    program.start.map_or(Ok(()), |function| start(program, function)).map_err(|flaw| flaw.at(Site::Start))?;
    each(&program.elements, Site::Element, |_, segment| element(program, segment))?;
    each(&program.data, Site::Data, |_, segment| data(program, segment))
}

fn each<'a, T>(
    list: &'a [T],
    site: fn(u32) -> Site,
    mut check: impl FnMut(u32, &'a T) -> Result<(), Flaw>,
) -> Result<(), Invalid> {
    let (limit, _) = site(0).limit().expect("every list has a limit");
    limit.check(list.len() as u64).map_err(|error| Flaw::from(error).at(site(limit.max as u32)))?;
    (0..).zip(list).try_for_each(|(index, item)| check(index, item).map_err(|flaw| flaw.at(site(index))))
}

fn function_type(ty: &FuncType) -> Result<(), Flaw> {
    limits::PARAMETERS.check(ty.params.len() as u64)?;
    Ok(limits::RESULTS.check(ty.results.len() as u64)?)
}

fn table(ty: &TableType) -> Result<(), Flaw> {
    holds_references(ty.element)?;
    size(ty.limits, limits::TABLE_ELEMENTS)
}

fn holds_references(ty: ValType) -> Result<(), Flaw> {
    require(ty.is_reference(), || format!("a table's elements are funcref or externref, not {ty}"))
}

fn memory(pages: Limits) -> Result<(), Flaw> {
    limits::MEMORY_PAGES.check(pages.max.unwrap_or(0).into())?;
    size(pages, limits::MEMORY_PAGES)
}

fn size(Limits { min, max }: Limits, limit: Limit) -> Result<(), Flaw> {
    limit.check(min.into())?;
    let max = max.unwrap_or(min);
    require(min <= max, || format!("the initial size, {min}, is greater than the maximum, {max}"))
}

/// Checks that the imports are the first of each index space, in order. Returns how many are globals.
fn imports(program: &Program) -> Result<u32, Invalid> {
    let mut counts = [0; 4];
    each(&program.imports, Site::Import, |_, import| {
        let next = &mut counts[import.kind as usize];
        require(import.index == *next, || {
            format!("its index is {}, but the next of its kind is {next}", import.index)
        })?;
        *next += 1;
        external(program, import.kind, import.index)
    })?;
    let (found, claimed) = (counts[ExternKind::Function as usize], program.imported_functions);
    require(found == claimed, || format!("the module imports {found} functions, but counts {claimed}"))
        .map_err(|flaw| flaw.at(Site::Module))?;
    Ok(counts[ExternKind::Global as usize])
}

fn external(program: &Program, kind: ExternKind, index: u32) -> Result<(), Flaw> {
    match kind {
        ExternKind::Function => exists(program, Immediate::Function, index),
        ExternKind::Table => exists(program, Immediate::Table, index),
        ExternKind::Global => exists(program, Immediate::Global, index),
        ExternKind::Memory => {
            require(index == 0, || format!("there is no memory {index}: a module has one at most"))?;
            has_memory(program, "this")
        }
    }
}

fn global(program: &Program, global: &Global, index: u32, imported: u32) -> Result<(), Flaw> {
    let Some(init) = &global.init else {
        return require(index < imported, || "a global that is not imported needs an initial value".into());
    };
    require(index >= imported, || "an imported global cannot have an initial value".into())?;
    constant(program, init, global.ty.content, index as usize)
}

fn start(program: &Program, function: u32) -> Result<(), Flaw> {
    exists(program, Immediate::Function, function)?;
    let ty = program.function_type(function);
    require(*ty == FuncType::default(), || format!("the start function must take and return nothing, not {ty}"))
}

fn element(program: &Program, Element { ty, mode, items }: &Element) -> Result<(), Flaw> {
    holds_references(*ty)?;
    limits::TABLE_ELEMENTS.check(items.len() as u64)?;
    if let SegmentMode::Active { index, offset } = mode {
        exists(program, Immediate::Table, *index)?;
        let wanted = program.tables[*index as usize].element;
        require(*ty == wanted, || format!("the segment holds {ty}, but its table holds {wanted}"))?;
        constant(program, offset, ValType::I32, usize::MAX)?;
    }
    items.iter().try_for_each(|item| constant(program, item, *ty, usize::MAX))
}

fn data(program: &Program, segment: &Data) -> Result<(), Flaw> {
    let SegmentMode::Active { index, offset } = &segment.mode else { return Ok(()) };
    external(program, ExternKind::Memory, *index)?;
    constant(program, offset, ValType::I32, usize::MAX)
}

/// Checks an expression that may read the first `visible` globals.
///
/// No operator changes a type, so every value in it has the type of the whole, and its stack is just a depth.
fn constant(program: &Program, expr: &ConstExpr, wanted: ValType, visible: usize) -> Result<(), Flaw> {
    let mut depth = 0_usize;
    for &op in expr.ops() {
        let found = match op {
            ConstOp::Const(literal) => canonical(literal).map(|()| literal.ty)?,
            ConstOp::Function(index) => exists(program, Immediate::Function, index).map(|()| ValType::FuncRef)?,
            ConstOp::Global(index) => {
                exists(program, Immediate::Global, index)?;
                let ty = program.globals[index as usize].ty;
                require((index as usize) < visible, || "an initial value can read only earlier globals".into())?;
                require(!ty.mutable, || "a constant expression cannot read a mutable global".into())?;
                ty.content
            }
            ConstOp::Binary(op) => {
                require(depth >= 2, || format!("{} lacks an operand in a constant expression", op.name()))?;
                depth -= 2;
                match op {
                    Op::I32Add | Op::I32Sub | Op::I32Mul => ValType::I32,
                    Op::I64Add | Op::I64Sub | Op::I64Mul => ValType::I64,
                    _ => return Err(Flaw::new(format!("{} cannot be in a constant expression", op.name()))),
                }
            }
        };
        require(found == wanted, || format!("the constant expression has {} in place of {}", a(found), a(wanted)))?;
        depth += 1;
    }
    require(depth == 1, || format!("the constant expression leaves {depth} values, not one"))
}
