//! The compiler of hotphi: SSA construction, liveness, optimisation, register allocation and x86-64.
//!
//! This crate is an internal part of `hotphi` and changes without notice. Depend on `hotphi` instead.

#![cfg(all(target_arch = "x86_64", target_os = "linux"))]
#![deny(unsafe_code)]

mod cfg;
mod index;
mod ir;
mod liveness;
#[allow(unsafe_code, reason = "it is all here")]
mod native;
mod passes;
mod pipeline;
mod regalloc;
pub mod report;
mod ssa;
mod x64;

pub use liveness::Algorithm;
pub use pipeline::{Jit, Options, optional_passes};
