//! What the verifier found, in terms that each front end can turn into a place in its own input.

use std::fmt;

use crate::LoadError;
use crate::bytecode::Names;
use crate::limits::{self, Limit};

/// A broken rule, and the declaration or instruction that breaks it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    pub site: Site,
    pub flaw: Flaw,
}

/// A declaration, by its index; the code of a function; or one instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    Module,
    Names,
    Type(u32),
    Import(u32),
    Function(u32),
    Table(u32),
    Memory,
    Global(u32),
    Export(u32),
    Start,
    Element(u32),
    Data(u32),
    Body(u32),
    Inst { function: u32, index: u32 },
}

/// A part of an instruction, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Result(usize),
    Arg(usize),
    Immediate(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flaw {
    /// The part at fault, if it is not the whole site.
    pub part: Option<Part>,
    /// A sentence. It lacks its subject if there is a `part`, since only the front end knows what that is called.
    pub complaint: String,
    /// How to mend it; may be empty.
    pub cure: String,
}

impl Flaw {
    #[cold]
    pub(super) fn new(complaint: String) -> Self {
        Flaw { part: None, complaint, cure: String::new() }
    }

    pub(super) fn in_part(self, part: Part) -> Self {
        Flaw { part: Some(part), ..self }
    }

    pub(super) fn with_cure(self, cure: impl Into<String>) -> Self {
        Flaw { cure: cure.into(), ..self }
    }

    pub(super) fn at(self, site: Site) -> Invalid {
        Invalid { site, flaw: self }
    }
}

/// A limit was passed.
impl From<LoadError> for Flaw {
    fn from(error: LoadError) -> Self {
        Flaw::new(error.message)
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.part {
            Some(Part::Result(at)) => write!(f, "result {} ", at + 1)?,
            Some(Part::Arg(at)) => write!(f, "argument {} ", at + 1)?,
            Some(Part::Immediate(at)) => write!(f, "immediate {} ", at + 1)?,
            None => {}
        }
        f.write_str(&self.complaint)?;
        if self.cure.is_empty() { Ok(()) } else { write!(f, "; {}", self.cure) }
    }
}

impl Site {
    /// How many declarations of this kind there may be, and which of them this is.
    pub fn limit(self) -> Option<(Limit, u32)> {
        match self {
            Site::Type(index) => Some((limits::TYPES, index)),
            Site::Import(index) => Some((limits::IMPORTS, index)),
            Site::Function(index) => Some((limits::FUNCTIONS, index)),
            Site::Table(index) => Some((limits::TABLES, index)),
            Site::Global(index) => Some((limits::GLOBALS, index)),
            Site::Export(index) => Some((limits::EXPORTS, index)),
            Site::Element(index) => Some((limits::ELEMENT_SEGMENTS, index)),
            Site::Data(index) => Some((limits::DATA_SEGMENTS, index)),
            Site::Module | Site::Names | Site::Memory | Site::Start | Site::Body(_) | Site::Inst { .. } => None,
        }
    }

    /// The name of the function that this is in, or else its number.
    pub fn function(self, names: &Names) -> Option<String> {
        let (Site::Function(function) | Site::Body(function) | Site::Inst { function, .. }) = self else { return None };
        Some(names.functions.get(&function).cloned().unwrap_or_else(|| function.to_string()))
    }
}

/// Says everything but the function, which [`Site::function`] names.
impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (noun, index) = match self.site {
            Site::Module | Site::Memory | Site::Start | Site::Function(_) | Site::Body(_) => return self.flaw.fmt(f),
            Site::Names => return write!(f, "a name is given, but {}", self.flaw),
            Site::Type(index) => ("type", index),
            Site::Import(index) => ("import", index),
            Site::Table(index) => ("table", index),
            Site::Global(index) => ("global", index),
            Site::Export(index) => ("export", index),
            Site::Element(index) => ("element segment", index),
            Site::Data(index) => ("data segment", index),
            Site::Inst { index, .. } => ("instruction", index),
        };
        write!(f, "{noun} {index}: {}", self.flaw)
    }
}

impl Invalid {
    /// The error for a unit that came from no file.
    pub fn into_error(self, names: &Names) -> LoadError {
        LoadError::new(match self.site.function(names) {
            Some(function) => format!("in function {function}, {self}"),
            None => self.to_string(),
        })
    }
}
