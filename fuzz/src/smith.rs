//! Random WebAssembly modules, by wasm-smith.

use arbitrary::Unstructured;
use fastrand::Rng;

use crate::observe::{MAX_MEMORY, MAX_TABLE};

/// wasm-smith counts calls and rounds in a global, and traps when it is used up.
const ROUNDS_OF_LOOPS: u32 = 500;

/// The text of a module that imports nothing, exports everything and makes every NaN canonical.
pub fn module(rng: &mut Rng) -> String {
    loop {
        // Small bytes make small choices: constants and addresses that are in range, and code that goes on.
        let (mask, len) = ([0xff, 0xff, 0x7f, 0x3f][rng.usize(..4)], 1 << rng.u8(10..16));
        let entropy: Vec<u8> = (0..len).map(|_| rng.u8(..) & mask).collect();
        if let Ok(mut module) = wasm_smith::Module::new(config(rng), &mut Unstructured::new(&entropy)) {
            let fuel = module.ensure_termination(ROUNDS_OF_LOOPS).expect("every body was generated");
            let text = wasmprinter::print_bytes(module.to_bytes()).expect("the module is valid");
            let fields = text.trim_end().strip_suffix(')').expect("the module is closed");
            return format!("{fields}  (func (export \"refuel\") i32.const {ROUNDS_OF_LOOPS} global.set {fuel})\n)");
        }
    }
}

fn config(rng: &mut Rng) -> wasm_smith::Config {
    wasm_smith::Config {
        canonicalize_nans: true,
        export_everything: true,
        // Most unguarded programs trap within a few instructions.
        disallow_traps: rng.u8(..3) > 0,
        allow_start_export: rng.u8(..4) == 0,
        max_imports: 0,
        min_types: 1,
        max_types: 8,
        min_funcs: rng.usize(1..6),
        max_funcs: 8,
        min_globals: 1,
        max_globals: 8,
        min_memories: 1,
        max_memory32_bytes: MAX_MEMORY as u64,
        max_tables: 3,
        max_table_elements: MAX_TABLE as u64 / 8,
        max_data_segments: 3,
        max_element_segments: 3,
        max_elements: 8,
        max_instructions: 2000,

        compact_imports_enabled: false,
        exceptions_enabled: false,
        gc_enabled: false,
        memory64_enabled: false,
        relaxed_simd_enabled: false,
        simd_enabled: false,
        threads_enabled: false,
        wide_arithmetic_enabled: false,
        ..wasm_smith::Config::default()
    }
}
