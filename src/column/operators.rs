//! SQL's operators on a column, as conditions and scores.

use bsi_core::expr::{Condition, Score, Truth};
use serde::{Deserialize, Serialize};

use super::locate::Location;
use super::term::ValueTerm;
use super::{Class, Column, trigram, tsquery};
use crate::pg::types::datum::{Atom, Scalar, Typed};

/// An operator, by its strategy number in `sql/index.sql`. The column is its left operand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Strategy {
    Less = 1,
    LessOrEqual,
    Equal,
    GreaterOrEqual,
    Greater,
    NotEqual,
    Overlaps,
    Contains,
    ContainedBy,
    Matches,
    Like,
    ILike,
    HasKey,
    HasAnyKey,
    HasAllKeys,
}

/// How an operator is applied to its comparand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Quantifier {
    Plain,
    /// `op ANY (array)`.
    Any,
    /// `op ALL (array)`.
    All,
    /// As in IS NOT DISTINCT FROM.
    NullSafe,
}

impl Strategy {
    pub const COUNT: u16 = Self::HasAllKeys as u16;

    pub fn from_number(number: i32) -> Option<Self> {
        use Strategy::*;
        let comparisons = [Less, LessOrEqual, Equal, GreaterOrEqual, Greater, NotEqual];
        let others =
            [Overlaps, Contains, ContainedBy, Matches, Like, ILike, HasKey, HasAnyKey, HasAllKeys];
        comparisons.into_iter().chain(others).find(|&strategy| strategy as i32 == number)
    }
}

impl Column<'_> {
    pub fn is_null(self) -> Condition {
        self.schema.is_null(self.position)
    }

    /// The rows for which `column op comparand` is true, false and NULL.
    pub fn test(
        self,
        strategy: Strategy,
        quantifier: Quantifier,
        comparand: Option<Typed>,
    ) -> Truth {
        match (quantifier, comparand) {
            (Quantifier::NullSafe, None) => Truth::certain(self.is_null()),
            (Quantifier::NullSafe, Some(value)) => {
                Truth::certain(self.operator(strategy, value).yes)
            }
            (_, None) => Truth::constant(None),
            (Quantifier::Plain, Some(value)) => self.operator(strategy, value),
            (Quantifier::Any, Some(array)) if strategy == Strategy::Equal => self.is_in(array),
            (Quantifier::All, Some(array)) if strategy == Strategy::NotEqual => !self.is_in(array),
            (_, Some(array)) => {
                let each = array.elements().map(|element| {
                    pgrx::check_for_interrupts!();
                    self.test(strategy, Quantifier::Plain, element)
                });
                (if quantifier == Quantifier::Any { Truth::or } else { Truth::and })(each.collect())
            }
        }
    }

    /// The truth of a Boolean column that is a condition by itself.
    pub fn is_true(self) -> Truth {
        Truth::new(self.has(&ValueTerm::of(Atom::Label(1))), self.is_null())
    }

    /// `element = ANY(column)`, which is NULL where a NULL on either side might have been equal.
    pub fn has_element(self, element: Option<Typed>) -> Truth {
        let Self { schema, position, .. } = self;
        let Some(element) = element else {
            let empty = schema.only_has(position, []);
            return Truth::new(Condition::NONE, !empty);
        };
        let yes = self.has(&ValueTerm::of(element.atom()));
        let undecided = Condition::and([schema.has_null_element(position), !yes.clone()]);
        Truth::new(yes, Condition::or([self.is_null(), undecided]))
    }

    /// `bsi_dot(column, other)`.
    pub fn dot(self, other: Option<Typed>) -> Score {
        let mut weights = other.map(Typed::entries).unwrap_or_default();
        weights.retain(|&(_, weight)| weight != 0);
        Score::Dot { column: self.position, weights }
    }

    fn operator(self, strategy: Strategy, comparand: Typed) -> Truth {
        let yes = match (strategy, self.class()) {
            (Strategy::NotEqual, _) => return !self.operator(Strategy::Equal, comparand),
            (_, Class::Ordered(scalar)) => self.compare(strategy, self.locate(scalar, comparand)),
            (Strategy::Contains, Class::Document) => self.contains_document(comparand.json()),
            (Strategy::HasKey, _) => self.has_key(comparand),
            (Strategy::HasAnyKey, _) => self.has_any_key(comparand),
            (Strategy::HasAllKeys, _) => self.has_all_keys(comparand),
            (Strategy::Overlaps, _) => Condition::or(self.has_each(comparand).0),
            (Strategy::Contains, _) => match self.has_each(comparand) {
                (_, true) => Condition::NONE,
                (each, _) if each.is_empty() => !self.is_null(),
                (each, _) => Condition::and(each),
            },
            (Strategy::ContainedBy, _) => {
                self.schema.only_has(self.position, self.has_each(comparand).0)
            }
            (Strategy::Matches, _) => tsquery::matches(self, &comparand.query_nodes()),
            (Strategy::Like, _) => self.like(comparand),
            (Strategy::ILike, _) => self.like(comparand.lower(self.definition.collation)),
            _ => self.has(&ValueTerm::of(comparand.atom())),
        };
        Truth::new(yes, self.is_null())
    }

    fn has(self, term: &ValueTerm) -> Condition {
        term.with_bytes(|bytes| self.schema.has(self.position, bytes))
    }

    /// A condition for each distinct element of an array, and whether it has a NULL.
    pub(super) fn has_each(self, array: Typed) -> (Vec<Condition>, bool) {
        let (mut terms, nulls) = ValueTerm::sorted(array.elements());
        terms.dedup();
        (terms.iter().map(|term| self.has(term)).collect(), nulls > 0)
    }

    fn locate(self, scalar: Scalar, comparand: Typed) -> Location {
        Location::of(scalar, self.stored_scale(), comparand.atom())
    }

    /// The rows that a comparison is true of, given where its comparand falls among the column's
    /// numbers.
    fn compare(self, strategy: Strategy, Location { below, above, exact }: Location) -> Condition {
        let between = |low: i128, high: i128| {
            let low = low.max(i64::MIN.into());
            let high = high.min(i64::MAX.into());
            if low > high {
                Condition::NONE
            } else {
                self.schema.between(self.position, low as i64, high as i64)
            }
        };
        let (low, high) = match strategy {
            Strategy::Less => (i128::MIN, below),
            Strategy::LessOrEqual => (i128::MIN, if exact { above - 1 } else { below }),
            Strategy::GreaterOrEqual => (if exact { below + 1 } else { above }, i128::MAX),
            Strategy::Greater => (above, i128::MAX),
            _ if exact => (below + 1, above - 1),
            _ => (above, below),
        };
        let to_recheck =
            if exact { Condition::NONE } else { between(below + 1, above - 1).lossy() };
        Condition::or([between(low, high), to_recheck])
    }

    /// `column = ANY(array)`.
    fn is_in(self, array: Typed) -> Truth {
        let mut parts = Vec::new();
        let mut numbers = Vec::new();
        let mut has_null = false;
        for element in array.elements() {
            match (element, self.class()) {
                (None, _) => has_null = true,
                (Some(element), Class::Ordered(scalar)) => match self.locate(scalar, element) {
                    Location { below, above, exact: true } if above - below == 2 => {
                        numbers.push((below + 1) as i64);
                    }
                    location => parts.push(self.compare(Strategy::Equal, location)),
                },
                (Some(element), _) => parts.push(self.has(&ValueTerm::of(element.atom()))),
            }
        }
        if parts.is_empty() && numbers.is_empty() && !has_null {
            return Truth::constant(Some(false));
        }
        parts.push(self.schema.one_of(self.position, numbers));
        let yes = Condition::or(parts);
        if has_null {
            return Truth { no: Condition::NONE, unknown: !yes.clone(), yes };
        }
        Truth::new(yes, self.is_null())
    }

    fn like(self, pattern: Typed) -> Condition {
        let trigrams = trigram::of_pattern(pattern.contents());
        let each = trigrams.iter().map(|trigram| self.schema.has(self.position, trigram));
        Condition::and(each.chain([!self.is_null()])).lossy()
    }
}
