//! The bytecode, front ends, interpreter and runtime of hotphi.
//!
//! This crate is an internal part of `hotphi` and changes without notice. Depend on `hotphi` instead.

pub mod binary;
pub mod bytecode;
mod error;
pub mod headroom;
pub mod input;
mod interp;
pub mod limits;
pub mod runtime;
pub mod text;
pub mod tiering;
mod trap;
pub mod wasm;

pub use error::{Excerpt, LoadError, Place, printable};
pub use trap::Trap;
