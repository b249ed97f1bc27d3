//! Estimates whether a loop can keep one more value in a register. If it cannot, hoisting only trades a computation for
//! a reload, and may push out a value that mattered more.

use hashbrown::HashMap;

use crate::cfg::Cfg;
use crate::index::Table;
use crate::ir::{Block, Function, Op, Type, Value};

/// The integers and the floats that may live all round a loop. The other registers are for what lives within a round.
const ROOM: [usize; 2] = [8, 10];
/// A longer loop is taken to be full, as is one that often calls.
const MOST_INSTRUCTIONS: usize = 300;
/// What runs in fewer than this share of the rounds does not count.
const RARE: f32 = 0.2;

#[derive(Default)]
pub(super) struct Pressure(HashMap<Block, [usize; 2]>);

impl Pressure {
    pub fn is_high(
        &mut self,
        function: &Function<'_>,
        cfg: &Cfg,
        homes: &Table<Value, Block>,
        header: Block,
        ty: Type,
    ) -> bool {
        let kind = usize::from(ty.is_float());
        self.0.entry(header).or_insert_with(|| measure(function, cfg, homes, header))[kind] >= ROOM[kind]
    }

    /// Notes a new phi.
    pub fn add(&mut self, block: Block, ty: Type) {
        if let Some(counts) = self.0.get_mut(&block) {
            counts[usize::from(ty.is_float())] += 1;
        }
    }
}

/// Counts the header's phis, and the values from outside that the loop uses.
fn measure(function: &Function<'_>, cfg: &Cfg, homes: &Table<Value, Block>, header: Block) -> [usize; 2] {
    let (mut kept, mut size) = (function[header].phis.to_vec(), 0);
    for block in cfg.loop_blocks(header) {
        size += function[block].insts.len();
        if size > MOST_INSTRUCTIONS {
            return ROOM;
        }
        if cfg.frequency[block] >= RARE * cfg.frequency[header] {
            let args = function[block].insts.iter().flat_map(|&value| function.args(value));
            if function[block].insts.iter().any(|&value| function[value].op.calls() && function[value].op != Op::Poll) {
                return ROOM;
            }
            kept.extend(args.filter(|&&arg| homes[arg] < header && function[arg].op != Op::Const));
        }
    }
    kept.sort_unstable();
    kept.dedup();
    let floats = kept.iter().filter(|&&value| function[value].ty.is_float()).count();
    [kept.len() - floats, floats]
}
