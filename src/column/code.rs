//! The order-preserving number of a value of an ordered type. These are part of the storage format.

use super::decimal;
use crate::pg::types::datum::Atom;

const INFINITY: i64 = f64::INFINITY.to_bits() as i64;

/// The number of NaN. It is above infinity, where PostgreSQL sorts NaN, and has no low bits that
/// would add slices to a `real`.
const NAN: i64 = INFINITY + (1 << 51);

#[inline]
pub fn number(atom: Atom, scale: Option<i16>) -> i64 {
    match atom {
        Atom::Integer(n) | Atom::Time(n) | Atom::Timestamp(n) | Atom::TimestampTz(n) => n,
        Atom::Date(days) => days.into(),
        Atom::Numeric(value) => decimal::number(value, scale),
        Atom::Float(value) if value.is_nan() => NAN,
        Atom::Float(value) => {
            let magnitude = value.abs().to_bits() as i64;
            if value < 0.0 { -magnitude } else { magnitude }
        }
        Atom::Bytes(_) | Atom::Label(_) => unreachable!("the type is an ordered one"),
    }
}

/// The float with this number, or `None` for zero, which could have had either sign.
pub fn float(number: i64) -> Option<f64> {
    (number != 0).then(|| f64::from_bits(number.unsigned_abs()).copysign(number as f64))
}

/// Whether a float shares its number with a commoner one: -0, or a NaN with a sign or a payload.
pub fn is_unusual(value: f64) -> bool {
    if value.is_nan() {
        value.to_bits() != NAN as u64
    } else {
        value == 0.0 && value.is_sign_negative()
    }
}
