//! Parses what follows an opcode. The shape of an instruction comes from its immediates in the opcode table.

use super::lexer::{Kind, Lexer, Token};
use super::module::Assembler;
use super::{Result, literal};
use crate::bytecode::{Immediate, Op, Typing};

/// The operands of one instruction, in the bytecode's order. Registers and labels are still names.
#[derive(Default)]
pub(super) struct Operands<'a> {
    pub args: Vec<Token<'a>>,
    pub labels: Vec<Token<'a>>,
    pub imm: [u32; 2],
    /// The names that gave `imm`, where it has any.
    pub imm_tokens: [Option<Token<'a>>; 2],
}

impl<'a> Operands<'a> {
    pub fn parse(&mut self, module: &mut Assembler<'a>, op: Op, lexer: &mut Lexer<'a>) -> Result<()> {
        self.args.clear();
        self.labels.clear();
        (self.imm, self.imm_tokens) = Default::default();
        match op.info().immediates {
            // `jump there`, `jump_if condition, there`
            [Immediate::Label] => {
                if op.falls_through() {
                    self.arg(lexer)?;
                    lexer.expect(",")?;
                }
                self.label(lexer)
            }
            // `jump_table index, [first, second], otherwise`
            [Immediate::Labels] => {
                self.arg(lexer)?;
                lexer.expect(",")?;
                lexer.bracketed("[", "]", |lexer| self.label(lexer))?;
                if !lexer.eat(",") {
                    return lexer.expected("`,` and a default label");
                }
                self.label(lexer)
            }
            // `i32.load [address + 8]`, `i32.store [address], value`
            [Immediate::Offset] => {
                lexer.expect("[")?;
                self.arg(lexer)?;
                if lexer.eat("+") {
                    let offset = lexer.operand()?;
                    self.imm[0] = module.literal(lexer, offset, literal::unsigned)?;
                }
                lexer.expect("]")?;
                self.more_args(lexer)
            }
            // `call function(a, b)`
            [Immediate::Function] if op.info().typing == Typing::Call => {
                self.name(module, lexer, 0, Immediate::Function)?;
                lexer.bracketed("(", ")", |lexer| self.arg(lexer))
            }
            // `call_indirect table[index](a, b) as (i32, i32) -> i32`
            [Immediate::Type, Immediate::Table] => {
                self.name(module, lexer, 1, Immediate::Table)?;
                lexer.expect("[")?;
                let index = lexer.operand()?;
                lexer.expect("]")?;
                lexer.bracketed("(", ")", |lexer| self.arg(lexer))?;
                self.args.push(index);
                if !lexer.eat("as") {
                    return lexer.expected("`as` and the callee's type");
                }
                module.signature(lexer, |_| ()).map(|ty| self.imm[0] = ty)
            }
            [] if lexer.at_end_of_line() => Ok(()),
            [] => lexer.commas(|lexer| self.arg(lexer)),
            // `global.set name, value`, `table.copy to, from, a, b, count`
            kinds => {
                for (at, &kind) in kinds.iter().enumerate() {
                    if at > 0 {
                        lexer.expect(",")?;
                    }
                    self.name(module, lexer, at, kind)?;
                }
                self.more_args(lexer)
            }
        }
    }

    fn arg(&mut self, lexer: &mut Lexer<'a>) -> Result<()> {
        lexer.operand().map(|token| self.args.push(token))
    }

    fn more_args(&mut self, lexer: &mut Lexer<'a>) -> Result<()> {
        if lexer.eat(",") { lexer.commas(|lexer| self.arg(lexer)) } else { Ok(()) }
    }

    fn label(&mut self, lexer: &mut Lexer<'a>) -> Result<()> {
        lexer.expect_kind(Kind::Word, "a label").map(|token| self.labels.push(token))
    }

    fn name(&mut self, module: &Assembler<'a>, lexer: &mut Lexer<'a>, at: usize, kind: Immediate) -> Result<()> {
        let name = lexer.expect_kind(Kind::Word, "a name")?;
        self.imm_tokens[at] = Some(name);
        module.index(lexer, name, kind).map(|index| self.imm[at] = index)
    }
}
