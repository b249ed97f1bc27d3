//! A script's arguments, and the patterns that results must match.

use wast::core::{AbstractHeapType, HeapType, NanPattern, WastArgCore, WastRetCore};
use wast::{WastArg, WastRet};

use crate::{ExternRef, Result, Store, Val, bail, ensure};

pub fn argument(store: &mut Store<()>, argument: &WastArg<'_>) -> Result<Val> {
    Ok(match argument {
        WastArg::Core(WastArgCore::I32(value)) => Val::I32(*value),
        WastArg::Core(WastArgCore::I64(value)) => Val::I64(*value),
        WastArg::Core(WastArgCore::F32(value)) => Val::F32(value.bits),
        WastArg::Core(WastArgCore::F64(value)) => Val::F64(value.bits),
        WastArg::Core(WastArgCore::RefExtern(number)) => ExternRef::new(store, *number)?.into(),
        WastArg::Core(WastArgCore::RefNull(ty)) if let Some(null) = null_of(ty) => null,
        _ => bail!("an argument belongs to a proposal that hotphi does not support"),
    })
}

fn null_of(ty: &HeapType<'_>) -> Option<Val> {
    match ty {
        HeapType::Abstract { shared: false, ty: AbstractHeapType::Func } => Some(Val::FuncRef(None)),
        HeapType::Abstract { shared: false, ty: AbstractHeapType::Extern } => Some(Val::ExternRef(None)),
        _ => None,
    }
}

pub fn check(store: &Store<()>, expected: &[WastRet<'_>], results: &[Val]) -> Result<()> {
    ensure!(expected.len() == results.len(), "expected {} results, found {}", expected.len(), results.len());
    for (expected, &result) in expected.iter().zip(results) {
        let WastRet::Core(expected) = expected else { bail!("hotphi does not support components") };
        ensure!(fits(store, expected, result), "expected {}, found {result:?}", describe(expected));
    }
    Ok(())
}

fn fits(store: &Store<()>, expected: &WastRetCore<'_>, result: Val) -> bool {
    match (expected, result) {
        (WastRetCore::I32(expected), Val::I32(result)) => *expected == result,
        (WastRetCore::I64(expected), Val::I64(result)) => *expected == result,
        (WastRetCore::F32(pattern), Val::F32(bits)) => {
            float_fits(pattern, |expected| expected.bits.into(), bits.into(), 0x7fc0_0000)
        }
        (WastRetCore::F64(pattern), Val::F64(bits)) => {
            float_fits(pattern, |expected| expected.bits, bits, 0x7ff8 << 48)
        }
        (WastRetCore::RefNull(Some(ty)), _) => null_of(ty) == Some(result),
        (WastRetCore::RefNull(None), _) => result.ref_().is_some_and(|reference| reference.is_null()),
        (WastRetCore::RefExtern(None), Val::ExternRef(Some(_))) => true,
        (WastRetCore::RefExtern(Some(number)), Val::ExternRef(Some(reference))) => {
            reference.data(store).ok().flatten().and_then(|data| data.downcast_ref()) == Some(number)
        }
        (WastRetCore::RefFunc(None), Val::FuncRef(Some(_))) => true,
        (WastRetCore::Either(cases), _) => cases.iter().any(|case| fits(store, case, result)),
        _ => false,
    }
}

/// `nan` is the positive canonical NaN: every bit of the exponent, and the highest of the payload.
fn float_fits<F>(pattern: &NanPattern<F>, bits_of: impl Fn(&F) -> u64, bits: u64, nan: u64) -> bool {
    let sign = nan.next_power_of_two();
    match pattern {
        NanPattern::CanonicalNan => bits & !sign == nan,
        NanPattern::ArithmeticNan => bits & nan == nan,
        NanPattern::Value(expected) => bits == bits_of(expected),
    }
}

fn describe(expected: &WastRetCore<'_>) -> String {
    match expected {
        WastRetCore::F32(NanPattern::Value(value)) => format!("{:?}", Val::F32(value.bits)),
        WastRetCore::F64(NanPattern::Value(value)) => format!("{:?}", Val::F64(value.bits)),
        _ => format!("{expected:?}"),
    }
}
