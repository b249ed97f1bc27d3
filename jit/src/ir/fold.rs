//! Constant folding and algebraic simplification of one instruction, by looking at its arguments' definitions.
//!
//! A rule gives an existing value, or rewrites the instruction in place; it creates nothing but constants. No rule
//! removes a trap: an argument that could trap stays where it is, used or not.
//!
//! In canonical form a constant is the last argument, and subtracting one is adding its negation.

use std::hint::select_unpredictable;

use hotphi_vm::bytecode::semantics;

use super::{Block, Cond, Function, Inst, Op, Scalar, Type, Value};

enum Folded {
    Same,
    /// The instruction was rewritten, and other rules may now apply.
    Changed,
    Is(Value),
}
use Folded::{Changed, Is, Same};

impl Function<'_> {
    /// Simplifies an instruction whose arguments are not aliases. Gives the value that it equals, if there is one.
    #[inline(always)]
    pub fn fold(&mut self, inst: &mut Inst) -> Option<Value> {
        loop {
            let folded = match inst.op {
                Op::Select => self.fold_select(inst),
                Op::Branch => self.fold_condition(inst),
                Op::Store(op) => self.fold_store(inst, op),
                Op::Scalar(op) => self.evaluate(inst).unwrap_or_else(|| self.fold_conversion(inst, op)),
                Op::Truncate(_) => self.evaluate(inst).unwrap_or(Same),
                Op::MulHighS | Op::MulHighU => Same,
                op if op.is_arithmetic() && inst.arity == 2 => self.fold_integer(inst),
                _ => Same,
            };
            match folded {
                Same => {
                    inst.is_folded = true;
                    return None;
                }
                Changed => {}
                Is(value) => return Some(value),
            }
        }
    }

    /// Adds an instruction to a block, unless it equals a value that there is.
    #[inline]
    pub fn append_folded(&mut self, block: Block, mut inst: Inst) -> Value {
        self.fold(&mut inst).unwrap_or_else(|| self.append(block, inst))
    }

    /// The result of arithmetic on the arguments that `bits_of` gives, unless it traps.
    pub fn evaluate_with(&self, inst: &Inst, mut bits_of: impl FnMut(Value) -> Option<u64>) -> Option<u64> {
        let op = inst.op.to_scalar(self[*inst.args.first().filter(|_| matches!(inst.arity, 1 | 2))?].ty)?;
        semantics::evaluate(op, bits_of(inst.args[0])?, if inst.arity == 2 { bits_of(inst.args[1])? } else { 0 }).ok()
    }

    /// `None` unless all the arguments are constants.
    #[inline]
    fn evaluate(&mut self, inst: &Inst) -> Option<Folded> {
        let is_constant = |arg: Value| arg == Value::NONE || self[arg].op == Op::Const;
        (is_constant(inst.args[0]) && is_constant(inst.args[1])).then(|| {
            self.evaluate_with(inst, |arg| self.as_constant(arg)).map_or(Same, |bits| Is(self.constant(inst.ty, bits)))
        })
    }

    /// The operation and first argument of a value whose second argument is a constant, and that constant.
    #[inline]
    pub fn with_constant(&self, value: Value) -> Option<(Op, Value, u64)> {
        let inst = &self[value];
        let is_binary = (inst.arity == 2) & inst.op.is_arithmetic();
        Some((inst.op, inst.args[0], self.as_constant(select_unpredictable(is_binary, inst.args[1], Value::NONE))?))
    }

    fn rewrite(inst: &mut Inst, op: Op, args: &[Value]) -> Folded {
        *inst = Inst::new(op, inst.ty, args).at(inst.origin);
        Changed
    }

    fn rewrite_with(&mut self, inst: &mut Inst, op: Op, value: Value, constant: u64) -> Folded {
        let constant = self.constant(self[value].ty, constant);
        Self::rewrite(inst, op, &[value, constant])
    }

    fn fold_integer(&mut self, inst: &mut Inst) -> Folded {
        let [a, b, _] = inst.args;
        match (inst.op, self.as_constant(b)) {
            (_, Some(_)) if let Some(evaluated) = self.evaluate(inst) => evaluated,
            (Op::Compare(cond), Some(constant)) => self.fold_comparison(inst, cond, constant),
            (_, Some(constant)) => self.fold_with_constant(inst, constant),
            (Op::Compare(cond), _) if self[a].op == Op::Const => {
                Self::rewrite(inst, Op::Compare(cond.swapped()), &[b, a])
            }
            (op, _) if self[a].op == Op::Const && op.commutes() => Self::rewrite(inst, op, &[b, a]),
            (Op::Sub | Op::Xor, _) if a == b => Is(self.constant(inst.ty, 0)),
            (Op::And | Op::Or, _) if a == b => Is(a),
            (Op::Compare(cond), _) if a == b => {
                let holds = matches!(cond, Cond::Eq | Cond::LeS | Cond::GeS | Cond::LeU | Cond::GeU);
                Is(self.constant(Type::I32, holds.into()))
            }
            (Op::Shl | Op::ShrS | Op::ShrU | Op::Rotl | Op::Rotr, _) => match self.with_constant(b) {
                // The shift masks its count anyway.
                Some((Op::And, count, mask)) if !mask & u64::from(inst.ty.width() - 1) == 0 => {
                    Self::rewrite(inst, inst.op, &[a, count])
                }
                _ => Same,
            },
            (Op::Add, _) if self[b].op == Op::Sub && self.as_constant(self[b].args[0]) == Some(0) => {
                Self::rewrite(inst, Op::Sub, &[a, self[b].args[1]])
            }
            _ => Same,
        }
    }

    fn fold_with_constant(&mut self, inst: &mut Inst, constant: u64) -> Folded {
        let (ty, a) = (inst.ty, inst.args[0]);
        let (all, width) = (ty.mask(), u64::from(ty.width()));
        let is_shift = matches!(inst.op, Op::Shl | Op::ShrS | Op::ShrU | Op::Rotl | Op::Rotr);
        match (inst.op, self.with_constant(a)) {
            (op, _) if is_shift && constant >= width => self.rewrite_with(inst, op, a, constant % width),
            (op, _) if constant == 0 && (is_shift || matches!(op, Op::Add | Op::Or | Op::Xor)) => Is(a),
            (Op::Mul, _) if constant == 0 => Is(inst.args[1]),
            (Op::DivS, _) if constant == 1 => Is(a),
            (Op::RemS, _) if constant == 1 || constant == all => Is(self.constant(ty, 0)),
            (Op::Or, _) if constant == all => Is(inst.args[1]),
            (Op::Sub, _) => self.rewrite_with(inst, Op::Add, a, constant.wrapping_neg()),
            (Op::Rotr, _) => self.rewrite_with(inst, Op::Rotl, a, width - constant),
            (Op::Mul, _) if constant.is_power_of_two() => self.rewrite_with(inst, Op::Shl, a, constant.ilog2().into()),
            (Op::DivU, _) if constant.is_power_of_two() => {
                self.rewrite_with(inst, Op::ShrU, a, constant.ilog2().into())
            }
            (Op::RemU, _) if constant.is_power_of_two() => self.rewrite_with(inst, Op::And, a, constant - 1),
            (Op::DivS | Op::DivU | Op::RemS | Op::RemU, _) => {
                inst.is_safe |= constant != 0 && (inst.op != Op::DivS || constant != all);
                Same
            }
            (Op::Add, Some((Op::Add, x, inner))) => self.rewrite_with(inst, Op::Add, x, inner.wrapping_add(constant)),
            (Op::Mul, Some((Op::Mul, x, inner))) => self.rewrite_with(inst, Op::Mul, x, inner.wrapping_mul(constant)),
            (Op::And, Some((Op::And, x, inner))) => self.rewrite_with(inst, Op::And, x, inner & constant),
            (Op::Or, Some((Op::Or, x, inner))) => self.rewrite_with(inst, Op::Or, x, inner | constant),
            (Op::Xor, Some((Op::Xor, x, inner))) => self.rewrite_with(inst, Op::Xor, x, inner ^ constant),
            (op @ (Op::Shl | Op::ShrS | Op::ShrU), Some((inner_op, x, inner)))
                if inner_op == op && inner < width && inner + constant < width =>
            {
                self.rewrite_with(inst, op, x, inner + constant)
            }
            (Op::ShrS, Some((Op::Shl, x, inner))) if inner == constant => match (ty, width - constant) {
                (Type::I32, 8) => Self::rewrite(inst, Op::Scalar(Scalar::I32Extend8S), &[x]),
                (Type::I32, 16) => Self::rewrite(inst, Op::Scalar(Scalar::I32Extend16S), &[x]),
                (Type::I64, 32) => Self::rewrite(inst, Op::Scalar(Scalar::I64Extend32S), &[x]),
                _ => Same,
            },
            (Op::And, _) => match self.possible_bits(a) {
                bits if bits & !constant == 0 => Is(a),
                bits if bits & constant == 0 => Is(self.constant(ty, 0)),
                _ => Same,
            },
            (Op::Xor, _) if constant == 1 => match self[a] {
                Inst { op: Op::Compare(cond), args, .. } => {
                    Self::rewrite(inst, Op::Compare(cond.negated()), &args[..2])
                }
                _ => Same,
            },
            _ => Same,
        }
    }

    fn fold_comparison(&mut self, inst: &mut Inst, cond: Cond, constant: u64) -> Folded {
        let a = inst.args[0];
        let Inst { op: inner, args, .. } = self[a];
        match (cond, constant, inner) {
            (Cond::LtU | Cond::GeU, 0, _) => Is(self.constant(Type::I32, (cond == Cond::GeU).into())),
            (Cond::LeU, 0, _) | (Cond::LtU, 1, _) => self.rewrite_with(inst, Op::Compare(Cond::Eq), a, 0),
            (Cond::GtU, 0, _) | (Cond::GeU, 1, _) => self.rewrite_with(inst, Op::Compare(Cond::Ne), a, 0),
            (Cond::Ne, 0, Op::Compare(_)) | (Cond::Eq, 1, Op::Compare(_)) => Is(a),
            (Cond::Eq, 0, Op::Compare(inner)) => Self::rewrite(inst, Op::Compare(inner.negated()), &args[..2]),
            (Cond::Eq | Cond::Ne, 0, Op::EXTEND_U | Op::EXTEND_S) => self.rewrite_with(inst, inst.op, args[0], 0),
            _ => Same,
        }
    }

    fn fold_conversion(&mut self, inst: &mut Inst, op: Scalar) -> Folded {
        use Scalar::*;
        let a = inst.args[0];
        let Inst { op: inner, args: [x, ..], .. } = self[a];
        match (op, inner) {
            (I32Eqz | I64Eqz, _) => self.rewrite_with(inst, Op::Compare(Cond::Eq), a, 0),
            (I32WrapI64, Op::EXTEND_U | Op::EXTEND_S)
            | (I32ReinterpretF32, Op::Scalar(F32ReinterpretI32))
            | (F32ReinterpretI32, Op::Scalar(I32ReinterpretF32))
            | (I64ReinterpretF64, Op::Scalar(F64ReinterpretI64))
            | (F64ReinterpretI64, Op::Scalar(I64ReinterpretF64)) => Is(x),
            (I32Extend8S | I32Extend16S, Op::Load(I32Load8S)) | (I32Extend16S, Op::Load(I32Load16S)) => Is(a),
            (I64ExtendI32S, _) if self.possible_bits(a) >> 31 == 0 => Self::rewrite(inst, Op::EXTEND_U, &[a]),
            _ => Same,
        }
    }

    /// The first argument matters only as zero or not.
    fn fold_condition(&mut self, inst: &mut Inst) -> Folded {
        match self.with_constant(inst.args[0]) {
            Some((Op::Compare(Cond::Ne), x, 0)) if self[x].ty == Type::I32 => {
                inst.args[0] = x;
                Changed
            }
            _ => Same,
        }
    }

    fn fold_select(&mut self, inst: &mut Inst) -> Folded {
        let [condition, yes, no] = inst.args;
        match (self.as_constant(condition), self.as_constant(yes), self.as_constant(no)) {
            _ if yes == no => Is(yes),
            (Some(condition), ..) => Is(if condition != 0 { yes } else { no }),
            (_, Some(1), Some(0)) if inst.ty == Type::I32 => {
                self.rewrite_with(inst, Op::Compare(Cond::Ne), condition, 0)
            }
            (_, Some(0), Some(1)) if inst.ty == Type::I32 => {
                self.rewrite_with(inst, Op::Compare(Cond::Eq), condition, 0)
            }
            _ => self.fold_condition(inst),
        }
    }

    /// A narrow store needs no mask on its value.
    fn fold_store(&mut self, inst: &mut Inst, op: Scalar) -> Folded {
        let stored = u64::MAX >> (64 - 8 * op.info().width);
        match self.with_constant(inst.args[1]) {
            Some((Op::And, x, mask)) if mask & stored == stored => {
                inst.args[1] = x;
                Changed
            }
            _ => Same,
        }
    }
}
