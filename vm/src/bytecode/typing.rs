//! Turns a row of the opcode table into the types of one instruction's operands.
//!
//! The verifier compares operands with these types. The assembler gives them to literals and to new registers.

use super::{FuncType, Immediate, Op, Program, Typing, ValType};

/// What an instruction of `function` takes and gives. Its immediates must be in range.
///
/// `open` is the type that `copy`, `select` or `ref.is_null` works on. `into` is overwritten, so one can serve for
/// every instruction.
pub fn signature(program: &Program, function: u32, op: Op, imm: [u32; 2], open: ValType, into: &mut FuncType) {
    let FuncType { params, results } = into;
    params.clear();
    results.clear();
    let info = op.info();
    match info.typing {
        Typing::Fixed(args, result) => {
            params.extend(args);
            results.extend(result);
        }
        Typing::Generic(args, result) => {
            let content = match info.immediates[0] {
                Immediate::Global => program.globals[imm[0] as usize].ty.content,
                _ => program.tables[imm[0] as usize].element,
            };
            params.extend(args.iter().map(|ty| ty.unwrap_or(content)));
            results.extend(result.map(|ty| ty.unwrap_or(content)));
        }
        Typing::Copy => {
            params.push(open);
            results.push(open);
        }
        Typing::Select => {
            params.extend([open, open, ValType::I32]);
            results.push(open);
        }
        Typing::IsNull => {
            params.push(if open.is_reference() { open } else { ValType::FuncRef });
            results.push(ValType::I32);
        }
        Typing::Call => {
            let callee = callee_type(program, op, imm);
            params.extend(&callee.params);
            params.extend((info.immediates[0] == Immediate::Type).then_some(ValType::I32));
            if op.falls_through() {
                results.extend(&callee.results);
            }
        }
        Typing::Return => params.extend(&program.function_type(function).results),
    }
}

/// The type of the function that a call of any kind expects.
pub fn callee_type(program: &Program, op: Op, imm: [u32; 2]) -> &FuncType {
    match op.info().immediates[0] {
        Immediate::Type => &program.types[imm[0] as usize],
        _ => program.function_type(imm[0]),
    }
}

/// How many results and arguments `op` has, unless that depends on a function's type.
pub fn arity(op: Op) -> Option<(usize, usize)> {
    match op.info().typing {
        Typing::Fixed(args, result) => Some((result.iter().len(), args.len())),
        Typing::Generic(args, result) => Some((result.iter().len(), args.len())),
        Typing::Copy | Typing::IsNull => Some((1, 1)),
        Typing::Select => Some((1, 3)),
        Typing::Call | Typing::Return => None,
    }
}

impl Immediate {
    /// What to call it in a message.
    pub fn noun(self) -> &'static str {
        match self {
            Immediate::Offset => "offset",
            Immediate::Label => "label",
            Immediate::Labels => "labels",
            Immediate::Function => "function",
            Immediate::Type => "type",
            Immediate::Table => "table",
            Immediate::Global => "global",
            Immediate::Data => "data segment",
            Immediate::Element => "element segment",
        }
    }
}
