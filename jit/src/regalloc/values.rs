//! Where each value is defined and used, and which register it would like.

use std::hint::select_unpredictable;

use super::Problem;
use crate::index::{Lists, Table, push_if};
use crate::ir::{Block, Function, Value};
use crate::liveness::{Procedure, Use};
use crate::x64::inst::{Machine, Op};
use crate::x64::registers::{Register, Registers};

#[derive(Clone, Copy)]
pub(super) struct Life {
    /// The index of the first instruction that runs after the definition.
    pub born: u32,
    /// The index of its last use in the order of the blocks, and one more if that is by a phi.
    pub last_use: u32,
    pub is_phi: bool,
    pub is_float: bool,
    pub is_used: bool,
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
        let unborn = Life {
            born: 0,
            last_use: 0,
            is_phi: false,
            is_float: false,
            is_used: false,
            heir: Value::NONE,
            wish: None,
        };
        let mut lives: Table<Value, Life> =
            machine.types.iter().map(|ty| Life { is_float: ty.is_float(), ..unborn }).collect();
        let mut homes = Table::filled(machine.types.len(), Block::NONE);
        let mut calls = Table::filled(function.blocks.len(), None);
        let mut uses = Vec::with_capacity(machine.insts.len() * 3 / 2 + 4);
        let mut first_operands = Table::with_capacity(function.blocks.len() + 1);
        for block in function.blocks.keys() {
            first_operands.push(uses.len() as u32);
            for &phi in &function[block].phis {
                homes[phi] = block;
                (lives[phi].born, lives[phi].is_phi) = (machine.blocks[block].start, true);
            }
            for (at, inst) in machine.insts_of(block) {
                let used = Use { block, at, is_phi: false };
                for arg in inst.args {
                    push_if(&mut uses, arg != Value::NONE, (arg, used));
                    (lives[arg].last_use, lives[arg].is_used) = (at, true);
                }
                (homes[inst.result], lives[inst.result].born) = (block, at + 1);
                let (left, is_tied) = (&mut lives[inst.args[0]], inst.overwrites_left());
                let inherits = is_tied & ((left.heir == Value::NONE) | (homes[inst.args[0]] == block));
                left.heir = select_unpredictable(inherits, inst.result, left.heir);
                if !inst.list.is_empty() {
                    for &(arg, register) in machine.fixed_args(inst) {
                        // A constant has no home.
                        push_if(&mut uses, homes[arg] != Block::NONE, (arg, used));
                        (lives[arg].last_use, lives[arg].is_used) = (at, true);
                        lives[arg].wish = lives[arg].wish.or(Some(register.0 as u8));
                    }
                }
                if matches!(inst.op, Op::Call(_)) && inst.convention().is_some_and(|(_, lost)| lost == !Registers::NONE)
                {
                    calls[block] = Some((calls[block].map_or(at, |(first, _)| first), at));
                }
            }
            let (args, at) = (machine.phi_args(block), machine.last_of(block));
            if !args.is_empty() {
                for (&arg, &phi) in args.iter().zip(&function[function[block].succs[0].block].phis) {
                    push_if(&mut uses, homes[arg] != Block::NONE, (arg, Use { block, at, is_phi: true }));
                    (lives[arg].last_use, lives[arg].is_used) = (at + 1, true);
                    lives[arg].heir = if arg == phi { lives[arg].heir } else { phi };
                }
            }
        }
        (homes[Value::NONE], lives[Value::NONE]) = (Block::NONE, unborn);
        first_operands.push(uses.len() as u32);
        Values { uses: Lists::new(lives.len(), &uses), operands: uses, first_operands, lives, homes, calls }
    }

    pub fn operands_of(&self, block: Block) -> &[(Value, Use)] {
        &self.operands[self.first_operands[block] as usize..self.first_operands[Block(block.0 + 1)] as usize]
    }
}

impl Problem<'_> {
    pub fn is_constant(&self, value: Value) -> bool {
        self.values.homes[value] == Block::NONE
    }

    pub fn procedure(&self) -> Procedure<'_> {
        let Values { homes, uses, operands, .. } = &self.values;
        Procedure { function: self.function, cfg: self.cfg, homes, uses, operands }
    }

    /// The registers that a value can be given.
    #[inline]
    pub fn class_of(&self, value: Value) -> Registers {
        self.target.registers & if self.values.lives[value].is_float { Registers::FLOAT } else { Registers::GENERAL }
    }

    pub fn wish_of(&self, value: Value) -> Option<Register> {
        self.values.lives[value].wish.map(|register| Register(register.into()))
    }
}
