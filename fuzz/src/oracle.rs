//! Takes the steps of [`observe`](crate::observe::observe) on wasmi, which shares no code with hotphi's tiers.

use hotphi_vm::Trap;
use hotphi_vm::bytecode::{ExternKind, Program};
use hotphi_vm::runtime::Value;
use wasmi::{Extern, ExternRef, Instance, Nullable, Store, StoreLimits, StoreLimitsBuilder, TrapCode, Val};

use crate::observe::{Detail, MAX_MEMORY, MAX_TABLE, ROUNDS, Step, arguments};

/// `program` is hotphi's reading of `wasm`, and gives the order of the exports. The module must import nothing.
pub fn observe(wasm: &[u8], program: &Program, most: usize) -> Result<Vec<Step>, wasmi::Error> {
    let engine = wasmi::Engine::default();
    let module = wasmi::Module::new(&engine, wasm)?;
    let limits = StoreLimitsBuilder::new().memory_size(MAX_MEMORY).table_elements(MAX_TABLE).build();
    let mut store = Store::new(&engine, limits);
    store.limiter(|limits| limits);
    if most == 0 {
        return Ok(Vec::new());
    }
    let instance = match Instance::new(&mut store, &module, &[]) {
        Ok(instance) => instance,
        Err(error) => return Ok(vec![outcome(Err(error))]),
    };

    let mut steps = vec![with_exports(outcome(Ok(Vec::new())), &store, instance, program)];
    let functions = program.exports.iter().filter(|export| export.kind == ExternKind::Function);
    let calls = (0..ROUNDS).flat_map(|round| functions.clone().map(move |export| (round, export)));
    for (round, export) in calls.take(most - 1) {
        let func = instance.get_func(&store, &export.name).ok_or_else(|| wasmi::Error::new("an export is missing"))?;
        let args = arguments(round, program.function_type(export.index).params.iter().copied());
        let args: Vec<Val> = args.into_iter().map(|arg| to_wasmi(&mut store, arg)).collect();
        let mut results = vec![Val::I32(0); func.ty(&store).results().len()];
        let step = outcome(func.call(&mut store, &args, &mut results).map(|()| results));
        steps.push(with_exports(step, &store, instance, program));
    }
    Ok(steps)
}

/// wasmi has one trap for both ways of passing the end of a table.
pub fn coarsen(step: &mut Step) {
    if step.trap == Some(Trap::UndefinedElement) {
        step.trap = Some(Trap::TableOutOfBounds);
    }
}

fn outcome(results: Result<Vec<Val>, wasmi::Error>) -> Step {
    let error = match results {
        Ok(results) => {
            return Step {
                facts: results.iter().map(|it| format!("result {}", show(it))).collect(),
                ..Step::default()
            };
        }
        Err(error) => error,
    };
    let is_segment = matches!(
        error.kind(),
        wasmi::errors::ErrorKind::Instantiation(wasmi::errors::InstantiationError::ElementSegmentDoesNotFit { .. })
    );
    let trap = match error.as_trap_code() {
        Some(TrapCode::UnreachableCodeReached) => Trap::Unreachable,
        Some(TrapCode::MemoryOutOfBounds) => Trap::MemoryOutOfBounds,
        Some(TrapCode::TableOutOfBounds) => Trap::TableOutOfBounds,
        Some(TrapCode::IndirectCallToNull) => Trap::UninitializedElement,
        Some(TrapCode::IntegerDivisionByZero) => Trap::DivisionByZero,
        Some(TrapCode::IntegerOverflow) => Trap::IntegerOverflow,
        Some(TrapCode::BadConversionToInteger) => Trap::BadConversionToInteger,
        Some(TrapCode::BadSignature) => Trap::BadSignature,
        Some(TrapCode::StackOverflow) => Trap::StackOverflow,
        None if is_segment => Trap::TableOutOfBounds,
        _ => return Step { facts: vec![format!("error {error}")], ..Step::default() },
    };
    Step { trap: Some(trap), is_too_deep: trap == Trap::StackOverflow, ..Step::default() }
}

fn with_exports(mut step: Step, store: &Store<StoreLimits>, instance: Instance, program: &Program) -> Step {
    for name in program.exports.iter().map(|export| &export.name) {
        match instance.get_export(store, name) {
            Some(Extern::Global(global)) => step.record(name, [show(&global.get(store))].into_iter()),
            Some(Extern::Table(table)) => {
                step.record(name, (0..).map_while(|index| table.get(store, index)).map(|it| show(&it.into())));
            }
            Some(Extern::Memory(memory)) => step.memory.extend_from_slice(memory.data(store)),
            Some(Extern::Func(_)) | None => {}
        }
    }
    step
}

fn to_wasmi(store: &mut Store<StoreLimits>, value: Value) -> Val {
    match value {
        Value::I32(value) => Val::I32(value),
        Value::I64(value) => Val::I64(value),
        Value::F32(bits) => Val::F32(wasmi::F32::from_bits(bits)),
        Value::F64(bits) => Val::F64(wasmi::F64::from_bits(bits)),
        Value::FuncRef(_) => Val::FuncRef(Nullable::Null),
        Value::ExternRef(id) => Val::ExternRef(id.map_or(Nullable::Null, |id| ExternRef::new(store, id).into())),
    }
}

fn show(value: &Val) -> String {
    Detail::Portable.show(match value {
        Val::I32(value) => Value::I32(*value),
        Val::I64(value) => Value::I64(*value),
        Val::F32(value) => Value::F32(value.to_bits()),
        Val::F64(value) => Value::F64(value.to_bits()),
        Val::FuncRef(Nullable::Null) => Value::FuncRef(None),
        Val::ExternRef(Nullable::Null) => Value::ExternRef(None),
        _ => Value::ExternRef(Some(std::num::NonZeroU32::MIN)),
    })
}
