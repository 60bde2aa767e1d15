//! Numeric expressions, as integers in units of their last place.
//!
//! A row whose value does not fit 64 bits, or is not finite, is in doubt.

use std::ops::RangeInclusive;

use bsi_core::expr::{Condition, Score};
use bsi_core::slices::Order;

use super::Binder;
use crate::column::MAX_UNITS;
use crate::pg::types::numeric;
use crate::query::unbound::UnboundDecimal;

const ANY: RangeInclusive<i64> = i64::MIN..=i64::MAX;

#[derive(Clone)]
pub struct FixedPoint {
    /// The value times 10^`scale`.
    pub units: Score,
    pub scale: i16,
    /// How many decimal places PostgreSQL shows in each row, if that is not always the scale.
    pub shown: Option<Score>,
}

impl Binder<'_> {
    pub fn decimal(&self, unbound: &UnboundDecimal) -> FixedPoint {
        self.known_decimal(unbound).unwrap_or_else(|| FixedPoint::new(Score::needs_recheck(), 0))
    }

    fn known_decimal(&self, unbound: &UnboundDecimal) -> Option<FixedPoint> {
        Some(match unbound {
            UnboundDecimal::Argument(at) => match self.argument(*at)? {
                Some(value) => numeric::units(value.contents())
                    .map(|(units, scale)| FixedPoint::constant(units, scale))?,
                None => FixedPoint::new(Score::constant(None), 0),
            },
            UnboundDecimal::Column(column) => {
                let (units, scale, shown) = self.index.column(*column).units()?;
                FixedPoint { units, scale, shown }
            }
            UnboundDecimal::Integer(score) => FixedPoint::new(self.score(score), 0),
            UnboundDecimal::Memoized(at, scale) => FixedPoint::new(self.memoized(*at)?, *scale),
            UnboundDecimal::Add(both) => self.decimal(&both[0]).add(self.decimal(&both[1]))?,
            UnboundDecimal::Multiply(both) => {
                self.decimal(&both[0]).multiply(self.decimal(&both[1]))?
            }
            UnboundDecimal::Negate(inner) => self.decimal(inner).negate(),
            UnboundDecimal::Abs(inner) => {
                let inner = self.decimal(inner);
                let both = vec![inner.clone().negate().units, inner.units];
                FixedPoint { units: Score::First(Order::Descending, both), ..inner }
            }
            UnboundDecimal::Case(case) => {
                let (conditions, values): (Vec<_>, _) =
                    self.arms(case, |value| self.decimal(value)).into_iter().unzip();
                let values = FixedPoint::aligned(values)?;
                let units =
                    conditions.iter().cloned().zip(values.iter().map(|value| value.units.clone()));
                FixedPoint::chosen(Score::Choice(units.collect()), conditions, &values)
            }
            UnboundDecimal::First(order, all) => {
                let values =
                    FixedPoint::aligned(all.iter().map(|value| self.decimal(value)).collect())?;
                let units =
                    Score::First(*order, values.iter().map(|value| value.units.clone()).collect());
                // Of equal operands, PostgreSQL returns the first.
                let is_result = |value: &FixedPoint| {
                    Condition::score_between(
                        value.units.clone().difference(units.clone()).into(),
                        0,
                        0,
                    )
                };
                let conditions = values.iter().map(is_result).collect();
                FixedPoint::chosen(units, conditions, &values)
            }
        })
    }
}

impl FixedPoint {
    fn new(units: Score, scale: i16) -> Self {
        Self { units, scale, shown: None }
    }

    fn constant(units: i64, scale: i16) -> Self {
        Self::new(Score::constant(Some(units)), scale)
    }

    /// Its units, in doubt where a comparand's could not tell which is greater.
    pub(super) fn bounded(self) -> Score {
        self.units.multiply(1, -MAX_UNITS..=MAX_UNITS)
    }

    /// Its units as a column with that scale would store them, so that the heap can fill in any value.
    pub fn doubled(self) -> Score {
        self.bounded().multiply(2, ANY)
    }

    fn places(&self) -> Score {
        self.shown.clone().unwrap_or_else(|| Score::constant(Some(self.scale.into())))
    }

    /// The same values, all with the greatest of their scales.
    fn aligned(all: Vec<Self>) -> Option<Vec<Self>> {
        let scale = all.iter().map(|value| value.scale).max()?;
        let align = |value: Self| {
            if value.scale == scale {
                return Some(value);
            }
            let factor = 10_i64.checked_pow((scale - value.scale) as u32)?;
            Some(Self {
                shown: Some(value.places()),
                units: value.units.multiply(factor, ANY),
                scale,
            })
        };
        all.into_iter().map(align).collect()
    }

    /// A result that is, in each row, the first of `values` whose condition holds.
    fn chosen(units: Score, conditions: Vec<Condition>, values: &[Self]) -> Self {
        let varies = values.iter().any(|value| value.shown.is_some());
        let places = conditions.into_iter().zip(values.iter().map(Self::places));
        Self {
            units,
            scale: values[0].scale,
            shown: varies.then(|| Score::Choice(places.collect())),
        }
    }

    pub(super) fn add(self, other: Self) -> Option<Self> {
        let [a, b] = <[Self; 2]>::try_from(Self::aligned(vec![self, other])?).ok()?;
        let shown = a.shown.zip(b.shown).map(|(a, b)| Score::First(Order::Descending, vec![a, b]));
        Some(Self { units: a.units.add(1, b.units, ANY), scale: a.scale, shown })
    }

    fn multiply(self, other: Self) -> Option<Self> {
        let varies = self.shown.is_some() || other.shown.is_some();
        let shown = varies.then(|| self.places().add(1, other.places(), ANY));
        let scale = Some(self.scale + other.scale).filter(|&scale| scale <= numeric::MAX_SCALE)?;
        Some(Self { units: self.units.product(other.units, ANY), scale, shown })
    }

    pub(super) fn negate(self) -> Self {
        Self { units: self.units.multiply(-1, ANY), ..self }
    }
}
