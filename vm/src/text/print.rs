//! Writes a valid unit as `.hpa` that assembles to the same program.
//!
//! Only what has no effect is lost: positions, and the numbering of function types, which are written where they are
//! used. The output is printable ASCII whatever the module's names are.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use hashbrown::HashSet;

use super::constant::OPERATORS;
use super::lexer::is_word;
use super::literal::{show, show_string};
use crate::bytecode::{
    Body, ConstExpr, ConstOp, ExternKind, FuncType, Immediate, Inst, Limits, Names, Operand, Program, SegmentMode,
    Source, Typing, Unit, ValType,
};

/// Writes the whole of `unit`, through a buffer.
pub fn disassemble(unit: &Unit, out: &mut impl Write) -> io::Result<()> {
    let printer = Printer::new(&unit.program, &unit.names);
    let mut out = io::BufWriter::new(out);
    write!(out, "{}", fmt::from_fn(|f| printer.declarations(f)))?;
    for (function, body) in (unit.program.imported_functions..).zip(&unit.bodies) {
        write!(out, "\n{}", fmt::from_fn(|f| printer.function(f, function, body)))?;
    }
    out.flush()
}

/// One function as [`disassemble`] writes it. Register `n` is `rn`, and the label of instruction `n` is `Ln`.
pub fn disassemble_function(program: &Program, names: &Names, function: u32, body: &Body) -> String {
    fmt::from_fn(|f| Printer::new(program, names).function(f, function, body)).to_string()
}

/// What the functions, the globals or the tables are called in the text.
struct Symbols<'a> {
    letter: char,
    names: &'a BTreeMap<u32, String>,
    /// The names that can be written bare. Anything else goes by its letter and its index.
    words: Vec<Option<&'a str>>,
}

impl<'a> Symbols<'a> {
    fn new(letter: char, names: &'a BTreeMap<u32, String>, count: usize, taken: &mut HashSet<&'a str>) -> Self {
        /// A name is repeated at every use, so a long one would make the output quadratic.
        const LONGEST: usize = 200;
        let mut words = vec![None; count];
        for (&index, name) in names.range(..count as u32) {
            let is_plain = name.len() <= LONGEST && name.is_ascii() && is_word(name) && !name.starts_with('@');
            words[index as usize] = (is_plain && taken.insert(name)).then_some(name.as_str());
        }
        Symbols { letter, names, words }
    }

    fn get(&self, index: u32) -> impl Display {
        fmt::from_fn(move |f| match self.words[index as usize] {
            Some(word) => f.write_str(word),
            None => write!(f, "@{}{index}", self.letter),
        })
    }

    /// The symbol, and then the name if that is not the same.
    fn declare(&self, index: u32) -> impl Display {
        let name = self.names.get(&index).filter(|_| self.words[index as usize].is_none());
        fmt::from_fn(move |f| match name {
            Some(name) => write!(f, "{} {}", self.get(index), show_string(name.as_bytes())),
            None => self.get(index).fmt(f),
        })
    }
}

struct Printer<'a> {
    program: &'a Program,
    functions: Symbols<'a>,
    globals: Symbols<'a>,
    tables: Symbols<'a>,
}

impl<'a> Printer<'a> {
    fn new(program: &'a Program, names: &'a Names) -> Self {
        let taken = &mut HashSet::from(["memory"]);
        Printer {
            program,
            functions: Symbols::new('f', &names.functions, program.functions.len(), taken),
            globals: Symbols::new('g', &names.globals, program.globals.len(), taken),
            tables: Symbols::new('t', &names.tables, program.tables.len(), taken),
        }
    }

    fn declarations(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let program = self.program;
        let mut imported = [0; 4];
        for import in &program.imports {
            let (module, name) = (show_string(import.module.as_bytes()), show_string(import.name.as_bytes()));
            write!(f, "import {module} {name} ")?;
            self.external(f, import.kind, import.index)?;
            imported[import.kind as usize] += 1;
        }
        for (kind, count) in [
            (ExternKind::Memory, program.memory.iter().len()),
            (ExternKind::Table, program.tables.len()),
            (ExternKind::Global, program.globals.len()),
        ] {
            (imported[kind as usize]..count as u32).try_for_each(|index| self.external(f, kind, index))?;
        }
        for export in &program.exports {
            write!(f, "export {} = ", show_string(export.name.as_bytes()))?;
            match export.kind {
                ExternKind::Function => writeln!(f, "{}", self.functions.get(export.index))?,
                ExternKind::Table => writeln!(f, "{}", self.tables.get(export.index))?,
                ExternKind::Global => writeln!(f, "{}", self.globals.get(export.index))?,
                ExternKind::Memory => writeln!(f, "memory")?,
            }
        }
        if let Some(function) = program.start {
            writeln!(f, "start {}", self.functions.get(function))?;
        }
        self.segments(f)
    }

    /// A line that declares a table, a memory, a global or an imported function.
    fn external(&self, f: &mut Formatter<'_>, kind: ExternKind, index: u32) -> fmt::Result {
        let size = |Limits { min, max }| max.map_or_else(|| min.to_string(), |max| format!("{min} max {max}"));
        match kind {
            ExternKind::Function => {
                write!(f, "func {}{}", self.functions.declare(index), signature(self.program.function_type(index)))?;
            }
            ExternKind::Memory => write!(f, "memory {}", size(self.program.memory.expect("the unit is valid")))?,
            ExternKind::Table => {
                let table = self.program.tables[index as usize];
                write!(f, "table {}: {} {}", self.tables.declare(index), table.element, size(table.limits))?;
            }
            ExternKind::Global => {
                let global = &self.program.globals[index as usize];
                let mutable = if global.ty.mutable { "mut " } else { "" };
                write!(f, "global {}: {mutable}{}", self.globals.declare(index), global.ty.content)?;
                global.init.iter().try_for_each(|init| write!(f, " = {}", self.expression(init)))?;
            }
        }
        writeln!(f)
    }

    fn segments(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (number, segment) in self.program.elements.iter().enumerate() {
            match &segment.mode {
                SegmentMode::Passive => write!(f, "elem @e{number}: {}", segment.ty)?,
                SegmentMode::Active { index, offset } => {
                    write!(f, "elem @e{number} at {}[{}]", self.tables.get(*index), self.expression(offset))?;
                }
            }
            let equals = if segment.items.is_empty() { "" } else { " = " };
            writeln!(f, "{equals}{}", list(segment.items.iter().map(|item| self.expression(item)), 6))?;
        }
        for (number, segment) in self.program.data.iter().enumerate() {
            write!(f, "data @d{number}")?;
            if let SegmentMode::Active { offset, .. } = &segment.mode {
                write!(f, " at {}", self.expression(offset))?;
            }
            let lines = segment.bytes.chunks(48).chain(segment.bytes.is_empty().then_some(&[][..]));
            writeln!(f, " = {}", list(lines.map(show_string), 1))?;
        }
        Ok(())
    }

    /// Writes postfix as infix without recursion.
    ///
    /// The terms keep their order, and an operator's closing parenthesis goes where the operator was. A first pass
    /// finds what goes before each term: the operator whose right operand it starts, and some opening parentheses.
    fn expression(&self, expr: &ConstExpr) -> impl Display {
        fmt::from_fn(move |f| {
            let ops = expr.ops();
            let is_inner = |at: usize| at + 1 < ops.len();
            let (mut before, mut starts) = (vec![(None, 0); ops.len()], Vec::<usize>::new());
            for (at, op) in ops.iter().enumerate() {
                match (op, &starts[..]) {
                    (ConstOp::Binary(op), &[.., left, right]) => {
                        before[right].0 = OPERATORS.iter().find(|(.., ops)| ops.contains(op)).map(|&(mark, ..)| mark);
                        before[left].1 += usize::from(is_inner(at));
                        starts.pop();
                    }
                    _ => starts.push(at),
                }
            }
            for (at, (op, (operator, parentheses))) in ops.iter().zip(before).enumerate() {
                operator.iter().try_for_each(|mark| write!(f, " {mark} "))?;
                f.write_str(&"(".repeat(parentheses))?;
                match *op {
                    ConstOp::Const(literal) => show(literal).fmt(f)?,
                    ConstOp::Global(index) => self.globals.get(index).fmt(f)?,
                    ConstOp::Function(index) => self.functions.get(index).fmt(f)?,
                    ConstOp::Binary(_) => f.write_str(if is_inner(at) { ")" } else { "" })?,
                }
            }
            Ok(())
        })
    }

    fn function(&self, f: &mut Formatter<'_>, function: u32, body: &Body) -> fmt::Result {
        let ty = self.program.function_type(function);
        let params = ty.params.iter().enumerate().map(|(reg, ty)| fmt::from_fn(move |f| write!(f, "r{reg}: {ty}")));
        writeln!(f, "func {}({}){} {{", self.functions.declare(function), commas(params), arrow(&ty.results))?;
        let mut next = ty.params.len();
        for run in body.regs[next..].chunk_by(PartialEq::eq) {
            let regs = (next..next + run.len()).map(|reg| numbered('r', reg as u32));
            writeln!(f, "    var {}: {}", list(regs, 16), run[0])?;
            next += run.len();
        }

        let mut is_target = vec![false; body.code.len()];
        body.code.iter().flat_map(|inst| body.labels(inst)).for_each(|&label| is_target[label as usize] = true);
        for (at, inst) in body.code.iter().enumerate() {
            if is_target[at] {
                writeln!(f, "L{at}:")?;
            }
            f.write_str("    ")?;
            if body.results(inst).len() > 0 {
                write!(f, "{} = ", commas(body.results(inst).map(|reg| numbered('r', reg.0))))?;
            }
            f.write_str(inst.op.name())?;
            self.operands(f, body, inst)?;
            writeln!(f)?;
        }
        writeln!(f, "}}")
    }

    fn operands(&self, f: &mut Formatter<'_>, body: &Body, inst: &Inst) -> fmt::Result {
        let arg = |&operand: &Operand| {
            fmt::from_fn(move |f| match body.source(operand) {
                Source::Reg(reg) => numbered('r', reg.0).fmt(f),
                Source::Const(literal) => show(literal).fmt(f),
            })
        };
        let (info, args, [first, second]) = (inst.op.info(), body.args(inst), inst.imm);
        match (info.immediates, args) {
            ([Immediate::Label], []) => write!(f, " L{first}"),
            ([Immediate::Label], [condition]) => write!(f, " {}, L{first}", arg(condition)),
            ([Immediate::Labels], [index]) => {
                let (default, cases) = body.labels(inst).split_last().expect("the unit is valid");
                write!(f, " {}, [{}], L{default}", arg(index), list(cases.iter().map(|&it| numbered('L', it)), 16))
            }
            ([Immediate::Offset], [address, value @ ..]) => {
                match first {
                    0 => write!(f, " [{}]", arg(address))?,
                    _ => write!(f, " [{} + {first}]", arg(address))?,
                }
                value.iter().try_for_each(|value| write!(f, ", {}", arg(value)))
            }
            ([Immediate::Function], _) if info.typing == Typing::Call => {
                write!(f, " {}({})", self.functions.get(first), commas(args.iter().map(arg)))
            }
            ([Immediate::Type, Immediate::Table], [args @ .., index]) => {
                let (table, ty) = (self.tables.get(second), signature(&self.program.types[first as usize]));
                write!(f, " {table}[{}]({}) as {ty}", arg(index), commas(args.iter().map(arg)))
            }
            (kinds, _) => {
                let mut separator = " ";
                let mut item = |item: &dyn Display| write!(f, "{}{item}", std::mem::replace(&mut separator, ", "));
                for (kind, index) in kinds.iter().zip(inst.imm) {
                    match kind {
                        Immediate::Function => item(&self.functions.get(index))?,
                        Immediate::Table => item(&self.tables.get(index))?,
                        Immediate::Global => item(&self.globals.get(index))?,
                        Immediate::Data => item(&format_args!("@d{index}"))?,
                        Immediate::Element => item(&format_args!("@e{index}"))?,
                        _ => unreachable!("the other immediates have shapes of their own"),
                    }
                }
                args.iter().try_for_each(|operand| item(&arg(operand)))
            }
        }
    }
}

fn numbered(letter: char, number: u32) -> impl Display {
    fmt::from_fn(move |f| write!(f, "{letter}{number}"))
}

fn signature(ty: &FuncType) -> impl Display {
    fmt::from_fn(move |f| write!(f, "({}){}", commas(&ty.params), arrow(&ty.results)))
}

fn arrow(results: &[ValType]) -> impl Display {
    fmt::from_fn(move |f| match results {
        [] => Ok(()),
        [result] => write!(f, " -> {result}"),
        _ => write!(f, " -> ({})", commas(results)),
    })
}

fn commas(items: impl IntoIterator<Item: Display>) -> impl Display {
    list(items, usize::MAX)
}

/// Items with commas between them, `per_line` to a line. It can be displayed once.
fn list(items: impl IntoIterator<Item: Display>, per_line: usize) -> impl Display {
    let items = std::cell::Cell::new(Some(items));
    fmt::from_fn(move |f| {
        items.take().into_iter().flatten().enumerate().try_for_each(|(at, item)| {
            if at > 0 {
                f.write_str(if at % per_line == 0 { ",\n        " } else { ", " })?;
            }
            item.fmt(f)
        })
    })
}
