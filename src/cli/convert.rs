//! `hotphi asm` and `hotphi disasm`: from any format to the two forms of bytecode.

use std::io;
use std::path::PathBuf;

use clap::Parser;
use hotphi::Result;
use hotphi_vm::{binary, text};

use crate::file::{self, Input};

/// Write a module of any format as binary bytecode (.hpb)
#[derive(Parser)]
pub struct Asm {
    file: PathBuf,

    /// The file to write
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
}

impl Asm {
    pub fn execute(self) -> Result<i32> {
        let unit = Input::open(&self.file)?.unit()?;
        file::write_whole(&self.output, &binary::encode(&unit)).map(|()| 0)
    }
}

/// Print a module of any format as bytecode text (.hpa), which assembles again
#[derive(Parser)]
pub struct Disasm {
    file: PathBuf,
}

impl Disasm {
    pub fn execute(self) -> Result<i32> {
        text::disassemble(&Input::open(&self.file)?.unit()?, &mut io::stdout().lock())?;
        Ok(0)
    }
}
