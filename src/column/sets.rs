//! An array or a tsvector as a set of terms: its size, its similarity to another, and its elements.

use std::rc::Rc;

use bsi_core::expr::{Condition, Score, Similarity, Truth};
use bsi_core::store::format::{Key, Space};
use bsi_core::value::SimilarityKind;
use pgrx::pg_sys::Datum;

use super::term::ValueTerm;
use super::{Class, Column, Quantifier, Strategy};
use crate::pg::types::datum::{self, Scalar, Typed};

impl Column<'_> {
    /// Whether the index has every element of each row, or every lexeme.
    pub fn knows_elements(self) -> bool {
        match self.class() {
            Class::Array(_) => self.schema.has_details(self.position),
            class => class == Class::Lexemes && self.is_exact(),
        }
    }

    /// Whether the index has the count of each row's elements, repeats and NULLs included.
    pub fn knows_size(self) -> bool {
        self.knows_elements() && self.schema.has_details(self.position)
    }

    /// Whether the index has the count of each row's distinct elements.
    pub fn knows_distinct_count(self) -> bool {
        self.knows_size() || matches!(self.class(), Class::Array(_)) && self.is_exact()
    }

    /// `cardinality` of an array, or `length` of a tsvector.
    pub fn size(self) -> Score {
        match self.class() {
            Class::Lexemes => Score::Column(self.position),
            _ => self.schema.cardinality(self.position),
        }
    }

    /// `bsi_overlap(column, other)`.
    pub fn overlap(self, other: Option<Typed>) -> Score {
        Score::count(self.has_each_term(other))
    }

    /// `bsi_jaccard(column, other)` or `bsi_cosine(column, other)`.
    pub fn similarity(self, kind: SimilarityKind, other: Option<Typed>) -> Score {
        let terms = self.has_each_term(other);
        let null_element = Score::count([self.schema.has_null_element(self.position)]);
        let size = Score::Column(self.position).difference(null_element);
        let given = terms.len() as u32;
        Score::Similarity(Rc::new(Similarity { kind, given, shared: Score::count(terms), size }))
    }

    /// A condition for each distinct element or lexeme.
    fn has_each_term(self, other: Option<Typed>) -> Vec<Condition> {
        match (self.class(), other) {
            (_, None) => Vec::new(),
            (Class::Lexemes, Some(vector)) => {
                vector.lexemes().map(|(lexeme, _)| self.schema.has(self.position, lexeme)).collect()
            }
            (_, Some(array)) => self.has_each(array).0,
        }
    }

    /// An operator of intarray.
    pub fn intarray_test(self, strategy: Strategy, other: Option<Typed>) -> Truth {
        let truth = self.test(strategy, Quantifier::Plain, other);
        let Some(other) = other else { return truth };
        let failing = self.failing_intarray(other);
        let yes = Condition::and([truth.yes, !failing.clone()]);
        Truth::new(Condition::or([yes, failing.lossy()]), truth.unknown)
    }

    /// `icount(column & other)`, of intarray.
    pub fn intarray_overlap(self, other: Option<Typed>) -> Score {
        let Some(array) = other else { return Score::constant(None) };
        let counted =
            self.has_each(array).0.into_iter().chain([self.failing_intarray(array).lossy()]);
        let unless_null = Score::case(vec![(self.is_null(), None)], Some(0));
        Score::count(counted).add(1, unless_null, i64::MIN..=i64::MAX)
    }

    /// The rows for which intarray raises an error: it takes no NULL element on either side. They
    /// are made to need a recheck, so that the error is raised.
    fn failing_intarray(self, other: Typed) -> Condition {
        match other.elements().any(|element| element.is_none()) {
            true => !self.is_null(),
            false => self.schema.has_null_element(self.position),
        }
    }

    /// Whether every element can be decoded, because elements that are equal are also written alike.
    pub fn decodes_all_elements(self) -> bool {
        !matches!(
            self.class(),
            Class::Array(Scalar::Numeric | Scalar::Float4 | Scalar::Float8 | Scalar::Char)
        )
    }

    /// The element or lexeme with a dictionary key, unless only the heap can tell how it is
    /// written.
    pub fn decode_element(self, key: &[u8]) -> Option<Datum> {
        let (_, Space::Term, term) = Key::split(key)? else { return None };
        match self.class() {
            Class::Lexemes | Class::Array(Scalar::Text) => Some(datum::varlena(term)),
            Class::Array(Scalar::Uuid) => term.try_into().ok().map(datum::uuid),
            // The other types are passed by value, and their term is their datum.
            _ => self.decodes_all_elements().then(|| ValueTerm::number(term).into()),
        }
    }

    /// A copy of the first element of `array` that has this dictionary key.
    pub fn find_element(self, array: Typed, key: &[u8]) -> Option<Datum> {
        let has_key = |element: &Typed| {
            ValueTerm::of(element.atom())
                .with_bytes(|term| Key::term(self.position, term).bytes() == key)
        };
        let element = array.elements().flatten().find(has_key)?;
        let is_float = element.kind().scalar()?.is_float();
        Some(if is_float { element.datum() } else { datum::varlena(element.contents()) })
    }
}
