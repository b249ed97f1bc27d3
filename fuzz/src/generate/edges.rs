//! Values that fall within a few of a boundary, under tests that are as near to it, so that a compiler whose ranges are
//! out by one gives a wrong answer or loses a trap.

use hotphi_vm::bytecode::{Op, ValType, ValType::*};

use super::function::Writer;
use super::recipe::{self, Recipe};
use super::{GROUP, TABLES, control, pick};

pub fn probe(w: &mut Writer<'_>) {
    // All but the first may trap.
    let kinds = [comparisons, accesses, elements, divisions, truncations];
    if w.is_reckless() { pick(w.rng, &kinds)(w) } else { comparisons(w) }
}

fn literal_near(w: &mut Writer<'_>, ty: ValType, edge: i64) -> String {
    let value = edge.wrapping_add(w.rng.i64(-2..=2));
    if ty == I32 { (value as i32).to_string() } else { value.to_string() }
}

/// An integer near `edge`, of which the compiler knows only what a few tests tell it.
fn near(w: &mut Writer<'_>, ty: ValType, edge: i64, tests: &[usize]) -> Recipe {
    let (seed, start) = (Recipe::from(w.invariant(I32)), literal_near(w, ty, edge.wrapping_sub(1)));
    let small = seed.then(I32, format!("i32.mul $, {}", w.rng.i32(..) | 1)).then(I32, "i32.shr_s $, 30");
    let small = if ty == I64 { small.then(I64, "i64.extend_i32_s $") } else { small };
    (0..*pick(w.rng, tests)).fold(small.then(ty, format!("{ty}.sub {start}, $")), |recipe, _| {
        recipe.guard(format!("{ty}.{} $, {}", control::relation(w, ty), literal_near(w, ty, edge)))
    })
}

/// Uses one value a few times, so that each use may be taken for proof that the next is safe.
fn uses(w: &mut Writer<'_>, value: Recipe, mut user: impl FnMut(&mut Writer<'_>) -> (ValType, String)) {
    value.with(w, |w, value| {
        for _ in 0..w.rng.usize(1..=3) {
            let (ty, text) = user(w);
            Recipe::from(value.clone()).then(ty, &text).with(w, |w, result| w.consume(result));
        }
    });
    let (ty, text) = user(w);
    w.recipes.push(value.then(ty, text));
}

fn comparisons(w: &mut Writer<'_>) {
    let ty = w.some_type_of(&[I32, I64]);
    let edge = *pick(w.rng, &[0, 0, 100, -100, i32::MIN.into(), 1 << 32, i64::MIN]);
    let value = near(w, ty, edge, &[1, 1, 2, 3]);
    uses(w, value, |w| (I32, format!("{ty}.{} $, {}", control::relation(w, ty), literal_near(w, ty, edge))));
}

fn accesses(w: &mut Writer<'_>) {
    let (offset, width) = (*pick(w.rng, &[0, 0, 4, 1000]), *pick(w.rng, &[1, 2, 4, 4, 8]));
    let edge = 65_536 - offset - width;
    let address = match w.one_in(2) {
        true => near(w, I32, edge, &[0]).guard(format!("i32.le_u $, {}", literal_near(w, I32, edge))),
        false => near(w, I32, edge, &[0, 1]),
    };
    uses(w, address, |w| {
        let (op, ty) = recipe::access(w, Op::is_load);
        (ty, format!("{op} [$ + {}]", offset + pick(w.rng, &[0, 0, 0, 1])))
    });
}

fn elements(w: &mut Writer<'_>) {
    let edge = (GROUP * w.rng.usize(1..=2)) as i64;
    let index = match w.one_in(2) {
        true => near(w, I32, edge, &[0]).guard(format!("i32.le_u $, {}", literal_near(w, I32, edge))),
        false => near(w, I32, edge, &[0, 1]),
    };
    uses(w, index, |w| match w.one_in(2) {
        true => (ExternRef, "table.get things, $".to_owned()),
        false => (FuncRef, format!("table.get {}, $", pick(w.rng, &TABLES))),
    });
}

fn divisions(w: &mut Writer<'_>) {
    let ty = w.some_type_of(&[I32, I64]);
    let least = if ty == I32 { i32::MIN.into() } else { i64::MIN };
    let dividend = near(w, ty, least, &[0]).cook(w, &mut None).text;
    let divisor = near(w, ty, 0, &[0, 1, 2]);
    let divisor = if w.one_in(2) { divisor.guard(format!("{ty}.ne $, 0")) } else { divisor };
    uses(w, divisor, |w| {
        let dividend = if w.one_in(2) { least.to_string() } else { dividend.clone() };
        (ty, format!("{ty}.{} {dividend}, $", pick(w.rng, &["div_s", "div_s", "div_u", "rem_s", "rem_u"])))
    });
}

fn truncations(w: &mut Writer<'_>) {
    let (from, to, sign) = (*pick(w.rng, &[F32, F64]), w.some_type_of(&[I32, I64]), *pick(w.rng, &["s", "u"]));
    let range = 2_f64.powi(if to == I32 { 32 } else { 64 });
    let (low, high) = if sign == "s" { (-range / 2.0, range / 2.0) } else { (0.0, range) };
    // The least step that shows at an end of the range.
    let step = |end: f64| (end.abs() * if from == F32 { f32::EPSILON.into() } else { f64::EPSILON }).max(0.5);
    let end = *pick(w.rng, &[low, high]);
    let mut value = near(w, I32, 0, &[0]).then(from, format!("{from}.convert_i32_s $"));
    value = value.then(from, format!("{from}.mul $, {:?}", step(end))).then(from, format!("{from}.add $, {end:?}"));
    for (relations, end) in [(["gt", "ge"], low), (["lt", "le"], high)] {
        let bound = end + step(end) * f64::from(w.rng.i8(-2..=2));
        value = value.guard(format!("{from}.{} $, {bound:?}", pick(w.rng, &relations)));
    }
    uses(w, value, |_| (to, format!("{to}.trunc_{from}_{sign} $")));
}
