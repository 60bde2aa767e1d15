//! The columns of an index: how SQL values become numbers and terms, and operators conditions.
//!
//! [`bsi_core::schema`] takes over from there, and knows about bins, signatures and pages.
//!
//! Writing: `encode` makes a row's cells. It has `code` and `decimal` make numbers, `term`,
//! `trigram` and `document` make terms, and `scales` record the display scale of a numeric.
//!
//! Reading: `operators` turns an operator into a condition, with `locate` for comparisons, `sets`
//! for arrays and `tsquery` for text search. `decode` turns numbers and terms back into values.
//! `budget` limits the terms of a row or a scan.
//!
//! A new column type needs a [`Scalar`] with its `Atom`, a number or a term, its decoding, and an
//! operator class in `sql/index.sql`.

mod budget;
mod code;
mod decimal;
mod decode;
mod document;
mod encode;
mod locate;
mod operators;
mod scales;
mod sets;
mod term;
mod trigram;
mod tsquery;

pub use budget::Budget;
pub use decode::{Decoder, MAX_UNITS, Stored, doubled_units, float_number};
pub use operators::{Quantifier, Strategy};
use scales::DisplayScales;
pub use scales::ScaleSample;

use bsi_core::expr::Condition;
use bsi_core::schema::Schema;
use pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED;
use pgrx::pg_sys::Oid;

use crate::pg::error::Report;
use crate::pg::types::datum::{self, Scalar, Type};
use crate::pg::types::numeric;

/// The most digits of a numeric that is stored in fixed point.
const MAX_FIXED_PRECISION: i32 = 18;

/// How the values of a column are indexed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// A number that keeps the order of the values.
    Ordered(Scalar),
    /// One term.
    Category(Scalar),
    /// A term for each element.
    Array(Scalar),
    Lexemes,
    Trigrams,
    /// A `bsi` value.
    Weights,
    /// A `jsonb` value.
    Document,
}

/// What the catalog says of a column.
#[derive(Debug, Clone)]
pub struct Definition {
    pub name: String,
    pub class: Class,
    /// Whether its operator class is one for signatures.
    pub is_signature: bool,
    pub collation: Oid,
    /// The type modifier of its base type if the operator class is for that type, and otherwise -1.
    pub modifier: i32,
}

/// A column of an index that has been built.
#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub position: usize,
    pub definition: &'a Definition,
    pub schema: &'a Schema,
}

impl Class {
    /// The class of a column of type `actual`, whose operator class is for type `declared`.
    pub fn of(name: &str, declared: Oid, actual: Oid, is_signature: bool) -> Self {
        match Type::of(declared) {
            Type::Scalar(Scalar::Text) if is_signature => Self::Trigrams,
            Type::Scalar(scalar) if scalar.is_ordered() => Self::Ordered(scalar),
            Type::Scalar(scalar) => Self::Category(scalar),
            Type::TsVector => Self::Lexemes,
            Type::Jsonb => Self::Document,
            Type::Array => match datum::element_type(actual).and_then(|id| Type::of(id).scalar()) {
                Some(element) => Self::Array(element),
                None => refuse_type(name, actual),
            },
            Type::Bsi => Self::Weights,
            Type::Other | Type::TsQuery => refuse_type(name, actual),
        }
    }

    /// The type of the column's values.
    pub fn value_type(self) -> Type {
        match self {
            Self::Ordered(scalar) | Self::Category(scalar) => Type::Scalar(scalar),
            Self::Array(_) => Type::Array,
            Self::Lexemes => Type::TsVector,
            Self::Trigrams => Type::Scalar(Scalar::Text),
            Self::Weights => Type::Bsi,
            Self::Document => Type::Jsonb,
        }
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::Ordered(scalar) if scalar.integer_bits().is_some())
    }

    /// Whether comparing its values or elements takes a collation.
    pub fn is_collatable(self) -> bool {
        match self {
            Self::Category(scalar) | Self::Array(scalar) => scalar.is_text(),
            other => other == Self::Trigrams,
        }
    }
}

fn refuse_type(column: &str, id: Oid) -> ! {
    let message = format!("bsi cannot index column \"{column}\" of type {}", datum::type_name(id));
    Report::new(ERRCODE_FEATURE_NOT_SUPPORTED, message)
        .hint("Index an expression that converts it to a supported type.")
        .raise()
}

impl Definition {
    /// The scale of a numeric that is narrow enough for fixed point.
    pub fn declared_scale(&self) -> Option<i16> {
        let (precision, scale) = numeric::declared(self.modifier)?;
        let fits = precision <= MAX_FIXED_PRECISION && scale >= 0;
        (self.class == Class::Ordered(Scalar::Numeric) && fits).then_some(scale)
    }

    /// Whether it is a numeric whose scale is for a [`ScaleSample`] to choose.
    pub fn lacks_scale(&self) -> bool {
        self.class == Class::Ordered(Scalar::Numeric) && self.declared_scale().is_none()
    }
}

impl Column<'_> {
    pub fn class(self) -> Class {
        self.definition.class
    }

    /// Whether the column's encoding is exact, so that it does not itself make conditions need a
    /// recheck.
    pub fn is_exact(self) -> bool {
        self.schema.is_exact(self.position)
    }

    /// The rows whose value cannot be decoded from their number. For a float those are -0 and all
    /// NaNs but the usual one; for a `numeric` in fixed point, see [`DisplayScales`]. `None` if the
    /// index does not record them.
    pub fn unusual(self) -> Option<Condition> {
        let is_floating =
            self.class() == Class::Ordered(Scalar::Numeric) && self.stored_scale().is_none();
        (self.schema.has_details(self.position) && !is_floating)
            .then(|| self.schema.is_unusual(self.position))
    }

    /// The scale of its numbers, if it is a numeric in fixed point.
    fn stored_scale(self) -> Option<i16> {
        self.schema.columns[self.position].scale
    }

    /// The display scale of every value, if the column is a numeric whose numbers are all exact.
    /// ALTER TABLE can widen the type without rebuilding the index, after which they need not be.
    pub fn exact_scale(self) -> Option<i16> {
        self.stored_scale().filter(|_| self.stored_scale() == self.definition.declared_scale())
    }

    /// Whether two values that differ can have the same number.
    pub fn may_round(self) -> bool {
        self.class() == Class::Ordered(Scalar::Numeric) && self.exact_scale().is_none()
    }

    /// Whether this number of a column that may round stands for one value only.
    pub fn is_unrounded(number: i64) -> bool {
        decimal::is_exact(number)
    }
}
