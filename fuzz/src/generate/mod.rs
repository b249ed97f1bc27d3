//! Random programs in `.hpa`, made to give the optimiser, the spiller and on-stack replacement work to do.
//!
//! A program ends, since its loops are counted and it calls later functions only while a budget lasts. Its large
//! functions seldom trap, or most of them would never run; a few small ones take risks. The bits of a NaN never reach
//! an integer. Each function leans on a few kinds of statement and lacks others, which finds more than an even mixture
//! does.
//!
//! Groce et al., "Swarm Testing", ISSTA 2012.

/// Adds an instruction to a [`function::Writer`].
macro_rules! emit {
    ($writer:expr, $($format:tt)*) => {{
        let line = format!($($format)*);
        $writer.text.extend(["    ", &line, "\n"]);
    }};
}

mod calls;
mod control;
mod edges;
mod effects;
mod function;
mod recipe;

use fastrand::Rng;
use hotphi_vm::bytecode::{FuncType, ValType, ValType::*};

use crate::values;

/// The tables of functions. The last two are one object, which two instances share.
const TABLES: [&str; 3] = ["own", "shared", "shared_again"];
/// Each of those tables has two groups of this many slots. The functions of a group have one type.
const GROUP: usize = 4;
const IMPORTED_FUNCTIONS: usize = 2;

struct Function {
    name: String,
    ty: FuncType,
    /// About how many statements a call runs. `None` until the body is written.
    cost: Option<usize>,
    is_exported: bool,
}

/// What the functions of a program have in common.
struct Plan {
    /// The types of values, each as often as it should be picked.
    types: Vec<ValType>,
    functions: Vec<Function>,
    /// The functions that may be in each group of slots.
    groups: [Vec<usize>; 2],
    globals: Vec<(String, ValType)>,
}

fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> &'a T {
    &items[rng.usize(..items.len())]
}

fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn signature(ty: &FuncType) -> String {
    format!("({}) -> ({})", list(&ty.params), list(&ty.results))
}

pub fn module(rng: &mut Rng) -> String {
    let mut plan = Plan::new(rng);
    let mut text = plan.declarations(rng);
    for index in IMPORTED_FUNCTIONS..plan.functions.len() {
        let is_last = index + 1 == plan.functions.len();
        let (sizes, recklessness): (&[usize], &[u8]) = match plan.functions[index].is_exported {
            true if is_last => (&[6, 12, 25, 50, 100], &[0, 0, 0, 2, 5]),
            true => (&[2, 3, 4, 6, 10], &[5, 20, 50, 80]),
            false => (&[1, 2, 3, 5, 8, 25], &[0, 0, 0, 0, 0, 20]),
        };
        let (statements, recklessness) = (*pick(rng, sizes), *pick(rng, recklessness));
        let (body, cost) = function::write(rng, &plan, index, statements, recklessness);
        plan.functions[index].cost = Some(cost);
        text += &body;
    }
    text
}

impl Plan {
    fn new(rng: &mut Rng) -> Plan {
        let mixtures: [&[ValType]; 5] = [
            &[I32],
            &[I32, I64],
            &[I32, I32, I64, I64, F32, F64],
            &[I32, I64, F32, F32, F64, F64],
            &[I32, I32, I32, I64, I64, F32, F64, FuncRef, ExternRef],
        ];
        let types = pick(rng, &mixtures).to_vec();
        let some_types = |rng: &mut Rng, counts: &[usize]| -> Vec<ValType> {
            (0..*pick(rng, counts)).map(|_| *pick(rng, &types)).collect()
        };
        // Only functions with the same results can tail-call each other.
        let results = [some_types(rng, &[1, 1, 2]), some_types(rng, &[0, 1, 2, 3, 5, 12])];
        let some_type = |rng: &mut Rng| FuncType {
            params: some_types(rng, &[0, 1, 2, 2, 3, 4, 7, 12, 24]),
            results: pick(rng, &results).clone(),
        };

        let mut functions = Vec::new();
        let mut add = |ty, is_exported| {
            let cost = (functions.len() < IMPORTED_FUNCTIONS).then_some(20);
            functions.push(Function { name: format!("f{}", functions.len()), ty, cost, is_exported });
            functions.len() - 1
        };
        let imported = [some_type(rng), some_type(rng)].map(|ty| (add(ty.clone(), false), ty));
        let groups = imported.map(|(import, ty)| {
            let defined: Vec<usize> = (0..rng.usize(1..=3)).map(|_| add(ty.clone(), false)).collect();
            defined.into_iter().chain((rng.u8(..4) == 0).then_some(import)).collect()
        });
        (0..rng.usize(..3)).for_each(|_| _ = add(some_type(rng), false));
        for _ in 0..rng.usize(2..=5) {
            let mut ty = some_type(rng);
            ty.params.extend([I32, I32, I64]);
            add(ty, true);
        }

        let imported = [("a", I32), ("a_again", I32), ("b", I32), ("c", I64), ("c_again", I64)];
        let own = types.iter().chain(&[I32]).enumerate().map(|(at, &ty)| (format!("g{at}"), ty));
        Plan {
            globals: imported.map(|(name, ty)| (name.to_owned(), ty)).into_iter().chain(own).collect(),
            types,
            functions,
            groups,
        }
    }

    fn declarations(&self, rng: &mut Rng) -> String {
        let mut lines = Vec::new();
        for Function { name, ty, .. } in &self.functions[..IMPORTED_FUNCTIONS] {
            lines.push(format!("import \"host\" \"{name}\" func {name}{}", signature(ty)));
        }
        for table in &TABLES[1..] {
            lines.push(format!("import \"host\" \"shared\" table {table}: funcref {}", 2 * GROUP));
        }
        for (name, ty) in &self.globals {
            lines.push(match name.starts_with('g') {
                true => format!("global {name}: mut {ty} = {}", values::literal(rng, *ty)),
                false => format!("import \"host\" \"{}\" global {name}: mut {ty}", &name[..1]),
            });
        }
        lines.push("global budget: mut i32 = 0".to_owned());
        lines.push(format!("table own: funcref {} max {}", 2 * GROUP, 4 * GROUP));
        lines.push("table things: externref 4 max 40".to_owned());
        lines.push(format!("memory 1 max {}", rng.u8(1..=3)));
        for start in (0..6).map(|line| 64 * line).chain([0xffc0]) {
            lines.push(format!("data at {start} = i32 {}", list((0..16).map(|_| values::literal(rng, I32)))));
        }
        lines.push("data spare_data = \"sixteen bytes...\"".to_owned());
        for segment in ["at own[0]", "at shared[0]", "spare: funcref"] {
            let slots = (0..2 * GROUP).map(|slot| &self.functions[*pick(rng, &self.groups[slot / GROUP])].name);
            lines.push(format!("elem {segment} = {}", list(slots)));
        }
        let globals = self.globals.iter().map(|(name, _)| name.as_str()).filter(|name| !name.ends_with("again"));
        let exports = globals.chain(["own", "shared", "things", "memory"]);
        lines.extend(exports.map(|name| format!("export \"{name}\" = {name}")));
        lines.join("\n") + "\n"
    }
}
