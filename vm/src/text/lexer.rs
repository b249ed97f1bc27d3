//! Splits `.hpa` into tokens, one ahead of the parser.
//!
//! It never fails: a character that it does not know is a token that no rule expects. It is cheap to copy, which is
//! how the parser looks further ahead and comes back to a place later.

use super::Result;
use crate::LoadError;
use crate::bytecode::ValType;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    /// A number, a character in single quotes, `null`, `inf` or `nan`.
    Literal,
    /// With its quotes, the second of which may be missing.
    String,
    /// `->` or any other one character.
    Mark,
    /// The end of a line, unless that line ends with a comma.
    Newline,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    start: usize,
}

impl Token<'_> {
    /// The text for a message, cut short if it is long.
    pub fn quoted(self) -> String {
        let shown = &self.text[..self.text.floor_char_boundary(60)];
        match self.kind {
            Kind::Newline => "the end of the line".into(),
            Kind::End => "the end of the file".into(),
            _ if shown.len() < self.text.len() => format!("`{shown}...`"),
            _ => format!("`{shown}`"),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Lexer<'a> {
    source: &'a str,
    pub next: Token<'a>,
    /// The line of `next`, from 1.
    pub line: u32,
}

impl<'a> Lexer<'a> {
    pub fn new(source: &'a str) -> Self {
        let mut lexer = Lexer { source, next: Token { kind: Kind::End, text: "", start: 0 }, line: 1 };
        lexer.take();
        lexer
    }

    pub fn take(&mut self) -> Token<'a> {
        let taken = self.next;
        self.line += u32::from(taken.kind == Kind::Newline);
        let mut start = taken.start + taken.text.len();
        loop {
            let rest = &self.source[start..];
            start += match rest.chars().next() {
                Some('\n') if taken.text == "," => {
                    self.line += 1;
                    1
                }
                Some('#') => rest.find('\n').unwrap_or(rest.len()),
                Some(c) if c != '\n' && (c.is_whitespace() || c == '\u{feff}') => c.len_utf8(),
                _ => {
                    // In `a-1` the sign is an operator.
                    let may_be_signed = !matches!(taken.kind, Kind::Word | Kind::Literal) && taken.text != ")"
                        || start > taken.start + taken.text.len();
                    let (kind, length) = scan(rest, may_be_signed);
                    self.next = Token { kind, text: &rest[..length], start };
                    return taken;
                }
            };
        }
    }

    /// The token after the next.
    pub fn second(mut self) -> Token<'a> {
        self.take();
        self.next
    }

    /// Takes the next token if it is this word or mark.
    #[inline]
    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.next.text == text;
        if found {
            self.take();
        }
        found
    }

    #[inline]
    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    pub fn expect_kind(&mut self, kind: Kind, what: &str) -> Result<Token<'a>> {
        if self.next.kind == kind { Ok(self.take()) } else { self.expected(what) }
    }

    /// A literal, or a name that may stand for a value.
    pub fn operand(&mut self) -> Result<Token<'a>> {
        if self.next.kind == Kind::Word { Ok(self.take()) } else { self.expect_kind(Kind::Literal, "a value") }
    }

    pub fn ty(&mut self) -> Result<ValType> {
        match ValType::ALL.into_iter().find(|ty| self.eat(ty.name())) {
            Some(ty) => Ok(ty),
            None => self.expected("a type (i32, i64, f32, f64, funcref or externref)"),
        }
    }

    /// One or more items, with commas between them.
    pub fn commas(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        item(self)?;
        while self.eat(",") {
            item(self)?;
        }
        Ok(())
    }

    /// Any number of items between a pair of brackets.
    pub fn bracketed(&mut self, open: &str, close: &str, item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.expect(open)?;
        if self.next.text != close {
            self.commas(item)?;
        }
        self.expect(close)
    }

    pub fn at_end_of_line(&self) -> bool {
        matches!(self.next.kind, Kind::Newline | Kind::End)
    }

    pub fn end_of_line(&mut self) -> Result<()> {
        if self.at_end_of_line() { Ok(()) } else { self.expected("the end of the line") }
    }

    pub fn skip_blank_lines(&mut self) {
        while self.eat("\n") {}
    }

    pub fn skip_line(&mut self) {
        while !self.at_end_of_line() {
            self.take();
        }
    }

    /// From the end of a line, goes past the next `}` that starts one, without making tokens. False if there is none.
    pub fn skip_body(&mut self) -> bool {
        let mut start = self.next.start;
        for line in self.source[start..].split_inclusive('\n') {
            if line.trim_start().starts_with('}') {
                self.next = Token { kind: Kind::End, text: "", start };
                self.take();
                return self.eat("}");
            }
            start += line.len();
            self.line += 1;
        }
        false
    }

    pub fn error<T>(&self, token: Token<'_>, message: impl Into<String>, cure: &str) -> Result<T> {
        Err(LoadError::in_text(message, self.source, token.start..token.start + token.text.len(), cure))
    }

    /// An error whose message is `token` followed by `complaint`.
    pub fn blame<T>(&self, token: Token<'_>, complaint: &str, cure: &str) -> Result<T> {
        self.error(token, format!("{} {complaint}", token.quoted()), cure)
    }

    pub fn expected<T>(&self, what: &str) -> Result<T> {
        let cure = match self.next.text {
            ";" | "/" => "a comment starts with `#`",
            "\u{201c}" | "\u{201d}" | "\u{2018}" | "\u{2019}" => "use straight quotes",
            "\u{2212}" | "\u{2013}" => "use the ASCII `-`",
            _ => "",
        };
        self.error(self.next, format!("expected {what}, but found {}", self.next.quoted()), cure)
    }
}

/// Whether `text` can be written as a name.
pub(super) fn is_word(text: &str) -> bool {
    scan(text, false) == (Kind::Word, text.len())
}

/// The kind and the length of the token at the start of `text`.
fn scan(text: &str, may_be_signed: bool) -> (Kind, usize) {
    let Some(first) = text.chars().next() else { return (Kind::End, 0) };
    match first {
        '\n' => (Kind::Newline, 1),
        '"' => (Kind::String, quoted_length(text.as_bytes())),
        '\'' => (Kind::Literal, quoted_length(text.as_bytes())),
        '-' if text.starts_with("->") => (Kind::Mark, 2),
        '-' if may_be_signed => match scan(&text[1..], false) {
            (Kind::Literal, length) => (Kind::Literal, length + 1),
            _ => (Kind::Mark, 1),
        },
        '0'..='9' => {
            let length = word_length(text);
            let signed_exponent = text[..length].ends_with(['e', 'E']) && text[length..].starts_with(['+', '-']);
            let goes_on = signed_exponent && !text.starts_with("0x");
            (Kind::Literal, if goes_on { length + 1 + word_length(&text[length + 1..]) } else { length })
        }
        '@' => (Kind::Word, 1 + word_length(&text[1..])),
        _ => match &text[..word_length(text)] {
            "" => (Kind::Mark, first.len_utf8()),
            "nan" if text.starts_with("nan:0x") => (Kind::Literal, 4 + word_length(&text[4..])),
            word @ ("null" | "inf" | "nan") => (Kind::Literal, word.len()),
            word => (Kind::Word, word.len()),
        },
    }
}

fn word_length(text: &str) -> usize {
    // Some systems store an accent as a combining mark after its letter.
    let in_word = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '$' | '\u{300}'..='\u{36f}');
    text.find(|c| !in_word(c)).unwrap_or(text.len())
}

/// Up to the closing quote, or else to the end of the line.
fn quoted_length(text: &[u8]) -> usize {
    let mut escaped = false;
    for (at, &byte) in text.iter().enumerate().skip(1) {
        match byte {
            b'\n' => return at,
            _ if byte == text[0] && !escaped => return at + 1,
            _ => escaped = byte == b'\\' && !escaped,
        }
    }
    text.len()
}
