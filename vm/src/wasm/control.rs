//! Turns WebAssembly's structured control flow into labels and jumps, and checks the types that pass along them.

use super::operands::Operands;
use crate::bytecode::{Body, Op, Operand, ValType};
use crate::limits;

/// A place to jump to. Instructions hold its number until the function is complete.
#[derive(Clone, Copy)]
struct Label(u32);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Block,
    Loop,
    If,
}

/// A block, a loop, an `if`, or the function itself.
struct Construct<'a> {
    label: Label,
    is_loop: bool,
    is_targeted: bool,
    /// Where an `if` goes when its condition is false, until its `else` is met.
    otherwise: Option<Label>,
    /// The last table jump that led here, and the label that it used.
    from_table: Option<(u32, Label)>,
    base: usize,
    params: &'a [ValType],
    results: &'a [ValType],
}

impl<'a> Construct<'a> {
    /// What a branch to it passes.
    fn passed(&self) -> &'a [ValType] {
        if self.is_loop { self.params } else { self.results }
    }
}

/// Each method gives `None` if its operator is invalid where it stands.
pub(super) struct Control<'a> {
    pub stack: Operands,
    constructs: Vec<Construct<'a>>,
    labels: Vec<u32>,
    /// The instructions that hold a label.
    jumps: Vec<u32>,
}

impl<'a> Control<'a> {
    /// Opens a function, which has room for about as many instructions as it will have.
    pub fn new(body: Body, results: &'a [ValType]) -> Self {
        let [labels, jumps] = [(); 2].map(|()| Vec::with_capacity(body.code.capacity() / 4));
        let mut control = Control { stack: Operands::new(body), constructs: Vec::with_capacity(16), labels, jumps };
        control.open(0, &[], results);
        control
    }

    /// Whether the function has met its `end`.
    pub fn is_complete(&self) -> bool {
        self.constructs.is_empty()
    }

    pub fn finish(self) -> Body {
        let (mut body, resolve) = (self.stack.body, |label: &mut u32| *label = self.labels[*label as usize]);
        self.jumps.iter().for_each(|&at| resolve(&mut body.code[at as usize].imm[0]));
        body.targets.iter_mut().for_each(resolve);
        body.shrink_to_fit();
        body
    }

    fn new_label(&mut self) -> Label {
        self.labels.push(0);
        Label(self.labels.len() as u32 - 1)
    }

    fn bind(&mut self, label: Label) {
        self.labels[label.0 as usize] = self.stack.landing();
    }

    #[inline(always)]
    fn jump(&mut self, op: Op, condition: &[Operand], to: Label) {
        self.jumps.push(self.stack.body.code.len() as u32);
        self.stack.emit(op, &[], condition, [to.0, 0]);
    }

    /// Jumps if the condition is as `wanted`.
    #[inline(always)]
    fn jump_on(&mut self, condition: Operand, wanted: bool, to: Label) {
        let (condition, wanted) = self.stack.take_negation(condition).map_or((condition, wanted), |it| (it, !wanted));
        self.jump(if wanted { Op::JumpIf } else { Op::JumpUnless }, &[condition], to);
    }

    #[inline]
    fn open(&mut self, base: usize, params: &'a [ValType], results: &'a [ValType]) -> &mut Construct<'a> {
        let (label, is_loop, is_targeted, otherwise, from_table) = (self.new_label(), false, false, None, None);
        self.stack.floor = base;
        self.constructs.push_mut(Construct {
            label,
            is_loop,
            is_targeted,
            otherwise,
            from_table,
            base,
            params,
            results,
        })
    }

    pub fn begin(&mut self, kind: Kind, params: &'a [ValType], results: &'a [ValType]) -> Option<()> {
        let condition = if kind == Kind::If { Some(self.stack.pop(ValType::I32)?) } else { None };
        let base = self.stack.base_of(params)?;
        self.stack.carry(base);
        let otherwise = condition.map(|condition| {
            let otherwise = self.new_label();
            self.jump_on(condition, false, otherwise);
            otherwise
        });
        let construct = self.open(base, params, results);
        (construct.otherwise, construct.is_loop) = (otherwise, kind == Kind::Loop);
        if let Construct { is_loop: true, label, .. } = *construct {
            self.bind(label);
        }
        Some(())
    }

    /// Whether the innermost construct has its results on the stack, and nothing else.
    fn has_results(&self) -> Option<()> {
        let construct = self.constructs.last()?;
        (self.stack.base_of(construct.results)? == construct.base).then_some(())
    }

    /// `is_reached` says whether control can come to the operator from the one before.
    pub fn begin_else(&mut self, is_reached: bool) -> Option<()> {
        if is_reached {
            self.has_results()?;
            self.branch(0, true)?;
        }
        let construct = self.constructs.last_mut()?;
        let otherwise = construct.otherwise.take()?;
        self.stack.receive(construct.base, construct.params);
        self.bind(otherwise);
        Some(())
    }

    /// What follows is translated even if nothing leads there, since WebAssembly checks its types as if something did.
    pub fn end(&mut self, is_reached: bool) -> Option<()> {
        if is_reached {
            self.has_results()?;
        }
        let Construct { label, is_loop, is_targeted, otherwise, base, params, results, .. } = self.constructs.pop()?;
        let Some(outer) = self.constructs.last() else {
            is_reached.then(|| self.stack.emit_return(base));
            return Some(());
        };
        self.stack.floor = outer.base;
        let is_join = otherwise.is_some() || (is_targeted && !is_loop);
        if is_join && is_reached {
            self.stack.pass(base, base, true);
        }
        if let Some(otherwise) = otherwise {
            // Without an `else`, the parameters are the results, and are in their carriers already.
            (params == results).then(|| self.bind(otherwise))?;
        }
        if is_join {
            self.bind(label);
        }
        if is_join || !is_reached {
            self.stack.receive(base, results);
        }
        Some(())
    }

    /// The index of the construct `depth` levels out.
    fn target(&self, depth: u32) -> Option<usize> {
        (self.constructs.len() - 1).checked_sub(depth as usize)
    }

    /// The label of a construct, unless a branch to it has more to do than jump.
    fn bare_label(&mut self, target: usize) -> Option<Label> {
        let construct = &mut self.constructs[target];
        (target > 0 && construct.passed().is_empty()).then(|| {
            construct.is_targeted = true;
            construct.label
        })
    }

    pub fn leave(&mut self) -> Option<()> {
        self.branch(self.constructs.len() as u32 - 1, true)
    }

    pub fn branch(&mut self, depth: u32, dying: bool) -> Option<()> {
        let target = self.target(depth)?;
        let construct = &mut self.constructs[target];
        let (from, label) = (self.stack.base_of(construct.passed())?, construct.label);
        if target == 0 {
            self.stack.emit_return(from);
        } else {
            construct.is_targeted = true;
            self.stack.pass(from, construct.base, dying);
            self.jump(Op::Jump, &[], label);
        }
        Some(())
    }

    pub fn branch_if(&mut self, depth: u32) -> Option<()> {
        let condition = self.stack.pop(ValType::I32)?;
        self.stack.carry(self.stack.depth());
        if let Some(label) = self.bare_label(self.target(depth)?) {
            self.jump_on(condition, true, label);
        } else {
            let skip = self.new_label();
            self.jump_on(condition, false, skip);
            self.branch(depth, false)?;
            self.bind(skip);
        }
        Some(())
    }

    pub fn branch_table(&mut self, depths: &[u32]) -> Option<()> {
        let (index, position) = (self.stack.pop(ValType::I32)?, self.stack.position);
        let arity = self.constructs[self.target(*depths.last()?)?].passed().len();
        self.stack.carry(self.stack.depth());
        self.stack.emit(Op::JumpTable, &[], &[index], [self.stack.body.targets.len() as u32, depths.len() as u32]);
        for &depth in depths {
            let target = self.target(depth).filter(|&target| self.constructs[target].passed().len() == arity)?;
            let label = match (self.bare_label(target), self.constructs[target].from_table) {
                (Some(label), _) => label,
                (None, Some((table, label))) if table == position => label,
                // The caller refuses the function.
                _ if self.stack.body.size() as u64 > limits::FUNCTION_SIZE.max => break,
                _ => {
                    let label = self.new_label();
                    self.bind(label);
                    self.branch(depth, false)?;
                    self.constructs[target].from_table = Some((position, label));
                    label
                }
            };
            self.stack.body.targets.push(label.0);
        }
        Some(())
    }
}
