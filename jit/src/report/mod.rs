//! Watches the compiler at work, for `hotphi bench`, `hotphi explain` and the benchmarks.
//!
//! Each report takes a function through the real pipeline with an observer, and links nothing. The function must have
//! been translated.

mod changes;
mod listing;
mod liveness;

pub use changes::{Change, Line};
pub use listing::{Listing, MachineCode, Step, list};
pub use liveness::{Comparison, Cost, Tables, Trial, compare_liveness, with_trial};

use hotphi_vm::runtime::Module;
use hotphi_vm::tiering::{Refusal, Request};

use crate::Jit;
use crate::pipeline::{Output, Stage};

/// Compiles a function, and calls `ended` with the name of each stage as it ends.
pub fn in_stages(
    jit: &Jit,
    module: &Module,
    request: Request,
    mut ended: impl FnMut(&'static str),
) -> Result<(), Refusal> {
    observe(jit, module, request, &mut |stage| ended(stage.name())).map(drop)
}

/// The one copy of the pipeline that has an observer.
fn observe(
    jit: &Jit,
    module: &Module,
    request: Request,
    observer: &mut dyn FnMut(Stage<'_, '_>),
) -> Result<Output, Refusal> {
    let translation = module.translation(request.function).expect("a request is for a function that translates");
    jit.assemble(module, translation, request, observer)
}

impl Stage<'_, '_> {
    fn name(&self) -> &'static str {
        match self {
            Stage::Ir(name, _) => name,
            Stage::Selected => "select",
            Stage::Allocated(..) => "allocate",
            Stage::Emitted => "emit",
        }
    }
}
