//! The term of a value: bytes that are equal exactly when the values are. These are part of the
//! storage format.

use std::borrow::Cow;

use super::code;
use crate::pg::types::datum::{Atom, Typed};
use crate::pg::types::numeric::NumericParts;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum ValueTerm<'a> {
    /// A number, stored big-endian without the leading bytes that only repeat the sign.
    Number(i64),
    Bytes(Cow<'a, [u8]>),
}

impl<'a> ValueTerm<'a> {
    #[inline]
    pub fn of(atom: Atom<'a>) -> Self {
        match atom {
            Atom::Bytes(bytes) => Self::Bytes(bytes.into()),
            Atom::Label(label) => Self::Number(label.into()),
            Atom::Numeric(value) => Self::Bytes(match value {
                NumericParts::NaN => b"N".into(),
                NumericParts::Infinite { negative } => if negative { b"-" } else { b"+" }.into(),
                NumericParts::Finite { digits: [], .. } => b"0".into(),
                NumericParts::Finite { negative, weight, digits, .. } => {
                    [&[negative.into()], &weight.to_ne_bytes()[..], digits.as_flattened()]
                        .concat()
                        .into()
                }
            }),
            ordered => Self::Number(code::number(ordered, None)),
        }
    }

    /// The terms of an array's elements in order, repeats included, and how many elements are NULL.
    pub fn sorted(
        elements: impl ExactSizeIterator<Item = Option<Typed<'a>>>,
    ) -> (Vec<Self>, usize) {
        let size = elements.len();
        let mut terms = Vec::with_capacity(size);
        terms.extend(elements.flatten().map(|element| Self::of(element.atom())));
        terms.sort_unstable();
        let nulls = size - terms.len();
        (terms, nulls)
    }

    #[inline]
    pub fn with_bytes<T>(&self, f: impl FnOnce(&[u8]) -> T) -> T {
        match self {
            Self::Bytes(bytes) => f(bytes),
            Self::Number(number) => {
                let sign_bits = (number ^ number >> 63).leading_zeros() as usize;
                f(&number.to_be_bytes()[(sign_bits - 1) / 8..])
            }
        }
    }

    /// The number that has these bytes.
    pub fn number(bytes: &[u8]) -> i64 {
        let sign = bytes.first().map_or(0, |&first| i64::from(first as i8 >> 7));
        bytes.iter().fold(sign, |number, &byte| number << 8 | i64::from(byte))
    }
}
