//! Converting between `numeric` values and scaled integers.

use pgrx::pg_sys::{self, Datum, Oid};

use super::datum::{Atom, Typed, call, varlena};
pub use crate::pg::internals::numeric::{MAX_SCALE, NumericBuffer, NumericParts, declared, nan};

/// A numeric as an integer in units of its last decimal place, and its display scale, if both are
/// small enough. `bytes` are the numeric's contents.
pub fn units(bytes: &[u8]) -> Option<(i64, i16)> {
    let NumericParts::Finite { negative, weight, digits, shown } = NumericParts::read(bytes) else {
        return None;
    };
    let scale = Some(shown as i16).filter(|&scale| scale <= MAX_SCALE)?;
    let mut units = 0_i64;
    for (at, digit) in (0..).zip(digits) {
        let digit = i64::from(u16::from_ne_bytes(*digit));
        let power = 4 * (i32::from(weight) - at) + i32::from(scale);
        let factor = 10_i64.checked_pow(power.unsigned_abs())?;
        units = units.checked_add(if power < 0 {
            digit / factor
        } else {
            digit.checked_mul(factor)?
        })?;
    }
    Some((if negative { -units } else { units }, scale))
}

/// Whether a numeric is negative, and its display scale; `None` for zero, NaN and the infinities.
pub fn sign_and_scale(value: Typed) -> Option<(bool, u16)> {
    match NumericParts::read(value.contents()) {
        NumericParts::Finite { negative, shown, digits: [_, ..], .. } => Some((negative, shown)),
        _ => None,
    }
}

/// The numeric `units` * 10^-`scale`, with that display scale, in the current memory context.
pub fn scaled(units: i128, scale: i16) -> Datum {
    // SAFETY: the buffer was just allocated.
    unsafe { &mut *crate::pg::memory::allocate(NumericBuffer::default()) }.write(units, scale)
}

/// A sum of `units` * 10^-`scale`, divided by a count as `avg` does it.
pub fn mean(units: i128, scale: i16, count: u64) -> Datum {
    let operands = [scaled(units, scale), scaled(count.into(), 0)];
    // SAFETY: `numeric_div` takes two numerics.
    unsafe { call(pg_sys::F_NUMERIC_DIV, Oid::INVALID, &operands) }
}

/// A numeric that is held in Rust's memory. Its operations allocate in the current memory context.
#[derive(Clone)]
pub struct Numeric(Vec<u8>);

impl Numeric {
    /// The numeric `units` * 10^-`scale`.
    pub fn scaled(units: i128, scale: i16) -> Self {
        Self(NumericBuffer::default().contents(units, scale).to_vec())
    }

    /// A copy of a numeric, or the numeric that equals an integer.
    pub fn exact(value: Typed) -> Self {
        match value.atom() {
            Atom::Integer(integer) => Self::scaled(integer.into(), 0),
            Atom::Numeric(_) => Self(value.contents().to_vec()),
            _ => unreachable!("the value is an integer or a numeric"),
        }
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    pub fn datum(&self) -> Datum {
        varlena(&self.0)
    }

    pub fn is_less(&self, other: &Self) -> bool {
        let operands = [self.datum(), other.datum()];
        // SAFETY: `numeric_lt` takes two numerics.
        unsafe { call(pg_sys::F_NUMERIC_LT, Oid::INVALID, &operands) }.value() as u8 != 0
    }
}
