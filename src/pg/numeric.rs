//! The stored form of `numeric`, which pg_upgrade keeps from ever changing.

use std::ffi::CString;

use pgrx::pg_sys::{self, Datum, Oid};

use super::datum::call;

#[derive(Debug, Clone, Copy)]
pub enum Decimal<'a> {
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

impl<'a> Decimal<'a> {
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

/// The numeric that is `units` times 10^-`scale`, shown with that many decimal places.
pub fn scaled(units: i128, scale: i16) -> Datum {
    parse(&format!("{units}e-{scale}"))
}

pub fn nan() -> Datum {
    parse("NaN")
}

fn parse(text: &str) -> Datum {
    let text = CString::new(text).expect("a number has no NUL");
    // SAFETY: these are the arguments of an input function.
    unsafe {
        call(pg_sys::F_NUMERIC_IN, Oid::INVALID, &[text.as_ptr().into(), 0.into(), (-1).into()])
    }
}

/// [`scaled`] divided by `count`, as `avg` does it.
pub fn mean(units: i128, scale: i16, count: u64) -> Datum {
    let arguments = [scaled(units, scale), scaled(count.into(), 0)];
    // SAFETY: both are numerics.
    unsafe { call(pg_sys::F_NUMERIC_DIV, Oid::INVALID, &arguments) }
}

/// Appends [`scaled`] as the aggregates' serialization functions write a sum.
pub fn serialize(units: i128, scale: i16, bytes: &mut Vec<u8>) {
    // SAFETY: `numeric_send` takes a numeric and returns a bytea.
    let sent = unsafe {
        let sent = call(pg_sys::F_NUMERIC_SEND, Oid::INVALID, &[scaled(units, scale)]);
        pgrx::varlena_to_byte_slice(sent.cast_mut_ptr())
    };
    // The binary form has the same fields, but 16 bits wide: length, weight, sign and scale.
    let (header, digits) = sent.split_at(8);
    for field in header.as_chunks().0 {
        bytes.extend(i32::from(i16::from_be_bytes(*field)).to_be_bytes());
    }
    bytes.extend(digits);
}
