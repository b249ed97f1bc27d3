//! Assembles what is fixed before a module runs: named literals, constant expressions and the contents of segments.

use super::lexer::{Kind, Lexer, Token};
use super::module::{Assembler, Symbol};
use super::{Result, literal};
use crate::bytecode::verify::Site;
use crate::bytecode::{Bytes, ConstExpr, ConstOp, Data, Element, Immediate, Op, SegmentMode, ValType};

/// The operators of constant expressions: each one's mark, its precedence, and its opcodes for `i32` and `i64`.
pub(super) const OPERATORS: [(&str, u8, [Op; 2]); 3] =
    [("+", 1, [Op::I32Add, Op::I64Add]), ("-", 1, [Op::I32Sub, Op::I64Sub]), ("*", 2, [Op::I32Mul, Op::I64Mul])];

impl<'a> Assembler<'a> {
    /// The text of a literal, or of the one that a `const` names.
    pub fn literal_text(&self, token: Token<'a>) -> Option<&'a str> {
        if token.kind == Kind::Literal {
            return Some(token.text);
        }
        match self.symbols.get(token.text)? {
            Symbol::Const(value) => Some(value.text),
            Symbol::Declared(_) => None,
        }
    }

    /// Gives a literal or a `const` to `read`.
    pub fn literal<T>(
        &self,
        lexer: &Lexer<'a>,
        token: Token<'a>,
        read: impl FnOnce(&str) -> std::result::Result<T, String>,
    ) -> Result<T> {
        let text = self.literal_text(token).ok_or_else(|| "is neither a literal nor a `const`".to_owned());
        text.and_then(read).or_else(|complaint| lexer.blame(token, &complaint, ""))
    }

    /// Turns infix into postfix by Dijkstra's shunting yard, which needs no recursion.
    pub fn expression(&self, lexer: &mut Lexer<'a>, ty: ValType) -> Result<ConstExpr> {
        // Operators with their precedence, and `None` for each open parenthesis.
        let mut waiting: Vec<Option<(u8, Op)>> = Vec::new();
        let mut output = Vec::new();
        loop {
            while lexer.eat("(") {
                waiting.push(None);
            }
            output.push(self.term(lexer, ty)?);
            loop {
                let operator = OPERATORS.into_iter().find(|(mark, ..)| lexer.eat(mark));
                let lowest = operator.map_or(0, |(_, precedence, _)| precedence);
                while let Some(Some((_, op))) = waiting.pop_if(|top| top.is_some_and(|(it, _)| it >= lowest)) {
                    output.push(ConstOp::Binary(op));
                }
                if let Some((_, precedence, ops)) = operator {
                    waiting.push(Some((precedence, ops[usize::from(ty == ValType::I64)])));
                    break;
                }
                match waiting.pop() {
                    Some(_) => lexer.expect(")")?,
                    None => return Ok(output.into()),
                }
            }
        }
    }

    fn term(&self, lexer: &mut Lexer<'a>, ty: ValType) -> Result<ConstOp> {
        let token = lexer.operand()?;
        if self.literal_text(token).is_some() {
            return self.literal(lexer, token, |text| literal::value(text, ty)).map(ConstOp::Const);
        }
        self.resolve(lexer, token, "const, global or function", |site| match site {
            Site::Global(index) => Some(ConstOp::Global(index)),
            Site::Function(index) => Some(ConstOp::Function(index)),
            _ => None,
        })
    }

    /// An element segment, after its name.
    pub fn element(&self, lexer: &mut Lexer<'a>) -> Result<Element> {
        let (ty, mode) = if lexer.eat("at") {
            let table = lexer.expect_kind(Kind::Word, "a table")?;
            let index = self.index(lexer, table, Immediate::Table)?;
            lexer.expect("[")?;
            let offset = self.expression(lexer, ValType::I32)?;
            lexer.expect("]")?;
            (self.unit.program.tables[index as usize].element, SegmentMode::Active { index, offset })
        } else if lexer.eat(":") {
            (lexer.ty()?, SegmentMode::Passive)
        } else {
            return lexer.expected("`at TABLE[INDEX]` or `: TYPE`");
        };
        let mut items = Vec::new();
        if lexer.eat("=") {
            lexer.commas(|lexer| self.expression(lexer, ty).map(|item| items.push(item)))?;
        }
        Ok(Element { ty, mode, items })
    }

    /// A data segment, after its name: strings, and numbers of the type that was last named.
    pub fn data(&self, lexer: &mut Lexer<'a>) -> Result<Data> {
        const FORMATS: [(&str, usize, Option<ValType>); 6] = [
            ("i8", 1, None),
            ("i16", 2, None),
            ("i32", 4, None),
            ("i64", 8, None),
            ("f32", 4, Some(ValType::F32)),
            ("f64", 8, Some(ValType::F64)),
        ];
        let mode = match lexer.eat("at") {
            true => SegmentMode::Active { index: 0, offset: self.expression(lexer, ValType::I32)? },
            false => SegmentMode::Passive,
        };
        lexer.expect("=")?;
        let (mut bytes, mut format) = (Vec::new(), FORMATS[0]);
        lexer.commas(|lexer| {
            if lexer.next.kind == Kind::String {
                let token = lexer.take();
                bytes.extend(literal::string(token.text).or_else(|complaint| lexer.blame(token, &complaint, ""))?);
                return Ok(());
            }
            if matches!(lexer.second().kind, Kind::Word | Kind::Literal) {
                format = FORMATS.into_iter().find(|(name, ..)| lexer.eat(name)).unwrap_or(format);
            }
            let (token, (_, width, float)) = (lexer.operand()?, format);
            let bits = self.literal(lexer, token, |text| match float {
                Some(ty) => literal::value(text, ty).map(|value| value.bits),
                None => literal::integer(text, 8 * width as u32),
            })?;
            bytes.extend(&bits.to_le_bytes()[..width]);
            Ok(())
        })?;
        Ok(Data { mode, bytes: Bytes::new(bytes) })
    }
}
