//! One function while it is written: its registers, its labels, and the appending of an instruction.

use hotphi_vm::bytecode::{self as vm, Body, Op};
use hotphi_vm::limits::{self, Limit};

use super::handles::{FuncId, Handle, Label, Mistake, Operand, Owner, Reg, Value};
use crate::ValType;

/// The instructions of one function, from [`ModuleBuilder::code`](super::ModuleBuilder::code).
///
/// It does not borrow the module, so more can be declared while it is written, and several can be open at once. An
/// instruction's method takes what it works on, then its results, then its arguments. The last instruction must not
/// fall through: end with [`Code::ret`], a jump, a tail call or [`Code::unreachable`].
#[derive(Debug)]
#[must_use = "give it to `ModuleBuilder::define`"]
pub struct Code {
    pub(super) function: FuncId,
    pub(super) mistake: Mistake,
    /// The types of its indirect calls, whose immediates index this list until the function is defined.
    pub(super) callee_types: Vec<vm::FuncType>,
    module: Owner,
    owner: Owner,
    ty: vm::FuncType,
    body: Body,
    /// Where each label is bound. Jumps index this list until the function is defined.
    labels: Vec<Option<u32>>,
    position: u32,
}

impl Code {
    pub(super) fn new(module: Owner, function: FuncId, ty: vm::FuncType) -> Code {
        let mut body = Body::default();
        body.regs.clone_from(&ty.params);
        let (mistake, callee_types, labels) = Default::default();
        Code { function, mistake, callee_types, module, owner: Owner::new(), ty, body, labels, position: 0 }
    }

    /// The register that holds a parameter, counted from 0.
    pub fn param(&mut self, index: usize) -> Reg {
        if index >= self.ty.params.len() {
            self.mistake.note(format!("there is no parameter {index}: the function has {}", self.ty.params.len()));
        }
        Reg(self.owner.handle(index))
    }

    /// A new register. Make as many as is convenient: the compiler keeps only those that are live.
    pub fn reg(&mut self, ty: ValType) -> Reg {
        self.check(limits::REGISTERS, self.body.regs.len() + 1);
        Reg(self.owner.handle(self.body.add_reg(ty.to_vm()).index()))
    }

    /// A new label. Jumps may use it before or after it is bound.
    pub fn label(&mut self) -> Label {
        self.labels.push(None);
        Label(self.owner.handle(self.labels.len() - 1))
    }

    /// Makes `label` stand for the next instruction.
    pub fn bind(&mut self, label: Label) {
        let (index, here) = (self.label_index(label), self.body.code.len() as u32);
        if self.labels.get_mut(index as usize).is_some_and(|place| place.replace(here).is_some()) {
            self.mistake.note(format!("a label is bound again at instruction {here}"));
        }
    }

    /// Sets the line of your source that backtraces give for the instructions from here on.
    pub fn set_line(&mut self, line: u32) {
        self.position = line;
    }

    fn check(&mut self, limit: Limit, count: usize) {
        if let Err(over) = limit.check(count as u64) {
            self.mistake.note(over.message);
        }
    }

    pub(super) fn label_index(&mut self, label: Label) -> u32 {
        self.mistake.index(self.owner, label.0)
    }

    /// Appends an instruction whose immediates are parts of the module.
    pub(super) fn emit(&mut self, op: Op, parts: &[Handle], results: &[Reg], args: &[Operand]) {
        let mut imm = [0; 2];
        imm.iter_mut().zip(parts).for_each(|(imm, &part)| *imm = self.mistake.index(self.module, part));
        self.emit_with(op, imm, results, args);
    }

    pub(super) fn emit_with(&mut self, op: Op, imm: [u32; 2], results: &[Reg], args: &[Operand]) {
        self.check(limits::RESULTS, results.len());
        self.check(limits::ARGUMENTS, args.len());
        if self.mistake.0.is_some() {
            return;
        }
        let mut register = |reg: Reg| vm::Reg(self.mistake.index(self.owner, reg.0));
        let results: Vec<_> = results.iter().copied().map(&mut register).collect();
        let argument = |arg: &Operand| match arg.0 {
            Value::Reg(reg) => register(reg).into(),
            Value::Const(literal) => self.body.literal(literal),
        };
        let args: Vec<_> = args.iter().map(argument).collect();
        self.body.push(op, &results, &args, imm, self.position);
    }

    /// Makes a run of labels for a table jump, and returns its immediates.
    pub(super) fn label_run(&mut self, labels: impl Iterator<Item = Label>) -> [u32; 2] {
        let start = self.body.targets.len();
        self.body.targets.extend(labels.map(|label| self.mistake.index(self.owner, label.0)));
        [start as u32, (self.body.targets.len() - start) as u32]
    }

    /// Appends an indirect call. Its operands say what type the callee must have.
    pub(super) fn emit_indirect(&mut self, op: Op, table: Handle, results: &[Reg], index: Operand, args: &[Operand]) {
        let mut type_of = |operand: Operand| match operand.0 {
            Value::Const(literal) => Some(literal.ty),
            Value::Reg(reg) => self.body.regs.get(self.mistake.index(self.owner, reg.0) as usize).copied(),
        };
        let params = args.iter().copied().filter_map(&mut type_of).collect();
        let given = match op.falls_through() {
            true => results.iter().filter_map(|&reg| type_of(reg.into())).collect(),
            false => self.ty.results.clone(),
        };
        let imm = [self.callee_types.len() as u32, self.mistake.index(self.module, table)];
        self.callee_types.push(vm::FuncType { params, results: given });
        self.emit_with(op, imm, results, &[args, &[index]].concat());
    }

    /// The body with its labels filled in, or the first mistake.
    pub(super) fn take_body(&mut self) -> Result<Body, String> {
        self.mistake.0.take().map_or(Ok(()), Err)?;
        self.body.relabel(|label| self.labels[label as usize].ok_or("a jump goes to a label that is never bound"))?;
        Ok(std::mem::take(&mut self.body))
    }
}
