//! Renumbers a built module so that its imports come first, as the bytecode wants.
//!
//! A compiler learns that it needs an import in the middle of a function, so the builder takes them at any time.

use std::collections::BTreeMap;

use hotphi_vm::bytecode::{ConstExpr, ConstOp, ExternKind, Immediate, Import, SegmentMode, Unit};

/// Every index in `unit` must be in range, and its constant expressions must be those that the builder makes.
pub(super) fn imports_first(Unit { program, bodies, names }: &mut Unit) {
    let imports = &program.imports;
    let functions = sort(&mut program.functions, &mut names.functions, imports, ExternKind::Function);
    let globals = sort(&mut program.globals, &mut names.globals, imports, ExternKind::Global);
    let tables = sort(&mut program.tables, &mut names.tables, imports, ExternKind::Table);
    let renumber = |kind, index: &mut u32| match kind {
        ExternKind::Function => *index = functions[*index as usize],
        ExternKind::Global => *index = globals[*index as usize],
        ExternKind::Table => *index = tables[*index as usize],
        ExternKind::Memory => {}
    };

    program.imports.iter_mut().for_each(|import| renumber(import.kind, &mut import.index));
    program.exports.iter_mut().for_each(|export| renumber(export.kind, &mut export.index));
    program.start.iter_mut().for_each(|function| renumber(ExternKind::Function, function));
    for segment in &mut program.elements {
        if let SegmentMode::Active { index, .. } = &mut segment.mode {
            renumber(ExternKind::Table, index);
        }
        for item in &mut segment.items {
            if let ConstExpr::Single(ConstOp::Function(function)) = item {
                renumber(ExternKind::Function, function);
            }
        }
    }
    for inst in bodies.iter_mut().flat_map(|body| &mut body.code) {
        for (kind, index) in inst.op.info().immediates.iter().zip(&mut inst.imm) {
            match kind {
                Immediate::Function => renumber(ExternKind::Function, index),
                Immediate::Global => renumber(ExternKind::Global, index),
                Immediate::Table => renumber(ExternKind::Table, index),
                _ => {}
            }
        }
    }
}

/// Moves the imports to the front of one index space, and keeps the order otherwise. Returns each one's new index.
fn sort<T>(list: &mut Vec<T>, names: &mut BTreeMap<u32, String>, imports: &[Import], kind: ExternKind) -> Vec<u32> {
    let mut is_defined = vec![true; list.len()];
    imports.iter().filter(|import| import.kind == kind).for_each(|import| is_defined[import.index as usize] = false);
    let mut numbered: Vec<_> = list.drain(..).enumerate().collect();
    numbered.sort_by_key(|&(old, _)| is_defined[old]);

    let mut new_indices = vec![0; numbered.len()];
    for (old, item) in numbered {
        new_indices[old] = list.len() as u32;
        list.push(item);
    }
    *names = std::mem::take(names).into_iter().map(|(old, name)| (new_indices[old as usize], name)).collect();
    new_indices
}
