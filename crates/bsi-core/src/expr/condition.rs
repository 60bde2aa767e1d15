//! Sets of rows.

use std::rc::Rc;

use super::{Numbers, Score};
use crate::signature::MapProbe;
use crate::store::format::Key;

#[derive(Debug, Clone)]
pub enum Condition {
    Constant(bool),
    /// The rows that have a term or a mark.
    Has(Key),
    /// The rows that have any term from the first key up to, and not including, the second.
    HasAny(Key, Key),
    /// The rows whose number is in `low..=high`.
    Between {
        column: usize,
        low: i64,
        high: i64,
    },
    /// In doubt, the rows of a page-level index that have a number in `low..=high`. Ranges in one
    /// conjunction are about the same tuple, and so narrow each other.
    SomeBetween {
        column: usize,
        low: i64,
        high: i64,
    },
    /// The rows whose number is one of these.
    OneOf {
        column: usize,
        numbers: Numbers,
    },
    /// In doubt, rows that have all these bits of a signature, or enough of them, in the segments
    /// whose block maps have these places of these columns.
    Signature {
        bits: Rc<[Key]>,
        probes: Rc<[(usize, MapProbe)]>,
    },
    /// In doubt, the rows of another condition.
    Lossy(Rc<Condition>),
    And(Rc<[Condition]>),
    /// A conjunction whose parts are each evaluated only for the rows that are sure to meet those
    /// before it, as a [`super::Memo`] requires.
    Then(Rc<[Condition]>),
    Or(Rc<[Condition]>),
    /// All other rows.
    Not(Rc<Condition>),
    Compare(Rc<Comparison>),
    IsNull(Rc<Score>),
}

/// The rows whose score is not NULL, and is inside one of some ranges or outside them all.
#[derive(Debug)]
pub struct Comparison {
    pub score: Rc<Score>,
    /// Each includes its ends.
    pub ranges: Rc<[(i128, i128)]>,
    pub inside: bool,
}

impl Condition {
    pub const ALL: Self = Self::Constant(true);
    pub const NONE: Self = Self::Constant(false);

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

    fn join(mut parts: Vec<Self>, of_none: Self, of_many: fn(Rc<[Self]>) -> Self) -> Self {
        if parts.len() > 1 { of_many(parts.into()) } else { parts.pop().unwrap_or(of_none) }
    }

    /// The same rows, in doubt.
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
