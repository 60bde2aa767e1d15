//! Binding expressions that have a number, or a code, for each row.

use bsi_core::expr::{Condition, Operand, Score, Truth};
use bsi_core::slices::Order;

use super::{Binder, FixedPoint};
use crate::column::Column;
use crate::pg::types::datum::{Atom, Typed};
use crate::pg::types::numeric;
use crate::query::unbound::{
    Case, Step, UnboundCode, UnboundDecimal, UnboundNumber, UnboundOperand, UnboundScore,
    UnboundSimilarity,
};

impl Binder<'_> {
    pub fn operand(&self, unbound: &UnboundOperand) -> Operand {
        match unbound {
            UnboundOperand::Term(column) | UnboundOperand::Element(column) => {
                Operand::Term(*column)
            }
            UnboundOperand::Number(number) => Operand::Score(self.number(number)),
            UnboundOperand::Coded(_, code) => Operand::Score(self.code(code)),
        }
    }

    fn code(&self, unbound: &UnboundCode) -> Score {
        match unbound {
            UnboundCode::Case(case) => {
                Score::Choice(self.arms(case, |code| self.code(code)).into())
            }
            UnboundCode::Memoized(at) => self.memoized(*at).unwrap_or_else(Score::needs_recheck),
        }
    }

    pub fn number(&self, unbound: &UnboundNumber) -> Score {
        match unbound {
            UnboundNumber::Integer(score) => self.score(score),
            UnboundNumber::Column(column) => Score::Column(*column),
            UnboundNumber::Similarity(similarity) => self.similarity(similarity),
        }
    }

    pub(super) fn similarity(&self, unbound: &UnboundSimilarity) -> Score {
        let score =
            |column: Column, other: Option<Typed>| column.similarity(unbound.function, other);
        self.compared(unbound.column, unbound.other, score).unwrap_or_else(Score::needs_recheck)
    }

    pub fn score(&self, unbound: &UnboundScore) -> Score {
        let value = self.fixed_point(unbound);
        assert_eq!(value.scale, 0, "only an `UnboundDecimal` has decimal places");
        value.units
    }

    pub fn decimal(&self, unbound: &UnboundDecimal) -> FixedPoint {
        self.fixed_point(&unbound.0)
    }

    /// As [`Binder::number`], but a column's -0 has a number of its own if the index knows where it is.
    pub fn signed(&self, unbound: &UnboundNumber) -> Score {
        let signed = unbound.column().and_then(|column| self.index.column(column).signed());
        signed.unwrap_or_else(|| self.number(unbound))
    }

    pub(super) fn fixed_point(&self, unbound: &UnboundScore) -> FixedPoint {
        self.try_fixed_point(unbound).unwrap_or_else(|| Score::needs_recheck().into())
    }

    /// `None` if the index cannot compute the score with these arguments.
    fn try_fixed_point(&self, unbound: &UnboundScore) -> Option<FixedPoint> {
        Some(match unbound {
            UnboundScore::Argument(at) => match self.argument(*at)? {
                None => Score::constant(None).into(),
                Some(value) => {
                    let (units, scale) = match value.atom() {
                        Atom::Integer(integer) => (integer, 0),
                        _ => numeric::units(value.contents())?,
                    };
                    FixedPoint::new(Score::constant(Some(units)), scale)
                }
            },
            UnboundScore::Column(column) => Score::Column(*column).into(),
            UnboundScore::NumericColumn(column) => {
                let (units, scale, shown) = self.index.column(*column).units()?;
                FixedPoint { units, scale, shown }
            }
            UnboundScore::Overlap { column, other } => {
                self.compared(*column, *other, Column::overlap)?.into()
            }
            UnboundScore::Dot { column, other } => {
                self.compared(*column, *other, Column::dot)?.into()
            }
            UnboundScore::IntarrayOverlap { column, other } => {
                self.compared(*column, *other, Column::intarray_overlap)?.into()
            }
            UnboundScore::Size(column) => self.index.column(*column).size().into(),
            UnboundScore::Matches(all) => {
                Score::count(all.iter().map(|one| self.condition(one))).into()
            }
            UnboundScore::Indicator(condition) => {
                let Truth { yes, unknown, .. } = self.truth(condition);
                Score::case(vec![(yes, Some(1)), (unknown, None)], Some(0)).into()
            }
            UnboundScore::Case(case) => self.case(case)?,
            UnboundScore::Chain(first, steps) => {
                let apply = |so_far, (step, bits): &(Step, u8)| self.step(so_far, step, *bits);
                steps.iter().try_fold(self.fixed_point(first), apply)?
            }
            UnboundScore::First(order, all) => {
                FixedPoint::first(*order, all.iter().map(|one| self.fixed_point(one)).collect())?
            }
            UnboundScore::Memoized(at, scale) => FixedPoint::new(self.memoized(*at)?, *scale),
        })
    }

    fn case(&self, case: &Case<UnboundScore>) -> Option<FixedPoint> {
        let (arms, is_pure) =
            self.noting_purity(|| self.arms(case, |value| self.fixed_point(value)));
        let (conditions, values): (Vec<_>, _) = arms.into_iter().unzip();
        let values = FixedPoint::aligned(values)?;
        let constants: Option<Vec<i64>> =
            values.iter().map(|value| value.units.as_constant()).collect();
        let units = match constants.as_deref().filter(|_| is_pure) {
            // A CASE of constants is a weighted sum of conditions, which can be counted together with
            // others. For that, each arm's condition must exclude the rows of the earlier arms.
            Some([constants @ .., otherwise]) => {
                let mut remaining = Condition::ALL;
                let exclusive = conditions.iter().zip(constants).map(|(yes, &constant)| {
                    let taken = Condition::and([remaining.clone(), yes.clone()]);
                    remaining = Condition::and([remaining.clone(), !yes.clone()]);
                    (taken, Some(constant))
                });
                Score::case(exclusive.collect(), Some(*otherwise))
            }
            _ => {
                let results = values.iter().map(|value| value.units.clone());
                Score::Choice(conditions.iter().cloned().zip(results).collect())
            }
        };
        Some(FixedPoint::chosen(units, &values, conditions.into_iter()))
    }

    /// Applies one operation. A row whose result does not fit `bits` needs a recheck, in which
    /// PostgreSQL raises its own error for an integer, or computes a larger numeric.
    fn step(&self, so_far: FixedPoint, step: &Step, bits: u8) -> Option<FixedPoint> {
        let range = i64::MIN >> (64 - bits)..=i64::MAX >> (64 - bits);
        let units = match step {
            Step::Add(other) => return so_far.add(1, self.fixed_point(other), range),
            Step::Subtract(other) => return so_far.add(-1, self.fixed_point(other), range),
            Step::Multiply(other) => return so_far.multiply(self.fixed_point(other), range),
            Step::Negate => so_far.units.multiply(-1, range),
            Step::Abs => {
                let negated = so_far.units.clone().multiply(-1, range);
                Score::First(Order::Descending, vec![negated, so_far.units])
            }
            Step::Cast => so_far.units.add(1, Score::constant(Some(0)), range),
        };
        Some(FixedPoint { units, ..so_far })
    }
}
