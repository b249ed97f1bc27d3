//! Reads what [`print`](super::print) writes, for tests. Values and blocks may have any names; `;` starts a comment.

use std::collections::HashMap;

use bumpalo::Bump;

use super::{Block, Cond, Function, Inst, Op, Scalar, Type, Value};

pub fn parse<'a>(arena: &'a Bump, index: u32, text: &str) -> Result<Function<'a>, String> {
    let mut function = Function::new(arena, index, 0);
    let words = |line| str::split(line, ';').next().unwrap_or("").split([' ', ',']).filter(|word| !word.is_empty());
    let lines: Vec<Vec<&str>> = text.lines().map(|line| words(line).collect()).collect();

    // Anything may be named before its line, and a phi needs its block's edges.
    let (mut blocks, mut values) = (HashMap::new(), HashMap::new());
    for line in &lines {
        match line[..] {
            [label] if label.ends_with(':') => _ = blocks.insert(label.trim_end_matches(':'), function.add_block()),
            [name, _, "=", ..] => {
                values.insert(name.trim_end_matches(':'), function.insts.add(Inst::new(Op::Alias, Type::Void, &[])));
            }
            _ => {}
        }
    }
    let mut parser = Parser { function, blocks, values, block: Block::ENTRY };
    for step in [Parser::edges, Parser::instruction] {
        for (number, line) in (1..).zip(&lines) {
            match line[..] {
                [] => {}
                [label] if label.ends_with(':') => parser.block = parser.blocks[label.trim_end_matches(':')],
                _ => step(&mut parser, line).map_err(|error| format!("line {number}: {error}"))?,
            }
        }
    }
    Ok(parser.function)
}

struct Parser<'a, 't> {
    function: Function<'a>,
    blocks: HashMap<&'t str, Block>,
    values: HashMap<&'t str, Value>,
    block: Block,
}

fn named<T: Copy>(table: &[(T, &str)], name: &str) -> Option<T> {
    table.iter().find(|entry| entry.1 == name).map(|entry| entry.0)
}

fn parse_type(name: &str) -> Result<Type, String> {
    named(&Type::ALL, name).ok_or_else(|| format!("`{name}` is not a type"))
}

fn parse_op(name: &str) -> Result<Op, String> {
    (named(Op::PLAIN, name).or_else(|| named(Cond::ALL, name).map(Op::Compare)))
        .or_else(|| Scalar::from_name(name.strip_prefix("builtin.")?).map(Op::Builtin))
        .or_else(|| Scalar::from_name(name).map(Op::from_opcode))
        .ok_or_else(|| format!("`{name}` is not an operation"))
}

fn parse_number(text: &str) -> Result<u64, String> {
    let number = text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| i128::from_str_radix(hex, 16));
    number.map(|number| number as u64).map_err(|_| format!("`{text}` is not a number"))
}

impl Parser<'_, '_> {
    fn block_named(&self, name: &str) -> Result<Block, String> {
        self.blocks.get(name).copied().ok_or_else(|| format!("there is no block `{name}`"))
    }

    fn operand(&mut self, word: &str) -> Result<Value, String> {
        match word.split_once(':') {
            Some((number, ty)) => Ok(self.function.constant(parse_type(ty)?, parse_number(number)?)),
            None => self.values.get(word).copied().ok_or_else(|| format!("there is no value `{word}`")),
        }
    }

    fn edges(&mut self, line: &[&str]) -> Result<(), String> {
        for word in line.iter().skip_while(|&&word| word != "->").skip(1) {
            let (name, count) = word.split_once('*').unwrap_or((word, "0"));
            self.function.add_edge(self.block, self.block_named(name)?, parse_number(count)? as f32);
        }
        Ok(())
    }

    fn instruction(&mut self, line: &[&str]) -> Result<(), String> {
        let (value, ty, line) = match line {
            [name, ty, "=", rest @ ..] => (self.values[name.trim_end_matches(':')], parse_type(ty)?, rest),
            _ => (self.function.insts.add(Inst::new(Op::Alias, Type::Void, &[])), Type::Void, line),
        };
        let mut inst = Inst::new(parse_op(line.first().ok_or("the operation is missing")?)?, ty, &[]);
        let (mut imms, mut words) = (Vec::new(), Vec::new());
        for &word in line[1..].iter().take_while(|&&word| word != "->") {
            match word.strip_prefix('#') {
                Some(imm) => imms.push(parse_number(imm)?),
                None if word == "safe" => inst.is_safe = true,
                None => words.push(word),
            }
        }
        inst.imm = imms.first().copied().unwrap_or(0);
        if inst.op == Op::Switch {
            inst.imm = self.function.cases.len() as u64;
            self.function.cases.push(self.function.arena.alloc_slice_fill_iter(imms.iter().map(|&case| case as u32)));
        }
        if inst.op == Op::Phi {
            let from = |pred: Block| words.chunks_exact(2).find(|pair| self.blocks.get(pair[0]) == Some(&pred));
            let ordered = self.function[self.block].preds.iter().map(|pred| from(pred.block).map(|pair| pair[1]));
            words = ordered.collect::<Option<_>>().ok_or("the phi lacks an argument")?;
        }
        let args = words.into_iter().map(|word| self.operand(word)).collect::<Result<Vec<_>, _>>()?;
        self.function[value] = inst;
        self.function.set_args(value, args.into_iter());
        let block = &mut self.function[self.block];
        if inst.op == Op::Phi {
            block.phis.push(value)
        } else {
            block.insts.push(value)
        }
        Ok(())
    }
}
