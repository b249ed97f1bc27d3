//! Reads and validates everything in a WebAssembly module but the bodies of its functions.

use wasmparser::{
    DataKind, ElementItems, ElementKind, ExternalKind, Operator, Parser, Payload, RefType, TypeRef, ValidPayload,
    Validator,
};

use super::translate::wasm::I32_CONST;
use super::{Code, FEATURES, HEAP_PER_BYTE};
use crate::bytecode::{
    Bytes, Const, ConstExpr, ConstOp, Data, Element, Export, ExternKind, FuncType, Global, GlobalType, Import, Limits,
    Op, Program, SegmentMode, TableType, ValType,
};
use crate::{LoadError, headroom, limits};

pub fn parse(file: &Bytes) -> Result<(Program, Code), LoadError> {
    limits::MODULE_BYTES.check(file.len() as u64)?;
    let mut program = Program { positions_are_bytes: true, ..Program::default() };
    let mut code = Code {
        file: file.clone(),
        bodies: Vec::new(),
        name_section: 0..0,
        resources: None,
        widest_type: 0,
        translated: 0.into(),
        is_counted: Vec::new(),
    };
    let mut validator = Validator::new_with_features(FEATURES);
    let mut parser = Parser::new(0);
    parser.set_features(FEATURES);
    for payload in parser.parse_all(file) {
        let payload = payload?;
        let size = match &payload {
            Payload::CodeSectionStart { count, .. } => 2 * *count as usize,
            Payload::DataSection(segments) => 2 * segments.count() as usize,
            Payload::CodeSectionEntry(_) | Payload::CustomSection(_) => 0,
            _ => payload.as_section().map_or(0, |(_, range)| range.count()),
        };
        // A count may be a lie, which the validator will tell.
        (size > 0).then(|| headroom::check(size.min(file.len()), HEAP_PER_BYTE)).transpose()?;
        match validator.payload(&payload)? {
            ValidPayload::Func(function, body) => {
                code.resources.get_or_insert(function.resources);
                code.bodies.push(body.range().start as u32..body.range().end as u32);
            }
            _ => read_section(payload, &mut program, &mut code)?,
        }
    }
    code.is_counted.resize_with(code.bodies.len(), Default::default);
    Ok((program, code))
}

fn read_section(payload: Payload<'_>, program: &mut Program, code: &mut Code) -> Result<(), LoadError> {
    match payload {
        Payload::TypeSection(types) => {
            for ty in types.into_iter_err_on_gc_types() {
                let (ty, list) = (ty?, |types: &[_]| types.iter().copied().map(value_type).collect());
                code.widest_type = code.widest_type.max(ty.params().len()).max(ty.results().len());
                program.types.push(FuncType { params: list(ty.params()), results: list(ty.results()) });
            }
        }
        Payload::ImportSection(imports) => {
            for import in imports.into_imports() {
                read_import(import?, program);
            }
            program.imported_functions = program.functions.len() as u32;
        }
        Payload::FunctionSection(functions) => {
            for ty in functions {
                program.functions.push(ty?);
            }
        }
        Payload::TableSection(tables) => {
            for table in tables {
                program.tables.push(table_type(table?.ty));
            }
        }
        Payload::MemorySection(memories) => {
            for memory in memories {
                let memory = memory?;
                program.memory = Some(limits(memory.initial, memory.maximum));
            }
        }
        Payload::GlobalSection(globals) => {
            for global in globals {
                let global = global?;
                program.globals.push(Global { ty: global_type(global.ty), init: Some(expression(&global.init_expr)?) });
            }
        }
        Payload::ExportSection(exports) => {
            for export in exports {
                let export = export?;
                let kind = match export.kind {
                    ExternalKind::Table => ExternKind::Table,
                    ExternalKind::Memory => ExternKind::Memory,
                    ExternalKind::Global => ExternKind::Global,
                    _ => ExternKind::Function,
                };
                program.exports.push(Export { name: export.name.to_owned(), kind, index: export.index });
            }
        }
        Payload::StartSection { func, .. } => program.start = Some(func),
        Payload::ElementSection(elements) => {
            for element in elements {
                program.elements.push(read_element(element?)?);
            }
        }
        Payload::DataSection(segments) => {
            for data in segments {
                let data = data?;
                let mode = match &data.kind {
                    DataKind::Passive => SegmentMode::Passive,
                    DataKind::Active { offset_expr, .. } => active(0, offset_expr)?,
                };
                let end = data.range.end as usize;
                program.data.push(Data { mode, bytes: code.file.slice(end - data.data.len()..end) });
            }
        }
        Payload::CustomSection(section) if section.name() == "name" => {
            let start = section.data_offset() as usize;
            code.name_section = start..start + section.data().len();
        }
        _ => {}
    }
    Ok(())
}

fn read_import(import: wasmparser::Import<'_>, program: &mut Program) {
    fn append<T>(space: &mut Vec<T>, item: T) -> u32 {
        space.push(item);
        space.len() as u32 - 1
    }
    let (kind, index) = match import.ty {
        TypeRef::Func(ty) => (ExternKind::Function, append(&mut program.functions, ty)),
        TypeRef::Table(ty) => (ExternKind::Table, append(&mut program.tables, table_type(ty))),
        TypeRef::Global(ty) => {
            (ExternKind::Global, append(&mut program.globals, Global { ty: global_type(ty), init: None }))
        }
        TypeRef::Memory(ty) => {
            program.memory = Some(limits(ty.initial, ty.maximum));
            (ExternKind::Memory, 0)
        }
        _ => unreachable!("the validator refuses other imports"),
    };
    program.imports.push(Import { module: import.module.to_owned(), name: import.name.to_owned(), kind, index });
}

fn read_element(element: wasmparser::Element<'_>) -> Result<Element, LoadError> {
    let (ty, items): (_, Result<_, LoadError>) = match element.items {
        ElementItems::Functions(functions) => {
            let item = |function: Result<_, _>| Ok(ConstExpr::Single(ConstOp::Function(function?)));
            (ValType::FuncRef, functions.into_iter().map(item).collect())
        }
        ElementItems::Expressions(ty, items) => {
            (reference_type(ty), items.into_iter().map(|item| expression(&item?)).collect())
        }
    };
    let (mode, items) = match element.kind {
        ElementKind::Active { table_index, offset_expr } => (active(table_index.unwrap_or(0), &offset_expr)?, items?),
        ElementKind::Passive => (SegmentMode::Passive, items?),
        // Only the validator has a use for its items: to the running program it is dropped already.
        ElementKind::Declared => (SegmentMode::Passive, Vec::new()),
    };
    Ok(Element { ty, mode, items })
}

fn active(index: u32, offset: &wasmparser::ConstExpr<'_>) -> Result<SegmentMode, LoadError> {
    Ok(SegmentMode::Active { index, offset: expression(offset)? })
}

fn expression(expression: &wasmparser::ConstExpr<'_>) -> Result<ConstExpr, LoadError> {
    let literal = |ty, bits| ConstOp::Const(Const { ty, bits });
    // Go's linker writes a hundred thousand data segments, each with an offset of this form.
    let mut reader = expression.get_binary_reader();
    if reader.read_u8()? == I32_CONST
        && let offset = reader.read_var_i32()?
        && reader.bytes_remaining() == 1
    {
        return Ok(ConstExpr::Single(literal(ValType::I32, (offset as u32).into())));
    }
    let mut ops = Vec::new();
    for operator in expression.get_operators_reader() {
        ops.push(match operator? {
            Operator::I32Const { value } => literal(ValType::I32, (value as u32).into()),
            Operator::I64Const { value } => literal(ValType::I64, value as u64),
            Operator::F32Const { value } => literal(ValType::F32, value.bits().into()),
            Operator::F64Const { value } => literal(ValType::F64, value.bits()),
            Operator::RefNull { hty } if hty == wasmparser::HeapType::FUNC => literal(ValType::FuncRef, 0),
            Operator::RefNull { .. } => literal(ValType::ExternRef, 0),
            Operator::RefFunc { function_index } => ConstOp::Function(function_index),
            Operator::GlobalGet { global_index } => ConstOp::Global(global_index),
            Operator::I32Add => ConstOp::Binary(Op::I32Add),
            Operator::I32Sub => ConstOp::Binary(Op::I32Sub),
            Operator::I32Mul => ConstOp::Binary(Op::I32Mul),
            Operator::I64Add => ConstOp::Binary(Op::I64Add),
            Operator::I64Sub => ConstOp::Binary(Op::I64Sub),
            Operator::I64Mul => ConstOp::Binary(Op::I64Mul),
            Operator::End => break,
            _ => unreachable!("the validator refuses other constant operators"),
        });
    }
    Ok(ops.into())
}

pub(super) fn value_type(ty: wasmparser::ValType) -> ValType {
    match ty {
        wasmparser::ValType::I32 => ValType::I32,
        wasmparser::ValType::I64 => ValType::I64,
        wasmparser::ValType::F32 => ValType::F32,
        wasmparser::ValType::F64 => ValType::F64,
        wasmparser::ValType::Ref(ty) => reference_type(ty),
        wasmparser::ValType::V128 => unreachable!("the validator refuses vectors"),
    }
}

fn reference_type(ty: RefType) -> ValType {
    if ty == RefType::FUNCREF { ValType::FuncRef } else { ValType::ExternRef }
}

fn limits(min: u64, max: Option<u64>) -> Limits {
    Limits { min: min as u32, max: max.map(|max| max as u32) }
}

fn table_type(ty: wasmparser::TableType) -> TableType {
    TableType { element: reference_type(ty.element_type), limits: limits(ty.initial, ty.maximum) }
}

fn global_type(ty: wasmparser::GlobalType) -> GlobalType {
    GlobalType { content: value_type(ty.content_type), mutable: ty.mutable }
}
