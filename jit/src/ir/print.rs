//! Prints the IR. Values are numbered in the order of their definitions, so that equal functions print alike.
//! With `{:#}` they keep their own numbers, which last from one pass to the next.
//!
//! ```text
//! b0:
//!     v0: i32 = param #0
//!     branch v0 -> b1*90, b2*10
//! b1:
//!     v1: i32 = div_u safe 7:i32, v0
//! ```

use std::fmt::{self, Display, Formatter};

use super::{Cond, Function, Op, Type, Value};
use crate::index::Table;

impl Type {
    pub const ALL: [(Type, &str); 5] =
        [(Type::Void, "void"), (Type::I32, "i32"), (Type::I64, "i64"), (Type::F32, "f32"), (Type::F64, "f64")];
}

impl Display for Type {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(Type::ALL[*self as usize].1)
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Op::Compare(cond) => Cond::ALL[cond as usize].1,
            Op::Scalar(op) | Op::Truncate(op) | Op::Load(op) | Op::Store(op) => op.name(),
            Op::Builtin(op) => return write!(f, "builtin.{}", op.name()),
            plain => Op::PLAIN.iter().find(|&&(op, _)| op == plain).expect("the rest are plain").1,
        })
    }
}

impl Display for Function<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut numbers = Table::filled(self.insts.len(), Value::NONE);
        let results = self.blocks.keys().flat_map(|block| self.contents(block)).filter(|&v| self[v].ty != Type::Void);
        (0..)
            .zip(results)
            .for_each(|(number, value)| numbers[value] = if f.alternate() { value } else { Value(number) });
        let operand = |value: Value| {
            let (constant, ty, number) = (self.as_constant(value), self[value].ty, numbers[value]);
            fmt::from_fn(move |f| match constant {
                Some(bits) if ty.is_float() => write!(f, "{bits:#x}:{ty}"),
                Some(bits) => write!(f, "{}:{ty}", ty.signed(bits)),
                None => write!(f, "{number:?}"),
            })
        };

        for block in self.blocks.keys() {
            writeln!(f, "{block:?}:")?;
            for value in self.contents(block) {
                let inst = &self[value];
                f.write_str("    ")?;
                if inst.ty != Type::Void {
                    write!(f, "{}: {} = ", operand(value), inst.ty)?;
                }
                write!(f, "{}{}", inst.op, if inst.is_safe { " safe" } else { "" })?;
                match inst.op {
                    Op::Switch => self.cases[inst.imm as usize].iter().try_for_each(|case| write!(f, " #{case}"))?,
                    op if inst.imm != 0 || matches!(op, Op::Param | Op::Call) => write!(f, " #{}", inst.imm)?,
                    _ => {}
                }
                let mut args: Vec<_> = self.args(value).iter().enumerate().collect();
                if inst.op == Op::Phi {
                    args.sort_by_key(|&(nth, _)| self[block].preds[nth].block);
                }
                for (printed, (nth, &arg)) in args.into_iter().enumerate() {
                    f.write_str(if printed == 0 { " " } else { ", " })?;
                    if inst.op == Op::Phi {
                        write!(f, "{:?} ", self[block].preds[nth].block)?;
                    }
                    write!(f, "{}", operand(arg))?;
                }
                for (nth, edge) in self[block].succs.iter().enumerate().filter(|_| inst.op.is_terminator()) {
                    write!(f, "{}{:?}", if nth == 0 { " -> " } else { ", " }, edge.block)?;
                    if edge.count > 0.0 && inst.op != Op::Jump {
                        write!(f, "*{:.0}", edge.count)?;
                    }
                }
                writeln!(f)?;
            }
        }
        Ok(())
    }
}
