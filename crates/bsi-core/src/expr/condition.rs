//! Conditions: expressions that yield a set of rows.

use std::rc::Rc;

use super::{Numbers, Score};
use crate::signature::MapProbe;
use crate::store::format::Key;

/// A set of rows. Build one with [`Condition::and`], [`Condition::or`] and `!`, which simplify as
/// they go.
///
/// ```
/// use bsi_core::expr::Condition;
///
/// let price = |low, high| Condition::Between { column: 1, low, high };
///
/// // price >= 10 AND true AND price <= 20 becomes one range.
/// let both = Condition::and([price(10, i64::MAX), Condition::ALL, price(i64::MIN, 20)]);
/// assert!(matches!(both, Condition::Between { low: 10, high: 20, .. }));
/// assert!(Condition::or([both, !Condition::NONE]).is(true));
/// ```
#[derive(Debug, Clone)]
pub enum Condition {
    /// All rows, or none.
    Constant(bool),
    /// The rows that have a term, or a mark such as NULL.
    Has(Key),
    /// The rows that have any term from the first key up to, and not including, the second.
    HasAny(Key, Key),
    /// The rows whose number is in `low..=high`.
    Between { column: usize, low: i64, high: i64 },
    /// The rows of a page-level index that have some number in `low..=high`. They all need a
    /// recheck. Ranges in one conjunction are about the same heap tuple, and so can be intersected.
    SomeBetween { column: usize, low: i64, high: i64 },
    /// The rows whose number is in a set.
    OneOf { column: usize, numbers: Numbers },
    /// The rows that may have all these bits of a signature. They all need a recheck. Each probe
    /// names a column and the bits that a segment's block map must have for the segment to be read
    /// at all.
    Signature { bits: Rc<[Key]>, probes: Rc<[(usize, MapProbe)]> },
    /// The rows of another condition, all of which need a recheck.
    Lossy(Rc<Condition>),
    /// A conjunction, whose parts the evaluator may reorder.
    And(Rc<[Condition]>),
    /// A conjunction that is evaluated in order. Each part sees only the rows that are sure to meet
    /// the parts before it, as a [`super::Memo`] requires.
    Then(Rc<[Condition]>),
    /// The rows that meet any of some conditions.
    Or(Rc<[Condition]>),
    /// The rows that do not meet a condition. A row that needs a recheck still needs one.
    Not(Rc<Condition>),
    /// The rows whose score is in some ranges.
    Compare(Rc<Comparison>),
    /// The rows whose score is NULL.
    IsNull(Rc<Score>),
}

/// The rows whose score is not NULL and is inside one of the ranges, or, if `inside` is false,
/// outside all of them.
#[derive(Debug)]
pub struct Comparison {
    pub score: Rc<Score>,
    /// Each range includes both its ends.
    pub ranges: Rc<[(i128, i128)]>,
    pub inside: bool,
}

impl Condition {
    pub const ALL: Self = Self::Constant(true);
    pub const NONE: Self = Self::Constant(false);

    /// Whether this is the given constant.
    pub fn is(&self, constant: bool) -> bool {
        matches!(self, Self::Constant(value) if *value == constant)
    }

    /// A conjunction. Ranges on one column become one range, and signatures one signature.
    pub fn and(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut kept = Vec::new();
        let mut ranges = Vec::new();
        // The two parts of the combined signature.
        let (mut bits, mut probes) = (Vec::new(), Vec::new());
        let mut pending: Vec<Self> = parts.into_iter().collect();
        while let Some(part) = pending.pop() {
            match part {
                Self::Constant(true) => {}
                Self::Constant(false) => return part,
                Self::And(inner) => pending.extend(inner.iter().cloned()),
                Self::Signature { bits: more_bits, probes: more_probes } => {
                    bits.extend(more_bits.iter().cloned());
                    probes.extend(more_probes.iter());
                }
                Self::Between { column, low, high } | Self::SomeBetween { column, low, high } => {
                    match ranges.iter_mut().find_map(|range| range_on(column, range)) {
                        Some((from, to)) => (*from, *to) = (low.max(*from), high.min(*to)),
                        None => ranges.push(part),
                    }
                }
                other => kept.push(other),
            }
        }
        kept.reverse();
        kept.append(&mut ranges);
        if !bits.is_empty() {
            bits.sort_unstable();
            bits.dedup();
            kept.push(Self::Signature { bits: bits.into(), probes: probes.into() });
        }
        Self::join(kept, Self::ALL, Self::And)
    }

    /// A disjunction. Constants are folded, and nested disjunctions are flattened.
    pub fn or(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut kept = Vec::new();
        for part in parts {
            match part {
                Self::Constant(false) => {}
                Self::Constant(true) => return part,
                Self::Or(inner) => kept.extend(inner.iter().cloned()),
                other => kept.push(other),
            }
        }
        Self::join(kept, Self::NONE, Self::Or)
    }

    /// Combines parts with `of_many`, unless there is just one part or none.
    fn join(mut parts: Vec<Self>, of_none: Self, of_many: fn(Rc<[Self]>) -> Self) -> Self {
        if parts.len() > 1 { of_many(parts.into()) } else { parts.pop().unwrap_or(of_none) }
    }

    /// Marks all rows of this condition as needing a recheck.
    pub fn lossy(self) -> Self {
        match self {
            Self::Constant(false)
            | Self::Lossy(_)
            | Self::Signature { .. }
            | Self::SomeBetween { .. } => self,
            other => Self::Lossy(Rc::new(other)),
        }
    }

    /// The rows whose score is not NULL and is in `low..=high`.
    pub fn score_between(score: Rc<Score>, low: i128, high: i128) -> Self {
        Self::Compare(Rc::new(Comparison { score, ranges: [(low, high)].into(), inside: true }))
    }
}

/// The ends of a condition that is a range on the given column.
fn range_on(wanted: usize, condition: &mut Condition) -> Option<(&mut i64, &mut i64)> {
    match condition {
        Condition::Between { column, low, high } | Condition::SomeBetween { column, low, high } => {
            (*column == wanted).then_some((low, high))
        }
        _ => None,
    }
}

impl std::ops::Not for Condition {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Constant(value) => Self::Constant(!value),
            Self::Not(inner) => Rc::unwrap_or_clone(inner),
            other => Self::Not(Rc::new(other)),
        }
    }
}
