//! Gives the head of a block the registers that its predecessors leave, without weighing anything.
//!
//! That is all there is to do after a branch. At a join it is the cheap way: the values that the usual predecessors
//! agree on keep their registers, and the others go to their slots.

use super::scan::Scan;
use crate::ir::Block;
use crate::liveness::Liveness;
use crate::x64::registers::Registers;

/// A predecessor has no say if it runs less often than this, beside the hottest.
const RARE: f32 = 0.45;

impl<L: Liveness + ?Sized> Scan<'_, L> {
    /// After a branch.
    #[inline]
    pub fn inherit(&mut self, pred: Block) {
        let header = self.problem.cfg.loop_of(self.block);
        self.now.clone_from(self.walk.end(pred));
        self.drop_dead(if header <= pred { header } else { Block::ENTRY });
    }

    /// The values that were defined before `header` are known to be live, because its loop leads back to where they
    /// were.
    #[inline]
    fn drop_dead(&mut self, header: Block) {
        let mut doubtful = Registers::NONE;
        for (register, value) in self.now.held(!Registers::NONE) {
            self.latest[value] = Some(register.0 as u8);
            doubtful.set(register, self.problem.values.homes[value] >= header);
        }
        for register in doubtful.iter() {
            self.now.occupied.set(register, self.liveness.is_live_in(self.now.holder(register), self.block));
        }
    }

    pub fn inherit_at_join(&mut self) {
        let (problem, block) = (self.problem, self.block);
        let frequency = &problem.cfg.frequency;
        let preds = || problem.function[block].preds.iter().map(|edge| edge.block).filter(|&pred| pred < block);
        let hottest = preds().max_by_key(|&pred| frequency[pred].to_bits()).expect("one comes earlier");
        // What a loop leaves in the registers is still unknown.
        let mut agreed = if problem.cfg.is_loop_header(block) { Registers::NONE } else { !Registers::NONE };
        let mut dirty = Registers::NONE;
        for pred in preds().filter(|&pred| pred != hottest && frequency[pred] > RARE * frequency[hottest]) {
            agreed = agreed & self.walk.end(pred).agreement(self.walk.end(hottest));
            dirty = dirty | self.walk.end(pred).dirty;
        }
        self.now.clone_from(self.walk.end(hottest));
        (self.now.occupied, self.now.dirty) = (self.now.occupied & agreed, self.now.dirty | dirty);
        self.drop_dead(Block::ENTRY);

        for (&phi, &arg) in problem.function[block].phis.iter().zip(problem.machine.phi_args(hottest)) {
            if !problem.values.lives[phi].is_used {
                continue;
            }
            let free = problem.class_of(phi) & !self.now.occupied;
            let register = match self.walk.end(hottest).find(arg) {
                Some(register) if free.has(register) => Some(register),
                None if !problem.is_constant(arg) => None,
                _ => self.pick(phi, free),
            };
            match register {
                Some(register) => self.hold(phi, register, true),
                None => self.bear_in_slot(phi),
            }
        }
    }
}
