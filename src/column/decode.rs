//! From a number or a term back to a column's value, and from a value to the one that it is stored
//! as.
//!
//! Values that compare as equal share a number or term, but may print differently. Where that can
//! happen, decoding gives `None`, and the value must come from the heap.

use bsi_core::expr::{Condition, Operand, OperandValue, Score};
use bsi_core::store::format::{Key, Space};
use pgrx::pg_sys::{self, Datum};

use super::locate::Location;
use super::term::ValueTerm;
use super::{Class, Column, DisplayScales, code, decimal};
use crate::pg::types::datum::{self, Atom, Scalar, Typed};
use crate::pg::types::numeric;

/// The greatest magnitude of a numeric's units that its number is sure to tell apart.
pub const MAX_UNITS: i64 = 4_000_000_000_000_000_000;

/// A numeric times 10^`scale` times 2. If that loses digits, it is the odd number between its neighbours.
pub fn doubled_units(value: Typed, scale: i16) -> i64 {
    code::number(value.atom(), Some(scale))
}

/// The number of a float, which keeps its order.
pub fn float_number(value: Typed) -> i64 {
    let float @ Atom::Float(_) = value.atom() else { unreachable!("the value is a float") };
    code::number(float, None)
}

/// Turns the numbers or terms of one column back into values.
#[derive(Clone, Copy)]
pub struct Decoder {
    class: Class,
    /// The display scale of every value, if the column is a numeric whose numbers are all exact.
    scale: Option<i16>,
    modifier: i32,
    is_exact: bool,
}

/// A value as a column stores it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Stored {
    Number(i64),
    Term(Key),
}

impl Decoder {
    /// Whether the decoder gives nearly every value just as the heap has it, and `None` for the
    /// rest.
    pub fn decodes_most(self) -> bool {
        self.is_exact
            && match self.class {
                Class::Ordered(Scalar::Numeric) => self.scale.is_some(),
                Class::Category(Scalar::Char) => self.modifier >= pg_sys::VARHDRSZ as i32,
                class => matches!(class, Class::Ordered(_) | Class::Category(_)),
            }
    }

    /// Whether it decodes every value, but for texts so long that only their hash is stored.
    pub fn decodes_all(self) -> bool {
        self.decodes_most() && !self.is_float()
    }

    pub fn is_float(self) -> bool {
        matches!(self.class, Class::Ordered(scalar) if scalar.is_float())
    }

    /// Whether a number is the datum itself.
    pub fn number_is_datum(self) -> bool {
        self.decodes_all()
            && matches!(self.class, Class::Ordered(scalar) if scalar != Scalar::Numeric)
    }

    /// The value or NULL that a number or term stands for, in the current memory context. `None` if
    /// it must come from the heap.
    #[inline]
    pub fn decode(self, input: OperandValue) -> Option<Option<Datum>> {
        match input {
            OperandValue::Null => Some(None),
            OperandValue::Number(number) => self.number(number).map(Some),
            OperandValue::Term(key) => self.term(key).map(Some),
        }
    }

    #[inline]
    pub fn number(self, number: i64) -> Option<Datum> {
        match self.class {
            Class::Ordered(Scalar::Numeric) if number == decimal::NAN => Some(numeric::nan()),
            Class::Ordered(Scalar::Numeric) => {
                Some(numeric::scaled((number / 2).into(), self.scale?))
            }
            // Both zeros have one number, and so have all NaNs.
            _ if self.is_float() => code::float(number)
                .filter(|float| !float.is_nan())
                .map(|_| self.usual_float(number)),
            _ => Some(number.into()),
        }
    }

    /// The float with this number, in a row that is not [`Column::unusual`].
    #[inline]
    pub fn usual_float(self, number: i64) -> Datum {
        let float = code::float(number).unwrap_or(0.0);
        match self.class {
            Class::Ordered(Scalar::Float4) => ((float as f32).to_bits() as i32).into(),
            _ => float.to_bits().into(),
        }
    }

    /// A numeric in units of its last place, and its scale. `None` for NaN, and for a column
    /// without an exact scale.
    #[inline]
    pub fn units(self, number: i64) -> Option<(i64, i16)> {
        Some((number / 2, self.scale.filter(|_| number != decimal::NAN)?))
    }

    /// The value of an integer, a numeric or a float, cast to double precision. See
    /// [`Column::signed`].
    #[inline]
    pub fn double(self, number: i64) -> f64 {
        match (self.class, self.units(number)) {
            // A quotient of exact doubles is rounded as the text of the numeric would be.
            (_, Some((units, scale @ ..=18)))
                if units.unsigned_abs() < 1 << f64::MANTISSA_DIGITS =>
            {
                units as f64 / 10_i64.pow(scale as u32) as f64
            }
            (_, Some((units, scale))) => {
                format!("{units}e-{scale}").parse().expect("it is a number")
            }
            (Class::Ordered(Scalar::Numeric), None) => f64::NAN,
            _ if self.is_float() => code::float(number).unwrap_or(0.0),
            _ => number as f64,
        }
    }

    /// Whether the value with this number is neither an infinity nor NaN. A timestamp must also be
    /// before the year 148,000: near the end of time, `extract` rounds its epoch.
    pub fn is_finite(self, number: i64) -> bool {
        match self.class {
            Class::Ordered(Scalar::Numeric) => number != decimal::NAN,
            Class::Ordered(Scalar::Date) => number.abs() < i32::MAX.into(),
            Class::Ordered(Scalar::Timestamp | Scalar::TimestampTz) => {
                number.unsigned_abs() < 1 << 62
            }
            _ => self.magnitude(number).is_finite(),
        }
    }

    /// About how great the value with this number is; a time, in microseconds.
    pub fn magnitude(self, number: i64) -> f64 {
        match self.class {
            Class::Ordered(Scalar::Numeric) => {
                number as f64 / 2.0 / 10_f64.powi(self.scale.unwrap_or(0).into())
            }
            Class::Ordered(scalar) if scalar.is_float() => code::float(number).unwrap_or(0.0),
            Class::Ordered(Scalar::Date) => number as f64 * 86_400e6,
            _ => number as f64,
        }
    }

    fn term(self, key: &[u8]) -> Option<Datum> {
        let (_, Space::Term, term) = Key::split(key)? else { return None };
        match self.class {
            Class::Category(Scalar::Text) => Some(datum::varlena(term)),
            Class::Category(Scalar::Char) => {
                self.decodes_most().then(|| datum::padded(term, self.modifier))
            }
            Class::Category(Scalar::Uuid) => term.try_into().ok().map(datum::uuid),
            // The other types are passed by value, and their term is their datum.
            _ => Some(ValueTerm::number(term).into()),
        }
    }
}

impl Column<'_> {
    pub fn decoder(self) -> Decoder {
        let class = self.class();
        let modifier = self.definition.modifier;
        Decoder { class, scale: self.exact_scale(), modifier, is_exact: self.is_exact() }
    }

    pub fn decode_number(self, number: i64) -> Option<Datum> {
        self.decoder().number(number)
    }

    /// A scalar column as the core's operand: its number or its term in each row.
    pub fn operand(self) -> Operand {
        match self.class() {
            Class::Ordered(_) => Operand::Score(Score::Column(self.position)),
            _ => Operand::Term(self.position),
        }
    }

    /// The numbers of a float column, with `i64::MIN` for -0, if the index records which rows have
    /// that.
    pub fn signed(self) -> Option<Score> {
        let own = Score::Column(self.position);
        let unusual = self.unusual().filter(|_| self.decoder().is_float())?;
        let negative_zero =
            Condition::and([unusual, Condition::score_between(own.clone().into(), 0, 0)]);
        Some(Score::Choice(
            [(negative_zero, Score::constant(Some(i64::MIN))), (Condition::ALL, own)].into(),
        ))
    }

    pub fn has_units(self) -> bool {
        self.exact_scale().is_some() || self.stored_scale().is_some() && self.unusual().is_some()
    }

    /// A numeric column as a score in units of its last stored place, that scale, and each row's
    /// display scale if that can differ from it.
    pub fn units(self) -> Option<(Score, i16, Option<Score>)> {
        let finite = Score::Column(self.position).multiply(1, -2 * MAX_UNITS..=2 * MAX_UNITS);
        let units = Score::Half(finite.into());
        if let Some(scale) = self.exact_scale() {
            return Some((units, scale, None));
        }
        let DisplayScales { stored, rows, others } = self.display_scales()?;
        let fewer = rows.into_iter().zip(0..stored).map(|(rows, shown)| (rows, Some(shown.into())));
        let shown = Score::case(fewer.collect(), Some(stored.into()));
        let units =
            Score::Choice([(others, Score::needs_recheck()), (Condition::ALL, units)].into());
        Some((units, stored, Some(shown)))
    }

    /// The number or term that a scalar column stores for the values that equal `value`, if it can
    /// hold any. The value's type is the column's, or both are integers.
    pub fn stored(self, value: Typed) -> Option<Stored> {
        let Class::Ordered(scalar) = self.class() else {
            return Some(Stored::Term(
                ValueTerm::of(value.atom()).with_bytes(|term| Key::term(self.position, term)),
            ));
        };
        let Location { below, above, exact } =
            Location::of(scalar, self.stored_scale(), value.atom());
        (exact && above - below == 2).then_some(Stored::Number((below + 1) as i64))
    }

    /// The rows that have any of these numbers or terms.
    pub fn has_stored<'s>(self, values: impl Iterator<Item = &'s Stored>) -> Condition {
        let mut numbers = Vec::new();
        let mut terms = Vec::new();
        values.for_each(|value| match value {
            Stored::Number(number) => numbers.push(*number),
            Stored::Term(key) => terms.push(Condition::Has(key.clone())),
        });
        Condition::or(terms.into_iter().chain([self.schema.one_of(self.position, numbers)]))
    }
}
