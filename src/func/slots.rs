//! How Rust's values go into a store's slots and come out again.

use std::convert::identity;

use hotphi_vm::bytecode::ValType;
use hotphi_vm::limits::{PARAMETERS, RESULTS};

use crate::store::RawStore;
use crate::{Error, ExternRef, Func, Result, Val};

/// A type that a guest can take or give: `i32`, `u32`, `i64`, `u64`, `f32`, `f64`, `Option<Func>` or
/// `Option<ExternRef>`.
pub trait WasmTy: Slot {}

/// A function's parameters: one [`WasmTy`], or a tuple of up to 16.
pub trait WasmParams: Slots {}

/// A function's results: one [`WasmTy`], or a tuple of up to 16.
pub trait WasmResults: WasmParams {}

impl<T: Slots> WasmParams for T {}
impl<T: Slots> WasmResults for T {}

pub trait Slot: Send + Sized + 'static {
    const TYPE: ValType;

    /// Fails for a reference of another store.
    fn encode(self, store: &mut RawStore) -> Result<u64>;

    /// # Safety
    ///
    /// `bits` came from this store as a [`Slot::TYPE`].
    unsafe fn decode(store: &RawStore, bits: u64) -> Self;
}

pub trait Slots: Send + Sized + 'static {
    const TYPES: &[ValType];

    fn write(self, store: &mut RawStore) -> Result<()>;

    /// # Safety
    ///
    /// The slots hold [`Slots::TYPES`].
    unsafe fn read(store: &mut RawStore) -> Self;
}

macro_rules! numbers {
    ($($ty:ty: $name:ident, $encode:expr, $decode:expr;)*) => {$(
        impl WasmTy for $ty {}

        impl Slot for $ty {
            const TYPE: ValType = ValType::$name;

            #[inline]
            fn encode(self, _: &mut RawStore) -> Result<u64> {
                Ok($encode(self).into())
            }

            #[inline]
            unsafe fn decode(_: &RawStore, bits: u64) -> Self {
                $decode(bits as _)
            }
        }
    )*};
}

numbers! {
    i32: I32, i32::cast_unsigned, u32::cast_signed;
    u32: I32, identity::<u32>, identity::<u32>;
    i64: I64, i64::cast_unsigned, u64::cast_signed;
    u64: I64, identity::<u64>, identity::<u64>;
    f32: F32, f32::to_bits, f32::from_bits;
    f64: F64, f64::to_bits, f64::from_bits;
}

macro_rules! references {
    ($($ty:ty: $name:ident;)*) => {$(
        impl WasmTy for Option<$ty> {}

        impl Slot for Option<$ty> {
            const TYPE: ValType = ValType::$name;

            fn encode(self, store: &mut RawStore) -> Result<u64> {
                Ok(store.encode(Val::$name(self).to_vm(store, Self::TYPE)?))
            }

            unsafe fn decode(store: &RawStore, bits: u64) -> Self {
                // SAFETY: passed on to the caller.
                let value = Val::from_vm(store, unsafe { store.decode(Self::TYPE, bits) });
                if let Val::$name(reference) = value { reference } else { None }
            }
        }
    )*};
}

references! {
    Func: FuncRef;
    ExternRef: ExternRef;
}

impl<T: WasmTy> Slots for T {
    const TYPES: &[ValType] = &[T::TYPE];

    #[inline]
    fn write(self, store: &mut RawStore) -> Result<()> {
        (self,).write(store)
    }

    #[inline]
    unsafe fn read(store: &mut RawStore) -> Self {
        // SAFETY: passed on to the caller.
        unsafe { <(T,)>::read(store).0 }
    }
}

/// Applies a macro to each length of tuple, given as the type and the index of each field.
macro_rules! for_each_tuple {
    ($apply:ident) => {
        for_each_tuple!($apply [] A 0 B 1 C 2 D 3 E 4 G 5 H 6 I 7 J 8 K 9 L 10 M 11 N 12 O 13 P 14 Q 15);
    };
    ($apply:ident [$($done:tt)*]) => {
        $apply!($($done)*);
    };
    ($apply:ident [$($done:tt)*] $ty:ident $index:tt $($rest:tt)*) => {
        $apply!($($done)*);
        for_each_tuple!($apply [$($done)* $ty $index] $($rest)*);
    };
}
pub(super) use for_each_tuple;

macro_rules! tuple {
    ($($ty:ident $index:tt)*) => {
        #[allow(unused_variables, clippy::unused_unit, reason = "the empty tuple has no fields")]
        impl<$($ty: WasmTy),*> Slots for ($($ty,)*) {
            const TYPES: &[ValType] = &[$($ty::TYPE),*];

            #[inline]
            fn write(self, store: &mut RawStore) -> Result<()> {
                $(store.slots()[$index] = self.$index.encode(store)?;)*
                Ok(())
            }

            #[inline]
            unsafe fn read(store: &mut RawStore) -> Self {
                ($({
                    let bits = store.slots()[$index];
                    // SAFETY: passed on to the caller.
                    unsafe { $ty::decode(store, bits) }
                },)*)
            }
        }
    };
}

for_each_tuple!(tuple);

pub(super) fn check_count(what: &str, expected: usize, given: usize) -> Result<()> {
    let most = PARAMETERS.max.min(RESULTS.max);
    if expected as u64 > most {
        return Err(Error::usage(format!("a function has at most {most} {what}, not {expected}")));
    }
    if expected == given { Ok(()) } else { Err(Error::usage(format!("expected {expected} {what}, found {given}"))) }
}

/// Fails unless `values` have the `types`, and belong to this store.
pub(super) fn write_values(store: &mut RawStore, what: &str, types: &[ValType], values: &[Val]) -> Result<()> {
    check_count(what, types.len(), values.len())?;
    for (index, (value, &ty)) in values.iter().zip(types).enumerate() {
        let value =
            value.to_vm(store, ty).map_err(|why| Error::usage(format!("at index {index} of the {what}: {why}")))?;
        store.slots()[index] = store.encode(value);
    }
    Ok(())
}

/// Safety: the slot holds a `ty`.
pub(super) unsafe fn read_value(store: &mut RawStore, ty: ValType, index: usize) -> Val {
    let bits = store.slots()[index];
    // SAFETY: passed on to the caller.
    Val::from_vm(store, unsafe { store.decode(ty, bits) })
}
