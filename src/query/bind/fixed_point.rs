//! Arithmetic on integers and numerics alike, as integers in units of their last decimal place.
//!
//! A row whose value does not fit 64 bits, or is not finite, needs a recheck.

use std::ops::RangeInclusive;

use bsi_core::expr::{Condition, Score};
use bsi_core::slices::Order;

use crate::column::MAX_UNITS;
use crate::pg::types::numeric;

const ANY: RangeInclusive<i64> = i64::MIN..=i64::MAX;

/// A value for each row. An integer has a scale of zero.
#[derive(Clone)]
pub struct FixedPoint {
    /// The value times 10^`scale`.
    pub units: Score,
    pub scale: i16,
    /// How many decimal places PostgreSQL shows in each row, if that is not always the scale.
    pub shown: Option<Score>,
}

impl From<Score> for FixedPoint {
    fn from(integer: Score) -> Self {
        Self::new(integer, 0)
    }
}

impl FixedPoint {
    pub(super) fn new(units: Score, scale: i16) -> Self {
        Self { units, scale, shown: None }
    }

    /// The units, with a recheck for rows that are too large to be compared with a comparand's units.
    pub(super) fn bounded(self) -> Score {
        self.units.multiply(1, -MAX_UNITS..=MAX_UNITS)
    }

    /// The units as a column of this scale stores them: doubled, so that a rechecked row's value can
    /// fall between two of them.
    pub fn doubled(self) -> Score {
        self.bounded().multiply(2, ANY)
    }

    fn places(&self) -> Score {
        self.shown.clone().unwrap_or_else(|| Score::constant(Some(self.scale.into())))
    }

    /// Brings the value to a scale that is no smaller; `None` if the factor overflows.
    fn rescaled(self, scale: i16) -> Option<Self> {
        if self.scale == scale {
            return Some(self);
        }
        let factor = 10_i64.checked_pow((scale - self.scale) as u32)?;
        Some(Self { shown: Some(self.places()), units: self.units.multiply(factor, ANY), scale })
    }

    /// Brings all values to the greatest of their scales.
    pub(super) fn aligned(all: Vec<Self>) -> Option<Vec<Self>> {
        let scale = all.iter().map(|value| value.scale).max()?;
        all.into_iter().map(|value| value.rescaled(scale)).collect()
    }

    /// A result with these `units`, which in each row is the first of the aligned `values` whose
    /// condition holds, and shows as many places as that value.
    pub(super) fn chosen(
        units: Score,
        values: &[Self],
        conditions: impl Iterator<Item = Condition>,
    ) -> Self {
        let varies = values.iter().any(|value| value.shown.is_some());
        let places = conditions.zip(values.iter().map(Self::places));
        let shown = varies.then(|| Score::Choice(places.collect()));
        Self { units, scale: values[0].scale, shown }
    }

    /// LEAST or GREATEST. Of equal operands, PostgreSQL returns the first.
    pub(super) fn first(order: Order, values: Vec<Self>) -> Option<Self> {
        let values = Self::aligned(values)?;
        let units = Score::First(order, values.iter().map(|value| value.units.clone()).collect());
        let is_result = |value: &Self| {
            Condition::score_between(value.units.clone().difference(units.clone()).into(), 0, 0)
        };
        Some(Self::chosen(units.clone(), &values, values.iter().map(is_result)))
    }

    /// `self - other`, in units, for comparing with zero.
    pub(super) fn difference(self, other: Self) -> Option<Score> {
        let scale = self.scale.max(other.scale);
        Some(self.rescaled(scale)?.units.difference(other.rescaled(scale)?.units))
    }

    /// `self + sign * other`, whose units must lie in `range`.
    pub(super) fn add(self, sign: i64, other: Self, range: RangeInclusive<i64>) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        let (a, b) = (self.rescaled(scale)?, other.rescaled(scale)?);
        let shown = a.shown.zip(b.shown).map(|(a, b)| Score::First(Order::Descending, vec![a, b]));
        Some(Self { units: a.units.add(sign, b.units, range), scale, shown })
    }

    pub(super) fn multiply(self, other: Self, range: RangeInclusive<i64>) -> Option<Self> {
        let varies = self.shown.is_some() || other.shown.is_some();
        let shown = varies.then(|| self.places().add(1, other.places(), ANY));
        let scale = Some(self.scale + other.scale).filter(|&scale| scale <= numeric::MAX_SCALE)?;
        Some(Self { units: self.units.product(other.units, range), scale, shown })
    }
}
