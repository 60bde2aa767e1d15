//! Integer expressions.

use bsi_core::expr::{Condition, Operand, Score, Truth};
use bsi_core::slices::Order;

use super::Binder;
use crate::column::Column;
use crate::query::unbound::{
    Case, Step, UnboundCode, UnboundNumber, UnboundOperand, UnboundScore, UnboundSimilarity,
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
        self.compared(unbound.column, unbound.other, |column, other| {
            column.similarity(unbound.function, other)
        })
        .unwrap_or_else(Score::needs_recheck)
    }

    pub fn score(&self, unbound: &UnboundScore) -> Score {
        self.known_score(unbound).unwrap_or_else(Score::needs_recheck)
    }

    /// As [`Binder::number`], but a column's -0 has a number of its own if the index knows where it is.
    pub fn signed(&self, unbound: &UnboundNumber) -> Score {
        unbound
            .column()
            .and_then(|column| self.index.column(column).signed())
            .unwrap_or_else(|| self.number(unbound))
    }

    fn known_score(&self, unbound: &UnboundScore) -> Option<Score> {
        Some(match unbound {
            UnboundScore::Argument(at) => Score::constant(self.integer(*at)?),
            UnboundScore::Column(column) => Score::Column(*column),
            UnboundScore::Overlap { column, other } => {
                self.compared(*column, *other, Column::overlap)?
            }
            UnboundScore::Dot { column, other } => self.compared(*column, *other, Column::dot)?,
            UnboundScore::IntarrayOverlap { column, other } => {
                self.compared(*column, *other, Column::intarray_overlap)?
            }
            UnboundScore::Size(column) => self.index.column(*column).size(),
            UnboundScore::Matches(all) => Score::count(all.iter().map(|one| self.condition(one))),
            UnboundScore::Indicator(condition) => {
                let Truth { yes, unknown, .. } = self.truth(condition);
                Score::case(vec![(yes, Some(1)), (unknown, None)], Some(0))
            }
            UnboundScore::Case(case) => self.case(case),
            UnboundScore::Chain(first, steps) => steps
                .iter()
                .fold(self.score(first), |so_far, (step, bits)| self.step(so_far, step, *bits)),
            UnboundScore::First(order, scores) => {
                Score::First(*order, scores.iter().map(|score| self.score(score)).collect())
            }
            UnboundScore::Memoized(at) => self.memoized(*at)?,
        })
    }

    /// A CASE of numbers that the index decides alone is a sum of its conditions, which can be
    /// counted together with others.
    fn case(&self, case: &Case<UnboundScore>) -> Score {
        let (arms, is_pure) = self.noting_purity(|| self.arms(case, |value| self.score(value)));
        let values: Option<Vec<i64>> = arms.iter().map(|arm| arm.1.as_constant()).collect();
        let Some([values @ .., otherwise]) = values.as_deref().filter(|_| is_pure) else {
            return Score::Choice(arms.into());
        };
        let mut unbound = Condition::ALL;
        let exclusive = arms.into_iter().zip(values).map(|((yes, _), &value)| {
            let taken = Condition::and([unbound.clone(), yes.clone()]);
            unbound = Condition::and([unbound.clone(), !yes]);
            (taken, Some(value))
        });
        Score::case(exclusive.collect(), Some(*otherwise))
    }

    fn step(&self, so_far: Score, step: &Step, bits: u8) -> Score {
        let range = i64::MIN >> (64 - bits)..=i64::MAX >> (64 - bits);
        match step {
            Step::Add(other) => so_far.add(1, self.score(other), range),
            Step::Subtract(other) => so_far.add(-1, self.score(other), range),
            Step::Multiply(other) => so_far.product(self.score(other), range),
            Step::Negate => so_far.multiply(-1, range),
            Step::Abs => {
                Score::First(Order::Descending, vec![so_far.clone().multiply(-1, range), so_far])
            }
            Step::Cast => so_far.add(1, Score::constant(Some(0)), range),
        }
    }
}
