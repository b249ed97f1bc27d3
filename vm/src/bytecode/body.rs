//! The code of one function.
//!
//! Every instruction has the same shape, so that tools need no case for each opcode: results, arguments and up to two
//! immediates. Control passes to the next instruction unless the opcode says otherwise, and never off the end.

use super::{Op, ValType};

/// A typed variable of a function. The parameters come first; the others start as zero or null.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reg(pub u32);

impl Reg {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A literal. A 32-bit value has its upper bits clear, and the only literal reference is null, which is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Const {
    pub ty: ValType,
    pub bits: u64,
}

/// A register or a literal of one [`Body`], packed. [`Body::source`] unpacks it.
///
/// The top two bits say what the others are: a register, an index into the body's literals, or a small integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operand(u32);

impl Operand {
    const LITERAL: u32 = 1 << 30;
    const SMALL_I32: u32 = 2 << 30;
    const SMALL_I64: u32 = 3 << 30;
    /// Fills the unused places of an instruction. It is no register.
    const ABSENT: Operand = Operand(u32::MAX);

    #[inline]
    pub fn reg(self) -> Option<Reg> {
        (self.0 < Self::LITERAL).then_some(Reg(self.0))
    }

    /// The index of a register, or else `limit`, which is above them all.
    #[inline]
    pub(super) fn reg_or(self, limit: usize) -> usize {
        limit.min(self.0 as usize)
    }

    #[inline]
    fn small(number: i64, tag: u32) -> Option<Operand> {
        (-1 << 29..1 << 29).contains(&number).then_some(Operand(tag | number as u32 & (Self::LITERAL - 1)))
    }
}

impl From<Reg> for Operand {
    #[inline]
    fn from(reg: Reg) -> Self {
        assert!(reg.0 < Self::LITERAL, "a register's number is checked against the limit first");
        Operand(reg.0)
    }
}

/// Where an argument comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Reg(Reg),
    Const(Const),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inst {
    pub op: Op,
    /// How many of the last three `operands` are arguments, or `POOLED`.
    arity: u8,
    /// The result, and the arguments.
    operands: [Operand; 4],
    /// As [`Info::immediates`](super::Info::immediates) describes them; zero where there is none.
    pub imm: [u32; 2],
    /// Where the instruction came from, for errors and backtraces: a byte offset, or a line of text.
    pub position: u32,
}

impl Inst {
    /// There are more operands than fit. `operands` has their start in the body's pool, and the two counts.
    const POOLED: u8 = u8::MAX;

    /// The result and the arguments, with places that are no register to spare, unless there are too many.
    #[inline]
    pub(super) fn few_operands(&self) -> Option<[Operand; 4]> {
        (self.arity != Self::POOLED).then_some(self.operands)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Body {
    pub regs: Vec<ValType>,
    pub code: Vec<Inst>,
    /// The labels of all table jumps.
    pub targets: Vec<u32>,
    pool: Vec<Operand>,
    operand_count: usize,
    literals: Vec<Const>,
}

impl Body {
    pub fn add_reg(&mut self, ty: ValType) -> Reg {
        self.regs.push(ty);
        Reg(self.regs.len() as u32 - 1)
    }

    #[inline(always)]
    pub fn literal(&mut self, literal: Const) -> Operand {
        let small = match literal.ty {
            ValType::I32 if literal.bits >> 32 == 0 => Operand::small((literal.bits as i32).into(), Operand::SMALL_I32),
            ValType::I64 => Operand::small(literal.bits as i64, Operand::SMALL_I64),
            _ => None,
        };
        small.unwrap_or_else(|| {
            self.literals.push(literal);
            Operand(Operand::LITERAL | (self.literals.len() as u32 - 1))
        })
    }

    /// Appends an instruction. All arguments are read before any result is written, and results are written in order.
    #[inline(always)]
    pub fn push(&mut self, op: Op, results: &[Reg], args: &[Operand], imm: [u32; 2], position: u32) {
        let (arity, operands) = if results.len() <= 1 && args.len() <= 3 {
            let arg = |nth: usize| args.get(nth).copied().unwrap_or(Operand::ABSENT);
            (args.len() as u8, [results.first().map_or(Operand::ABSENT, |&reg| reg.into()), arg(0), arg(1), arg(2)])
        } else {
            let run = [self.pool.len(), results.len(), args.len(), 0].map(|number| Operand(number as u32));
            self.pool.extend(results.iter().map(|&reg| Operand::from(reg)).chain(args.iter().copied()));
            (Inst::POOLED, run)
        };
        self.operand_count += results.len() + args.len();
        self.code.push(Inst { op, arity, operands, imm, position });
    }

    /// Removes the last instruction.
    pub fn pop(&mut self) {
        let last = self.code.pop().expect("there is an instruction");
        let operands = self.results(&last).len() + self.args(&last).len();
        self.operand_count -= operands;
    }

    #[inline]
    pub fn results<'a>(&'a self, inst: &'a Inst) -> impl ExactSizeIterator<Item = Reg> + DoubleEndedIterator + 'a {
        let results = match inst.operands {
            [Operand(start), Operand(count), ..] if inst.arity == Inst::POOLED => {
                &self.pool[start as usize..][..count as usize]
            }
            [result, ..] => &inst.operands[..usize::from(result != Operand::ABSENT)],
        };
        results.iter().map(|operand| Reg(operand.0))
    }

    #[inline]
    pub fn args<'a>(&'a self, inst: &'a Inst) -> &'a [Operand] {
        inst.operands[1..].get(..inst.arity.into()).unwrap_or_else(|| {
            let [start, results, args, _] = inst.operands.map(|number| number.0 as usize);
            &self.pool[start + results..][..args]
        })
    }

    /// Sends the last result of the last instruction to another register.
    #[inline]
    pub fn redirect_last_result(&mut self, reg: Reg) {
        match self.code.last_mut().expect("there is an instruction") {
            Inst { arity: Inst::POOLED, operands: [Operand(start), Operand(count), ..], .. } => {
                self.pool[(*start + *count) as usize - 1] = reg.into();
            }
            Inst { operands: [result, ..], .. } => *result = reg.into(),
        }
    }

    #[inline(always)]
    pub fn source(&self, Operand(packed): Operand) -> Source {
        let small = (packed << 2) as i32 >> 2;
        match packed {
            ..Operand::LITERAL => Source::Reg(Reg(packed)),
            Operand::LITERAL..Operand::SMALL_I32 => Source::Const(self.literals[small as usize]),
            Operand::SMALL_I32..Operand::SMALL_I64 => {
                Source::Const(Const { ty: ValType::I32, bits: small as u32 as u64 })
            }
            _ => Source::Const(Const { ty: ValType::I64, bits: small as u64 }),
        }
    }

    pub fn type_of(&self, operand: Operand) -> ValType {
        match self.source(operand) {
            Source::Reg(reg) => self.regs[reg.index()],
            Source::Const(literal) => literal.ty,
        }
    }

    /// The instructions that `inst` can jump to. A table jump's default is last.
    #[inline]
    pub fn labels<'a>(&'a self, inst: &'a Inst) -> &'a [u32] {
        match inst.op {
            Op::Jump | Op::JumpIf | Op::JumpUnless => &inst.imm[..1],
            Op::JumpTable => &self.targets[inst.imm[0] as usize..][..inst.imm[1] as usize],
            _ => &[],
        }
    }

    /// Replaces each label, in the order of the code, for a front end that wrote its own numbers at first.
    pub fn relabel<E>(&mut self, mut resolve: impl FnMut(u32) -> Result<u32, E>) -> Result<(), E> {
        for inst in &mut self.code {
            let labels = match inst.op {
                Op::Jump | Op::JumpIf | Op::JumpUnless => &mut inst.imm[..1],
                Op::JumpTable => &mut self.targets[inst.imm[0] as usize..][..inst.imm[1] as usize],
                _ => continue,
            };
            labels.iter_mut().try_for_each(|label| resolve(*label).map(|target| *label = target))?;
        }
        Ok(())
    }

    /// The instructions, operands and table-jump labels, together.
    pub fn size(&self) -> usize {
        self.code.len() + self.operand_count + self.targets.len()
    }

    /// Whether it makes no call that returns to it.
    pub fn is_leaf(&self) -> bool {
        !self.code.iter().any(|inst| matches!(inst.op, Op::Call | Op::CallIndirect))
    }

    /// Gives back the room that was reserved for growth.
    pub fn shrink_to_fit(&mut self) {
        self.code.shrink_to_fit();
        self.pool.shrink_to_fit();
        self.literals.shrink_to_fit();
    }
}
