//! Writes a function down after each stage.

use std::fmt::Write;

use hotphi_vm::Trap;
use hotphi_vm::runtime::Module;
use hotphi_vm::tiering::{Refusal, Request};

use super::changes::{Line, Snapshot};
use super::observe;
use crate::Jit;
use crate::ir::Value;
use crate::pipeline::{Output, Stage};
use crate::regalloc::{Allocation, Edit, Place, Problem};
use crate::x64::inst::{Base, Op, Right};
use crate::x64::registers::Register;

pub struct Listing {
    pub steps: Vec<Step>,
    /// The machine instructions with the place of each operand, and the allocator's moves between them.
    pub allocation: String,
    pub code: MachineCode,
}

/// The IR after its construction, or after a pass.
pub struct Step {
    pub name: &'static str,
    pub lines: Vec<Line>,
    /// What the pass had to say of its decisions.
    pub remarks: Vec<String>,
    /// Whether the pass left work undone because of what it would have cost.
    pub is_over_budget: bool,
}

/// Code that is not linked.
pub struct MachineCode {
    /// The instructions, and then the constants and jump tables that they refer to.
    pub bytes: Vec<u8>,
    /// The end of each instruction that leads to one of the module's functions, and that function.
    pub calls: Vec<(u32, u32)>,
    /// The start of each instruction that can trap, in order.
    pub traps: Vec<(u32, Trap)>,
}

pub fn list(jit: &Jit, module: &Module, request: Request) -> Result<Listing, Refusal> {
    let (mut steps, mut earlier, mut allocation) = (Vec::new(), None, String::new());
    let Output { assembled, skipped_passes, .. } = observe(jit, module, request, &mut |stage| match stage {
        Stage::Ir(name, unit) => {
            let (now, remarks) = (Snapshot::of(&unit.function), unit.remarks.replace(Vec::new()).unwrap_or_default());
            steps.push(Step {
                name,
                lines: now.since(earlier.as_ref().unwrap_or(&now)),
                remarks,
                is_over_budget: false,
            });
            earlier = Some(now);
        }
        Stage::Allocated(problem, allocated) => allocation = Allocated { problem, allocation: allocated }.text(),
        Stage::Selected | Stage::Emitted => {}
    })?;
    steps.iter_mut().for_each(|step| step.is_over_budget = skipped_passes.contains(&step.name));
    let traps = assembled.sites.iter().filter_map(|site| Some((site.offset, site.trap?))).collect();
    Ok(Listing { steps, allocation, code: MachineCode { bytes: assembled.code.bytes, calls: assembled.links, traps } })
}

struct Allocated<'a> {
    problem: &'a Problem<'a>,
    allocation: &'a Allocation,
}

impl Allocated<'_> {
    fn text(&self) -> String {
        let (Problem { function, cfg, machine, .. }, mut text) = (self.problem, String::new());
        for block in function.blocks.keys() {
            _ = writeln!(text, "{block:?}:  ; frequency {:.2}", cfg.frequency[block]);
            for (at, _) in machine.insts_of(block) {
                self.allocation.edits_before(at).for_each(|edit| _ = writeln!(text, "    {}", self.edit(edit)));
                _ = write!(text, "    {}", self.instruction(at));
                for (nth, edge) in function[block].succs.iter().enumerate().filter(|_| at == machine.last_of(block)) {
                    _ = write!(text, "{}{:?}", if nth == 0 { " -> " } else { ", " }, edge.block);
                }
                text.push('\n');
            }
        }
        text
    }

    fn edit(&self, edit: Edit) -> String {
        match edit {
            Edit::Swap(a, b) => format!("swap {}, {}", name(a), name(b)),
            Edit::Move { to, from } => {
                let kind = match (to, from) {
                    (Place::Slot(_), _) => "spill",
                    (_, Place::Slot(_)) => "reload",
                    _ => "copy",
                };
                format!("{kind} {} <- {}", self.place(to), self.place(from))
            }
        }
    }

    fn place(&self, place: Place) -> String {
        match place {
            Place::Register(register) => name(register),
            Place::Slot(slot) => format!("slot{slot}"),
            Place::Constant(value) => self.value(Value(value)),
        }
    }

    fn value(&self, value: Value) -> String {
        let function = self.problem.function;
        let constant = function.insts.lookup(value).and_then(|_| function.as_constant(value));
        constant.map_or_else(|| format!("{value:?}"), |bits| format!("{bits:#x}"))
    }

    fn instruction(&self, at: u32) -> String {
        let (inst, assignment) = (&self.problem.machine.insts[at as usize], self.allocation.assignments[at as usize]);
        let arg = |nth: usize| {
            let value = Some(inst.args[nth]).filter(|&value| value != Value::NONE)?;
            let place =
                assignment.arg(nth).map_or_else(|| Place::Slot(self.allocation.slots.of(value)), Place::Register);
            Some(format!("{value:?}:{}", self.place(place)))
        };
        let right = match inst.right {
            Right::None => None,
            Right::Register | Right::Any => arg(1),
            Right::Imm => Some(inst.imm.to_string()),
            Right::Literal(bits) => Some(format!("{bits:#x}")),
            Right::Memory { base, shift, disp } => {
                let base = match base {
                    Base::Heap => Some("heap".to_owned()),
                    Base::Context => Some("context".to_owned()),
                    Base::None | Base::Value => arg(2),
                };
                let index = arg(1).map(|index| if shift == 0 { index } else { format!("{index} * {}", 1 << shift) });
                let parts: Vec<_> =
                    [base, index, (disp != 0).then(|| disp.to_string())].into_iter().flatten().collect();
                Some(format!("[{}]", parts.join(" + ")))
            }
        };
        let has_imm = match inst.op {
            Op::Store(_) | Op::AluToMemory(..) => inst.args[0] == Value::NONE,
            op => inst.right != Right::Imm && (inst.imm != 0 || matches!(op, Op::Call(_) | Op::TailCall(_))),
        };
        let fixed = self.problem.machine.fixed_args(inst).iter();
        let operands: Vec<_> = ([arg(0), right, has_imm.then(|| format!("#{}", inst.imm))].into_iter().flatten())
            .chain(fixed.map(|&(value, register)| format!("{}:{}", self.value(value), name(register))))
            .collect();
        let result = match inst.result {
            Value::NONE => String::new(),
            result => format!("{result:?}:{} = ", name(assignment.result())),
        };
        format!("{result}{:?} {}", inst.op, operands.join(", ")).trim_end().to_owned()
    }
}

fn name(register: Register) -> String {
    match register.code() {
        code if register.is_float() => format!("xmm{code}"),
        code @ 8.. => format!("r{code}"),
        code => ["rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi"][usize::from(code)].to_owned(),
    }
}
