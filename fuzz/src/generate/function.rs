//! Writes one function: its variables, its statements, and a digest of both.

use fastrand::Rng;
use hotphi_vm::bytecode::{ValType, ValType::*};

use super::recipe::{Place, Recipe};
use super::{Plan, calls, control, edges, effects, list, pick, recipe};
use crate::values;

struct Statement {
    weight: u32,
    write: fn(&mut Writer<'_>),
}

const STATEMENTS: &[Statement] = &[
    Statement { weight: 12, write: recipe::arithmetic },
    Statement { weight: 14, write: recipe::repeat },
    Statement { weight: 5, write: recipe::division },
    Statement { weight: 2, write: recipe::truncation },
    Statement { weight: 6, write: recipe::load },
    Statement { weight: 3, write: recipe::select },
    Statement { weight: 6, write: recipe::idiom },
    Statement { weight: 8, write: edges::probe },
    Statement { weight: 3, write: effects::overwrite },
    Statement { weight: 3, write: effects::rotate },
    Statement { weight: 6, write: effects::store },
    Statement { weight: 3, write: effects::update },
    Statement { weight: 1, write: effects::move_pointer },
    Statement { weight: 5, write: effects::global },
    Statement { weight: 1, write: effects::whole_memory },
    Statement { weight: 2, write: effects::table },
    Statement { weight: 7, write: control::branch },
    Statement { weight: 3, write: control::diamond },
    Statement { weight: 2, write: control::flag },
    Statement { weight: 2, write: control::switch },
    Statement { weight: 8, write: control::counted_loop },
    Statement { weight: 2, write: control::tangle },
    Statement { weight: 2, write: control::leave },
    Statement { weight: 1, write: control::leap },
    Statement { weight: 5, write: calls::call },
    Statement { weight: 2, write: calls::exit },
];

/// A register or a literal.
#[derive(Clone)]
pub struct Operand {
    pub ty: ValType,
    pub text: String,
}

pub struct Writer<'a> {
    pub rng: &'a mut Rng,
    pub plan: &'a Plan,
    pub index: usize,
    pub text: String,
    /// Registers that any statement may assign.
    pub variables: Vec<Operand>,
    /// Registers that are only assigned at the start: invariant in every loop.
    pub constants: Vec<Operand>,
    /// Registers that are assigned in one place, which is on every path to here unless something leaps over it.
    pub temporaries: Vec<Operand>,
    /// Registers that always hold an address near zero.
    pub pointers: Vec<String>,
    /// What has been computed, accessed and tested, to do again.
    pub recipes: Vec<Recipe>,
    pub places: Vec<Place>,
    pub conditions: Vec<[Operand; 2]>,
    /// The labels that continue or end the enclosing loops.
    pub exits: Vec<String>,
    /// Labels that have been jumped to, and may be put anywhere later.
    pub leaps: Vec<String>,
    /// About how often the current statement runs in one call.
    pub frequency: usize,
    pub cost: usize,
    /// For each of [`STATEMENTS`].
    weights: Vec<u32>,
    /// In how many of a hundred cases a precaution against a trap is left out.
    recklessness: u8,
    statements_left: usize,
    names: usize,
}

/// The text of a function, and about how many statements a call of it runs.
pub fn write(rng: &mut Rng, plan: &Plan, index: usize, statements: usize, recklessness: u8) -> (String, usize) {
    let mut writer = Writer {
        weights: STATEMENTS.iter().map(|kind| kind.weight * pick(rng, &[0, 0, 1, 1, 1, 6])).collect(),
        recklessness,
        rng,
        plan,
        index,
        text: String::new(),
        variables: Vec::new(),
        constants: Vec::new(),
        temporaries: Vec::new(),
        pointers: Vec::new(),
        recipes: Vec::new(),
        places: Vec::new(),
        conditions: Vec::new(),
        exits: Vec::new(),
        leaps: Vec::new(),
        frequency: 1,
        cost: 1,
        statements_left: statements,
        names: 0,
    };
    writer.begin(statements);
    while writer.statements_left > 0 {
        writer.statement();
    }
    writer.end();
    (writer.text, writer.cost)
}

impl Writer<'_> {
    fn begin(&mut self, statements: usize) {
        let function = &self.plan.functions[self.index];
        let params: Vec<Operand> = function.ty.params.iter().map(|&ty| Operand { ty, text: self.name("x") }).collect();
        let declared = list(params.iter().map(|param| format!("{}: {}", param.text, param.ty)));
        let export = if function.is_exported { "export " } else { "" };
        self.text += &format!("{export}func {}({declared}) -> ({}) {{\n", function.name, list(&function.ty.results));
        if function.is_exported {
            emit!(self, "global.set budget, {}", self.rng.u8(..6));
        }
        emit!(self, "var digest: i32");
        self.variables.push(Operand { ty: I32, text: "digest".to_owned() });
        for param in params {
            self.keep(param);
        }
        for _ in 0..(*pick(self.rng, &[2, 4, 8, 16, 40])).min(statements) {
            let ty = self.some_type();
            let value = self.initial_value(ty);
            self.keep(value);
        }
        for _ in 0..self.rng.usize(..=statements.min(3)) {
            let (address, pointer) = (recipe::near_address(self), self.name("p"));
            let address = address.cook(self, &mut None);
            emit!(self, "{pointer}: i32 = {}", address.text);
            self.pointers.push(pointer);
        }
    }

    fn keep(&mut self, register: Operand) {
        if self.one_in(3) { &mut self.constants } else { &mut self.variables }.push(register);
    }

    /// Mostly a value that the compiler cannot know.
    fn initial_value(&mut self, ty: ValType) -> Operand {
        let (seed, offset) = (self.register(I32).text, 4 * self.rng.u32(..90));
        let value = match (ty, self.rng.u8(..4)) {
            (_, 0) | (FuncRef | ExternRef, _) => self.operand(ty).text,
            (I32, 1) => format!("i32.and {seed}, {}", pick(self.rng, &[1, 3, 255, -2, i32::MIN])),
            (I64, 1) => format!("i64.extend_i32_s {seed}"),
            (F32 | F64, 1 | 2) => format!("{ty}.convert_i32_s {seed}"),
            _ => format!("{ty}.load [{offset}]"),
        };
        let text = self.name("v");
        emit!(self, "{text}: {ty} = {value}");
        Operand { ty, text }
    }

    /// Most variables are live to the end, and show in the results.
    fn end(&mut self) {
        while let Some(label) = self.leaps.pop() {
            self.place(&label);
        }
        for variable in self.variables.clone().iter().skip(1) {
            if !self.one_in(6) {
                self.digest(variable);
            }
        }
        if self.plan.functions[self.index].is_exported || self.one_in(3) {
            emit!(self, "i32.store [{}], digest", 1024 + 4 * self.index);
        }
        calls::leave_function(self);
        self.text += "}\n";
    }

    pub fn statement(&mut self) {
        self.statements_left = self.statements_left.saturating_sub(1);
        self.cost += self.frequency;
        if !self.leaps.is_empty() && self.one_in(4) {
            let label = self.leaps.swap_remove(self.rng.usize(..self.leaps.len()));
            self.place(&label);
        }
        let mut roll = self.rng.u32(..=self.weights.iter().sum::<u32>());
        let chosen = self.weights.iter().position(|&weight| roll.checked_sub(weight).map(|r| roll = r).is_none());
        (STATEMENTS[chosen.unwrap_or(0)].write)(self);
    }

    /// Up to `most` statements, whose temporaries are then forgotten.
    pub fn block(&mut self, most: usize) {
        let outside = self.temporaries.len();
        for _ in 0..self.rng.usize(1..=most) {
            if self.statements_left > 0 {
                self.statement();
            } else {
                recipe::repeat(self);
                break;
            }
        }
        self.temporaries.truncate(outside);
    }

    pub fn one_in(&mut self, cases: u8) -> bool {
        self.rng.u8(..cases) == 0
    }

    pub fn is_reckless(&mut self) -> bool {
        self.rng.u8(..100) < self.recklessness
    }

    pub fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}_{}", self.names)
    }

    pub fn place(&mut self, label: &str) {
        self.text.extend([label, ":\n"]);
    }

    pub fn some_type(&mut self) -> ValType {
        *pick(self.rng, &self.plan.types)
    }

    /// One of `choices` that the program uses, or else the first.
    pub fn some_type_of(&mut self, choices: &[ValType]) -> ValType {
        Some(self.some_type()).filter(|ty| choices.contains(ty)).unwrap_or(choices[0])
    }

    pub fn literal(&mut self, ty: ValType) -> Operand {
        Operand { ty, text: values::literal(self.rng, ty) }
    }

    pub fn operand(&mut self, ty: ValType) -> Operand {
        if self.one_in(3) { self.literal(ty) } else { self.register(ty) }
    }

    /// A literal only if there is no register of the type.
    pub fn register(&mut self, ty: ValType) -> Operand {
        let recent = &self.temporaries[self.temporaries.len().saturating_sub(6)..];
        let mut pools = [&self.variables[..], &self.variables, &self.constants, &self.constants, recent];
        self.rng.shuffle(&mut pools);
        pools.iter().find_map(|pool| of_type(self.rng, pool, ty)).unwrap_or_else(|| self.literal(ty))
    }

    /// For an operand that makes an operation worth moving out of a loop.
    pub fn invariant(&mut self, ty: ValType) -> Operand {
        of_type(self.rng, &self.constants, ty).filter(|_| !self.one_in(4)).unwrap_or_else(|| self.register(ty))
    }

    pub fn variable(&mut self, ty: ValType) -> Option<Operand> {
        of_type(self.rng, &self.variables, ty)
    }

    pub fn temporary(&mut self, ty: ValType, value: &str) -> Operand {
        let text = self.name("t");
        emit!(self, "{text}: {ty} = {value}");
        Operand { ty, text }
    }

    /// The same value, or the one NaN. The shrinker cannot remove this and keep the use, which alone names it.
    pub fn canonical(&mut self, value: &Operand) -> Operand {
        let Operand { ty: ty @ (F32 | F64), text } = value else { return value.clone() };
        let is_number = self.temporary(I32, &format!("{ty}.eq {text}, {text}"));
        self.temporary(*ty, &format!("select {text}, nan, {}", is_number.text))
    }

    /// Gives a value a bearing on the function's results.
    pub fn consume(&mut self, value: Operand) {
        let Operand { ty, text } = &value;
        match self.variable(*ty).map(|variable| variable.text) {
            Some(variable) if variable != "digest" && (ty.is_reference() || self.one_in(3)) => {
                emit!(self, "{variable} = {text}");
            }
            Some(variable) if matches!(ty, I32 | I64) || self.one_in(2) => {
                emit!(self, "{variable} = {ty}.{} {variable}, {text}", pick(self.rng, &["add", "sub"]));
            }
            _ => self.digest(&value),
        }
        self.temporaries.push(value);
    }

    fn digest(&mut self, value: &Operand) {
        let mut bits = self.canonical(value);
        while bits.ty != I32 {
            let text = &bits.text;
            bits = match bits.ty {
                F32 => self.temporary(I32, &format!("i32.reinterpret_f32 {text}")),
                F64 => self.temporary(I64, &format!("i64.reinterpret_f64 {text}")),
                I64 => {
                    let high = self.temporary(I64, &format!("i64.shr_u {text}, 31"));
                    let folded = self.temporary(I64, &format!("i64.add {text}, {}", high.text));
                    self.temporary(I32, &format!("i32.wrap_i64 {}", folded.text))
                }
                _ => self.temporary(I32, &format!("ref.is_null {text}")),
            };
        }
        emit!(self, "digest = i32.mul digest, 31");
        emit!(self, "digest = i32.add digest, {}", bits.text);
    }
}

fn of_type(rng: &mut Rng, pool: &[Operand], ty: ValType) -> Option<Operand> {
    rng.choice(pool.iter().filter(|operand| operand.ty == ty).collect::<Vec<_>>()).cloned()
}
