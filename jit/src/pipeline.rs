//! Takes one function from bytecode to machine code.

use std::cell::RefCell;

use bumpalo::Bump;
use hotphi_vm::headroom;
use hotphi_vm::runtime::{Mode, Module, Translation};
use hotphi_vm::tiering::{Refusal, Request, Tier};

use crate::ir::{Frame, verify::verify};
use crate::liveness::{Algorithm, Intervals, Liveness};
use crate::passes::{OPT, QUICK, Unit};
use crate::regalloc::{self, Allocation, Problem, Target};
use crate::ssa::{self, Purpose};
use crate::x64::registers::{FUEL, PROFILE, Registers};
use crate::x64::{self, Assembled, Features};

#[derive(Clone, Debug)]
pub struct Options {
    /// Whether to verify the IR after each pass, and to prove each register allocation.
    pub verify: bool,
    /// The optional passes that are switched off.
    pub disabled: Vec<String>,
    pub liveness: Algorithm,
    /// Act as if the liveness check were over its budget. For testing what takes its place.
    pub intervals: bool,
    /// Allocate only so many registers of each kind, but five at least. For testing the allocator.
    pub registers: Option<u8>,
    /// Use no instruction that some x86-64 processor lacks.
    pub baseline: bool,
}

impl Default for Options {
    fn default() -> Self {
        Options {
            verify: cfg!(debug_assertions),
            disabled: Vec::new(),
            liveness: Algorithm::DEFAULT,
            intervals: false,
            registers: None,
            baseline: false,
        }
    }
}

/// The names that [`Options::disabled`] can hold.
pub fn optional_passes() -> impl Iterator<Item = &'static str> {
    OPT.iter().map(|pass| pass.name)
}

pub struct Jit {
    pub(crate) options: Options,
}

pub(crate) struct Output {
    pub assembled: Assembled,
    pub frames: Vec<Frame>,
    pub skipped_passes: Vec<&'static str>,
}

/// A stage that has just ended, as an observer sees it.
pub(crate) enum Stage<'s, 'a> {
    /// SSA construction or a pass, by name.
    Ir(&'static str, &'s mut Unit<'a>),
    Selected,
    Allocated(&'s Problem<'s>, &'s Allocation),
    Emitted,
}

/// The most heap that compiling takes, for each instruction and operand of the bytecode.
const BYTES_PER_OPERAND: usize = 700;
/// A thread keeps no larger an arena than this between functions.
const MOST_KEPT: usize = 4 << 20;

thread_local! {
    static ARENA: RefCell<Bump> = RefCell::default();
}

impl Jit {
    pub fn new(options: Options) -> Jit {
        Jit { options }
    }

    pub(crate) fn assemble(
        &self,
        module: &Module,
        translation: &Translation,
        request: Request,
        observe: impl FnMut(Stage<'_, '_>),
    ) -> Result<Output, Refusal> {
        let mut arena = ARENA.try_with(RefCell::take).unwrap_or_default();
        let output = self.run(&arena, module, translation, request, observe);
        if arena.allocated_bytes() <= MOST_KEPT {
            arena.reset();
            _ = ARENA.try_with(|kept| kept.replace(arena));
        }
        output
    }

    fn run(
        &self,
        arena: &Bump,
        module: &Module,
        translation: &Translation,
        request: Request,
        mut observe: impl FnMut(Stage<'_, '_>),
    ) -> Result<Output, Refusal> {
        let Request { function: index, tier, osr_label } = request;
        let (options, settings) = (&self.options, &module.engine.settings);
        let check = |stage: &str, unit: &Unit<'_>| match options.verify {
            true => verify(&unit.function, &unit.cfg).map_err(|error| Refusal::Bug(format!("after {stage}: {error}"))),
            false => Ok(()),
        };

        let room = headroom::check(translation.body.size(), BYTES_PER_OPERAND);
        room.map_err(|error| Refusal::NoWorkingMemory(error.message))?;
        let purpose =
            Purpose { osr_label, counts: tier == Tier::Quick && settings.mode == Mode::Auto, is_inlined: false };
        let (function, cfg) = ssa::build(arena, module, index, translation, purpose)?;
        let mut unit = Unit { function, cfg, module, remarks: None };
        check("ssa", &unit)?;
        observe(Stage::Ir("ssa", &mut unit));

        let mut skipped_passes = Vec::new();
        for pass in if tier == Tier::Opt { OPT } else { QUICK } {
            if options.disabled.iter().all(|name| name != pass.name) {
                skipped_passes.extend((pass.run)(&mut unit).is_err().then_some(pass.name));
                check(pass.name, &unit)?;
                observe(Stage::Ir(pass.name, &mut unit));
            }
        }

        let Unit { function, mut cfg, .. } = unit;
        match settings.mode {
            Mode::Only(Tier::Quick) => cfg.guess_frequencies(),
            _ => cfg.estimate_frequencies(&function),
        }
        let features = if options.baseline { Features::default() } else { Features::detect() };
        let registers = self.registers(settings.metered, purpose.counts);
        let target = Target { registers, has_avx: features.avx, is_hasty: tier == Tier::Quick };
        let machine = x64::select(&function, module, features);
        observe(Stage::Selected);
        let problem = Problem::new(&function, &cfg, &machine, target);
        let allocation = match (!options.intervals).then(|| (options.liveness.allocate)(&problem)).flatten() {
            Some(allocation) => allocation,
            None if options.liveness.name == Algorithm::DEFAULT.name => {
                skipped_passes.push("liveness");
                regalloc::allocate::<dyn Liveness>(&problem, &Intervals(problem.procedure()))
            }
            None => return Err(Refusal::TooComplex("liveness")),
        };
        observe(Stage::Allocated(&problem, &allocation));
        drop(problem);
        if options.verify {
            let proof = regalloc::check::check(&function, &machine, &allocation, target);
            proof.map_err(|error| Refusal::Bug(format!("in the allocation: {error}")))?;
        }
        let assembled = x64::emit(&function, &cfg, &machine, &allocation, features, target.is_hasty);
        observe(Stage::Emitted);
        Ok(Output { assembled, frames: function.frames, skipped_passes })
    }

    fn registers(&self, metered: bool, counts: bool) -> Registers {
        let mut registers = Registers::UNPINNED;
        registers.set(FUEL, !metered);
        registers.set(PROFILE, !counts);
        let Some(most) = self.options.registers else { return registers };
        let first = |class: Registers| (registers & class).iter().take(usize::from(most).max(5));
        first(Registers::GENERAL).chain(first(Registers::FLOAT)).collect()
    }
}
