//! A small bytecode and WebAssembly VM with a tiered SSA JIT for x86-64.
