//! Turns a WebAssembly function into bytecode, in one pass. Most operators have the same number in both.
//!
//! To translate is to know the type of each operand, so the usual operators are validated on the way, at a third of the
//! cost of a pass of their own. `wasmparser` stays the authority. It validates the whole function before anything
//! unusual is translated (references, tables, segments, dead code), and it words every error.

use wasmparser::{BinaryReader, Operator, OperatorsReader};

use super::control::{Control, Kind};
use super::sections::value_type;
use crate::bytecode::ValType::{self, F32, F64, I32, I64};
use crate::bytecode::{Body, FuncType, Op, Program, Reg, Typing, typing};
use crate::{LoadError, limits};

/// The numbers of operators.
pub(super) mod wasm {
    pub const UNREACHABLE: u8 = 0x00;
    pub const NOP: u8 = 0x01;
    pub const BLOCK: u8 = 0x02;
    pub const LOOP: u8 = 0x03;
    pub const IF: u8 = 0x04;
    pub const ELSE: u8 = 0x05;
    pub const END: u8 = 0x0b;
    pub const BR: u8 = 0x0c;
    pub const BR_IF: u8 = 0x0d;
    pub const BR_TABLE: u8 = 0x0e;
    pub const RETURN: u8 = 0x0f;
    pub const CALL: u8 = 0x10;
    pub const RETURN_CALL_INDIRECT: u8 = 0x13;
    pub const DROP: u8 = 0x1a;
    pub const SELECT: u8 = 0x1b;
    pub const TYPED_SELECT: u8 = 0x1c;
    pub const LOCAL_GET: u8 = 0x20;
    pub const LOCAL_SET: u8 = 0x21;
    pub const LOCAL_TEE: u8 = 0x22;
    pub const GLOBAL_GET: u8 = 0x23;
    pub const GLOBAL_SET: u8 = 0x24;
    pub const FIRST_LOAD: u8 = 0x28;
    pub const FIRST_STORE: u8 = 0x36;
    pub const MEMORY_SIZE: u8 = 0x3f;
    pub const I32_CONST: u8 = 0x41;
    pub const I64_CONST: u8 = 0x42;
    pub const F32_CONST: u8 = 0x43;
    pub const F64_CONST: u8 = 0x44;
    pub const FIRST_SCALAR: u8 = 0x45;
    pub const LAST_SCALAR: u8 = 0xc4;
    pub const REF_NULL: u8 = 0xd0;
    pub const REF_IS_NULL: u8 = 0xd1;
    pub const PREFIX: u8 = 0xfc;
}

/// With the parameters.
const MOST_LOCALS: usize = 50_000;

type Validate<'a> = &'a dyn Fn() -> Result<(), LoadError>;

struct Decoder<'a> {
    reader: BinaryReader<'a>,
    validate: Validate<'a>,
    is_validated: bool,
}

/// Each method gives `None` if the function is invalid, or past a limit.
struct Translator<'a> {
    program: &'a Program,
    index: u32,
    input: Decoder<'a>,
    control: Control<'a>,
}

/// `validate` has `wasmparser` validate the same bytes.
pub(super) fn function<'a>(
    program: &'a Program,
    index: u32,
    reader: BinaryReader<'a>,
    validate: Validate<'a>,
) -> Result<Body, LoadError> {
    let (ty, mut offset) = (program.function_type(index), reader.original_position());
    let mut input = Decoder { reader, validate, is_validated: false };
    let mut outcome = Ok(());
    if let Some(body) = input.locals(ty) {
        let mut translator = Translator { program, index, input, control: Control::new(body, &ty.results) };
        if translator.operators().is_some() {
            return Ok(translator.control.finish());
        }
        (outcome, offset) = (translator.check_limits(), translator.control.stack.position.into());
    }
    validate()?;
    let message = outcome.map_or_else(|limit| limit.message, |()| "hotphi cannot translate this valid code".to_owned());
    Err(LoadError::at_offset(message, offset))
}

impl<'a> Decoder<'a> {
    /// After this, the rest of the function may be taken on trust.
    #[cold]
    fn validate(&mut self) -> Option<()> {
        self.is_validated = self.is_validated || (self.validate)().is_ok();
        self.is_validated.then_some(())
    }

    #[inline(always)]
    fn number(&mut self) -> Option<u32> {
        self.reader.read_var_u32().ok()
    }

    #[inline]
    fn peek(&self) -> Option<u8> {
        self.reader.clone().read_u8().ok()
    }

    fn value_type(&mut self) -> Option<ValType> {
        match self.peek()? {
            0x7c..=0x7f => self.reader.read_u8().ok().map(|code| [I32, I64, F32, F64][usize::from(0x7f - code)]),
            _ => self.validate().and_then(|()| self.reader.read().ok().map(value_type)),
        }
    }

    fn locals(&mut self, ty: &FuncType) -> Option<Body> {
        let mut body = Body::default();
        body.code.reserve(self.reader.bytes_remaining() / 4 + 2);
        body.regs.reserve(ty.params.len() + 24);
        body.regs.extend(&ty.params);
        for _ in 0..self.number()? {
            let count = usize::try_from(self.number()?).ok().filter(|&count| count <= MOST_LOCALS - body.regs.len())?;
            body.regs.extend(std::iter::repeat_n(self.value_type()?, count));
        }
        Some(body)
    }

    fn block_type(&mut self, program: &'a Program) -> Option<[&'a [ValType]; 2]> {
        const EMPTY: u8 = 0x40;
        match self.peek()? {
            EMPTY => self.reader.read_u8().ok().map(|_| [&[][..]; 2]),
            0x41..0x80 => Some([&[], std::slice::from_ref(&ValType::ALL[self.value_type()? as usize])]),
            _ => {
                let ty = program.types.get(usize::try_from(self.reader.read_var_s33().ok()?).ok()?)?;
                Some([&ty.params, &ty.results])
            }
        }
    }

    /// Passes over what follows a jump, and gives the `else` or the `end` that it stops at.
    fn skip_dead_code(&mut self) -> Option<u8> {
        loop {
            match self.peek()? {
                wasm::ELSE | wasm::END => return self.reader.read_u8().ok(),
                wasm::UNREACHABLE => _ = self.reader.read_u8(),
                _ => {
                    self.validate()?;
                    let (mut operators, mut depth) = (OperatorsReader::new(self.reader.clone()), 0);
                    while {
                        depth += match operators.read().ok()? {
                            Operator::Block { .. } | Operator::Loop { .. } | Operator::If { .. } => 1,
                            Operator::End => -1,
                            _ => 0,
                        };
                        depth > 0
                    } {}
                    self.reader = operators.get_binary_reader();
                }
            }
        }
    }
}

impl Translator<'_> {
    fn operators(&mut self) -> Option<()> {
        loop {
            let (input, stack) = (&mut self.input, &mut self.control.stack);
            stack.position = input.reader.original_position() as u32;
            match input.reader.read_u8().ok()? {
                wasm::LOCAL_GET => stack.get_local(Reg(input.number()?))?,
                wasm::LOCAL_SET => stack.set_local(Reg(input.number()?))?,
                wasm::LOCAL_TEE => {
                    let local = Reg(input.number()?);
                    stack.set_local(local).and_then(|()| stack.get_local(local))?;
                }
                wasm::I32_CONST => stack.push_literal(I32, (input.reader.read_var_i32().ok()? as u32).into()),
                wasm::I64_CONST => stack.push_literal(I64, input.reader.read_var_i64().ok()? as u64),
                number @ wasm::FIRST_SCALAR..=wasm::LAST_SCALAR => self.scalar(Op::from_number(number)?)?,
                number @ wasm::FIRST_LOAD..wasm::FIRST_STORE => {
                    let (op, offset) = self.access(number)?;
                    let (Typing::Fixed(_, ty), stack) = (op.info().typing, &mut self.control.stack) else {
                        return None;
                    };
                    let address = stack.pop(I32)?;
                    stack.compute(op, &[address], ty?, offset);
                }
                number @ wasm::FIRST_STORE..wasm::MEMORY_SIZE => {
                    let (op, offset) = self.access(number)?;
                    let (Typing::Fixed(&[_, ty], _), stack) = (op.info().typing, &mut self.control.stack) else {
                        return None;
                    };
                    let (value, address) = (stack.pop(ty)?, stack.pop(I32)?);
                    stack.emit(op, &[], &[address, value], [offset, 0]);
                }
                number => {
                    self.other(number)?;
                    // Two bytes can stand for a thousand copies. The operators above add less than their own size.
                    self.check_limits().ok()?;
                    if self.control.is_complete() {
                        return self.input.reader.eof().then_some(());
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn check_limits(&self) -> Result<(), LoadError> {
        let stack = &self.control.stack;
        limits::FUNCTION_SIZE.check(stack.body.size() as u64)?;
        limits::REGISTERS.check(stack.body.regs.len() as u64)?;
        limits::OPERAND_STACK.check(stack.depth() as u64)
    }

    #[inline(always)]
    fn scalar(&mut self, op: Op) -> Option<()> {
        let stack = &mut self.control.stack;
        match op.info().typing {
            Typing::Fixed(&[first, last], Some(ty)) => {
                let (last, first) = (stack.pop(last)?, stack.pop(first)?);
                stack.compute(op, &[first, last], ty, 0);
            }
            Typing::Fixed(&[only], Some(ty)) => {
                let only = stack.pop(only)?;
                stack.compute(op, &[only], ty, 0);
            }
            _ => unreachable!("{op:?} is no scalar"),
        }
        Some(())
    }

    /// A load or a store, and its offset.
    #[inline(always)]
    fn access(&mut self, number: u8) -> Option<(Op, u32)> {
        let (op, alignment, offset) = (Op::from_number(number)?, self.input.number()?, self.input.number()?);
        (alignment <= op.info().width.trailing_zeros() && self.program.memory.is_some()).then_some((op, offset))
    }

    #[inline(always)]
    fn other(&mut self, number: u8) -> Option<()> {
        let Translator { program, input, control, .. } = self;
        match number {
            wasm::NOP => {}
            wasm::BLOCK | wasm::LOOP | wasm::IF => {
                let [params, results] = input.block_type(program)?;
                control.begin(
                    [Kind::Block, Kind::Loop, Kind::If][usize::from(number - wasm::BLOCK)],
                    params,
                    results,
                )?;
            }
            wasm::ELSE => control.begin_else(true)?,
            wasm::END => control.end(true)?,
            wasm::BR_IF => control.branch_if(input.number()?)?,
            wasm::BR => control.branch(input.number()?, true).and_then(|()| self.skip_dead_code())?,
            wasm::BR_TABLE => {
                let depths: Vec<u32> = (0..=input.number()?).map(|_| input.number()).collect::<Option<_>>()?;
                control.branch_table(&depths).and_then(|()| self.skip_dead_code())?;
            }
            wasm::RETURN => control.leave().and_then(|()| self.skip_dead_code())?,
            wasm::UNREACHABLE => {
                control.stack.emit(Op::Unreachable, &[], &[], [0; 2]);
                self.skip_dead_code()?;
            }
            wasm::CALL..=wasm::RETURN_CALL_INDIRECT => self.call(Op::from_number(number)?)?,
            wasm::DROP => _ = control.stack.pop_any()?,
            wasm::SELECT => self.select().filter(|ty| !ty.is_reference()).map(drop)?,
            wasm::GLOBAL_GET => {
                let global = input.number()?;
                control.stack.compute(Op::GlobalGet, &[], program.globals.get(global as usize)?.ty.content, global);
            }
            wasm::GLOBAL_SET => {
                let global = input.number()?;
                let ty = program.globals.get(global as usize).filter(|global| global.ty.mutable)?.ty.content;
                let value = control.stack.pop(ty)?;
                control.stack.emit(Op::GlobalSet, &[], &[value], [global, 0]);
            }
            wasm::F32_CONST => control.stack.push_literal(F32, input.reader.read_u32().ok()?.into()),
            wasm::F64_CONST => control.stack.push_literal(F64, input.reader.read_u64().ok()?),
            wasm::PREFIX => self.prefixed()?,
            _ => self.input.validate().and_then(|()| self.unusual(number))?,
        }
        Some(())
    }

    fn skip_dead_code(&mut self) -> Option<()> {
        match self.input.skip_dead_code()? {
            wasm::ELSE => self.control.begin_else(false),
            _ => self.control.end(false),
        }
    }

    fn call(&mut self, op: Op) -> Option<()> {
        let Translator { program, input, control: Control { stack, .. }, .. } = self;
        let mut imm = [input.number()?, 0];
        let (ty, index) = if let Op::CallIndirect | Op::TailCallIndirect = op {
            imm[1] = input.number()?;
            program.tables.get(imm[1] as usize).filter(|table| table.element == ValType::FuncRef)?;
            (imm[0], Some(stack.pop(I32)?))
        } else {
            (*program.functions.get(imm[0] as usize)?, None)
        };
        let FuncType { params, results } = program.types.get(ty as usize)?;
        if op.falls_through() {
            return stack.apply(op, [params, results], index, imm);
        }
        (*results == program.function_type(self.index).results).then_some(())?;
        stack.apply(op, [params, &[]], index, imm).and_then(|()| self.skip_dead_code())
    }

    /// Gives the type of the result.
    fn select(&mut self) -> Option<ValType> {
        let stack = &mut self.control.stack;
        let (condition, no) = (stack.pop(I32)?, stack.pop_any()?);
        let yes = stack.pop(no.ty)?;
        stack.compute(Op::Select, &[yes, no.operand, condition], no.ty, 0);
        Some(no.ty)
    }

    fn prefixed(&mut self) -> Option<()> {
        let number = u8::try_from(self.input.number()?).ok().and_then(|nth| nth.checked_add(Op::I32TruncSatF32S as u8));
        match Op::from_number(number?)? {
            op if op.is_scalar() => self.scalar(op),
            op @ (Op::MemoryCopy | Op::MemoryFill) => self.by_table(op),
            op => self.input.validate().and_then(|()| self.by_table(op)),
        }
    }

    /// An operator of a function that is known to be valid.
    #[cold]
    fn unusual(&mut self, number: u8) -> Option<()> {
        let (input, stack) = (&mut self.input, &mut self.control.stack);
        match number {
            wasm::TYPED_SELECT => input.number().and(input.value_type()).and_then(|_| self.select()).map(drop),
            wasm::REF_NULL => input.value_type().map(|ty| stack.push_literal(ty, 0)),
            wasm::REF_IS_NULL => stack.pop_any().map(|entry| stack.compute(Op::RefIsNull, &[entry.operand], I32, 0)),
            _ => self.by_table(Op::from_number(number)?),
        }
    }

    /// An operator that the opcode table describes. Its immediates, if it has any, are known to be valid.
    fn by_table(&mut self, op: Op) -> Option<()> {
        let (mut imm, mut ty) = ([0; 2], FuncType::default());
        for entry in &mut imm[..op.info().immediates.len()] {
            *entry = self.input.number()?;
        }
        for _ in 0..usize::from(op.needs_memory()) + usize::from(op == Op::MemoryCopy) {
            self.input.number().filter(|&memory| memory == 0 && self.program.memory.is_some())?;
        }
        typing::signature(self.program, self.index, op, imm, I32, &mut ty);
        self.control.stack.apply(op, [&ty.params, &ty.results], None, imm)
    }
}
