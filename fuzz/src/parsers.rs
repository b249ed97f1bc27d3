//! Takes any bytes as `.hpa` or `.hpb`, through the verifier and into execution on every tier.

use hotphi_vm::bytecode::{Bytes, Op, Typing, Unit, ValType};
use hotphi_vm::input::{Input, sniff};
use hotphi_vm::{LoadError, binary, text};

use crate::case::compare;
use crate::observe::{Detail, Effort, observe};
use crate::variant::Variant;

const EFFORT: Effort = Effort { steps: 3, fuel_per_step: 2000 };
const RIVALS: [&str; 3] = ["quick metered", "opt verify metered explicit-bounds", "auto every=2 registers=5 metered"];

/// Panics at a fault. Tells whether the file was accepted.
pub fn exercise(file: &[u8]) -> bool {
    let unit = match read(file) {
        Ok(unit) => unit,
        Err(error) => {
            assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n'), "{error:?} is not printable");
            return false;
        }
    };
    let encoded = Bytes::new(binary::encode(&unit));
    assert!(binary::decode(&encoded).as_ref() == Ok(&unit), "the binary form loses something");
    let listed = text::assemble(&listing(&unit)).unwrap_or_else(|error| panic!("the listing is refused: {error}"));
    assert_eq!(listing(&listed), listing(&unit), "the text form loses something");

    let run = |variant: &Variant| observe(&encoded, variant, Detail::Full, EFFORT).expect("it was accepted before");
    let expected = run(&Variant::reference());
    for rival in RIVALS.into_iter().filter(|_| hotphi::internals::HAS_JIT) {
        let seen = run(&rival.parse().expect("it is a configuration"));
        assert_eq!(seen.statistics.refusals, [], "against {rival}");
        if !may_show_the_bits_of_a_nan(&unit) {
            compare(&expected.steps, &seen.steps).unwrap_or_else(|failure| panic!("against {rival}: {failure}"));
        }
    }
    true
}

fn read(file: &[u8]) -> Result<Unit, LoadError> {
    match sniff(file)? {
        Input::Hpa(source) => text::assemble(&source),
        Input::Hpb => binary::decode(&Bytes::new(file.to_vec())),
        Input::Wasm | Input::Wat(_) => Err(LoadError::new("WebAssembly has parsers that others fuzz")),
    }
}

fn listing(unit: &Unit) -> String {
    let mut listing = Vec::new();
    text::disassemble(unit, &mut listing).expect("a vector takes anything");
    String::from_utf8(listing).expect("a listing is text")
}

/// Tiers may differ in those.
fn may_show_the_bits_of_a_nan(unit: &Unit) -> bool {
    use Op::{F32Copysign, F32Store, F64Copysign, F64Store, I32ReinterpretF32, I64ReinterpretF64};
    let mut ops = unit.bodies.iter().flat_map(|body| &body.code).map(|inst| inst.op);
    let makes = |op: Op| {
        matches!(op.info().typing, Typing::Fixed([ValType::F32 | ValType::F64, ..], Some(ValType::F32 | ValType::F64)))
    };
    let shows =
        |op| matches!(op, F32Store | F64Store | I32ReinterpretF32 | I64ReinterpretF64 | F32Copysign | F64Copysign);
    ops.clone().any(makes) && ops.any(shows)
}
