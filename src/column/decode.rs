//! From a number or a term back to a column's value.
//!
//! Values that compare as equal share a number or term, but may print differently. Where they can,
//! these give `None`, and the value must come from the heap.

use bsi_core::store::format::{Key, Space};
use pgrx::pg_sys::{self, Datum};

use super::term::Term;
use super::{Class, Column, code, decimal};
use crate::pg::datum::{self, Scalar};
use crate::pg::numeric;

impl Column<'_> {
    pub fn decode_number(self, number: i64) -> Option<Datum> {
        match self.class() {
            Class::Ordered(Scalar::Numeric) if number == decimal::NAN => Some(numeric::nan()),
            Class::Ordered(Scalar::Numeric) => {
                Some(numeric::scaled(decimal::units(number.into()), self.exact_scale()?))
            }
            Class::Ordered(Scalar::Float4) => {
                Some(((code::float(number)? as f32).to_bits() as i32).into())
            }
            Class::Ordered(Scalar::Float8) => Some(code::float(number)?.to_bits().into()),
            _ => Some(number.into()),
        }
    }

    /// The sum of some values, in units of 10^-scale, and that scale, from the sum of their numbers.
    pub fn decode_sum(self, sum: i128) -> (i128, i16) {
        self.exact_scale().map_or((sum, 0), |scale| (decimal::units(sum), scale))
    }

    pub fn decode_term(self, key: &[u8]) -> Option<Datum> {
        let (_, Space::Term, term) = Key::split(key)? else { return None };
        let modifier = self.definition.modifier;
        match self.class() {
            Class::Category(Scalar::Text) => Some(datum::varlena(term)),
            Class::Category(Scalar::Char) => {
                (modifier >= pg_sys::VARHDRSZ as i32).then(|| datum::padded(term, modifier))
            }
            Class::Category(Scalar::Uuid) => term.try_into().ok().map(datum::uuid),
            _ => Some(Term::number(term).into()),
        }
    }
}
