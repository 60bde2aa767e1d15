//! SQL's three-valued logic, as three sets of rows.

use std::rc::Rc;

use super::{Comparison, Condition, Score};

/// The rows for which a Boolean expression is true, false and NULL. The three conditions share
/// their subtrees, and only the ones that a query ends up using are evaluated.
///
/// ```
/// # mod shop { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/examples/shop.rs")); }
/// use bsi_core::expr::{Condition, Score, Truth};
///
/// let view = shop::view(&[("", Some(30)), ("", Some(10)), ("", None)]);
/// let segment = view.segment(view.segments()?[0])?;
/// let offsets = |rows: &Condition| -> Vec<u16> {
///     segment.matches(rows).unwrap().iter().map(|row| row.tid.offset).collect()
/// };
///
/// // NOT (price BETWEEN 0 AND 20) is not true for the row whose price is NULL.
/// let dear = !Truth::score_in(Score::Column(shop::PRICE), vec![(0, 20)]);
/// assert_eq!([&dear.yes, &dear.no, &dear.unknown].map(offsets), [[1], [2], [3]]);
/// # Ok::<(), bsi_core::Error>(())
/// ```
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

    /// The expression's value, if it is the constant true or the constant false.
    pub fn as_constant(&self) -> Option<bool> {
        (self.yes.is(true) || self.no.is(true)).then(|| self.yes.is(true))
    }

    /// An expression that is true for the rows of `yes`, NULL for the rows of `unknown`, and false
    /// for all others. The two sets must be disjoint.
    pub fn new(yes: Condition, unknown: Condition) -> Self {
        let no = Condition::and([!yes.clone(), !unknown.clone()]);
        Self { yes, no, unknown }
    }

    /// An expression that is true for the rows of `yes` and false for all others.
    pub fn certain(yes: Condition) -> Self {
        Self::new(yes, Condition::NONE)
    }

    pub fn and(parts: Vec<Self>) -> Self {
        let yes = Condition::and(parts.iter().map(|part| part.yes.clone()));
        let no = Condition::or(parts.iter().map(|part| part.no.clone()));
        // The result is NULL if some part is NULL and none is false. In most segments no part is
        // NULL, which is cheap to find out.
        let any_unknown = Condition::or(parts.into_iter().map(|part| part.unknown));
        Self { yes, unknown: Condition::and([any_unknown, !no.clone()]), no }
    }

    /// A conjunction in which a part is not evaluated for a row for which an earlier part is false.
    pub fn and_in_order(parts: Vec<Self>) -> Self {
        let yes = Condition::Then(parts.iter().map(|part| part.yes.clone()).collect());
        let not_false = Condition::Then(parts.into_iter().map(|part| !part.no).collect());
        let unknown = Condition::Then([not_false.clone(), !yes.clone()].into());
        Self { yes, no: !not_false, unknown }
    }

    pub fn or(parts: Vec<Self>) -> Self {
        !Self::and(parts.into_iter().map(|part| !part).collect())
    }

    /// An expression that the index cannot evaluate, so that every row needs a recheck.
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
