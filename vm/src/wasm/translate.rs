//! Turns a valid WebAssembly function into bytecode, in one pass.
//!
//! Most operators have the same number in both, so the opcode table translates them.

use wasmparser::BinaryReader;

use super::operands::Operands;
use super::sections::value_type;
use crate::bytecode::{Body, Op, Program, Reg, Typing, ValType};
use crate::{LoadError, limits};

/// The operators that the bytecode lacks, or numbers differently.
mod wasm {
    pub const NOP: u8 = 0x01;
    pub const BLOCK: u8 = 0x02;
    pub const LOOP: u8 = 0x03;
    pub const IF: u8 = 0x04;
    pub const ELSE: u8 = 0x05;
    pub const END: u8 = 0x0b;
    pub const BR: u8 = 0x0c;
    pub const BR_IF: u8 = 0x0d;
    pub const BR_TABLE: u8 = 0x0e;
    pub const DROP: u8 = 0x1a;
    pub const TYPED_SELECT: u8 = 0x1c;
    pub const LOCAL_GET: u8 = 0x20;
    pub const LOCAL_SET: u8 = 0x21;
    pub const LOCAL_TEE: u8 = 0x22;
    pub const I32_CONST: u8 = 0x41;
    pub const I64_CONST: u8 = 0x42;
    pub const F32_CONST: u8 = 0x43;
    pub const F64_CONST: u8 = 0x44;
    pub const REF_NULL: u8 = 0xd0;
    pub const PREFIX: u8 = 0xfc;
}

/// A place to jump to. Instructions hold its number until the function is complete.
#[derive(Clone, Copy)]
struct Label(u32);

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

struct Translator<'a> {
    program: &'a Program,
    reader: BinaryReader<'a>,
    stack: Operands,
    constructs: Vec<Construct<'a>>,
    labels: Vec<u32>,
    /// Zero in reachable code. Otherwise, one more than the constructs opened since it ended.
    dead_depth: usize,
}

pub(super) fn function<'a>(program: &'a Program, index: u32, mut reader: BinaryReader<'a>) -> Result<Body, LoadError> {
    let ty = program.function_type(index);
    let mut body = Body::default();
    body.regs.clone_from(&ty.params);
    for _ in 0..reader.read_var_u32()? {
        let count = reader.read_var_u32()? as usize;
        body.regs.extend(std::iter::repeat_n(value_type(reader.read()?), count));
    }
    body.reserve(reader.bytes_remaining() / 4);

    let stack = Operands::new(body);
    let (constructs, labels) = (Vec::with_capacity(12), Vec::with_capacity(reader.bytes_remaining() / 16));
    let mut translator = Translator { program, reader, stack, constructs, labels, dead_depth: 0 };
    translator.open(&[], &ty.results);
    while !translator.constructs.is_empty() {
        let offset = translator.reader.original_position();
        translator.stack.position = offset as u32;
        translator.operator()?;
        // Two bytes can stand for a thousand copies.
        limits::FUNCTION_SIZE
            .check(translator.stack.size as u64)
            .and_then(|()| limits::REGISTERS.check(translator.stack.body.regs.len() as u64))
            .map_err(|error| LoadError::at_offset(error.message, offset))?;
    }

    let (mut body, labels) = (translator.stack.body, translator.labels);
    let jumps = body.code.iter_mut().filter(|inst| matches!(inst.op, Op::Jump | Op::JumpIf | Op::JumpUnless));
    jumps.map(|inst| &mut inst.imm[0]).chain(&mut body.targets).for_each(|label| *label = labels[*label as usize]);
    body.shrink_to_fit();
    Ok(body)
}

impl<'a> Translator<'a> {
    #[inline]
    fn operator(&mut self) -> Result<(), LoadError> {
        let live = self.dead_depth == 0;
        match self.reader.read_u8()? {
            wasm::NOP => {}
            number @ (wasm::LOCAL_GET | wasm::LOCAL_SET | wasm::LOCAL_TEE) => {
                let local = Reg(self.reader.read_var_u32()?);
                if live && number != wasm::LOCAL_GET {
                    self.stack.set_local(local);
                }
                if live && number != wasm::LOCAL_SET {
                    self.stack.push(local.into());
                }
            }
            number @ (wasm::I32_CONST..=wasm::F64_CONST | wasm::REF_NULL) => {
                let (ty, bits) = match number {
                    wasm::I32_CONST => (ValType::I32, (self.reader.read_var_i32()? as u32).into()),
                    wasm::I64_CONST => (ValType::I64, self.reader.read_var_i64()? as u64),
                    wasm::F32_CONST => (ValType::F32, self.reader.read_u32()?.into()),
                    wasm::F64_CONST => (ValType::F64, self.reader.read_u64()?),
                    _ => (value_type(self.reader.read()?), 0),
                };
                if live {
                    self.stack.push_literal(ty, bits);
                }
            }
            number @ (wasm::BLOCK | wasm::LOOP | wasm::IF) => {
                let (params, results) = self.block_type()?;
                if live { self.begin(number, params, results) } else { self.dead_depth += 1 }
            }
            wasm::ELSE if self.dead_depth <= 1 => self.begin_else(),
            wasm::END if self.dead_depth <= 1 => self.end(),
            wasm::END => self.dead_depth -= 1,
            number @ (wasm::BR | wasm::BR_IF) => {
                let depth = self.reader.read_var_u32()? as usize;
                if live && number == wasm::BR {
                    self.branch(depth, true);
                    self.dead_depth = 1;
                } else if live {
                    self.branch_if(depth);
                }
            }
            wasm::BR_TABLE => {
                let count = self.reader.read_var_u32()?;
                let depths: Vec<u32> = (0..=count).map(|_| self.reader.read_var_u32()).collect::<Result<_, _>>()?;
                if live {
                    self.branch_table(&depths);
                }
            }
            wasm::DROP if live => _ = self.stack.pop(),
            wasm::DROP | wasm::ELSE => {}
            wasm::TYPED_SELECT => {
                self.reader.read_var_u32()?;
                self.reader.read::<wasmparser::ValType>()?;
                self.plain(Op::Select as u8)?;
            }
            wasm::PREFIX => {
                let number = self.reader.read_var_u32()? as u8;
                self.plain(Op::I32TruncSatF32S as u8 + number)?;
            }
            number => self.plain(number)?,
        }
        Ok(())
    }

    /// An operator that the opcode table describes.
    #[inline]
    fn plain(&mut self, number: u8) -> Result<(), LoadError> {
        let op = Op::from_number(number).expect("the validator refuses other operators");
        let info = op.info();
        if info.width > 0 {
            let _alignment = self.reader.read_var_u32()?;
        }
        let mut imm = [0; 2];
        for entry in &mut imm[..info.immediates.len()] {
            *entry = self.reader.read_var_u32()?;
        }
        if op.needs_memory() && info.width == 0 {
            for _memory in 0..if op == Op::MemoryCopy { 2 } else { 1 } {
                self.reader.read_var_u32()?;
            }
        }
        if self.dead_depth > 0 {
            return Ok(());
        }

        let (program, stack) = (self.program, &mut self.stack);
        match info.typing {
            Typing::Fixed(args, result) => stack.apply(op, args.len(), result.as_slice(), imm),
            Typing::Generic(args, result) => {
                let content = || match op {
                    Op::GlobalGet => program.globals[imm[0] as usize].ty.content,
                    _ => program.tables[imm[0] as usize].element,
                };
                stack.apply(op, args.len(), result.map(|ty| ty.unwrap_or_else(content)).as_slice(), imm);
            }
            Typing::Select => stack.apply(op, 3, &[stack.type_below_top(1)], imm),
            Typing::IsNull => stack.apply(op, 1, &[ValType::I32], imm),
            Typing::Return => stack.emit_return(self.constructs[0].results.len()),
            Typing::Call => {
                let indirect = matches!(op, Op::CallIndirect | Op::TailCallIndirect);
                let ty = if indirect { &program.types[imm[0] as usize] } else { program.function_type(imm[0]) };
                let results = if op.falls_through() { &ty.results[..] } else { &[] };
                stack.apply(op, ty.params.len() + usize::from(indirect), results, imm);
            }
            Typing::Copy => unreachable!("its number is that of local.get"),
        }
        self.dead_depth = (!op.falls_through()).into();
        Ok(())
    }

    fn block_type(&mut self) -> Result<(&'a [ValType], &'a [ValType]), LoadError> {
        const EMPTY: i64 = -0x40;
        let mut ahead = self.reader.clone();
        let code = self.reader.read_var_s33()?;
        Ok(match usize::try_from(code) {
            Ok(index) => (&self.program.types[index].params, &self.program.types[index].results),
            Err(_) if code == EMPTY => (&[], &[]),
            Err(_) => (&[], std::slice::from_ref(&ValType::ALL[value_type(ahead.read()?) as usize])),
        })
    }

    fn new_label(&mut self) -> Label {
        self.labels.push(0);
        Label(self.labels.len() as u32 - 1)
    }

    fn bind(&mut self, label: Label) {
        self.labels[label.0 as usize] = self.stack.landing();
    }

    fn open(&mut self, params: &'a [ValType], results: &'a [ValType]) -> &mut Construct<'a> {
        let (label, base) = (self.new_label(), self.stack.depth() - params.len());
        let (is_loop, is_targeted) = (false, false);
        self.constructs.push_mut(Construct {
            label,
            is_loop,
            is_targeted,
            otherwise: None,
            from_table: None,
            base,
            params,
            results,
        })
    }

    fn begin(&mut self, number: u8, params: &'a [ValType], results: &'a [ValType]) {
        let condition = (number == wasm::IF).then(|| self.stack.pop());
        self.stack.carry(params.len());
        let otherwise = condition.map(|condition| {
            let otherwise = self.new_label();
            self.stack.emit(Op::JumpUnless, &[], &[condition], [otherwise.0, 0]);
            otherwise
        });
        let construct = self.open(params, results);
        construct.otherwise = otherwise;
        construct.is_loop = number == wasm::LOOP;
        if let Construct { is_loop: true, label, .. } = *construct {
            self.bind(label);
        }
    }

    fn begin_else(&mut self) {
        if self.dead_depth == 0 {
            self.branch(0, true);
        }
        let construct = self.constructs.last_mut().expect("the function is valid");
        let otherwise = construct.otherwise.take().expect("the function is valid");
        self.stack.receive(construct.base, construct.params);
        self.bind(otherwise);
        self.dead_depth = 0;
    }

    fn end(&mut self) {
        let construct = self.constructs.pop().expect("the function is valid");
        let is_join = construct.otherwise.is_some() || (construct.is_targeted && !construct.is_loop);
        if is_join {
            if self.dead_depth == 0 {
                self.stack.pass(construct.base, construct.results.len(), true);
            }
            // Without an `else`, the parameters are the results, and are in their carriers already.
            construct.otherwise.into_iter().chain([construct.label]).for_each(|label| self.bind(label));
            self.stack.receive(construct.base, construct.results);
            self.dead_depth = 0;
        } else if self.constructs.is_empty() && self.dead_depth == 0 {
            self.stack.emit_return(construct.results.len());
        }
    }

    /// The label of the construct `depth` levels out, unless a branch to it has more to do than jump.
    fn bare_target(&mut self, depth: usize) -> Option<Label> {
        let index = self.constructs.len() - 1 - depth;
        let construct = &mut self.constructs[index];
        let values = if construct.is_loop { construct.params } else { construct.results };
        (index > 0 && values.is_empty()).then(|| {
            construct.is_targeted = true;
            construct.label
        })
    }

    fn branch(&mut self, depth: usize, dying: bool) {
        let index = self.constructs.len() - 1 - depth;
        let construct = &mut self.constructs[index];
        let count = if construct.is_loop { construct.params.len() } else { construct.results.len() };
        if index == 0 {
            return self.stack.emit_return(count);
        }
        construct.is_targeted = true;
        self.stack.pass(construct.base, count, dying);
        self.stack.emit(Op::Jump, &[], &[], [construct.label.0, 0]);
    }

    fn branch_if(&mut self, depth: usize) {
        let condition = self.stack.pop();
        self.stack.carry(0);
        if let Some(label) = self.bare_target(depth) {
            return self.stack.emit(Op::JumpIf, &[], &[condition], [label.0, 0]);
        }
        let skip = self.new_label();
        self.stack.emit(Op::JumpUnless, &[], &[condition], [skip.0, 0]);
        self.branch(depth, false);
        self.bind(skip);
    }

    fn branch_table(&mut self, depths: &[u32]) {
        let (index, position) = (self.stack.pop(), self.stack.position);
        self.stack.carry(0);
        self.stack.emit(Op::JumpTable, &[], &[index], [self.stack.body.targets.len() as u32, depths.len() as u32]);
        self.stack.size += depths.len();
        for &depth in depths {
            let construct = self.constructs.len() - 1 - depth as usize;
            let label = match (self.bare_target(depth as usize), self.constructs[construct].from_table) {
                (Some(label), _) => label,
                (None, Some((table, label))) if table == position => label,
                // The caller refuses the function.
                _ if self.stack.size as u64 > limits::FUNCTION_SIZE.max => return,
                _ => {
                    let label = self.new_label();
                    self.bind(label);
                    self.branch(depth as usize, false);
                    self.constructs[construct].from_table = Some((position, label));
                    label
                }
            };
            self.stack.body.targets.push(label.0);
        }
        self.dead_depth = 1;
    }
}
