//! The `spectest` module, which test scripts import. Its functions print nothing.

use crate::{
    Global, GlobalType, Linker, Memory, MemoryType, Mutability, Ref, RefType, Result, Store, Table, TableType, Val,
    ValType,
};

const NAME: &str = "spectest";

pub fn define(linker: &mut Linker<()>, store: &mut Store<()>) -> Result<()> {
    linker
        .func_wrap(NAME, "print", || ())?
        .func_wrap(NAME, "print_i32", |_: i32| ())?
        .func_wrap(NAME, "print_i64", |_: i64| ())?
        .func_wrap(NAME, "print_f32", |_: f32| ())?
        .func_wrap(NAME, "print_f64", |_: f64| ())?
        .func_wrap(NAME, "print_i32_f32", |_: i32, _: f32| ())?
        .func_wrap(NAME, "print_f64_f64", |_: f64, _: f64| ())?;
    for (ty, value) in [
        (ValType::I32, Val::I32(666)),
        (ValType::I64, Val::I64(666)),
        (ValType::F32, 666.6_f32.into()),
        (ValType::F64, 666.6_f64.into()),
    ] {
        let global = Global::new(&mut *store, GlobalType::new(ty, Mutability::Const), value)?;
        linker.define(&*store, NAME, &format!("global_{ty}"), global)?;
    }
    let table = Table::new(&mut *store, TableType::new(RefType::FUNCREF, 10, Some(20)), Ref::Func(None))?;
    let memory = Memory::new(&mut *store, MemoryType::new(1, Some(2)))?;
    linker.define(&*store, NAME, "table", table)?.define(&*store, NAME, "memory", memory).map(drop)
}
