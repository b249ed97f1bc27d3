//! The entry for libFuzzer, which the script `guided` builds.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    hotphi_fuzz::parsers::exercise(file);
});
