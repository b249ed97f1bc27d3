//! Assembles the declarations of a module.
//!
//! A name may be used above its declaration, so there are two passes. The first reads each declaration as far as its
//! name and type, and leaves a bookmark. The second returns to the bookmarks for initial values and code.

use hashbrown::HashMap;

use super::lexer::{Kind, Lexer, Token};
use super::{Result, function, literal};
use crate::bytecode::verify::{Site, verify};
use crate::bytecode::{
    Bytes, Data, Element, Export, ExternKind, FuncType, Global, GlobalType, Immediate, Import, Limits, Op, SegmentMode,
    TableType, Unit, ValType,
};
use crate::limits;

/// The verified unit that `source` describes. An instruction's position is its line.
pub fn assemble(source: &str) -> Result<Unit> {
    limits::MODULE_BYTES.check(source.len() as u64)?;
    let mut lexer = Lexer::new(source);
    let mut module = Assembler { ops: Op::ALL.iter().map(|&op| (op.name(), op)).collect(), ..Assembler::default() };
    lexer.skip_blank_lines();
    while lexer.next.kind != Kind::End {
        module.declaration(&mut lexer)?;
        lexer.end_of_line()?;
        lexer.skip_blank_lines();
    }
    // Code comes last, since it needs the types of the element segments.
    let mut bookmarks = std::mem::take(&mut module.bookmarks);
    bookmarks.sort_by_key(|(site, _)| matches!(site, Site::Function(_)));
    for (site, mut bookmark) in bookmarks {
        module.complete(site, &mut bookmark)?;
        bookmark.end_of_line()?;
    }

    let Err(invalid) = verify(&module.unit) else { return Ok(module.unit) };
    match module.places.iter().find(|(site, _)| *site == invalid.site) {
        Some(&(_, token)) => lexer.error(token, invalid.flaw.complaint, &invalid.flaw.cure),
        None => Err(invalid.into_error(&module.unit.names)),
    }
}

/// What a name stands for outside functions.
#[derive(Clone, Copy)]
pub(super) enum Symbol<'a> {
    Declared(Site),
    /// A literal, which takes its type from each place where it is used.
    Const(Token<'a>),
}

#[derive(Default)]
pub(super) struct Assembler<'a> {
    pub unit: Unit,
    pub ops: HashMap<&'static str, Op>,
    pub symbols: HashMap<&'a str, Symbol<'a>>,
    /// What to point at if the verifier objects.
    pub places: Vec<(Site, Token<'a>)>,
    bookmarks: Vec<(Site, Lexer<'a>)>,
    type_indices: HashMap<FuncType, u32>,
    /// For each kind, whether there has been one that is not an import.
    defined: [bool; 4],
}

impl<'a> Assembler<'a> {
    fn declaration(&mut self, lexer: &mut Lexer<'a>) -> Result<()> {
        let (keyword, program) = (lexer.next, &mut self.unit.program);
        let site = match keyword.text {
            "import" => return self.import(lexer),
            "func" | "table" | "memory" | "global" => return self.external(lexer, false).map(drop),
            "const" => {
                lexer.take();
                let name = lexer.expect_kind(Kind::Word, "a name")?;
                lexer.expect("=")?;
                let value = lexer.expect_kind(Kind::Literal, "a literal")?;
                within(lexer, value, limits::CONST_LENGTH, value.text.len())?;
                return self.define(lexer, name, Symbol::Const(value));
            }
            "export" if lexer.second().kind != Kind::String => {
                lexer.take();
                let (name, kind, index) = self.external(lexer, false)?;
                let site =
                    Site::Export(push(&mut self.unit.program.exports, Export { name: name.text.into(), kind, index }));
                return self.place(lexer, site, name);
            }
            "export" => {
                let unknown = Export { name: String::new(), kind: ExternKind::Memory, index: 0 };
                Site::Export(push(&mut program.exports, unknown))
            }
            "start" => Site::Start,
            "elem" => {
                let empty = Element { ty: ValType::FuncRef, mode: SegmentMode::Passive, items: Vec::new() };
                Site::Element(push(&mut program.elements, empty))
            }
            "data" => Site::Data(push(&mut program.data, Data { mode: SegmentMode::Passive, bytes: Bytes::new([]) })),
            _ => {
                return lexer.expected(
                    "a declaration (func, global, table, memory, data, elem, const, import, export or start)",
                );
            }
        };
        lexer.take();
        if matches!(site, Site::Element(_) | Site::Data(_)) && lexer.next.kind == Kind::Word && lexer.next.text != "at"
        {
            let name = lexer.take();
            self.define(lexer, name, Symbol::Declared(site))?;
        }
        self.place(lexer, site, keyword)?;
        self.bookmarks.push((site, *lexer));
        lexer.skip_line();
        Ok(())
    }

    fn import(&mut self, lexer: &mut Lexer<'a>) -> Result<()> {
        let keyword = lexer.take();
        let (module, name) = (string(lexer, "the name of a module")?, string(lexer, "the name of the import")?);
        let (_, kind, index) = self.external(lexer, true)?;
        if self.defined[kind as usize] {
            return lexer.error(keyword, "an import must come before the definitions of its kind", "move it up");
        }
        let program = &mut self.unit.program;
        program.imported_functions += u32::from(kind == ExternKind::Function);
        let site = Site::Import(push(&mut program.imports, Import { module, name, kind, index }));
        self.place(lexer, site, keyword)
    }

    /// Declares something that can be imported or exported. Returns its name, kind and index.
    fn external(&mut self, lexer: &mut Lexer<'a>, imported: bool) -> Result<(Token<'a>, ExternKind, u32)> {
        let keyword = lexer.next;
        if !matches!(keyword.text, "func" | "table" | "global" | "memory") {
            return lexer.expected("`func`, `global`, `table` or `memory`");
        }
        lexer.take();
        let name = if keyword.text == "memory" { keyword } else { lexer.expect_kind(Kind::Word, "a name")? };
        let shown_as = match lexer.next.kind {
            Kind::String if keyword.text != "memory" => Some(string(lexer, "a name")?),
            _ => (!name.text.starts_with('@')).then(|| name.text.to_owned()),
        };

        let site = match keyword.text {
            "func" => self.function(lexer, imported)?,
            "global" => self.global(lexer, imported)?,
            "table" => {
                lexer.expect(":")?;
                let table = TableType { element: lexer.ty()?, limits: self.limits(lexer)? };
                Site::Table(push(&mut self.unit.program.tables, table))
            }
            _ => {
                self.unit.program.memory = Some(self.limits(lexer)?);
                Site::Memory
            }
        };
        self.define(lexer, name, Symbol::Declared(site))?;
        self.place(lexer, site, name)?;
        let (kind, index) = as_external(site).expect("the keyword was checked");
        self.defined[kind as usize] |= !imported;
        let (names, entry) = (&mut self.unit.names, shown_as.map(|name| (index, name)));
        match kind {
            ExternKind::Function => names.functions.extend(entry),
            ExternKind::Table => names.tables.extend(entry),
            ExternKind::Global => names.globals.extend(entry),
            ExternKind::Memory => {}
        }
        Ok((name, kind, index))
    }

    fn function(&mut self, lexer: &mut Lexer<'a>, imported: bool) -> Result<Site> {
        let bookmark = *lexer;
        let ty = self.signature(lexer, |_| ())?;
        let site = Site::Function(push(&mut self.unit.program.functions, ty));
        if !imported {
            let brace = lexer.next;
            lexer.expect("{")?;
            lexer.end_of_line()?;
            if !lexer.skip_body() {
                return lexer.error(brace, "this function never ends", "close it with `}` on a line of its own");
            }
            self.bookmarks.push((site, bookmark));
        }
        Ok(site)
    }

    fn global(&mut self, lexer: &mut Lexer<'a>, imported: bool) -> Result<Site> {
        lexer.expect(":")?;
        let ty = GlobalType { mutable: lexer.eat("mut"), content: lexer.ty()? };
        let site = Site::Global(push(&mut self.unit.program.globals, Global { ty, init: None }));
        if !imported {
            lexer.expect("=")?;
            self.bookmarks.push((site, *lexer));
            lexer.skip_line();
        }
        Ok(site)
    }

    fn limits(&self, lexer: &mut Lexer<'a>) -> Result<Limits> {
        let size =
            |lexer: &mut Lexer<'a>| lexer.operand().and_then(|token| self.literal(lexer, token, literal::unsigned));
        Ok(Limits { min: size(lexer)?, max: lexer.eat("max").then(|| size(lexer)).transpose()? })
    }

    /// Reads a function's type and returns its index. Each parameter's name, if it has one, goes to `param`.
    pub fn signature(&mut self, lexer: &mut Lexer<'a>, mut param: impl FnMut(Option<Token<'a>>)) -> Result<u32> {
        let (start, mut ty) = (lexer.next, FuncType::default());
        lexer.bracketed("(", ")", |lexer| {
            let named = lexer.second().text == ":";
            param(named.then(|| lexer.expect_kind(Kind::Word, "a parameter's name")).transpose()?);
            lexer.eat(":");
            lexer.ty().map(|it| ty.params.push(it))
        })?;
        if lexer.eat("->") {
            let mut result = |lexer: &mut Lexer<'a>| lexer.ty().map(|it| ty.results.push(it));
            if lexer.next.text == "(" { lexer.bracketed("(", ")", result)? } else { result(lexer)? }
        }
        within(lexer, start, limits::PARAMETERS, ty.params.len())?;
        within(lexer, start, limits::RESULTS, ty.results.len())?;
        let types = &mut self.unit.program.types;
        let index = *self.type_indices.entry(ty).or_insert_with_key(|ty| push(types, ty.clone()));
        within(lexer, start, limits::TYPES, types.len()).map(|()| index)
    }

    /// The second pass over one declaration.
    fn complete(&mut self, site: Site, lexer: &mut Lexer<'a>) -> Result<()> {
        match site {
            Site::Function(index) => {
                let body = function::assemble(self, index, lexer)?;
                self.unit.bodies.push(body);
            }
            Site::Global(index) => {
                let init = self.expression(lexer, self.unit.program.globals[index as usize].ty.content)?;
                self.unit.program.globals[index as usize].init = Some(init);
            }
            Site::Export(at) => {
                let name = string(lexer, "the name of the export")?;
                lexer.expect("=")?;
                let target = lexer.expect_kind(Kind::Word, "a name")?;
                let (kind, index) = self.resolve(lexer, target, "function, global, table or memory", as_external)?;
                self.unit.program.exports[at as usize] = Export { name, kind, index };
            }
            Site::Start => {
                let name = lexer.expect_kind(Kind::Word, "a function")?;
                let function = self.index(lexer, name, Immediate::Function)?;
                if self.unit.program.start.replace(function).is_some() {
                    return lexer.error(name, "the module already has a start function", "");
                }
            }
            Site::Element(index) => self.unit.program.elements[index as usize] = self.element(lexer)?,
            Site::Data(index) => self.unit.program.data[index as usize] = self.data(lexer)?,
            _ => unreachable!("nothing else leaves a bookmark"),
        }
        Ok(())
    }

    /// Notes where a declaration is, and refuses it at once if it is one too many.
    fn place(&mut self, lexer: &Lexer<'a>, site: Site, token: Token<'a>) -> Result<()> {
        self.places.push((site, token));
        site.limit().map_or(Ok(()), |(limit, index)| within(lexer, token, limit, index as usize + 1))
    }

    fn define(&mut self, lexer: &Lexer<'a>, name: Token<'a>, symbol: Symbol<'a>) -> Result<()> {
        self.symbols.insert(name.text, symbol).map_or(Ok(()), |_| lexer.blame(name, "is declared twice", ""))
    }

    /// Looks up a declaration that `pick` must accept.
    pub fn resolve<T>(
        &self,
        lexer: &Lexer<'a>,
        name: Token<'a>,
        noun: &str,
        pick: impl FnOnce(Site) -> Option<T>,
    ) -> Result<T> {
        let found = match self.symbols.get(name.text) {
            Some(&Symbol::Declared(site)) => pick(site),
            _ => None,
        };
        found.map_or_else(|| lexer.error(name, format!("there is no {noun} called {}", name.quoted()), ""), Ok)
    }

    /// The index of the function, table, global or segment called `name`.
    pub fn index(&self, lexer: &Lexer<'a>, name: Token<'a>, kind: Immediate) -> Result<u32> {
        self.resolve(lexer, name, kind.noun(), |site| match (kind, site) {
            (Immediate::Function, Site::Function(index))
            | (Immediate::Table, Site::Table(index))
            | (Immediate::Global, Site::Global(index))
            | (Immediate::Data, Site::Data(index))
            | (Immediate::Element, Site::Element(index)) => Some(index),
            _ => None,
        })
    }
}

fn as_external(site: Site) -> Option<(ExternKind, u32)> {
    match site {
        Site::Function(index) => Some((ExternKind::Function, index)),
        Site::Table(index) => Some((ExternKind::Table, index)),
        Site::Global(index) => Some((ExternKind::Global, index)),
        Site::Memory => Some((ExternKind::Memory, 0)),
        _ => None,
    }
}

/// Appends `item` and returns its index.
fn push<T>(list: &mut Vec<T>, item: T) -> u32 {
    list.push(item);
    list.len() as u32 - 1
}

pub(super) fn within(lexer: &Lexer<'_>, token: Token<'_>, limit: limits::Limit, count: usize) -> Result<()> {
    limit.check(count as u64).or_else(|over| lexer.error(token, over.message, ""))
}

/// A string that is text, not just bytes.
fn string(lexer: &mut Lexer<'_>, what: &str) -> Result<String> {
    let token = lexer.expect_kind(Kind::String, &format!("{what} in double quotes"))?;
    let bytes = literal::string(token.text).or_else(|complaint| lexer.blame(token, &complaint, ""))?;
    String::from_utf8(bytes).or_else(|_| lexer.blame(token, "is not UTF-8, as a name must be", ""))
}
