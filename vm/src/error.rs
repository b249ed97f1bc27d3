//! Why a module cannot be loaded.

use std::fmt;

/// A malformed or ill-typed module.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LoadError {
    pub message: String,
    pub place: Place,
}

/// Where the fault is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// In the module as a whole.
    Module,
    /// At a byte of a binary file, and perhaps within a function, given by its name or number.
    Offset {
        offset: u64,
        function: Option<String>,
    },
    Text(Box<Excerpt>),
}

/// The part of a text file that an error points at.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Excerpt {
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    /// What to show of the line, and the characters of that to underline.
    pub text: String,
    pub underline: std::ops::Range<usize>,
    /// How to mend it; may be empty.
    pub cure: String,
}

impl LoadError {
    pub fn new(message: impl Into<String>) -> Self {
        LoadError { message: message.into(), place: Place::Module }
    }

    pub fn at_offset(message: impl Into<String>, offset: u64) -> Self {
        LoadError { message: message.into(), place: Place::Offset { offset, function: None } }
    }

    /// Points at the bytes `span` of `source`.
    pub fn in_text(message: impl Into<String>, source: &str, span: std::ops::Range<usize>, cure: &str) -> Self {
        /// Generated files have very long lines.
        const CONTEXT: usize = 80;
        let start = source.floor_char_boundary(span.start);
        let line_start = source[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let column = source[line_start..start].chars().count();
        let skipped = column.saturating_sub(CONTEXT);
        let line = source[line_start..].lines().next().unwrap_or("");
        let shown = line.chars().skip(skipped).take(2 * CONTEXT);
        let text = shown.map(|c| if is_control(c) { ' ' } else { c }).collect();
        let marked = source[start..source.floor_char_boundary(span.end).max(start)].lines().next().unwrap_or("");
        let underline = column - skipped..column - skipped + marked.chars().count().clamp(1, CONTEXT);
        let line = source[..start].matches('\n').count() + 1;
        let excerpt = Excerpt { line, column: column + 1, text, underline, cure: cure.to_owned() };
        LoadError { message: message.into(), place: Place::Text(Box::new(excerpt)) }
    }

    /// The message with its place in the file called `file`.
    pub fn display<'a>(&'a self, file: &'a str) -> impl fmt::Display + 'a {
        fmt::from_fn(move |f| {
            write!(f, "{}", printable(&self.message))?;
            match &self.place {
                Place::Module => write!(f, "\n --> {file}"),
                Place::Offset { offset, function } => {
                    write!(f, "\n --> {file}, byte {offset:#x}")?;
                    function.iter().try_for_each(|function| write!(f, ", in function {}", printable(function)))
                }
                Place::Text(excerpt) => {
                    let Excerpt { line, column, text, underline, cure } = &**excerpt;
                    let margin = " ".repeat(line.to_string().len());
                    let marks = format!("{}{} {cure}", " ".repeat(underline.start), "^".repeat(underline.len()));
                    write!(f, "\n --> {file}:{line}:{column}\n{margin} |\n{line} | {text}\n")?;
                    write!(f, "{margin} | {}", marks.trim_end())
                }
            }
        })
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.display("module").fmt(f)
    }
}

impl std::error::Error for LoadError {}

/// Counts the separators of lines, and the marks that reverse the direction of what follows them.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text from a module with its control characters escaped, so that it can go to a terminal or on one line of a file.
pub fn printable(text: &str) -> impl fmt::Display + '_ {
    fmt::from_fn(move |f| {
        text.chars()
            .try_for_each(|c| if is_control(c) { write!(f, "{}", c.escape_default()) } else { write!(f, "{c}") })
    })
}
