//! Computations that can be written again elsewhere, guards and all, which is where redundancy comes from.

use hotphi_vm::bytecode::{Op, Typing, ValType, ValType::*};

use super::function::{Operand, Writer};
use super::{control, pick};

/// A chain of operations. In each, `$` stands for the value so far.
#[derive(Clone)]
pub struct Recipe {
    start: Operand,
    steps: Vec<Step>,
}

#[derive(Clone)]
enum Step {
    Value(ValType, String),
    /// The rest is skipped unless this is true.
    Guard(String),
    Canonical,
}

/// An address, and offsets that may be added to it.
#[derive(Clone)]
pub struct Place {
    pub address: Recipe,
    pub offsets: &'static [u32],
}

impl Recipe {
    pub fn from(start: Operand) -> Recipe {
        Recipe { start, steps: Vec::new() }
    }

    pub fn then(mut self, ty: ValType, value: impl Into<String>) -> Recipe {
        self.steps.push(Step::Value(ty, value.into()));
        self
    }

    pub fn guard(mut self, test: impl Into<String>) -> Recipe {
        self.steps.push(Step::Guard(test.into()));
        self
    }

    fn ty(&self) -> ValType {
        let last =
            self.steps.iter().rev().find_map(|step| if let Step::Value(ty, _) = step { Some(*ty) } else { None });
        last.unwrap_or(self.start.ty)
    }

    /// Writes the steps. If there is a guard, the caller must place the label `skip`.
    pub fn cook(&self, w: &mut Writer<'_>, skip: &mut Option<String>) -> Operand {
        let mut value = self.start.clone();
        for step in &self.steps {
            match step {
                Step::Value(ty, text) => value = w.temporary(*ty, &text.replace('$', &value.text)),
                Step::Canonical => value = w.canonical(&value),
                Step::Guard(test) => {
                    let passes = w.temporary(I32, &test.replace('$', &value.text));
                    emit!(w, "jump_unless {}, {}", passes.text, skip.get_or_insert_with(|| w.name("skip")));
                }
            }
        }
        value
    }

    /// Writes the steps, and then whatever needs their value.
    pub fn with(&self, w: &mut Writer<'_>, user: impl FnOnce(&mut Writer<'_>, Operand)) {
        let (mut skip, outside) = (None, w.temporaries.len());
        let value = self.cook(w, &mut skip);
        user(w, value);
        if let Some(skip) = skip {
            // What a guard has proved holds for a while.
            if w.one_in(6) {
                w.block(3);
            }
            w.place(&skip);
            w.temporaries.truncate(outside);
        }
    }

    /// Computes this now, and perhaps again later.
    pub fn serve(self, w: &mut Writer<'_>) {
        self.with(w, |w, value| w.consume(value));
        w.recipes.push(self);
    }

    /// Adds a few operations that cannot trap.
    fn extended(mut self, w: &mut Writer<'_>, lengths: &[usize]) -> Recipe {
        for _ in 0..*pick(w.rng, lengths) {
            let ty = self.ty();
            let is_wanted = |op: &Op| match op.info().typing {
                Typing::Fixed(args, Some(result)) => {
                    op.is_scalar() && !op.can_trap() && args[0] == ty && w.plan.types.contains(&result)
                }
                _ => false,
            };
            let Some(op) = w.rng.choice(Op::ALL.iter().copied().filter(is_wanted).collect::<Vec<_>>()) else { break };
            let Typing::Fixed(args, Some(result)) = op.info().typing else { break };
            let shows_bits = op.name().ends_with("copysign") || op.name().contains("reinterpret_f");
            self.steps.extend(shows_bits.then_some(Step::Canonical));
            let other = if w.one_in(4) { w.literal(ty) } else { w.operand(ty) }.text;
            let args = match (args.len(), w.rng.u8(..12)) {
                (1, _) => "$".to_owned(),
                (_, 0) => "$, $".to_owned(),
                (_, roll) if shows_bits || roll < 4 => format!("{other}, $"),
                _ => format!("$, {other}"),
            };
            self = self.then(result, format!("{} {args}", op.name()));
        }
        self
    }
}

/// An expression with no guard.
pub fn pure(w: &mut Writer<'_>, ty: ValType) -> Recipe {
    let start = w.register(ty);
    Recipe::from(start).extended(w, &[1, 1, 2, 2, 3, 5])
}

pub fn arithmetic(w: &mut Writer<'_>) {
    let ty = w.some_type();
    pure(w, ty).serve(w);
}

/// Operations on constants, one after another, as the rules of simplification look for them.
pub fn idiom(w: &mut Writer<'_>) {
    const FAMILIES: [&[&str]; 5] = [
        &["shl", "shr_s", "shr_u"],
        &["shl", "shr_s", "shr_u", "rotl", "rotr", "and"],
        &["and", "or", "xor"],
        &["add", "sub", "mul", "shl"],
        &["and", "shr_u", "div_s", "div_u", "rem_s", "rem_u"],
    ];
    let (mut ty, family) = (w.some_type_of(&[I32, I64]), *pick(w.rng, &FAMILIES));
    let mut recipe = Recipe::from(w.register(ty));
    for _ in 0..w.rng.usize(2..=4) {
        let (op, literal) = (*pick(w.rng, family), w.literal(ty).text);
        let constant = match &op[..2] {
            "sh" | "ro" if !w.one_in(4) => pick(w.rng, &["1", "2", "3", "8", "16", "24", "31", "32", "48", "56", "63"]),
            "di" | "re" if matches!(&*literal, "0" | "-1") => "7",
            _ => &*literal,
        };
        recipe = recipe.then(ty, format!("{ty}.{op} $, {constant}"));
        if w.one_in(5) {
            (ty, recipe) = match ty {
                I32 => (I64, recipe.then(I64, format!("i64.extend_i32_{} $", pick(w.rng, &["s", "u"])))),
                _ => (I32, recipe.then(I32, "i32.wrap_i64 $")),
            };
        }
    }
    match w.rng.u8(..6) {
        0 => recipe.then(I32, format!("{ty}.eqz $")),
        1 => recipe.then(I32, format!("{ty}.{} $, {}", control::relation(w, ty), w.literal(ty).text)),
        _ => recipe,
    }
    .serve(w);
}

pub fn repeat(w: &mut Writer<'_>) {
    let recent = w.recipes.len().saturating_sub(*pick(w.rng, &[2, 4, 100]));
    match w.rng.choice(&w.recipes[recent..]).cloned() {
        Some(recipe) => recipe.extended(w, &[0, 0, 0, 1]).serve(w),
        None => arithmetic(w),
    }
}

pub fn select(w: &mut Writer<'_>) {
    let (ty, condition) = (w.some_type(), control::condition(w));
    let (a, b) = (w.operand(ty).text, w.operand(ty).text);
    condition.then(ty, format!("select {a}, {b}, $")).serve(w);
}

pub fn division(w: &mut Writer<'_>) {
    let (ty, op) = (w.some_type_of(&[I32, I64]), *pick(w.rng, &["div_s", "div_u", "rem_s", "rem_u"]));
    let (dividend, divisor) = (w.invariant(ty).text, Recipe::from(w.invariant(ty)));
    let safe = match w.rng.u8(..8) {
        _ if w.is_reckless() => divisor,
        0..=2 => {
            let constant = w.literal(ty);
            let is_dangerous = matches!(&*constant.text, "0" | "-1") && !w.is_reckless();
            Recipe::from(if is_dangerous { Operand { ty, text: w.rng.u8(1..).to_string() } } else { constant })
        }
        3 => {
            divisor.then(ty, format!("{ty}.and $, 255")).then(ty, format!("{ty}.{} $, 1", pick(w.rng, &["or", "add"])))
        }
        4 => divisor.guard(format!("{ty}.gt_s $, 0")),
        5 => divisor.then(ty, format!("{ty}.and $, 3")).guard(format!("{ty}.ne $, 0")),
        6 if op == "div_s" && !w.is_reckless() => {
            divisor.guard(format!("{ty}.ne $, -1")).guard(format!("{ty}.ne $, 0"))
        }
        // This makes it safe in a way that the compiler cannot be expected to see.
        _ if op == "div_s" => divisor.then(ty, format!("{ty}.shr_u $, 1")).guard(format!("{ty}.lt_s 0, $")),
        _ => divisor.guard(format!("{ty}.ne $, 0")),
    };
    safe.then(ty, format!("{ty}.{op} {dividend}, $")).extended(w, &[0, 0, 1]).serve(w);
}

pub fn truncation(w: &mut Writer<'_>) {
    let (from, to, is_signed) = (*pick(w.rng, &[F32, F64]), w.some_type_of(&[I32, I64]), w.rng.bool());
    let mut recipe = match w.plan.types.contains(&from) {
        true => Recipe::from(w.invariant(from)),
        false => Recipe::from(w.invariant(I32)).then(from, format!("{from}.convert_i32_s $")),
    };
    let range = 2_f64.powi(if to == I32 { 32 } else { 64 });
    let (low, high) = if is_signed { (-range / 2.0, range / 2.0) } else { (-1.0, range) };
    let high = if w.one_in(3) { 1000.0 } else { high };
    for (strictly, nearly, bound) in [("gt", "ge", low), ("lt", "le", high)] {
        if !w.is_reckless() {
            recipe = recipe.guard(format!("{from}.{} $, {bound:?}", if w.is_reckless() { nearly } else { strictly }));
        }
    }
    recipe.then(to, format!("{to}.trunc_{from}_{} $", if is_signed { "s" } else { "u" })).serve(w);
}

/// An address below 512, which is often made in a way that only works in 32 bits.
pub fn near_address(w: &mut Writer<'_>) -> Recipe {
    let (seed, mask) = (Recipe::from(w.register(I32)), *pick(w.rng, &[4, 12, 24, 31, 255]));
    match w.rng.u8(..8) {
        0 => Recipe::from(Operand { ty: I32, text: (4 * w.rng.u8(..8)).to_string() }),
        1 => seed.then(I32, format!("i32.or $, {}", !mask)).then(I32, format!("i32.add $, {}", mask + 1)),
        2 => seed.then(I32, "i32.extend8_s $").then(I32, "i32.add $, 128"),
        3 => seed.then(I32, format!("i32.and $, {}", i32::MIN | 7)).then(I32, format!("i32.shl $, {}", w.rng.u8(1..4))),
        4 | 5 => {
            let wide = match w.register(I64) {
                wide if wide.text.contains('_') => Recipe::from(wide),
                _ => seed.then(I64, "i64.extend_i32_s $").then(I64, "i64.mul $, 0x100000001"),
            };
            wide.then(I64, format!("i64.and $, {}", -1_i64 << 32 | i64::from(mask))).then(I32, "i32.wrap_i64 $")
        }
        _ => seed.then(I32, format!("i32.and $, {mask}")),
    }
}

/// Mostly one that the function has used before.
pub fn place(w: &mut Writer<'_>) -> Place {
    const FIELDS: &[u32] = &[0, 0, 4, 8, 8, 16];
    const OVERLAPPING: &[u32] = &[0, 1, 2, 3, 4, 6, 7, 8];
    const FAR: &[u32] = &[0, 128, 4096, 60_000];
    const WILD: &[u32] = &[0, 8, 65_280, 65_532, 0x7fff_ffff, 0x8000_0000, u32::MAX];
    if let Some(known) = w.rng.choice(&w.places).cloned().filter(|_| !w.one_in(4)) {
        return known;
    }
    let pointer = w.rng.choice(&w.pointers).cloned();
    let offsets = *pick(w.rng, &[FIELDS, FIELDS, OVERLAPPING, FAR]);
    let any = Recipe::from(w.invariant(I32));
    let (address, offsets) = match (w.rng.u8(..10), pointer) {
        (..4, _) if w.is_reckless() => (any.then(I32, "i32.and $, 0x1ffff"), offsets),
        (4 | 5, _) if w.is_reckless() => (near_address(w), WILD),
        // Whether these are in bounds depends on the offset and the width.
        (6..=9, _) if w.is_reckless() => (near_address(w).then(I32, "i32.sub 65532, $"), FIELDS),
        (..5, Some(text)) => (Recipe::from(Operand { ty: I32, text }), offsets),
        (5, Some(base)) => (near_address(w).then(I32, format!("i32.add {base}, $")), offsets),
        (6, _) => (any.guard(format!("i32.lt_u $, {}", pick(w.rng, &[256, 65_513]))), FIELDS),
        (7, _) => (any.then(I32, "i32.and $, 0x80010018").guard("i32.lt_u $, 65513"), FIELDS),
        _ => (near_address(w), offsets),
    };
    w.places.push(Place { address: address.clone(), offsets });
    Place { address, offsets }
}

/// A load or a store of a type that the program uses, and that type.
pub fn access(w: &mut Writer<'_>, is_kind: fn(Op) -> bool) -> (&'static str, ValType) {
    let ty = w.some_type_of(&[I32, I64, F32, F64]);
    let ops: Vec<Op> = Op::ALL.iter().copied().filter(|&op| is_kind(op) && op.name().starts_with(ty.name())).collect();
    (if w.one_in(2) { ops[0] } else { *pick(w.rng, &ops) }.name(), ty)
}

pub fn load(w: &mut Writer<'_>) {
    let (Place { address, offsets }, (op, ty)) = (place(w), access(w, Op::is_load));
    address.then(ty, format!("{op} [$ + {}]", pick(w.rng, offsets))).extended(w, &[0, 0, 1]).serve(w);
}
