//! Scores: expressions that yield a number or NULL for each row.

use std::ops::RangeInclusive;
use std::rc::Rc;

use super::{Condition, Memo, Similarity};
use crate::slices::Order;

/// A 64-bit number or NULL for each row. Only a [`Score::difference`] can be wider.
///
/// ```
/// # mod shop { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/examples/shop.rs")); }
/// use bsi_core::{bits::Bitmap, expr::Score};
///
/// let view = shop::view(&[("red wool", Some(30)), ("blue", Some(10)), ("red", Some(32_700))]);
/// let segment = view.segment(view.segments()?[0])?;
///
/// // price + 100 * (how many of two tags a row has), as a smallint.
/// let tags = Score::count([shop::has("red"), shop::has("wool")]);
/// let score = Score::Column(shop::PRICE).add(100, tags, -32_768..=32_767);
///
/// let values = segment.score(&score, &Bitmap::all(3))?;
/// assert_eq!([values.slices.get(0), values.slices.get(1)], [230, 10]);
/// // The last row overflows, so it needs a recheck, at which PostgreSQL raises the error.
/// assert_eq!(values.to_recheck.unwrap().iter().collect::<Vec<_>>(), [2]);
/// # Ok::<(), bsi_core::Error>(())
/// ```
#[derive(Debug, Clone)]
pub enum Score {
    /// A column's number.
    Column(usize),
    /// A weighted sum of conditions and scores, with the range that each step must fit.
    Sum(Sum),
    /// The sum of a row's values in a weighted column, each times the weight of its key.
    Dot { column: usize, weights: Vec<(i64, i64)> },
    /// LEAST (ascending) or GREATEST (descending) of the scores that are not NULL.
    First(Order, Vec<Score>),
    /// The product of two scores. A row in which it overflows 64 bits needs a recheck.
    Product(Rc<[Score; 2]>),
    /// Half of a score. A row in which that score is odd needs a recheck.
    Half(Rc<Score>),
    /// A CASE: the score of the first arm whose condition holds, or NULL if none does. Each
    /// condition and score is evaluated only for the rows that reach it.
    Choice(Rc<[(Condition, Score)]>),
    /// The result of a function that is applied once to each value of an operand.
    Memoized(Rc<Memo>),
    /// The similarity of a row's terms to a given set, as the bits of a double.
    Similarity(Rc<Similarity>),
}

/// A sum of constants, weighted conditions and weighted scores.
///
/// SQL checks for overflow after every operation. Here, additions that cannot overflow share a
/// stage, so that a sum of a thousand conditions is a single count. An addition that can overflow
/// ends its stage. Stages follow each other and do not nest, so a long sum is not a deep tree.
#[derive(Debug, Clone)]
pub struct Sum {
    pub stages: Vec<Stage>,
    /// The least and greatest possible total, before the overflow check of the last stage.
    bounds: (i128, i128),
}

/// The addends of a [`Sum`] between one overflow check and the next.
#[derive(Debug, Clone, Default)]
pub struct Stage {
    pub constant: i128,
    /// Each weight is added to the rows of its condition.
    pub counts: Vec<(i128, Condition)>,
    /// Each score is added, times its weight.
    pub scores: Vec<(i128, Score)>,
    /// Rows whose total is NULL, besides those where one of `scores` is.
    pub nulls: Vec<Condition>,
    /// A row whose total is outside this range has overflowed, and needs a recheck.
    pub range: (i128, i128),
}

/// The range of SQL's `bigint`.
pub(crate) const BIGINT: (i128, i128) = (i64::MIN as i128, i64::MAX as i128);

impl Score {
    pub fn constant(value: Option<i64>) -> Self {
        Self::case(Vec::new(), value)
    }

    /// A score that the index cannot evaluate, so that every row needs a recheck.
    pub fn needs_recheck() -> Self {
        Self::count([Condition::ALL.lossy()])
    }

    /// How many of the conditions hold.
    pub fn count(conditions: impl IntoIterator<Item = Condition>) -> Self {
        let mut sum = Sum::zero();
        conditions.into_iter().for_each(|condition| sum.add_count(1, condition));
        Self::Sum(sum)
    }

    /// A CASE of constants: the value of the arm whose condition holds, or else `otherwise`. No row
    /// may meet two of the conditions.
    pub fn case(arms: Vec<(Condition, Option<i64>)>, otherwise: Option<i64>) -> Self {
        let mut sum = Sum::zero();
        let base = i128::from(otherwise.unwrap_or(0));
        sum.last().constant = base;
        if otherwise.is_none() {
            sum.add_nulls(!Condition::or(arms.iter().map(|arm| arm.0.clone())));
        }
        let values = arms.iter().filter_map(|arm| arm.1).map(i128::from);
        let bounds = values.fold((base, base), |(low, high), v| (low.min(v), high.max(v)));
        for (condition, value) in arms {
            match value {
                Some(value) => sum.add_count(i128::from(value) - base, condition),
                None => sum.add_nulls(condition),
            }
        }
        Self::Sum(Sum { bounds, ..sum })
    }

    /// `self + factor * other`, as an operation whose result must be in `range`.
    pub fn add(self, factor: i64, other: Self, range: RangeInclusive<i64>) -> Self {
        self.add_within(factor.into(), other, ((*range.start()).into(), (*range.end()).into()))
    }

    /// `factor * self`, as an operation whose result must be in `range`.
    pub fn multiply(self, factor: i64, range: RangeInclusive<i64>) -> Self {
        Self::constant(Some(0)).add(factor, self, range)
    }

    /// `self * other`, as an operation whose result must be in `range`.
    pub fn product(self, other: Self, range: RangeInclusive<i64>) -> Self {
        match (self.as_constant(), other.as_constant()) {
            (_, Some(factor)) => self.multiply(factor, range),
            (Some(factor), _) => other.multiply(factor, range),
            _ => Self::Product([self, other].into()).multiply(1, range),
        }
    }

    /// The score's value, if the score is a constant other than NULL.
    pub fn as_constant(&self) -> Option<i64> {
        let Self::Sum(sum) = self else { return None };
        let [only] = &sum.stages[..] else { return None };
        let is_bare = only.counts.is_empty() && only.scores.is_empty() && only.nulls.is_empty();
        only.constant.try_into().ok().filter(|_| is_bare && sum.is_safe())
    }

    /// `self - other`, with no overflow check. The result may exceed 64 bits, so it may only be
    /// compared with a constant.
    pub fn difference(self, other: Self) -> Self {
        self.add_within(-1, other, (i128::MIN, i128::MAX))
    }

    fn add_within(self, factor: i128, other: Self, range: (i128, i128)) -> Self {
        let mut sum = match self {
            Self::Sum(sum) => sum,
            score => {
                let mut sum = Sum::zero();
                sum.add(1, score);
                sum
            }
        };

        // If the total so far can overflow, its check must come first, so start a new stage.
        if !sum.is_safe() {
            sum.bounds = sum.last().range;
            sum.stages.extend(Sum::zero().stages);
        }
        sum.add(factor, other);
        sum.last().range = range;
        Self::Sum(sum)
    }
}

impl Sum {
    fn zero() -> Self {
        Self { stages: vec![Stage { range: BIGINT, ..Stage::default() }], bounds: (0, 0) }
    }

    fn last(&mut self) -> &mut Stage {
        self.stages.last_mut().expect("a sum has a stage")
    }

    /// Whether the last stage can never overflow.
    pub fn is_safe(&self) -> bool {
        let (low, high) = self.stages[self.stages.len() - 1].range;
        low <= self.bounds.0 && self.bounds.1 <= high
    }

    fn add_count(&mut self, weight: i128, condition: Condition) {
        if weight != 0 && !condition.is(false) {
            self.bounds = (self.bounds.0 + weight.min(0), self.bounds.1 + weight.max(0));
            self.last().counts.push((weight, condition));
        }
    }

    fn add_nulls(&mut self, condition: Condition) {
        if !condition.is(false) {
            self.last().nulls.push(condition);
        }
    }

    /// Adds `factor * other` to the last stage. If `other` is a sum of conditions that cannot
    /// overflow, its conditions are moved into this stage, so that all are counted at once. That is
    /// not done if the weights could grow too large to add up in 128 bits.
    fn add(&mut self, factor: i128, other: Score) {
        let (low, high) = match &other {
            Score::Sum(sum) if sum.is_safe() => sum.bounds,
            _ => BIGINT,
        };
        let (low, high) = ((low * factor).min(high * factor), (low * factor).max(high * factor));
        self.bounds = (self.bounds.0 + low, self.bounds.1 + high);
        let stage = self.last();
        match other {
            Score::Sum(mut sum)
                if sum.is_safe()
                    && matches!(&sum.stages[..], [only] if only.scores.is_empty())
                    && (BIGINT.0 <= low && high <= BIGINT.1) =>
            {
                let other = sum.last();
                stage.constant += other.constant * factor;
                stage.counts.extend(other.counts.drain(..).map(|(w, c)| (w * factor, c)));
                stage.nulls.append(&mut other.nulls);
            }
            other => stage.scores.push((factor, other)),
        }
    }
}
