//! Machine code as text, with what each call leads to and what each instruction can trap with.

use std::collections::HashMap;
use std::fmt::Write;

use hotphi::internals::{self, report::MachineCode};
use hotphi_vm::runtime::Module;
use hotphi_vm::tiering::{Request, Tier};
use iced_x86::{Decoder, DecoderOptions, Formatter, IntelFormatter, Mnemonic};

pub fn text(module: &Module, code: &MachineCode) -> String {
    let mut formatter = IntelFormatter::new();
    let options = formatter.options_mut();
    options.set_hex_prefix("0x");
    options.set_hex_suffix("");
    options.set_uppercase_hex(false);
    options.set_branch_leading_zeros(false);
    options.set_space_after_operand_separator(true);

    let (calls, traps): (HashMap<_, _>, HashMap<_, _>) =
        (code.calls.iter().copied().collect(), code.traps.iter().copied().collect());
    let (mut decoder, mut text) = (Decoder::new(64, &code.bytes, DecoderOptions::NONE), String::new());
    // The data begins at the first place that an instruction refers to.
    let mut data = code.bytes.len();
    while decoder.position() < data {
        let (inst, mut line) = (decoder.decode(), String::new());
        if inst.is_ip_rel_memory_operand() && inst.ip_rel_memory_address() >= inst.next_ip() {
            data = data.min(inst.ip_rel_memory_address() as usize);
        }
        match calls.get(&(inst.next_ip() as u32)) {
            Some(&function) => {
                formatter.format_mnemonic(&inst, &mut line);
                let callee = internals::subject(module, Request { function, tier: Tier::Opt, osr_label: None });
                _ = write!(line, " <{callee}>");
            }
            None => formatter.format(&inst, &mut line),
        }
        match traps.get(&(inst.ip() as u32)) {
            Some(trap) => _ = writeln!(text, "{:5x}  {line:40} ; {trap}", inst.ip()),
            None if inst.mnemonic() == Mnemonic::Int3 => {}
            None => _ = writeln!(text, "{:5x}  {line}", inst.ip()),
        }
    }
    for (nth, word) in code.bytes[data..].as_chunks().0.iter().enumerate() {
        _ = writeln!(text, "{:5x}  dq {:#x}", data + 8 * nth, u64::from_le_bytes(*word));
    }
    text
}
