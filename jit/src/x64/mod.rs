//! The x86-64 back end: selects instructions, orders blocks, and emits machine code.

mod address;
mod assembler;
mod emit;
mod emit_calls;
mod emit_float;
mod emit_integer;
mod encoding;
pub mod inst;
mod layout;
pub mod registers;
mod select;
mod select_calls;
mod select_scalar;

pub use assembler::ALIGNMENT;
pub use emit::{Assembled, Site, emit};
pub use emit_calls::thunk;
pub use select::select;

/// The optional instructions that may be used.
#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    pub sse41: bool,
    pub popcnt: bool,
    pub lzcnt: bool,
    pub bmi1: bool,
    pub bmi2: bool,
    pub avx: bool,
}

impl Features {
    pub fn detect() -> Features {
        Features {
            sse41: is_x86_feature_detected!("sse4.1"),
            popcnt: is_x86_feature_detected!("popcnt"),
            lzcnt: is_x86_feature_detected!("lzcnt"),
            bmi1: is_x86_feature_detected!("bmi1"),
            bmi2: is_x86_feature_detected!("bmi2"),
            avx: is_x86_feature_detected!("avx"),
        }
    }
}
