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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operand(u32);

impl Operand {
    const LITERAL: u32 = 1 << 31;

    pub fn reg(self) -> Option<Reg> {
        (self.0 < Self::LITERAL).then_some(Reg(self.0))
    }
}

impl From<Reg> for Operand {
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
    result_count: u16,
    arg_count: u16,
    first_operand: u32,
    /// As [`Info::immediates`](super::Info::immediates) describes them; zero where there is none.
    pub imm: [u32; 2],
    /// Where the instruction came from, for errors and backtraces: a byte offset, or a line of text.
    pub position: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Body {
    pub regs: Vec<ValType>,
    pub code: Vec<Inst>,
    /// The labels of all table jumps.
    pub targets: Vec<u32>,
    operands: Vec<Operand>,
    literals: Vec<Const>,
}

impl Body {
    pub fn add_reg(&mut self, ty: ValType) -> Reg {
        self.regs.push(ty);
        Reg(self.regs.len() as u32 - 1)
    }

    #[inline]
    pub fn literal(&mut self, literal: Const) -> Operand {
        self.literals.push(literal);
        Operand(Operand::LITERAL | (self.literals.len() as u32 - 1))
    }

    /// Appends an instruction. All arguments are read before any result is written, and results are written in order.
    #[inline]
    pub fn push(&mut self, op: Op, results: &[Reg], args: &[Operand], imm: [u32; 2], position: u32) {
        let count = |len| u16::try_from(len).expect("the number of operands is checked against the limit first");
        let first_operand = self.operands.len() as u32;
        // There are too few for a bulk copy to pay.
        results.iter().for_each(|&reg| self.operands.push(reg.into()));
        args.iter().for_each(|&arg| self.operands.push(arg));
        let (result_count, arg_count) = (count(results.len()), count(args.len()));
        self.code.push(Inst { op, result_count, arg_count, first_operand, imm, position });
    }

    #[inline]
    pub fn results(&self, inst: &Inst) -> impl ExactSizeIterator<Item = Reg> + DoubleEndedIterator + '_ {
        self.operands[inst.first_operand as usize..][..inst.result_count.into()].iter().map(|operand| Reg(operand.0))
    }

    #[inline]
    pub fn args(&self, inst: &Inst) -> &[Operand] {
        &self.operands[inst.first_operand as usize + usize::from(inst.result_count)..][..inst.arg_count.into()]
    }

    /// Sends the last result of the last instruction to another register.
    pub fn redirect_last_result(&mut self, reg: Reg) {
        let inst = self.code.last().expect("there is an instruction");
        self.operands[inst.first_operand as usize + usize::from(inst.result_count) - 1] = reg.into();
    }

    #[inline]
    pub fn source(&self, operand: Operand) -> Source {
        match operand.reg() {
            Some(reg) => Source::Reg(reg),
            None => Source::Const(self.literals[(operand.0 - Operand::LITERAL) as usize]),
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
        self.code.len() + self.operands.len() + self.targets.len()
    }

    /// Makes room for about this many more instructions.
    pub fn reserve(&mut self, instructions: usize) {
        self.code.reserve(instructions);
        self.operands.reserve(instructions * 5 / 2);
        self.literals.reserve(instructions / 2);
    }

    /// Gives back the room that was reserved for growth.
    pub fn shrink_to_fit(&mut self) {
        self.code.shrink_to_fit();
        self.operands.shrink_to_fit();
        self.literals.shrink_to_fit();
    }
}
