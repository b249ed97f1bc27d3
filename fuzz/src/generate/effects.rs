//! Statements that write variables, memory, globals and tables.

use hotphi_vm::bytecode::{Op, ValType::*};

use super::function::{Operand, Writer};
use super::recipe::{self, Place, Recipe};
use super::{GROUP, TABLES, control, edges, pick};

/// Moves values round a ring of variables, which in a loop becomes a cycle of copies.
pub fn rotate(w: &mut Writer<'_>) {
    let ty = w.some_type();
    let mut ring: Vec<String> = w.variables.iter().filter(|it| it.ty == ty).map(|it| it.text.clone()).collect();
    w.rng.shuffle(&mut ring);
    ring.truncate(*pick(w.rng, &[2, 2, 3, 4, 20]));
    let Some(first) = ring.first() else { return };
    let saved = w.temporary(ty, first).text;
    for (to, from) in ring.iter().zip(ring[1..].iter().chain([&saved])) {
        emit!(w, "{to} = {from}");
    }
}

pub fn store(w: &mut Writer<'_>) {
    let Place { address, offsets } = recipe::place(w);
    address.with(w, |w, address| {
        for _ in 0..*pick(w.rng, &[1, 1, 2, 3]) {
            let (op, ty) = recipe::access(w, Op::is_store);
            let value = w.operand(ty);
            let value = w.canonical(&value);
            emit!(w, "{op} [{} + {}], {}", address.text, pick(w.rng, offsets), value.text);
        }
    });
}

/// Reads, changes and writes one place, which a loop can then keep in a register.
pub fn update(w: &mut Writer<'_>) {
    let (Place { address, offsets }, ty) = (recipe::place(w), w.some_type_of(&[I32, I64, F32, F64]));
    let offset = pick(w.rng, offsets);
    let (load, store) = match ty {
        I32 | I64 if w.one_in(4) => *pick(w.rng, &[("load8_s", "store8"), ("load16_u", "store16")]),
        _ => ("load", "store"),
    };
    address.with(w, |w, address| {
        let old = w.temporary(ty, &format!("{ty}.{load} [{} + {offset}]", address.text));
        if w.one_in(4) {
            w.block(2);
        }
        let new = changed(w, old);
        let new = w.canonical(&new);
        emit!(w, "{ty}.{store} [{} + {offset}], {}", address.text, new.text);
    });
    w.recipes.push(address.then(ty, format!("{ty}.{load} [$ + {offset}]")));
}

/// Writes one place twice. The first write is dead unless what comes between reads it or traps.
pub fn overwrite(w: &mut Writer<'_>) {
    let global = &pick(w.rng, &w.plan.globals[..3]).0;
    let write = match (w.rng.u8(..3), w.rng.choice(&w.pointers)) {
        (0, Some(pointer)) => format!("i32.store [{pointer} + 4]"),
        (1, _) => format!("i32.store [{}]", 4 * w.rng.u8(..8)),
        _ => format!("global.set {global}"),
    };
    emit!(w, "{write}, {}", w.operand(I32).text);
    pick(w.rng, &[edges::probe, recipe::division, recipe::load, recipe::repeat, store, self::global])(w);
    emit!(w, "{write}, {}", w.operand(I32).text);
}

fn changed(w: &mut Writer<'_>, old: Operand) -> Operand {
    let Operand { ty, text } = &old;
    let (op, change) = (*pick(w.rng, &["add", "add", "sub", "mul"]), w.operand(*ty));
    if ty.is_reference() { change } else { w.temporary(*ty, &format!("{ty}.{op} {text}, {}", change.text)) }
}

pub fn move_pointer(w: &mut Writer<'_>) {
    if let Some(pointer) = w.rng.choice(&w.pointers).cloned() {
        recipe::near_address(w).with(w, |w, address| emit!(w, "{pointer} = {}", address.text));
    }
}

pub fn global(w: &mut Writer<'_>) {
    let globals = &w.plan.globals[..*pick(w.rng, &[2, w.plan.globals.len(), w.plan.globals.len()])];
    let (name, ty) = pick(w.rng, globals);
    let read = Recipe::from(w.literal(I32)).then(*ty, format!("global.get {name}"));
    match w.rng.u8(..3) {
        0 => return read.serve(w),
        1 => emit!(w, "global.set {name}, {}", w.operand(*ty).text),
        _ => read.with(w, |w, old| emit!(w, "global.set {name}, {}", changed(w, old).text)),
    }
    w.recipes.push(read);
}

pub fn whole_memory(w: &mut Writer<'_>) {
    let [to, from] = [(); 2].map(|()| recipe::near_address(w).cook(w, &mut None).text);
    let len = match w.rng.u8(..3) {
        _ if w.is_reckless() => w.operand(I32).text,
        0 => recipe::near_address(w).cook(w, &mut None).text,
        _ => pick(w.rng, &[0, 1, 3, 4, 8, 16, 24, 33, 64]).to_string(),
    };
    let any = Recipe::from(w.register(I32));
    match w.rng.u8(..8) {
        0 | 1 => emit!(w, "memory.copy {to}, {from}, {len}"),
        2 | 3 => emit!(w, "memory.fill {to}, {}, {len}", w.operand(I32).text),
        4 if w.is_reckless() => emit!(w, "data.drop spare_data"),
        4 => emit!(w, "memory.init spare_data, {to}, {}, {}", w.rng.u8(..=8), w.rng.u8(..=8)),
        5 => any.then(I32, "i32.and $, 1").then(I32, "memory.grow $").serve(w),
        // The last bytes of the memory, however far it has grown.
        6 => any.then(I32, "memory.size").then(I32, "i32.shl $, 16").then(I32, "i32.sub $, 4").with(w, |w, address| {
            emit!(w, "i32.store [{}], digest", address.text);
        }),
        _ => any.then(I32, "memory.size").serve(w),
    }
}

/// An index into one group of slots.
pub fn slot(w: &mut Writer<'_>, group: usize) -> Recipe {
    let any = Recipe::from(w.register(I32));
    match w.rng.u8(..6) {
        0..=2 if w.is_reckless() => any.then(I32, format!("i32.and $, {}", pick(w.rng, &[7, 15, -1]))),
        0 => Recipe::from(Operand { ty: I32, text: (group * GROUP + w.rng.usize(..GROUP)).to_string() }),
        1 => control::condition(w).then(I32, format!("select {}, {}, $", group * GROUP, group * GROUP + 1)),
        2 if group == 0 => Recipe::from(w.invariant(I32)).guard(format!("i32.lt_u $, {GROUP}")),
        _ => any.then(I32, format!("i32.and $, {}", GROUP - 1)).then(I32, format!("i32.add $, {}", group * GROUP)),
    }
}

/// The functions in registers belong in the first group of slots.
pub fn table(w: &mut Writer<'_>) {
    let (table, other, group) = (*pick(w.rng, &TABLES), *pick(w.rng, &TABLES), w.rng.usize(..2));
    let function = format!("ref.func {}", w.plan.functions[*pick(w.rng, &w.plan.groups[group])].name);
    let (start, len, any) = (group * GROUP, w.rng.usize(..=GROUP), Recipe::from(w.register(I32)));
    match w.rng.u8(..12) {
        0 | 1 => slot(w, 0).then(FuncRef, format!("table.get {table}, $")).serve(w),
        2 => slot(w, 0).then(ExternRef, "table.get things, $").serve(w),
        3 => slot(w, 0).with(w, |w, index| emit!(w, "table.set things, {}, {}", index.text, w.operand(ExternRef).text)),
        4 | 5 => slot(w, group).with(w, |w, index| {
            emit!(w, "table.set {table}, {}, {}", index.text, w.temporary(FuncRef, &function).text);
        }),
        6 => {
            let value = w.register(FuncRef).text;
            let is_null = any.then(I32, format!("ref.is_null {value}"));
            let checked = if w.is_reckless() { is_null } else { is_null.guard("i32.eqz $") };
            checked.with(w, |w, _| emit!(w, "table.set {table}, {}, {value}", len % GROUP));
        }
        7 => emit!(w, "table.fill {table}, {start}, {}, {len}", w.temporary(FuncRef, &function).text),
        8 => emit!(w, "table.copy {table}, {other}, {start}, {start}, {len}"),
        9 if w.is_reckless() => emit!(w, "elem.drop spare"),
        9 => emit!(w, "table.init spare, {table}, {start}, {start}, {len}"),
        10 => any.then(I32, format!("table.grow {}, null, {len}", pick(w.rng, &[table, "things"]))).serve(w),
        _ => any.then(I32, format!("table.size {}", pick(w.rng, &[table, "things"]))).serve(w),
    }
}
