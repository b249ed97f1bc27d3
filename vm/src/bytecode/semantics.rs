//! What each scalar opcode means, written once for the interpreter and for constant folding.
//!
//! Values travel as 64 bits, with the upper half of a 32-bit value clear.

use super::Op;
use super::op::opcode_table;
use crate::Trap;

/// A Rust type that stands for a value of the bytecode.
pub trait Bits: Copy {
    fn from_bits(bits: u64) -> Self;
    fn into_bits(self) -> u64;
}

/// What the meaning of an opcode returns: a value, or a value unless it traps.
pub trait Outcome {
    fn outcome(self) -> Result<u64, Trap>;
}

macro_rules! bits {
    ($($ty:ty: |$bits:ident| $from:expr, |$value:ident| $into:expr;)*) => {$(
        impl Bits for $ty {
            #[inline(always)]
            fn from_bits($bits: u64) -> Self {
                $from
            }

            #[inline(always)]
            fn into_bits(self) -> u64 {
                let $value = self;
                $into
            }
        }
    )*};
}

bits! {
    bool: |bits| bits != 0, |value| value.into();
    u32: |bits| bits as u32, |value| value.into();
    i32: |bits| bits as i32, |value| (value as u32).into();
    u64: |bits| bits, |value| value;
    i64: |bits| bits as i64, |value| value as u64;
    f32: |bits| f32::from_bits(bits as u32), |value| value.to_bits().into();
    f64: |bits| f64::from_bits(bits), |value| value.to_bits();
}

impl<T: Bits> Outcome for T {
    #[inline(always)]
    fn outcome(self) -> Result<u64, Trap> {
        Ok(self.into_bits())
    }
}

impl<T: Bits> Outcome for Result<T, Trap> {
    #[inline(always)]
    fn outcome(self) -> Result<u64, Trap> {
        self.map(T::into_bits)
    }
}

macro_rules! define_evaluate {
    (
        unary { $($un:literal $u:ident $uname:literal $ua:tt -> $ur:ident = $uf:ident $(, $ue:ident)?;)* }
        binary { $($bn:literal $b:ident $bname:literal $ba:tt -> $br:ident = $bf:ident $(, $be:ident)?;)* }
        $($rest:tt)*
    ) => {
        /// Applies a [scalar](Op::is_scalar) opcode. A unary one ignores `b`.
        pub fn evaluate(op: Op, a: u64, b: u64) -> Result<u64, Trap> {
            match op {
                $(Op::$u => $uf(Bits::from_bits(a)).outcome(),)*
                $(Op::$b => $bf(Bits::from_bits(a), Bits::from_bits(b)).outcome(),)*
                _ => unreachable!("{} is not scalar", op.name()),
            }
        }
    };
}
opcode_table!(define_evaluate);

/// Rounds towards zero, for a conversion to the integers from `low` up to but not including `high`.
#[inline(always)]
fn truncate(value: f64, low: f64, high: f64) -> Result<f64, Trap> {
    // `low - 1.0` rounds to `low` for the least `i64`, hence both tests.
    match value {
        _ if (value > low - 1.0 || value == low) && value < high => Ok(value),
        _ if value.is_nan() => Err(Trap::BadConversionToInteger),
        _ => Err(Trap::IntegerOverflow),
    }
}

#[inline(always)]
fn nonzero<T: Default + PartialEq>(divisor: T) -> Result<T, Trap> {
    if divisor == T::default() { Err(Trap::DivisionByZero) } else { Ok(divisor) }
}

/// Rounding must quieten a signalling NaN, which a C library need not do.
macro_rules! round {
    ($a:ident.$method:ident) => {
        if $a.is_nan() { $a + $a } else { $a.$method() }
    };
}

/// The lesser or greater of two floats, where a NaN wins and the zeros differ: `$merge` joins their sign bits.
macro_rules! extreme {
    ($float:ident, $a:ident $wins:tt $b:ident, $merge:tt) => {
        match () {
            _ if $a $wins $b => $a,
            _ if $b $wins $a => $b,
            _ if $a == $b => $float::from_bits($a.to_bits() $merge $b.to_bits()),
            _ => $a + $b,
        }
    };
}

macro_rules! meanings {
    ($($name:ident($($arg:ident: $ty:ty),*) -> $result:ty = $value:expr;)*) => {$(
        #[inline(always)]
        pub(crate) fn $name($($arg: $ty),*) -> $result {
            $value
        }
    )*};
}

const TWO_31: f64 = (1u64 << 31) as f64;
const TWO_63: f64 = (1u64 << 63) as f64;

meanings! {
    i32_eqz(a: u32) -> bool = a == 0;
    i32_eq(a: u32, b: u32) -> bool = a == b;
    i32_ne(a: u32, b: u32) -> bool = a != b;
    i32_lt_s(a: i32, b: i32) -> bool = a < b;
    i32_lt_u(a: u32, b: u32) -> bool = a < b;
    i32_gt_s(a: i32, b: i32) -> bool = a > b;
    i32_gt_u(a: u32, b: u32) -> bool = a > b;
    i32_le_s(a: i32, b: i32) -> bool = a <= b;
    i32_le_u(a: u32, b: u32) -> bool = a <= b;
    i32_ge_s(a: i32, b: i32) -> bool = a >= b;
    i32_ge_u(a: u32, b: u32) -> bool = a >= b;
    i64_eqz(a: u64) -> bool = a == 0;
    i64_eq(a: u64, b: u64) -> bool = a == b;
    i64_ne(a: u64, b: u64) -> bool = a != b;
    i64_lt_s(a: i64, b: i64) -> bool = a < b;
    i64_lt_u(a: u64, b: u64) -> bool = a < b;
    i64_gt_s(a: i64, b: i64) -> bool = a > b;
    i64_gt_u(a: u64, b: u64) -> bool = a > b;
    i64_le_s(a: i64, b: i64) -> bool = a <= b;
    i64_le_u(a: u64, b: u64) -> bool = a <= b;
    i64_ge_s(a: i64, b: i64) -> bool = a >= b;
    i64_ge_u(a: u64, b: u64) -> bool = a >= b;
    f32_eq(a: f32, b: f32) -> bool = a == b;
    f32_ne(a: f32, b: f32) -> bool = a != b;
    f32_lt(a: f32, b: f32) -> bool = a < b;
    f32_gt(a: f32, b: f32) -> bool = a > b;
    f32_le(a: f32, b: f32) -> bool = a <= b;
    f32_ge(a: f32, b: f32) -> bool = a >= b;
    f64_eq(a: f64, b: f64) -> bool = a == b;
    f64_ne(a: f64, b: f64) -> bool = a != b;
    f64_lt(a: f64, b: f64) -> bool = a < b;
    f64_gt(a: f64, b: f64) -> bool = a > b;
    f64_le(a: f64, b: f64) -> bool = a <= b;
    f64_ge(a: f64, b: f64) -> bool = a >= b;
    i32_clz(a: u32) -> u32 = a.leading_zeros();
    i32_ctz(a: u32) -> u32 = a.trailing_zeros();
    i32_popcnt(a: u32) -> u32 = a.count_ones();
    i32_add(a: u32, b: u32) -> u32 = a.wrapping_add(b);
    i32_sub(a: u32, b: u32) -> u32 = a.wrapping_sub(b);
    i32_mul(a: u32, b: u32) -> u32 = a.wrapping_mul(b);
    i32_div_s(a: i32, b: i32) -> Result<i32, Trap> = a.checked_div(nonzero(b)?).ok_or(Trap::IntegerOverflow);
    i32_div_u(a: u32, b: u32) -> Result<u32, Trap> = Ok(a / nonzero(b)?);
    i32_rem_s(a: i32, b: i32) -> Result<i32, Trap> = Ok(a.wrapping_rem(nonzero(b)?));
    i32_rem_u(a: u32, b: u32) -> Result<u32, Trap> = Ok(a.wrapping_rem(nonzero(b)?));
    i32_and(a: u32, b: u32) -> u32 = a & b;
    i32_or(a: u32, b: u32) -> u32 = a | b;
    i32_xor(a: u32, b: u32) -> u32 = a ^ b;
    i32_shl(a: u32, b: u32) -> u32 = a.wrapping_shl(b);
    i32_shr_s(a: i32, b: i32) -> i32 = a.wrapping_shr(b as u32);
    i32_shr_u(a: u32, b: u32) -> u32 = a.wrapping_shr(b);
    i32_rotl(a: u32, b: u32) -> u32 = a.rotate_left(b);
    i32_rotr(a: u32, b: u32) -> u32 = a.rotate_right(b);
    i64_clz(a: u64) -> u32 = a.leading_zeros();
    i64_ctz(a: u64) -> u32 = a.trailing_zeros();
    i64_popcnt(a: u64) -> u32 = a.count_ones();
    i64_add(a: u64, b: u64) -> u64 = a.wrapping_add(b);
    i64_sub(a: u64, b: u64) -> u64 = a.wrapping_sub(b);
    i64_mul(a: u64, b: u64) -> u64 = a.wrapping_mul(b);
    i64_div_s(a: i64, b: i64) -> Result<i64, Trap> = a.checked_div(nonzero(b)?).ok_or(Trap::IntegerOverflow);
    i64_div_u(a: u64, b: u64) -> Result<u64, Trap> = Ok(a / nonzero(b)?);
    i64_rem_s(a: i64, b: i64) -> Result<i64, Trap> = Ok(a.wrapping_rem(nonzero(b)?));
    i64_rem_u(a: u64, b: u64) -> Result<u64, Trap> = Ok(a.wrapping_rem(nonzero(b)?));
    i64_and(a: u64, b: u64) -> u64 = a & b;
    i64_or(a: u64, b: u64) -> u64 = a | b;
    i64_xor(a: u64, b: u64) -> u64 = a ^ b;
    i64_shl(a: u64, b: u64) -> u64 = a.wrapping_shl(b as u32);
    i64_shr_s(a: i64, b: i64) -> i64 = a.wrapping_shr(b as u32);
    i64_shr_u(a: u64, b: u64) -> u64 = a.wrapping_shr(b as u32);
    i64_rotl(a: u64, b: u64) -> u64 = a.rotate_left(b as u32);
    i64_rotr(a: u64, b: u64) -> u64 = a.rotate_right(b as u32);
    f32_abs(a: f32) -> f32 = a.abs();
    f32_neg(a: f32) -> f32 = -a;
    f32_ceil(a: f32) -> f32 = round!(a.ceil);
    f32_floor(a: f32) -> f32 = round!(a.floor);
    f32_trunc(a: f32) -> f32 = round!(a.trunc);
    f32_nearest(a: f32) -> f32 = round!(a.round_ties_even);
    f32_sqrt(a: f32) -> f32 = a.sqrt();
    f32_add(a: f32, b: f32) -> f32 = a + b;
    f32_sub(a: f32, b: f32) -> f32 = a - b;
    f32_mul(a: f32, b: f32) -> f32 = a * b;
    f32_div(a: f32, b: f32) -> f32 = a / b;
    f32_min(a: f32, b: f32) -> f32 = extreme!(f32, a < b, |);
    f32_max(a: f32, b: f32) -> f32 = extreme!(f32, a > b, &);
    f32_copysign(a: f32, b: f32) -> f32 = a.copysign(b);
    f64_abs(a: f64) -> f64 = a.abs();
    f64_neg(a: f64) -> f64 = -a;
    f64_ceil(a: f64) -> f64 = round!(a.ceil);
    f64_floor(a: f64) -> f64 = round!(a.floor);
    f64_trunc(a: f64) -> f64 = round!(a.trunc);
    f64_nearest(a: f64) -> f64 = round!(a.round_ties_even);
    f64_sqrt(a: f64) -> f64 = a.sqrt();
    f64_add(a: f64, b: f64) -> f64 = a + b;
    f64_sub(a: f64, b: f64) -> f64 = a - b;
    f64_mul(a: f64, b: f64) -> f64 = a * b;
    f64_div(a: f64, b: f64) -> f64 = a / b;
    f64_min(a: f64, b: f64) -> f64 = extreme!(f64, a < b, |);
    f64_max(a: f64, b: f64) -> f64 = extreme!(f64, a > b, &);
    f64_copysign(a: f64, b: f64) -> f64 = a.copysign(b);
    i32_wrap_i64(a: u64) -> u32 = a as u32;
    i32_trunc_f32_s(a: f32) -> Result<i32, Trap> = Ok(truncate(a.into(), -TWO_31, TWO_31)? as i32);
    i32_trunc_f32_u(a: f32) -> Result<u32, Trap> = Ok(truncate(a.into(), 0.0, 2.0 * TWO_31)? as u32);
    i32_trunc_f64_s(a: f64) -> Result<i32, Trap> = Ok(truncate(a, -TWO_31, TWO_31)? as i32);
    i32_trunc_f64_u(a: f64) -> Result<u32, Trap> = Ok(truncate(a, 0.0, 2.0 * TWO_31)? as u32);
    i64_extend_i32_s(a: i32) -> i64 = a.into();
    i64_extend_i32_u(a: u32) -> u64 = a.into();
    i64_trunc_f32_s(a: f32) -> Result<i64, Trap> = Ok(truncate(a.into(), -TWO_63, TWO_63)? as i64);
    i64_trunc_f32_u(a: f32) -> Result<u64, Trap> = Ok(truncate(a.into(), 0.0, 2.0 * TWO_63)? as u64);
    i64_trunc_f64_s(a: f64) -> Result<i64, Trap> = Ok(truncate(a, -TWO_63, TWO_63)? as i64);
    i64_trunc_f64_u(a: f64) -> Result<u64, Trap> = Ok(truncate(a, 0.0, 2.0 * TWO_63)? as u64);
    f32_convert_i32_s(a: i32) -> f32 = a as f32;
    f32_convert_i32_u(a: u32) -> f32 = a as f32;
    f32_convert_i64_s(a: i64) -> f32 = a as f32;
    f32_convert_i64_u(a: u64) -> f32 = a as f32;
    f32_demote_f64(a: f64) -> f32 = a as f32;
    f64_convert_i32_s(a: i32) -> f64 = a.into();
    f64_convert_i32_u(a: u32) -> f64 = a.into();
    f64_convert_i64_s(a: i64) -> f64 = a as f64;
    f64_convert_i64_u(a: u64) -> f64 = a as f64;
    f64_promote_f32(a: f32) -> f64 = a.into();
    i32_reinterpret_f32(a: u32) -> u32 = a;
    i64_reinterpret_f64(a: u64) -> u64 = a;
    f32_reinterpret_i32(a: u32) -> u32 = a;
    f64_reinterpret_i64(a: u64) -> u64 = a;
    i32_extend8_s(a: i32) -> i32 = (a as i8).into();
    i32_extend16_s(a: i32) -> i32 = (a as i16).into();
    i64_extend8_s(a: i64) -> i64 = (a as i8).into();
    i64_extend16_s(a: i64) -> i64 = (a as i16).into();
    i64_extend32_s(a: i64) -> i64 = (a as i32).into();
    i32_trunc_sat_f32_s(a: f32) -> i32 = a as i32;
    i32_trunc_sat_f32_u(a: f32) -> u32 = a as u32;
    i32_trunc_sat_f64_s(a: f64) -> i32 = a as i32;
    i32_trunc_sat_f64_u(a: f64) -> u32 = a as u32;
    i64_trunc_sat_f32_s(a: f32) -> i64 = a as i64;
    i64_trunc_sat_f32_u(a: f32) -> u64 = a as u64;
    i64_trunc_sat_f64_s(a: f64) -> i64 = a as i64;
    i64_trunc_sat_f64_u(a: f64) -> u64 = a as u64;
}
