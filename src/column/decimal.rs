//! The order-preserving number of a `numeric`.
//!
//! Sixty-four bits cannot tell all numerics apart. A value that they can hold has an even number;
//! every other has the odd number between those of its neighbours. So a comparison needs a recheck
//! only if both sides have the same odd number.
//!
//! With a scale the even numbers are fixed-point. Without one they are decimal floating-point, with
//! 16 digits and exponents up to 200 either way.

use crate::pg::types::numeric::NumericParts;

/// The special values, in PostgreSQL's order, come after all others.
pub const NAN: i64 = i64::MAX - 1;
const INFINITY: i64 = NAN - 2;

/// The greatest magnitude, in units, that a finite value is given.
const LARGEST: i64 = 4_100_000_000_000_000_000;

const DIGITS: i32 = 16;
const MAX_EXPONENT: i32 = 200;

pub fn is_exact(number: i64) -> bool {
    number % 2 == 0
}

pub fn number(value: NumericParts, scale: Option<i16>) -> i64 {
    let (negative, magnitude) = match value {
        NumericParts::NaN => return NAN,
        NumericParts::Infinite { negative } => (negative, INFINITY),
        NumericParts::Finite { digits: [], .. } => return 0,
        NumericParts::Finite { negative, weight, digits, .. } => {
            let (units, inexact) = match scale {
                Some(scale) => truncate(weight, digits, scale.into()),
                None => floating(weight, digits),
            };
            (negative, 2 * units + i64::from(inexact))
        }
    };
    if negative { -magnitude } else { magnitude }
}

/// The magnitude in decimal floating point, as an exponent followed by a mantissa, and whether that
/// lost anything.
fn floating(weight: i16, digits: &[[u8; 2]]) -> (i64, bool) {
    let exponent = 4 * i32::from(weight) + u16::from_ne_bytes(digits[0]).max(1).ilog10() as i32;
    if exponent.abs() > MAX_EXPONENT {
        return (if exponent < 0 { 0 } else { LARGEST }, true);
    }
    let (mantissa, inexact) = truncate(weight, digits, DIGITS - 1 - exponent);
    (i64::from(exponent + MAX_EXPONENT) * 10_i64.pow(DIGITS as u32) + mantissa, inexact)
}

/// The magnitude times 10^`scale`, rounded down to at most [`LARGEST`], and whether that lost
/// anything.
fn truncate(weight: i16, digits: &[[u8; 2]], scale: i32) -> (i64, bool) {
    let mut units = 0_i128;
    for (at, digit) in (0..).zip(digits) {
        let digit = i128::from(u16::from_ne_bytes(*digit));
        let power = 4 * (i32::from(weight) - at) + scale;
        if power < 0 {
            let divisor = 10_i128.pow(power.unsigned_abs().min(4));
            let inexact = digit % divisor != 0 || (at as usize) < digits.len() - 1;
            return clamp(units + digit / divisor, inexact);
        }
        units += digit * 10_i128.pow(power.min(20) as u32);
        if units >= LARGEST.into() {
            break;
        }
    }
    clamp(units, false)
}

fn clamp(units: i128, inexact: bool) -> (i64, bool) {
    if units >= LARGEST.into() { (LARGEST, true) } else { (units as i64, inexact) }
}
