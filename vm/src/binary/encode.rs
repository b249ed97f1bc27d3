//! Writes a unit as `.hpb`.

use super::{KINDS, MAGIC, Section, TYPES, VERSION, step};
use crate::bytecode::typing::arity;
use crate::bytecode::{Body, Const, ConstExpr, ConstOp, Immediate, Inst, Limits, SegmentMode, Source, Unit, ValType};

/// The bytes of a valid `unit`, from which [`decode`](super::decode()) gives it back.
pub fn encode(unit: &Unit) -> Vec<u8> {
    let Unit { program, bodies, names } = unit;
    let mut file = Writer([MAGIC, &VERSION.to_le_bytes()].concat());
    file.section(Section::Names, |w| {
        for names in [&names.functions, &names.globals, &names.tables] {
            w.list(names, |w, (&index, name)| w.number(index).bytes(name.as_bytes()));
        }
        w
    });
    file.section(Section::Types, |w| w.list(&program.types, |w, ty| w.types(&ty.params).types(&ty.results)));
    file.section(Section::Imports, |w| {
        w.list(&program.imports, |w, it| w.bytes(it.module.as_bytes()).bytes(it.name.as_bytes()).code(&KINDS, it.kind))
    });
    file.section(Section::Functions, |w| w.list(&program.functions, |w, &ty| w.number(ty)));
    file.section(Section::Tables, |w| w.list(&program.tables, |w, ty| w.code(&TYPES, ty.element).limits(ty.limits)));
    file.section(Section::Memory, |w| w.option(program.memory, Writer::limits));
    file.section(Section::Globals, |w| {
        w.list(&program.globals, |w, it| {
            w.code(&TYPES, it.ty.content).byte(it.ty.mutable.into()).option(it.init.as_ref(), Writer::constant)
        })
    });
    file.section(Section::Exports, |w| {
        w.list(&program.exports, |w, it| w.bytes(it.name.as_bytes()).code(&KINDS, it.kind).number(it.index))
    });
    file.section(Section::Start, |w| w.option(program.start, Writer::number));
    file.section(Section::Elements, |w| {
        w.list(&program.elements, |w, it| w.code(&TYPES, it.ty).mode(&it.mode).list(&it.items, Writer::constant))
    });
    file.section(Section::Data, |w| w.list(&program.data, |w, it| w.mode(&it.mode).bytes(&it.bytes)));
    file.section(Section::Code, |w| w.byte(program.positions_are_bytes.into()).list(bodies, Writer::body));
    file.0
}

struct Writer(Vec<u8>);

impl Writer {
    fn section(&mut self, id: Section, write: impl FnOnce(&mut Self) -> &mut Self) {
        self.byte(id as u8).bytes(&write(&mut Writer(Vec::new())).0);
    }

    fn byte(&mut self, byte: u8) -> &mut Self {
        self.0.push(byte);
        self
    }

    fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    /// Unsigned LEB128.
    fn number(&mut self, number: impl Into<u64>) -> &mut Self {
        let mut rest = number.into();
        while rest >= 0x80 {
            self.byte(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.byte(rest as u8)
    }

    /// Zigzag: the sign goes in the lowest bit, so that small numbers of either sign are short.
    fn signed(&mut self, number: i64) -> &mut Self {
        self.number(((number << 1) ^ (number >> 63)) as u64)
    }

    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.number(bytes.len() as u64).raw(bytes)
    }

    fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        write: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        let items = items.into_iter();
        self.number(items.len() as u64);
        items.fold(self, write)
    }

    /// A list of none or one.
    fn option<T>(&mut self, item: Option<T>, write: impl FnMut(&mut Self, T) -> &mut Self) -> &mut Self {
        self.list(item, write)
    }

    fn code<T: PartialEq>(&mut self, codes: &[T], item: T) -> &mut Self {
        self.byte(code_of(codes, item))
    }

    fn types(&mut self, types: &[ValType]) -> &mut Self {
        self.list(types, |w, &ty| w.code(&TYPES, ty))
    }

    fn limits(&mut self, limits: Limits) -> &mut Self {
        self.number(limits.min).option(limits.max, Self::number)
    }

    fn mode(&mut self, mode: &SegmentMode) -> &mut Self {
        match mode {
            SegmentMode::Passive => self.byte(0),
            SegmentMode::Active { index, offset } => self.byte(1).number(*index).constant(offset),
        }
    }

    fn constant(&mut self, expr: &ConstExpr) -> &mut Self {
        for &op in expr.ops() {
            match op {
                ConstOp::Const(literal) => self.byte(step::LITERAL).code(&TYPES, literal.ty).value(literal),
                ConstOp::Global(index) => self.byte(step::GLOBAL).number(index),
                ConstOp::Function(index) => self.byte(step::FUNCTION).number(index),
                ConstOp::Binary(op) => self.byte(step::BINARY).byte(op as u8),
            };
        }
        self.byte(step::END)
    }

    fn value(&mut self, Const { ty, bits }: Const) -> &mut Self {
        match ty {
            ValType::I32 => self.signed((bits as i32).into()),
            ValType::I64 => self.signed(bits as i64),
            ValType::F32 => self.raw(&(bits as u32).to_le_bytes()),
            ValType::F64 => self.raw(&bits.to_le_bytes()),
            ValType::FuncRef | ValType::ExternRef => self,
        }
    }

    fn body(&mut self, body: &Body) -> &mut Self {
        let mut position = 0_u32;
        self.types(&body.regs).list(&body.code, |w, inst| {
            let advance = inst.position.wrapping_sub(std::mem::replace(&mut position, inst.position)) as i32;
            w.byte(inst.op as u8).signed(advance.into()).operands(body, inst)
        })
    }

    fn operands(&mut self, body: &Body, inst: &Inst) -> &mut Self {
        for (&kind, imm) in inst.op.info().immediates.iter().zip(inst.imm) {
            match kind {
                Immediate::Labels => self.list(body.labels(inst), |w, &label| w.number(label)),
                _ => self.number(imm),
            };
        }
        if arity(inst.op).is_none() {
            self.number(body.results(inst).len() as u64).number(body.args(inst).len() as u64);
        }
        for reg in body.results(inst) {
            self.number(reg.0);
        }
        body.args(inst).iter().fold(self, |w, &arg| match body.source(arg) {
            Source::Reg(reg) => w.number(reg.0 << 1),
            Source::Const(literal) => w.number(code_of(&TYPES, literal.ty) << 1 | 1).value(literal),
        })
    }
}

fn code_of<T: PartialEq>(codes: &[T], item: T) -> u8 {
    codes.iter().position(|code| *code == item).expect("everything has a code") as u8
}
