//! Reads and verifies `.hpb`.
//!
//! No offsets are kept for the verifier's sake. If it objects, the file is read again to find the place.

use super::reader::{Reader, Result, error, look_up, within};
use super::{KINDS, MAGIC, Section, TYPES, VERSION, step};
use crate::bytecode::typing::arity;
use crate::bytecode::verify::{Site, verify};
use crate::bytecode::{
    Body, Bytes, Const, ConstExpr, ConstOp, Data, Element, Export, ExternKind, FuncType, Global, GlobalType, Immediate,
    Import, Limits, Names, Op, Operand, Program, Reg, SegmentMode, TableType, Unit, ValType,
};
use crate::limits::{self, Limit};
use crate::{LoadError, Place, headroom};

/// The most that a byte of the file takes of the heap, unless it is data.
const HEAP_PER_BYTE: usize = 32;

/// The verified unit in `bytes`. Its data segments share them.
pub fn decode(bytes: &Bytes) -> Result<Unit> {
    let unit = Decoder::new(bytes, None).unit()?;
    let Err(invalid) = verify(&unit) else { return Ok(unit) };
    let function = invalid.site.function(&unit.names);
    drop(unit);
    let mut again = Decoder::new(bytes, Some(invalid.site));
    again.unit()?;
    Err(LoadError { message: invalid.to_string(), place: Place::Offset { offset: again.found_at as u64, function } })
}

struct Decoder<'a> {
    file: &'a Bytes,
    reader: Reader<'a>,
    /// What to look out for, and where it starts.
    wanted: Option<Site>,
    found_at: usize,
}

impl<'a> Decoder<'a> {
    fn new(file: &'a Bytes, wanted: Option<Site>) -> Self {
        Decoder { file, reader: Reader { bytes: file, at: 0, whole: "file" }, wanted, found_at: 0 }
    }

    fn reach(&mut self, site: Site) {
        if self.wanted == Some(site) {
            self.found_at = self.reader.at;
        }
    }

    fn unit(&mut self) -> Result<Unit> {
        self.reader.header()?;
        self.reach(Site::Names);
        let names = self.section(Section::Names, |this| this.reader.names())?;
        let mut program = self.program()?;
        let bodies = self.section(Section::Code, |this| {
            this.reach(Site::Module);
            program.positions_are_bytes = this.reader.flag()?;
            let functions = (program.imported_functions..).take(this.reader.count(limits::FUNCTIONS)?);
            functions.map(|index| this.body(index).map_err(|error| in_function(error, index, &names))).collect()
        })?;
        if self.reader.at < self.file.len() {
            return error("the file goes on after its last section", self.reader.at);
        }
        Ok(Unit { program, bodies, names })
    }

    fn program(&mut self) -> Result<Program> {
        let (file, mut imported) = (self.file, [0; KINDS.len()]);
        Ok(Program {
            types: self.list(Section::Types, Site::Type, |r| {
                Ok(FuncType { params: r.types(limits::PARAMETERS)?, results: r.types(limits::RESULTS)? })
            })?,
            imports: self.list(Section::Imports, Site::Import, |r| {
                let (module, name, kind) = (r.string()?, r.string()?, r.code(&KINDS, "kind of import")?);
                imported[kind as usize] += 1;
                Ok(Import { module, name, kind, index: imported[kind as usize] - 1 })
            })?,
            imported_functions: imported[ExternKind::Function as usize],
            functions: self.list(Section::Functions, Site::Function, Reader::number)?,
            tables: self
                .list(Section::Tables, Site::Table, |r| Ok(TableType { element: r.ty()?, limits: r.limits()? }))?,
            memory: self.option(Section::Memory, Site::Memory, Reader::limits)?,
            globals: self.list(Section::Globals, Site::Global, |r| {
                Ok(Global {
                    ty: GlobalType { content: r.ty()?, mutable: r.flag()? },
                    init: r.option(Reader::constant)?,
                })
            })?,
            exports: self.list(Section::Exports, Site::Export, |r| {
                Ok(Export { name: r.string()?, kind: r.code(&KINDS, "kind of export")?, index: r.number()? })
            })?,
            start: self.option(Section::Start, Site::Start, Reader::number)?,
            elements: self.list(Section::Elements, Site::Element, |r| {
                Ok(Element { ty: r.ty()?, mode: r.mode()?, items: r.list(limits::TABLE_ELEMENTS, Reader::constant)? })
            })?,
            data: self
                .list(Section::Data, Site::Data, |r| Ok(Data { mode: r.mode()?, bytes: file.slice(r.blob()?) }))?,
            ..Program::default()
        })
    }

    fn section<T>(&mut self, id: Section, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (start, found) = (self.reader.at, self.reader.byte()?);
        if found != id as u8 {
            return error(format!("expected section {} ({id:?}), but found section {found}", id as u8), start);
        }
        let range = self.reader.blob()?;
        if !matches!(id, Section::Data) {
            headroom::check(range.len(), HEAP_PER_BYTE)?;
        }
        let inside = Reader { bytes: &self.file[..range.end], at: range.start, whole: "section" };
        let outside = std::mem::replace(&mut self.reader, inside);
        let content = read(self)?;
        if self.reader.at < range.end {
            return error(format!("section {found} ({id:?}) goes on after its last item"), self.reader.at);
        }
        self.reader = outside;
        Ok(content)
    }

    /// A section that is a list of declarations.
    fn list<T>(
        &mut self,
        id: Section,
        site: fn(u32) -> Site,
        mut read: impl FnMut(&mut Reader<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.section(id, |this| {
            let (limit, _) = site(0).limit().expect("every list has a limit");
            let count = this.reader.count(limit)? as u32;
            let item = |index| {
                this.reach(site(index));
                read(&mut this.reader)
            };
            (0..count).map(item).collect()
        })
    }

    /// A section that has one declaration or none.
    fn option<T>(&mut self, id: Section, site: Site, read: fn(&mut Reader<'a>) -> Result<T>) -> Result<Option<T>> {
        self.section(id, |this| {
            this.reach(site);
            this.reader.option(read)
        })
    }

    fn body(&mut self, function: u32) -> Result<Body> {
        let mut body = Body::default();
        let (mut results, mut args, mut position) = (Vec::new(), Vec::new(), 0_u32);
        self.reach(Site::Body(function));
        body.regs = self.reader.types(limits::REGISTERS)?;
        let count = self.reader.count(limits::FUNCTION_SIZE)?;
        let mut operands = 0;
        for index in 0..count as u32 {
            self.reach(Site::Inst { function, index });
            let r = &mut self.reader;
            let (start, op) = (r.at, r.op()?);
            position = position.wrapping_add(r.signed(32)? as u32);
            let imm = r.immediates(op, &mut body.targets)?;
            let (result_count, arg_count) = match arity(op) {
                Some(counts) => counts,
                None => (r.count(limits::RESULTS)?, r.count(limits::ARGUMENTS)?),
            };
            operands += result_count + arg_count;
            within(limits::FUNCTION_SIZE, (count + operands + body.targets.len()) as u64, start)?;
            results.clear();
            for _ in 0..result_count {
                let at = r.at;
                results.push(register(r.number()?, at)?);
            }
            args.clear();
            for _ in 0..arg_count {
                args.push(r.argument(&mut body)?);
            }
            body.push(op, &results, &args, imm, position);
        }
        body.shrink_to_fit();
        Ok(body)
    }
}

fn in_function(mut error: LoadError, index: u32, names: &Names) -> LoadError {
    if let Place::Offset { function, .. } = &mut error.place {
        *function = Site::Function(index).function(names);
    }
    error
}

fn register(number: u32, at: usize) -> Result<Reg> {
    within(limits::REGISTERS, u64::from(number) + 1, at).map(|()| Reg(number))
}

/// The parts of the grammar that need no context.
impl Reader<'_> {
    fn header(&mut self) -> Result<()> {
        limits::MODULE_BYTES.check(self.bytes.len() as u64)?;
        if self.array::<4>()? != MAGIC {
            return error("this is not a .hpb file: its magic number is wrong", 0);
        }
        let version = u32::from_le_bytes(self.array()?);
        if !(1..=VERSION).contains(&version) {
            let message = format!("this is .hpb version {version}, but the newest that this hotphi reads is {VERSION}");
            return error(message, MAGIC.len());
        }
        Ok(())
    }

    fn names(&mut self) -> Result<Names> {
        let mut names = |limit| self.list(limit, |r| Ok((r.number()?, r.string()?))).map(FromIterator::from_iter);
        let functions = names(limits::FUNCTIONS)?;
        Ok(Names { functions, globals: names(limits::GLOBALS)?, tables: names(limits::TABLES)? })
    }

    fn ty(&mut self) -> Result<ValType> {
        self.code(&TYPES, "type")
    }

    fn types(&mut self, limit: Limit) -> Result<Vec<ValType>> {
        self.list(limit, Self::ty)
    }

    fn limits(&mut self) -> Result<Limits> {
        Ok(Limits { min: self.number()?, max: self.option(Self::number)? })
    }

    fn mode(&mut self) -> Result<SegmentMode> {
        let active = self.option(|r| Ok(SegmentMode::Active { index: r.number()?, offset: r.constant()? }))?;
        Ok(active.unwrap_or(SegmentMode::Passive))
    }

    fn constant(&mut self) -> Result<ConstExpr> {
        let mut ops = Vec::new();
        loop {
            ops.push(match self.byte()? {
                step::END => return Ok(ops.into()),
                step::LITERAL => ConstOp::Const(self.ty().and_then(|ty| self.value(ty))?),
                step::GLOBAL => ConstOp::Global(self.number()?),
                step::FUNCTION => ConstOp::Function(self.number()?),
                step::BINARY => ConstOp::Binary(self.op()?),
                code => return error(format!("a constant expression has no step with the code {code}"), self.at - 1),
            });
        }
    }

    fn value(&mut self, ty: ValType) -> Result<Const> {
        let bits = match ty {
            ValType::I32 => (self.signed(32)? as u32).into(),
            ValType::I64 => self.signed(64)? as u64,
            ValType::F32 => u32::from_le_bytes(self.array()?).into(),
            ValType::F64 => u64::from_le_bytes(self.array()?),
            ValType::FuncRef | ValType::ExternRef => 0,
        };
        Ok(Const { ty, bits })
    }

    fn op(&mut self) -> Result<Op> {
        let number = self.byte()?;
        Op::from_number(number).map_or_else(|| error(format!("there is no opcode {number:#04x}"), self.at - 1), Ok)
    }

    fn immediates(&mut self, op: Op, targets: &mut Vec<u32>) -> Result<[u32; 2]> {
        Ok(match op.info().immediates {
            [] => [0, 0],
            [Immediate::Labels] => {
                let start = targets.len();
                targets.extend(self.list(limits::FUNCTION_SIZE, Self::number)?);
                [start as u32, (targets.len() - start) as u32]
            }
            [_] => [self.number()?, 0],
            _ => [self.number()?, self.number()?],
        })
    }

    fn argument(&mut self, body: &mut Body) -> Result<Operand> {
        let (start, code) = (self.at, self.number()?);
        if code & 1 == 0 {
            return register(code >> 1, start).map(Operand::from);
        }
        Ok(body.literal(self.value(look_up(&TYPES, code >> 1, "type", start)?)?))
    }
}
