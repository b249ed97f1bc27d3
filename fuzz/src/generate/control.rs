//! Statements that branch and loop.

use hotphi_vm::bytecode::{ValType, ValType::*};

use super::function::{Operand, Writer};
use super::recipe::{self, Recipe};
use super::{list, pick};

/// No statement runs much more often than this in one call.
const MAX_FREQUENCY: usize = 400;

pub fn relation(w: &mut Writer<'_>, ty: ValType) -> &'static str {
    let relations: &[&str] = match ty {
        F32 | F64 => &["eq", "ne", "lt", "le", "gt", "ge"],
        _ => &["eq", "ne", "lt_s", "lt_u", "le_s", "le_u", "gt_s", "gt_u", "ge_s", "ge_u"],
    };
    pick::<&str>(w.rng, relations)
}

/// A test, which often has the operands of an earlier one and may be decided by it.
pub fn condition(w: &mut Writer<'_>) -> Recipe {
    let known = w.rng.choice(&w.conditions).cloned().filter(|_| w.one_in(2));
    let [mut a, mut b] = known.unwrap_or_else(|| {
        let ty = w.some_type_of(&[I32, I64, F32, F64]);
        [w.register(ty), w.operand(ty)]
    });
    w.conditions.push([a.clone(), b.clone()]);
    let ty = a.ty;
    match (w.rng.u8(..6), b.text.parse::<i32>()) {
        (0, _) => (a, b) = (b, a),
        (1 | 2, Ok(bound)) => b.text = bound.saturating_add(w.rng.i32(-1..=1)).to_string(),
        _ => {}
    }
    let (relation, start) = (relation(w, ty), Recipe::from(a));
    let test = match (ty, w.rng.u8(..8)) {
        (I32, 0) => start,
        (I32, 1 | 2) => start.then(I32, format!("i32.and $, {}", pick(w.rng, &[1, 1, 2, 7, 128, i32::MIN]))),
        (I64, 2) => start.then(I32, "i32.wrap_i64 $"),
        (I64, 1) => start.then(I64, format!("i64.and $, {}", 1_i64 << w.rng.u8(..64))).then(I32, "i64.eqz $"),
        _ => start.then(I32, format!("{ty}.{relation} $, {}", b.text)),
    };
    if w.one_in(8) { test.then(I32, "i32.eqz $") } else { test }
}

pub fn jump_sometimes(w: &mut Writer<'_>, label: &str) {
    let mut test = condition(w).cook(w, &mut None);
    if w.one_in(5) {
        let other = condition(w).cook(w, &mut None);
        let both = format!("i32.{} {}, {}", pick(w.rng, &["and", "or", "xor"]), test.text, other.text);
        w.recipes.extend([&test, &other].map(|part| Recipe::from(part.clone()).then(I32, "select 3, 5, $")));
        test = w.temporary(I32, &both);
    }
    emit!(w, "{} {}, {label}", pick(w.rng, &["jump_if", "jump_unless"]), test.text);
}

/// One arm or two, which `arm` writes.
fn alternatives(w: &mut Writer<'_>, mut arm: impl FnMut(&mut Writer<'_>)) {
    let (other, end, outside) = (w.name("else"), w.name("end"), w.temporaries.len());
    jump_sometimes(w, &other);
    if w.one_in(6) {
        jump_sometimes(w, &other);
    }
    arm(w);
    w.temporaries.truncate(outside);
    if w.one_in(2) {
        return w.place(&other);
    }
    emit!(w, "jump {end}");
    w.place(&other);
    arm(w);
    w.temporaries.truncate(outside);
    w.place(&end);
}

pub fn branch(w: &mut Writer<'_>) {
    alternatives(w, |w| w.block(4));
}

/// Arms that are cheap enough for a conditional move.
pub fn diamond(w: &mut Writer<'_>) {
    let count = *pick(w.rng, &[1, 1, 2, 3]);
    let assigned: Vec<Operand> = (0..count).map(|_| pick(w.rng, &w.variables).clone()).collect();
    alternatives(w, |w| {
        for Operand { ty, text } in &assigned {
            let operand = w.operand(*ty).text;
            match !ty.is_reference() && (text == "digest" || w.one_in(2)) {
                true => emit!(w, "{text} = {ty}.{} {text}, {operand}", pick(w.rng, &["add", "sub"])),
                false => emit!(w, "{text} = {operand}"),
            }
        }
    });
}

/// Sets a register to a constant on each path and then branches on it, which invites jump threading.
pub fn flag(w: &mut Writer<'_>) {
    let flag = w.temporary(I32, "0");
    alternatives(w, |w| {
        if w.one_in(2) {
            w.block(2);
        }
        emit!(w, "{} = {}", flag.text, w.rng.u8(..3));
    });
    if w.one_in(3) {
        w.block(2);
    }
    if w.one_in(3) {
        return switch_on(w, &flag.text);
    }
    let (end, test) = (w.name("end"), format!("i32.eq {}, {}", flag.text, w.rng.u8(..3)));
    emit!(w, "jump_if {}, {end}", if w.one_in(2) { flag.text } else { w.temporary(I32, &test).text });
    w.block(3);
    w.place(&end);
}

fn table_jump(w: &mut Writer<'_>, selector: &str, labels: &[String]) {
    let targets = list((0..*pick(w.rng, &[0, 1, 2, 3, 4, 7, 8, 20])).map(|_| pick(w.rng, labels)));
    emit!(w, "jump_table {selector}, [{targets}], {}", pick(w.rng, labels));
}

fn selector(w: &mut Writer<'_>) -> String {
    let (any, wide) = (Recipe::from(w.register(I32)), Recipe::from(w.register(I64)));
    let selector = match w.rng.u8(..6) {
        0 => any,
        1 => wide.then(I64, "i64.and $, 0xffffffff00000003").then(I32, "i32.wrap_i64 $"),
        2 => any.then(I32, "i32.and $, 7").then(I32, "i32.sub $, 2"),
        _ => any.then(I32, format!("i32.and $, {}", pick(w.rng, &[1, 3, 7]))),
    };
    selector.cook(w, &mut None).text
}

pub fn switch(w: &mut Writer<'_>) {
    let selector = selector(w);
    switch_on(w, &selector);
}

fn switch_on(w: &mut Writer<'_>, selector: &str) {
    let labels: Vec<String> = (0..w.rng.usize(2..6)).map(|_| w.name("case")).collect();
    let (end, cases) = labels.split_last().expect("there are two or more");
    table_jump(w, selector, &labels);
    for case in cases {
        w.place(case);
        w.block(2);
        if !w.one_in(4) {
            emit!(w, "jump {end}");
        }
    }
    w.place(end);
}

/// Writes a loop's `body`, and tells it how many rounds it can afford.
fn repeatedly(w: &mut Writer<'_>, body: impl FnOnce(&mut Writer<'_>, usize)) {
    let (outside, rounds) = (w.frequency, *pick(w.rng, &[1, 3, 3, 7, 7, 15, 31, 63]));
    let rounds = rounds.min(((MAX_FREQUENCY / outside).max(1) + 1).next_power_of_two() / 2).max(1);
    w.frequency *= rounds;
    body(w, rounds);
    w.frequency = outside;
}

pub fn counted_loop(w: &mut Writer<'_>) {
    repeatedly(w, |w, rounds| {
        let [head, latch, test, end] = ["loop", "next", "test", "end"].map(|prefix| w.name(prefix));
        // A count that is known only at run time may be zero, and then what the body does must not happen.
        let count = format!("i32.and {}, {rounds}", w.invariant(I32).text);
        let count = if w.one_in(2) { w.temporary(I32, &count).text } else { rounds.to_string() };
        let (first, step, goes_on) = match w.rng.u8(..3) {
            0 => (count.as_str(), -1, "i32.gt_s $, 0".to_owned()),
            roll => ("0", 1, format!("i32.lt_{} $, {count}", if roll == 1 { "s" } else { "u" })),
        };
        let counter = w.temporary(I32, first);
        let goes_on = goes_on.replace('$', &counter.text);
        let branch = |w: &mut Writer<'_>, op, label| emit!(w, "{op} {}, {label}", w.temporary(I32, &goes_on).text);

        let shape = w.rng.u8(..5);
        let is_tested_first = shape < 2;
        match shape {
            2 => branch(w, "jump_unless", &end),
            3 => emit!(w, "jump {test}"),
            _ => {}
        }
        w.place(&head);
        if is_tested_first {
            branch(w, "jump_unless", &end);
        }
        w.exits.extend([latch.clone(), end.clone()]);
        w.temporaries.push(counter.clone());
        w.block(8);
        w.exits.truncate(w.exits.len() - 2);
        w.place(&latch);
        emit!(w, "{0} = i32.add {0}, {step}", counter.text);
        if is_tested_first {
            emit!(w, "jump {head}");
        } else {
            w.place(&test);
            branch(w, "jump_if", &head);
        }
        w.place(&end);
    });
}

/// Blocks that jump to each other at random, and can each be entered from outside: an irreducible loop.
pub fn tangle(w: &mut Writer<'_>) {
    repeatedly(w, |w, rounds| {
        let labels: Vec<String> = (0..w.rng.usize(2..6)).map(|_| w.name("knot")).collect();
        let (end, steps) = (w.name("end"), w.temporary(I32, &(2 * rounds).to_string()).text);
        let scatter = |w: &mut Writer<'_>| {
            if w.one_in(3) {
                let selector = selector(w);
                return table_jump(w, &selector, &labels);
            }
            let label = pick(w.rng, &labels);
            jump_sometimes(w, label);
            if w.one_in(2) {
                emit!(w, "jump {}", pick(w.rng, &labels));
            }
        };
        scatter(w);
        for label in &labels {
            w.place(label);
            w.block(3);
            emit!(w, "{steps} = i32.sub {steps}, 1");
            emit!(w, "jump_if {}, {end}", w.temporary(I32, &format!("i32.le_s {steps}, 0")).text);
            scatter(w);
        }
        w.place(&end);
    });
}

/// Breaks out of an enclosing loop, or continues it.
pub fn leave(w: &mut Writer<'_>) {
    match w.rng.choice(&w.exits).cloned() {
        Some(label) => jump_sometimes(w, &label),
        None => recipe::repeat(w),
    }
}

/// Jumps to some later statement, which may be deep in another loop.
pub fn leap(w: &mut Writer<'_>) {
    let label = w.name("leap");
    jump_sometimes(w, &label);
    w.leaps.push(label);
}
