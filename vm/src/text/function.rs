//! Assembles the body of a function: gives numbers to its registers and labels, and types to its literals.
//!
//! A register is made by a parameter, by `var`, or by the first assignment to it in the text. Each instruction is
//! verified as it is made, while its tokens are at hand, so errors come in the order of the source.

use hashbrown::HashMap;

use super::lexer::{Kind, Lexer, Token};
use super::module::{Assembler, Symbol, within};
use super::statement::Operands;
use super::{Result, literal};
use crate::bytecode::typing::signature;
use crate::bytecode::verify::{self, Flaw, Part, Site};
use crate::bytecode::{Body, FuncType, Immediate, Op, Operand, Reg, Typing, ValType};
use crate::limits;

/// Reads function `index`, from its parameters to its closing brace.
pub(super) fn assemble<'a>(module: &mut Assembler<'a>, index: u32, lexer: &mut Lexer<'a>) -> Result<Body> {
    let mut function = Function::default();
    let mut params = Vec::new();
    module.signature(lexer, |name| params.push(name))?;
    for (name, &ty) in params.into_iter().zip(&module.unit.program.function_type(index).params) {
        match name {
            Some(name) => function.declare(lexer, name, ty)?,
            None => function.body.add_reg(ty),
        };
    }
    lexer.expect("{")?;
    lexer.skip_blank_lines();
    while lexer.next.text != "}" {
        function.line(module, index, lexer)?;
        lexer.end_of_line()?;
        lexer.skip_blank_lines();
    }
    function.finish(module.unit.program.function_type(index), lexer)
}

#[derive(Default)]
struct Function<'a> {
    body: Body,
    registers: HashMap<&'a str, Reg>,
    labels: HashMap<&'a str, u32>,
    /// Each use of a label. Jumps index this list until the end of the function.
    jumps: Vec<Token<'a>>,
    /// Instructions, operands and labels so far.
    size: usize,

    // The current instruction. These are fields only so that their memory is reused.
    results: Vec<Token<'a>>,
    operands: Operands<'a>,
    types: FuncType,
    result_regs: Vec<Reg>,
    args: Vec<Operand>,
}

impl<'a> Function<'a> {
    fn line(&mut self, module: &mut Assembler<'a>, index: u32, lexer: &mut Lexer<'a>) -> Result<()> {
        let line = lexer.line;
        let mut word = lexer.expect_kind(Kind::Word, "an instruction, a label or `}`")?;
        if word.text == "var" && lexer.next.kind == Kind::Word {
            return self.variables(lexer);
        }
        if lexer.next.text == ":" && lexer.second().kind == Kind::Newline {
            lexer.take();
            let earlier = self.labels.insert(word.text, self.body.code.len() as u32);
            return earlier.map_or(Ok(()), |_| lexer.blame(word, "already labels another place", ""));
        }

        self.results.clear();
        let mut op = None;
        if matches!(lexer.next.text, "=" | "," | ":") {
            self.assignees(word, lexer)?;
            word = lexer.next;
            if self.is_lone_value(module, lexer) {
                op = Some(Op::Copy);
            } else {
                lexer.expect_kind(Kind::Word, "an opcode or a value")?;
            }
        }
        let Some(op) = op.or_else(|| module.ops.get(word.text).copied()) else {
            return lexer.blame(word, "is not an opcode", &suggestion(word.text));
        };
        self.operands.parse(module, op, lexer)?;
        lexer.end_of_line()?;
        self.emit(module, index, lexer, (word, op), line)
    }

    /// `var a, b: i32`
    fn variables(&mut self, lexer: &mut Lexer<'a>) -> Result<()> {
        let mut names = Vec::new();
        lexer.commas(|lexer| lexer.expect_kind(Kind::Word, "a register").map(|name| names.push(name)))?;
        lexer.expect(":")?;
        let ty = lexer.ty()?;
        names.into_iter().try_for_each(|name| self.declare(lexer, name, ty).map(drop))
    }

    /// `a, b: i64 =`, where the first name has been taken.
    fn assignees(&mut self, mut name: Token<'a>, lexer: &mut Lexer<'a>) -> Result<()> {
        loop {
            if lexer.eat(":") {
                let ty = lexer.ty().or_else(|_| lexer.expected("a type, or the end of the line after a label"))?;
                self.declare(lexer, name, ty)?;
            }
            self.results.push(name);
            if !lexer.eat(",") {
                return lexer.expect("=");
            }
            name = lexer.expect_kind(Kind::Word, "a register")?;
        }
    }

    /// Whether this is `a = b`, short for `a = copy b`. The program's names hide opcodes, which may be added later.
    fn is_lone_value(&self, module: &Assembler<'a>, lexer: &Lexer<'a>) -> bool {
        let token = lexer.next;
        token.kind == Kind::Literal
            || token.kind == Kind::Word
                && lexer.second().kind == Kind::Newline
                && (self.natural_type(module, token).is_some() || !module.ops.contains_key(token.text))
    }

    fn natural_type(&self, module: &Assembler<'a>, token: Token<'a>) -> Option<ValType> {
        self.register_type(token).or_else(|| module.literal_text(token).map(literal::natural_type))
    }

    fn register_type(&self, token: Token<'a>) -> Option<ValType> {
        self.registers.get(token.text).map(|reg| self.body.regs[reg.index()])
    }

    fn declare(&mut self, lexer: &Lexer<'a>, name: Token<'a>, ty: ValType) -> Result<Reg> {
        within(lexer, name, limits::REGISTERS, self.body.regs.len() + 1)?;
        let reg = self.body.add_reg(ty);
        self.registers.insert(name.text, reg).map_or(Ok(reg), |_| lexer.blame(name, "is already a register", ""))
    }

    /// The type that `copy`, `select` or `ref.is_null` works on: that of a register if any takes part.
    fn open_type(&self, module: &Assembler<'a>, op: Op) -> Option<ValType> {
        let results = match op.info().typing {
            Typing::Copy | Typing::Select => &self.results[..],
            Typing::IsNull => &[],
            _ => return None,
        };
        let args = &self.operands.args[..self.operands.args.len().min(2)];
        let of_register = args.iter().chain(results).find_map(|&token| self.register_type(token));
        of_register.or_else(|| self.natural_type(module, *args.first()?))
    }

    fn emit(
        &mut self,
        module: &Assembler<'a>,
        index: u32,
        lexer: &Lexer<'a>,
        (word, op): (Token<'a>, Op),
        line: u32,
    ) -> Result<()> {
        let (program, mut imm) = (&module.unit.program, self.operands.imm);
        self.size += 1 + self.results.len() + self.operands.args.len();
        let jumps = self.jumps.len() as u32..(self.jumps.len() + self.operands.labels.len()) as u32;
        match op.info().immediates {
            [Immediate::Label] => imm[0] = jumps.start,
            [Immediate::Labels] => {
                imm = [self.body.targets.len() as u32, jumps.len() as u32];
                self.body.targets.extend(jumps);
            }
            _ => {}
        }
        within(lexer, word, limits::RESULTS, self.results.len())?;
        within(lexer, word, limits::ARGUMENTS, self.operands.args.len())?;
        within(lexer, word, limits::FUNCTION_SIZE, self.size + self.body.targets.len())?;
        self.jumps.extend(&self.operands.labels);

        // A surplus operand gets any type. The verifier is about to refuse it.
        let open = self.open_type(module, op).unwrap_or(ValType::I32);
        signature(program, index, op, imm, open, &mut self.types);
        self.args.clear();
        for at in 0..self.operands.args.len() {
            let arg = self.argument(module, lexer, self.operands.args[at], self.types.params.get(at).copied())?;
            self.args.push(arg);
        }
        self.result_regs.clear();
        for at in 0..self.results.len() {
            let reg = match self.registers.get(self.results[at].text) {
                Some(&reg) => reg,
                None => self.declare(lexer, self.results[at], self.types.results.get(at).copied().unwrap_or(open))?,
            };
            self.result_regs.push(reg);
        }

        self.body.push(op, &self.result_regs, &self.args, imm, line);
        let inst = &self.body.code[self.body.code.len() - 1];
        verify::instruction(program, index, &self.body, inst, &mut self.types)
            .or_else(|flaw| self.report(lexer, word, flaw))
    }

    fn argument(
        &mut self,
        module: &Assembler<'a>,
        lexer: &Lexer<'a>,
        token: Token<'a>,
        wanted: Option<ValType>,
    ) -> Result<Operand> {
        if let Some(&reg) = self.registers.get(token.text) {
            return Ok(reg.into());
        }
        if module.literal_text(token).is_none() {
            let cure = match module.symbols.get(token.text) {
                Some(Symbol::Declared(Site::Global(_))) => "read the global with global.get",
                Some(Symbol::Declared(Site::Function(_))) => "refer to the function with ref.func",
                _ => "assign to it above, or declare it with `var`",
            };
            return lexer.blame(token, "is not a register", cure);
        }
        let read = |text: &str| literal::value(text, wanted.unwrap_or_else(|| literal::natural_type(text)));
        Ok(self.body.literal(module.literal(lexer, token, read)?))
    }

    fn report(&self, lexer: &Lexer<'a>, opcode: Token<'a>, Flaw { part, complaint, cure }: Flaw) -> Result<()> {
        let token = match part {
            None => return lexer.error(opcode, complaint, &cure),
            Some(Part::Result(at)) => self.results[at],
            Some(Part::Arg(at)) => self.operands.args[at],
            Some(Part::Immediate(at)) => self.operands.imm_tokens[at].unwrap_or(opcode),
        };
        lexer.blame(token, &complaint, &cure)
    }

    /// At the closing brace: fills in the labels, and returns from a function that has no results.
    fn finish(mut self, ty: &FuncType, lexer: &mut Lexer<'a>) -> Result<Body> {
        let end = self.body.code.len() as u32;
        let mut reaches_end = self.body.code.last().is_none_or(|inst| inst.op.falls_through());
        self.body.relabel(|jump| {
            let name = self.jumps[jump as usize];
            let target = self.labels.get(name.text).copied();
            reaches_end |= target == Some(end);
            target.map_or_else(|| lexer.blame(name, "is not a label of this function", ""), Ok)
        })?;
        if reaches_end && !ty.results.is_empty() {
            return lexer.error(lexer.next, "control runs off the end of the function", "put a `return` before this");
        }
        if reaches_end {
            within(lexer, lexer.next, limits::FUNCTION_SIZE, self.size + self.body.targets.len() + 1)?;
            self.body.push(Op::Return, &[], &[], [0; 2], lexer.line);
        }
        lexer.take();
        self.body.shrink_to_fit();
        Ok(self.body)
    }
}

/// What may have been meant by a word that is no opcode.
fn suggestion(word: &str) -> String {
    let synonym = match word {
        "func" | "export" => return "close the function above with `}`".into(),
        _ if word.ends_with(".const") => return "write the literal alone".into(),
        "br" | "goto" | "jmp" => "jump",
        "br_if" => "jump_if",
        "br_table" => "jump_table",
        "ret" => "return",
        "return_call" => "tail_call",
        "mov" | "move" => "copy",
        _ => "",
    };
    let is_close = |name: &&str| {
        let extends = name.strip_prefix(word).is_some_and(|rest| rest.starts_with('_'));
        *name == synonym || extends || name.split_once('.').is_some_and(|(_, operation)| operation == word)
    };
    let close: Vec<_> = Op::ALL.iter().map(|op| op.name()).filter(is_close).collect();
    if close.is_empty() { String::new() } else { format!("try {}", close.join(" or ")) }
}
