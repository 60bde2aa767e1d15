//! SQL's three-valued logic, as three sets of rows.

use std::rc::Rc;

use super::{Comparison, Condition, Score};

/// The rows for which a Boolean expression is true, false and NULL. They share their subtrees, and
/// only those that a query ends up using are evaluated.
#[derive(Debug, Clone)]
pub struct Truth {
    pub yes: Condition,
    pub no: Condition,
    pub unknown: Condition,
}

impl Truth {
    pub fn constant(value: Option<bool>) -> Self {
        let is = |wanted| Condition::Constant(value == wanted);
        Self { yes: is(Some(true)), no: is(Some(false)), unknown: is(None) }
    }

    /// The value that it has in every row, if that is plain to see.
    pub fn as_constant(&self) -> Option<bool> {
        (self.yes.is(true) || self.no.is(true)).then(|| self.yes.is(true))
    }

    /// True in `yes`, NULL in `unknown`, which has no row of `yes`, and false elsewhere.
    pub fn new(yes: Condition, unknown: Condition) -> Self {
        let no = Condition::and([!yes.clone(), !unknown.clone()]);
        Self { yes, no, unknown }
    }

    /// Never NULL.
    pub fn certain(yes: Condition) -> Self {
        Self::new(yes, Condition::NONE)
    }

    pub fn and(parts: Vec<Self>) -> Self {
        let yes = Condition::and(parts.iter().map(|part| part.yes.clone()));
        let no = Condition::or(parts.iter().map(|part| part.no.clone()));
        // In most segments no part is NULL, and the first conjunct says so at little cost.
        let any_unknown = Condition::or(parts.into_iter().map(|part| part.unknown));
        Self { yes, unknown: Condition::and([any_unknown, !no.clone()]), no }
    }

    /// As [`Truth::and`], but no part is evaluated for a row for which one before it is false.
    pub fn and_in_order(parts: Vec<Self>) -> Self {
        let yes = Condition::Then(parts.iter().map(|part| part.yes.clone()).collect());
        let not_false = Condition::Then(parts.into_iter().map(|part| !part.no).collect());
        let unknown = Condition::Then([not_false.clone(), !yes.clone()].into());
        Self { yes, no: !not_false, unknown }
    }

    pub fn or(parts: Vec<Self>) -> Self {
        !Self::and(parts.into_iter().map(|part| !part).collect())
    }

    /// Left to the heap, for every row.
    pub fn needs_recheck() -> Self {
        let all = Condition::ALL.lossy();
        Self { yes: all.clone(), no: all.clone(), unknown: all }
    }

    /// Whether a score is in any of some ranges, which include their ends.
    pub fn score_in(score: Score, ranges: Vec<(i128, i128)>) -> Self {
        let score = Rc::new(score);
        let ranges = Rc::<[_]>::from(ranges);
        let compare = |inside| Comparison { score: score.clone(), ranges: ranges.clone(), inside };
        let side = |inside| Condition::Compare(Rc::new(compare(inside)));
        Self { yes: side(true), no: side(false), unknown: Condition::IsNull(score) }
    }
}

impl std::ops::Not for Truth {
    type Output = Self;

    fn not(self) -> Self {
        Self { yes: self.no, no: self.yes, unknown: self.unknown }
    }
}
