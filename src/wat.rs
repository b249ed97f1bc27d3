//! The WebAssembly text format, which is read by way of the binary one.

use hotphi_vm::LoadError;
use wast::lexer::Lexer;
use wast::parser::{self, ParseBuffer};

/// The binary form of a module. It is not validated yet.
pub fn encode(source: &str) -> Result<Vec<u8>, LoadError> {
    let encoded = tokens(source).and_then(|tokens| parser::parse::<wast::Wat<'_>>(&tokens)?.encode());
    encoded.map_err(|error| located(source, error.span(), error.message()))
}

/// The specification allows any character in a string or a comment.
pub fn tokens(source: &str) -> Result<ParseBuffer<'_>, wast::Error> {
    let mut lexer = Lexer::new(source);
    lexer.allow_confusing_unicode(true);
    ParseBuffer::new_with_lexer(lexer)
}

/// An error that points at the word that begins at `span`.
pub fn located(source: &str, span: wast::token::Span, message: String) -> LoadError {
    let start = source.floor_char_boundary(span.offset());
    let len = source[start..].find(|c: char| c.is_whitespace() || "()".contains(c)).unwrap_or(source.len() - start);
    LoadError::in_text(message, source, start..start + len, "")
}
