//! Where each value is defined and used, and which register it would like.

use super::Problem;
use crate::index::{Lists, Table};
use crate::ir::{self, Block, Function, Value};
use crate::liveness::{Procedure, Use};
use crate::x64::inst::{Machine, Op, Sharing};
use crate::x64::registers::{Register, Registers};

#[derive(Clone, Copy)]
pub(super) struct Life {
    /// The index of the first instruction that runs after the definition.
    pub born: u32,
    pub is_phi: bool,
    /// A phi that this value is passed to, or a result that overwrites it.
    pub heir: Value,
    /// The register that its first use with a fixed register needs.
    pub wish: Option<u8>,
}

pub(super) struct Values {
    pub lives: Table<Value, Life>,
    /// The block that defines each value.
    pub homes: Table<Value, Block>,
    pub uses: Lists<Value, Use>,
    /// The same uses, in the order of the instructions.
    operands: Vec<(Value, Use)>,
    /// Where each block's begin, and where the last block's end.
    first_operands: Table<Block, u32>,
    /// The first and the last call in each block that destroys every register.
    pub calls: Table<Block, Option<(u32, u32)>>,
}

impl Values {
    pub fn new(function: &Function<'_>, machine: &Machine) -> Values {
        let unborn = Life { born: 0, is_phi: false, heir: Value::NONE, wish: None };
        let mut lives = Table::filled(machine.types.len(), unborn);
        let mut homes = Table::filled(machine.types.len(), Block::NONE);
        let mut calls = Table::filled(function.blocks.len(), None);
        let mut uses = Vec::with_capacity(machine.insts.len() * 3 / 2);
        let mut first_operands = Table::with_capacity(function.blocks.len() + 1);
        for block in function.blocks.keys() {
            first_operands.push(uses.len() as u32);
            for &phi in &function[block].phis {
                homes[phi] = block;
                lives[phi] = Life { born: machine.blocks[block].start, is_phi: true, ..unborn };
            }
            for (at, inst) in machine.insts_of(block) {
                let used = Use { block, at, is_phi: false };
                for &arg in inst.args.iter().filter(|&&arg| arg != Value::NONE) {
                    uses.push((arg, used));
                }
                for &(arg, register) in machine.fixed_args(inst).iter().filter(|(arg, _)| !is_constant(function, *arg))
                {
                    uses.push((arg, used));
                    lives[arg].wish.get_or_insert(register.0 as u8);
                }
                if inst.result != Value::NONE {
                    homes[inst.result] = block;
                    lives[inst.result] = Life { born: at + 1, ..unborn };
                    if inst.args[0] != Value::NONE && inst.sharing(false) != Sharing::Any {
                        let left = &mut lives[inst.args[0]];
                        left.heir = if left.heir == Value::NONE || homes[inst.args[0]] == block {
                            inst.result
                        } else {
                            left.heir
                        };
                    }
                }
                if matches!(inst.op, Op::Call(_)) && inst.convention().is_some_and(|(_, lost)| lost == !Registers::NONE)
                {
                    calls[block] = Some((calls[block].map_or(at, |(first, _)| first), at));
                }
            }
            let phis = function[block].succs.first().map_or(&[][..], |edge| &function[edge.block].phis);
            for (&arg, &phi) in
                machine.phi_args(block).iter().zip(phis).filter(|(arg, _)| !is_constant(function, **arg))
            {
                uses.push((arg, Use { block, at: machine.last_of(block), is_phi: true }));
                lives[arg].heir = if arg == phi { lives[arg].heir } else { phi };
            }
        }
        first_operands.push(uses.len() as u32);
        Values { uses: Lists::new(lives.len(), &uses), operands: uses, first_operands, lives, homes, calls }
    }

    pub fn operands_of(&self, block: Block) -> &[(Value, Use)] {
        &self.operands[self.first_operands[block] as usize..self.first_operands[Block(block.0 + 1)] as usize]
    }
}

fn is_constant(function: &Function<'_>, value: Value) -> bool {
    function.insts.lookup(value).is_some_and(|inst| inst.op == ir::Op::Const)
}

impl Problem<'_> {
    pub fn is_constant(&self, value: Value) -> bool {
        is_constant(self.function, value)
    }

    pub fn procedure(&self) -> Procedure<'_> {
        let Values { homes, uses, operands, .. } = &self.values;
        Procedure { function: self.function, cfg: self.cfg, homes, uses, operands }
    }

    /// The registers that a value can be given.
    #[inline]
    pub fn class_of(&self, value: Value) -> Registers {
        self.target.registers & if self.machine.types[value].is_float() { Registers::FLOAT } else { Registers::GENERAL }
    }

    pub fn wish_of(&self, value: Value) -> Option<Register> {
        self.values.lives[value].wish.map(|register| Register(register.into()))
    }
}
