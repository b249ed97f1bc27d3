//! Fuzzers for hotphi. `docs/fuzzing.md` tells how to run them.
//!
//! [`generate`] and [`smith`] make programs. A [`case`] runs one in several [`variant`]s of the engine and compares
//! what each does; [`isolate`] survives its crash, and [`shrink`] makes it small. [`parsers`] takes any bytes at all.

pub mod case;
pub mod generate;
mod host;
pub mod isolate;
mod observe;
mod oracle;
pub mod parsers;
pub mod shrink;
pub mod smith;
mod values;
pub mod variant;
