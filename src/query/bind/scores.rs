//! Integer expressions.

use bsi_core::expr::{Condition, Operand, Score, Truth};
use bsi_core::slices::Order;

use super::Binder;
use crate::column::Column;
use crate::query::template::{
    Case, OpenCode, OpenNumber, OpenOperand, OpenScore, OpenSimilarity, Step,
};

impl Binder<'_> {
    pub fn operand(&self, open: &OpenOperand) -> Operand {
        match open {
            OpenOperand::Term(column) | OpenOperand::Element(column) => Operand::Term(*column),
            OpenOperand::Number(number) => Operand::Score(self.number(number)),
            OpenOperand::Coded(_, code) => Operand::Score(self.code(code)),
        }
    }

    fn code(&self, open: &OpenCode) -> Score {
        match open {
            OpenCode::Case(case) => Score::Choice(self.arms(case, |code| self.code(code)).into()),
            OpenCode::Applied(at) => self.applied(*at).unwrap_or_else(Score::in_doubt),
        }
    }

    pub fn number(&self, open: &OpenNumber) -> Score {
        match open {
            OpenNumber::Integer(score) => self.score(score),
            OpenNumber::Column(column) => Score::Column(*column),
            OpenNumber::Similarity(similarity) => self.similarity(similarity),
        }
    }

    pub(super) fn similarity(&self, open: &OpenSimilarity) -> Score {
        self.compared(open.column, open.other, |column, other| {
            column.likeness(open.function, other)
        })
        .unwrap_or_else(Score::in_doubt)
    }

    pub fn score(&self, open: &OpenScore) -> Score {
        self.known_score(open).unwrap_or_else(Score::in_doubt)
    }

    /// As [`Binder::number`], but a column's -0 has a number of its own if the index knows where it is.
    pub fn signed(&self, open: &OpenNumber) -> Score {
        open.column()
            .and_then(|column| self.index.column(column).signed())
            .unwrap_or_else(|| self.number(open))
    }

    fn known_score(&self, open: &OpenScore) -> Option<Score> {
        Some(match open {
            OpenScore::Argument(at) => Score::constant(self.integer(*at)?),
            OpenScore::Column(column) => Score::Column(*column),
            OpenScore::Overlap { column, other } => {
                self.compared(*column, *other, Column::overlap)?
            }
            OpenScore::Dot { column, other } => self.compared(*column, *other, Column::dot)?,
            OpenScore::IntarrayOverlap { column, other } => {
                self.compared(*column, *other, Column::intarray_overlap)?
            }
            OpenScore::Size(column) => self.index.column(*column).size(),
            OpenScore::Matches(all) => Score::count(all.iter().map(|one| self.condition(one))),
            OpenScore::Indicator(condition) => {
                let Truth { yes, unknown, .. } = self.truth(condition);
                Score::case(vec![(yes, Some(1)), (unknown, None)], Some(0))
            }
            OpenScore::Case(case) => self.case(case),
            OpenScore::Chain(first, steps) => steps
                .iter()
                .fold(self.score(first), |so_far, (step, bits)| self.step(so_far, step, *bits)),
            OpenScore::First(order, scores) => {
                Score::First(*order, scores.iter().map(|score| self.score(score)).collect())
            }
            OpenScore::Applied(at) => self.applied(*at)?,
        })
    }

    /// A CASE of numbers that the index decides alone is a sum of its conditions, which can be
    /// counted together with others.
    fn case(&self, case: &Case<OpenScore>) -> Score {
        let (arms, is_pure) = self.noting_purity(|| self.arms(case, |value| self.score(value)));
        let values: Option<Vec<i64>> = arms.iter().map(|arm| arm.1.as_constant()).collect();
        let Some([values @ .., otherwise]) = values.as_deref().filter(|_| is_pure) else {
            return Score::Choice(arms.into());
        };
        let mut open = Condition::ALL;
        let exclusive = arms.into_iter().zip(values).map(|((yes, _), &value)| {
            let taken = Condition::and([open.clone(), yes.clone()]);
            open = Condition::and([open.clone(), !yes]);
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
