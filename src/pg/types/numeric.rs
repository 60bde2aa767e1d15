//! The stored form of `numeric`, which pg_upgrade keeps from ever changing, and sums of numerics.

use pgrx::pg_sys::{self, Datum, Oid};

use super::datum::{Atom, Typed, call, varlena};

/// The greatest scale that a type can declare, and so that the index computes with.
pub const MAX_SCALE: i16 = 1000;

/// The greatest scale of the short form.
const MAX_SHORT_SCALE: i16 = 63;

#[derive(Debug, Clone, Copy)]
pub enum NumericParts<'a> {
    /// Digits in base 10,000, without zeros at either end. The first is worth 10,000^`weight`.
    Finite {
        negative: bool,
        weight: i16,
        digits: &'a [[u8; 2]],
        /// The decimal places that it is shown with.
        shown: u16,
    },
    Infinite {
        negative: bool,
    },
    NaN,
}

impl<'a> NumericParts<'a> {
    /// Reads the contents of a numeric.
    pub fn read(bytes: &'a [u8]) -> Self {
        let words = bytes.as_chunks().0;
        let header = u16::from_ne_bytes(words[0]);
        match header >> 12 {
            0xC => Self::NaN,
            0xD.. => Self::Infinite { negative: header >> 12 == 0xF },
            // The short form has a sign bit, a scale of six bits and a weight of seven.
            0x8.. => Self::Finite {
                negative: header & 0x2000 != 0,
                weight: (header << 9) as i16 >> 9,
                digits: &words[1..],
                shown: header >> 7 & 0x3F,
            },
            _ => Self::Finite {
                negative: header & 0x4000 != 0,
                weight: i16::from_ne_bytes(words[1]),
                digits: &words[2..],
                shown: header & 0x3FFF,
            },
        }
    }
}

/// The numeric with these contents in units of the last place that it shows, and their scale, if
/// both are small enough.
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

/// Whether a numeric is negative, and the places that it shows; `None` for zero, NaN and the infinities.
pub fn sign_and_scale(value: Typed) -> Option<(bool, u16)> {
    match NumericParts::read(value.contents()) {
        NumericParts::Finite { negative, shown, digits: [_, ..], .. } => Some((negative, shown)),
        _ => None,
    }
}

/// The precision and scale in a type modifier.
pub fn declared(modifier: i32) -> Option<(i32, i16)> {
    let packed = modifier.checked_sub(pg_sys::VARHDRSZ as i32).filter(|packed| *packed >= 0)?;
    Some((packed >> 16, (packed << 21 >> 21) as i16))
}

/// Room for a numeric of up to 128 bits: its length, its header and its digits.
#[derive(Clone, Copy, Default)]
#[repr(C, align(4))]
pub struct NumericBuffer([u16; 16]);

impl NumericBuffer {
    /// The numeric that is `units` times 10^-`scale`, shown with that many decimal places. It lasts
    /// until the buffer is moved or used again.
    #[inline]
    pub fn write(&mut self, units: i128, scale: i16) -> Datum {
        assert!((0..=2 * MAX_SCALE).contains(&scale), "a value or its square has no such scale");
        let fraction = (scale as u32).div_ceil(4);
        // From the lowest. It has fewer than four decimal digits unless the scale is a multiple of four.
        let (mut digits, mut count) = ([0; 13], 1);
        let padding = [1, 10, 100, 1000][(4 * fraction - scale as u32) as usize];
        let (mut rest, lowest) = divide(units.unsigned_abs(), 10_000 / padding);
        digits[0] = lowest * padding as u16;
        while rest > 0 {
            (rest, digits[count]) = divide(rest, 10_000);
            count += 1;
        }
        let zeros = digits[..count].iter().take_while(|&&digit| digit == 0).count();
        let weight = if units == 0 { 0 } else { count as i16 - 1 - fraction as i16 };
        let sign = u16::from(units < 0);
        let first_digit = if scale <= MAX_SHORT_SCALE {
            self.0[2] = 0x8000 | sign << 13 | (scale as u16) << 7 | weight as u16 & 0x7F;
            3
        } else {
            self.0[2] = sign << 14 | scale as u16;
            self.0[3] = weight as u16;
            4
        };
        self.0[first_digit..]
            .iter_mut()
            .zip(digits[zeros..count].iter().rev())
            .for_each(|(to, from)| *to = *from);
        let start = self.0.as_mut_ptr();
        // SAFETY: the buffer is aligned, and has that many bytes.
        unsafe { pgrx::set_varsize_4b(start.cast(), 2 * (first_digit + count - zeros) as i32) };
        start.into()
    }
}

/// Spares most numbers a division of 128 bits.
#[inline(always)]
fn divide(number: u128, divisor: u64) -> (u128, u16) {
    match u64::try_from(number) {
        Ok(number) => ((number / divisor).into(), (number % divisor) as u16),
        Err(_) => (number / u128::from(divisor), (number % u128::from(divisor)) as u16),
    }
}

/// As [`NumericBuffer::write`], in the current memory context.
pub fn scaled(units: i128, scale: i16) -> Datum {
    // SAFETY: it was just allocated.
    unsafe { &mut *crate::pg::memory::allocate(NumericBuffer::default()) }.write(units, scale)
}

/// A sum of so many `units` at a `scale`, divided by a count as `avg` does it.
pub fn mean(units: i128, scale: i16, count: u64) -> Datum {
    let operands = [scaled(units, scale), scaled(count.into(), 0)];
    // SAFETY: it takes two numerics.
    unsafe { call(pg_sys::F_NUMERIC_DIV, Oid::INVALID, &operands) }
}

pub fn nan() -> Datum {
    varlena(&0xC000_u16.to_ne_bytes())
}

/// A numeric that is held outside PostgreSQL's memory. Its operations allocate in the current context.
#[derive(Clone)]
pub struct Numeric(Vec<u8>);

impl Numeric {
    fn new(contents: &[u8]) -> Self {
        Self(contents.to_vec())
    }

    pub fn scaled(units: i128, scale: i16) -> Self {
        Self::of(NumericBuffer::default().write(units, scale))
    }

    /// From an integer or a numeric.
    pub fn exact(value: Typed) -> Self {
        match value.atom() {
            Atom::Integer(integer) => Self::scaled(integer.into(), 0),
            _ => Self::new(value.contents()),
        }
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    fn of(numeric: Datum) -> Self {
        // SAFETY: the callers pass a numeric that is not toasted.
        Self::new(unsafe { pgrx::varlena_to_byte_slice(numeric.cast_mut_ptr()) })
    }

    pub fn datum(&self) -> Datum {
        varlena(&self.0)
    }

    pub fn is_less(&self, other: &Self) -> bool {
        // SAFETY: it takes two numerics.
        unsafe { call(pg_sys::F_NUMERIC_LT, Oid::INVALID, &[self.datum(), other.datum()]) }.value()
            as u8
            != 0
    }

    /// Appends a finite one as the aggregates' serialization functions write a sum.
    pub fn serialize(&self, bytes: &mut Vec<u8>) {
        let NumericParts::Finite { negative, weight, digits, shown: scale } =
            NumericParts::read(&self.0)
        else {
            unreachable!("a sum of slices is finite")
        };
        for field in [digits.len() as i32, weight.into(), i32::from(negative) << 14, scale.into()] {
            bytes.extend(field.to_be_bytes());
        }
        bytes.extend(digits.iter().flat_map(|digit| u16::from_ne_bytes(*digit).to_be_bytes()));
    }
}
