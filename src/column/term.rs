//! The term of a value: bytes that are equal exactly when the values are. These are part of the
//! storage format.

use std::borrow::Cow;

use super::code;
use crate::pg::datum::{Atom, Typed};
use crate::pg::numeric::Decimal;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term<'a> {
    /// Stored big-endian, without the bytes that only repeat the sign.
    Number(i64),
    Bytes(Cow<'a, [u8]>),
}

impl<'a> Term<'a> {
    #[inline]
    pub fn of(atom: Atom<'a>) -> Self {
        match atom {
            Atom::Bytes(bytes) => Self::Bytes(bytes.into()),
            Atom::Label(label) => Self::Number(label.into()),
            Atom::Numeric(value) => Self::Bytes(match value {
                Decimal::NaN => b"N".into(),
                Decimal::Infinite { negative } => if negative { b"-" } else { b"+" }.into(),
                Decimal::Finite { digits: [], .. } => b"0".into(),
                Decimal::Finite { negative, weight, digits } => {
                    [&[negative.into()], &weight.to_ne_bytes()[..], digits.as_flattened()]
                        .concat()
                        .into()
                }
            }),
            ordered => Self::Number(code::number(ordered, None)),
        }
    }

    /// The distinct terms of an array, and whether it has a NULL.
    pub fn of_elements(
        elements: impl ExactSizeIterator<Item = Option<Typed<'a>>>,
    ) -> (Vec<Self>, bool) {
        let (mut terms, mut has_null) = (Vec::with_capacity(elements.len()), false);
        for element in elements {
            match element {
                Some(element) => terms.push(Self::of(element.atom())),
                None => has_null = true,
            }
        }
        terms.sort_unstable();
        terms.dedup();
        (terms, has_null)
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
