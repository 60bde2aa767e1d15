//! The stored form of `numeric`, which pg_upgrade keeps from ever changing.
//!
//! Mirrors `NumericChoice`, `make_result` and `make_numeric_typmod` in utils/adt/numeric.c.
//! Tested by `internals::numerics_have_the_stored_form_of_the_server`.

use pgrx::pg_sys::{self, Datum};

use crate::pg::types::datum::varlena;

/// The greatest scale that a type can declare, and so that the index computes with.
pub const MAX_SCALE: i16 = 1000;

/// The greatest scale of the short form.
const MAX_SHORT_SCALE: i16 = 63;

/// A numeric, taken apart.
#[derive(Debug, Clone, Copy)]
pub enum NumericParts<'a> {
    /// Digits in base 10,000, without zeros at either end. The first is worth 10,000^`weight`.
    Finite {
        negative: bool,
        weight: i16,
        digits: &'a [[u8; 2]],
        /// The display scale: how many decimal places the numeric is shown with.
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
    /// Writes the numeric `units` * 10^-`scale`, with that display scale. The datum lasts until the
    /// buffer is moved or written again.
    #[inline]
    pub fn write(&mut self, units: i128, scale: i16) -> Datum {
        assert!((0..=2 * MAX_SCALE).contains(&scale), "a value or its square has no such scale");
        let fraction = (scale as u32).div_ceil(4);
        // Split the number into base-10,000 digits, lowest first. The lowest is padded with zeros
        // unless the scale is a multiple of four.
        let mut digits = [0; 13];
        let mut count = 1;
        let padding = [1, 10, 100, 1000][(4 * fraction - scale as u32) as usize];
        let (mut rest, lowest) = divide(units.unsigned_abs(), 10_000 / padding);
        digits[0] = lowest * padding as u16;
        while rest > 0 {
            (rest, digits[count]) = divide(rest, 10_000);
            count += 1;
        }
        // Write the header, and then the digits without the trailing zeros.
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

    /// Writes a numeric as [`NumericBuffer::write`] does, and returns the bytes after its length.
    pub fn contents(&mut self, units: i128, scale: i16) -> &[u8] {
        // SAFETY: the datum points to a varlena in this buffer.
        unsafe { pgrx::varlena_to_byte_slice(self.write(units, scale).cast_mut_ptr()) }
    }
}

/// The quotient and the remainder. Most numbers fit 64 bits, and are spared a division of 128.
#[inline(always)]
fn divide(number: u128, divisor: u64) -> (u128, u16) {
    match u64::try_from(number) {
        Ok(number) => ((number / divisor).into(), (number % divisor) as u16),
        Err(_) => (number / u128::from(divisor), (number % u128::from(divisor)) as u16),
    }
}

/// The numeric NaN, in the current memory context.
pub fn nan() -> Datum {
    varlena(&0xC000_u16.to_ne_bytes())
}
