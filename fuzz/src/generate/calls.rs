//! Calls of every kind, and the ways out of a function.

use hotphi_vm::bytecode::{FuncType, ValType::*};

use super::function::{Operand, Writer};
use super::recipe::Recipe;
use super::{TABLES, control, effects, list, pick, signature};

/// The most statements that the calls from one place may run, in one call of the caller.
const MAX_COST: usize = 1500;

/// A call that is yet to be written.
struct Callee<'a> {
    ty: &'a FuncType,
    /// Its value is the index of an indirect call.
    prelude: Recipe,
    table: Option<&'static str>,
    name: &'a str,
    /// Whether the call may lead back here, or is too costly to make every time.
    is_rationed: bool,
}

fn callee<'a>(w: &mut Writer<'a>, suits: impl Fn(&FuncType) -> bool) -> Option<Callee<'a>> {
    let (plan, group) = (w.plan, w.rng.usize(..2));
    let is_indirect = w.one_in(3) && suits(&plan.functions[plan.groups[group][0]].ty);
    let candidates = match is_indirect {
        true => plan.groups[group].iter().map(|&index| &plan.functions[index]).collect(),
        false => {
            let direct = plan.functions.iter().filter(|function| !function.is_exported && suits(&function.ty));
            vec![w.rng.choice(direct.collect::<Vec<_>>())?]
        }
    };
    let cost = candidates.iter().try_fold(0, |most, function| Some(function.cost?.max(most)));
    let cost = cost.map(|cost| cost * w.frequency).filter(|&cost| cost <= MAX_COST);
    w.cost += cost.unwrap_or(0);
    Some(Callee {
        ty: &candidates[0].ty,
        prelude: if is_indirect { effects::slot(w, group) } else { Recipe::from(w.literal(I32)) },
        table: is_indirect.then(|| *pick(w.rng, &TABLES)),
        name: &candidates[0].name,
        is_rationed: cost.is_none(),
    })
}

impl Callee<'_> {
    /// Lets `finish` write the instruction, given all of it after `call`.
    fn write(&self, w: &mut Writer<'_>, finish: impl FnOnce(&mut Writer<'_>, String)) {
        let mut ration = Recipe::from(w.literal(I32));
        if self.is_rationed {
            ration = ration.then(I32, "global.get budget").guard("i32.gt_s $, 0").then(I32, "i32.sub $, 1");
        }
        ration.with(w, |w, left| {
            if self.is_rationed {
                emit!(w, "global.set budget, {}", left.text);
            }
            self.prelude.with(w, |w, index| {
                let args = list(self.ty.params.iter().map(|&ty| w.operand(ty).text));
                finish(
                    w,
                    match self.table {
                        Some(table) => format!("_indirect {table}[{}]({args}) as {}", index.text, signature(self.ty)),
                        None => format!(" {}({args})", self.name),
                    },
                );
            });
        });
    }
}

pub fn call(w: &mut Writer<'_>) {
    let Some(callee) = callee(w, |_| true) else { return };
    callee.write(w, |w, call| {
        let results: Vec<Operand> = callee.ty.results.iter().map(|&ty| Operand { ty, text: w.name("r") }).collect();
        let assigned = list(results.iter().map(|result| &result.text));
        emit!(w, "{assigned}{}call{call}", if results.is_empty() { "" } else { " = " });
        for result in results {
            if !w.one_in(5) {
                w.consume(result);
            }
        }
    });
}

/// Leaves early, now and then.
pub fn exit(w: &mut Writer<'_>) {
    let stay = w.name("stay");
    for _ in 0..if w.frequency > 1 { 3 } else { 2 } {
        control::jump_sometimes(w, &stay);
    }
    if w.is_reckless() {
        emit!(w, "unreachable");
    } else {
        leave_function(w);
    }
    w.place(&stay);
}

pub fn leave_function(w: &mut Writer<'_>) {
    let results = &w.plan.functions[w.index].ty.results;
    if w.one_in(4)
        && let Some(callee) = callee(w, |ty| ty.results == *results)
    {
        callee.write(w, |w, call| emit!(w, "tail_call{call}"));
    }
    let mut values: Vec<String> = results.iter().map(|&ty| w.register(ty).text).collect();
    if let Some(at) = results.iter().position(|&ty| ty == I32) {
        values[at] = "digest".to_owned();
    }
    emit!(w, "return {}", list(values));
}
