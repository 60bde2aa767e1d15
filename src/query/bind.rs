//! Filling in a template's arguments.

use bsi_core::expr::{Condition, Score, Truth};

use super::template::{Argument, OpenCondition, OpenScore, Step};
use crate::column::{Budget, Column, Strategy};
use crate::index::Index;
use crate::pg::datum::{Atom, Typed};

/// The most arms of a CASE, each of which excludes the rows of those before it.
pub const MAX_ARMS: usize = 16;

pub struct Binder<'a> {
    index: &'a Index,
    /// Evaluates an argument.
    argument: &'a dyn Fn(Argument) -> Option<Typed<'a>>,
    budget: Budget,
}

impl<'a> Binder<'a> {
    pub fn new(index: &'a Index, argument: &'a dyn Fn(Argument) -> Option<Typed<'a>>) -> Self {
        Self { index, argument, budget: Budget::default() }
    }

    /// Applies `f` to a column and its comparand, unless that has too many terms.
    fn compared<T>(
        &self,
        column: usize,
        at: Argument,
        f: impl FnOnce(Column<'a>, Option<Typed<'a>>) -> T,
    ) -> Option<T> {
        let (column, comparand) = (self.index.column(column), (self.argument)(at));
        self.budget.admits(column, comparand).then(|| f(column, comparand))
    }

    /// The rows for which a test is true.
    pub fn condition(&self, test: &OpenCondition) -> Condition {
        self.truth(test).yes
    }

    fn truth(&self, test: &OpenCondition) -> Truth {
        let column = |position: &usize| self.index.column(*position);
        match test {
            OpenCondition::Argument(at) => Truth::constant(
                (self.argument)(*at).map(|value| matches!(value.atom(), Atom::Label(1))),
            ),
            OpenCondition::Column(at) => column(at).is_true(),
            OpenCondition::Operator { column: at, strategy, quantifier, comparand } => self
                .compared(*at, *comparand, |column, value| {
                    column.test(*strategy, *quantifier, value)
                })
                .unwrap_or_else(Truth::in_doubt),
            OpenCondition::Element { column: at, element } => {
                column(at).has_element((self.argument)(*element))
            }
            OpenCondition::ColumnIsNull(at) => Truth::certain(column(at).is_null()),
            OpenCondition::ScoreIsNull(number) => {
                Truth::certain(Condition::IsNull(self.score(number).into()))
            }
            OpenCondition::Compare(left, strategy, right) => match &**right {
                OpenScore::Argument(at) => compare(self.score(left), *strategy, self.integer(*at)),
                right => {
                    compare(self.score(left).difference(self.score(right)), *strategy, Some(0))
                }
            },
            OpenCondition::In(number, array) => {
                let Some(array) = (self.argument)(*array) else { return Truth::constant(None) };
                let elements = array.elements();
                if !self.budget.spend(elements.len()) {
                    return Truth::in_doubt();
                }
                let values: Vec<_> = elements.map(|element| element.map(integer)).collect();
                let ranges = values.iter().flatten().map(|&value| (value.into(), value.into()));
                let known = Truth::score_in(self.score(number), ranges.collect());
                match &values[..] {
                    [] => Truth::constant(Some(false)),
                    _ if values.contains(&None) => Truth::or(vec![known, Truth::constant(None)]),
                    _ => known,
                }
            }
            OpenCondition::And(parts) => Truth::and(self.until(parts, false)),
            OpenCondition::Or(parts) => Truth::or(self.until(parts, true)),
            OpenCondition::Not(inner) => !self.truth(inner),
            OpenCondition::Is(inner, value) => {
                let Truth { yes, no, unknown } = self.truth(inner);
                Truth::certain(value.map_or(unknown, |value| if value { yes } else { no }))
            }
        }
    }

    /// Stops after a part that decides the whole, as `$1 = 0` does in `$1 = 0 OR a = 10 / $1`: the
    /// arguments of the later ones may not be fit to evaluate.
    fn until(&self, parts: &[OpenCondition], deciding: bool) -> Vec<Truth> {
        let mut truths: Vec<Truth> = Vec::with_capacity(parts.len());
        for part in parts {
            if truths.last().is_some_and(|last| last.as_constant() == Some(deciding)) {
                break;
            }
            truths.push(self.truth(part));
        }
        truths
    }

    pub fn score(&self, number: &OpenScore) -> Score {
        match number {
            OpenScore::Argument(at) => Score::constant(self.integer(*at)),
            OpenScore::Column(column) => Score::Column(*column),
            OpenScore::Overlap { column, other } => {
                self.compared(*column, *other, Column::overlap).unwrap_or_else(Score::in_doubt)
            }
            OpenScore::Dot { column, other } => {
                self.compared(*column, *other, Column::dot).unwrap_or_else(Score::in_doubt)
            }
            OpenScore::Matches(tests) => {
                Score::count(tests.iter().map(|test| self.condition(test)))
            }
            OpenScore::Indicator(test) => {
                let Truth { yes, unknown, .. } = self.truth(test);
                Score::case(vec![(yes, Some(1)), (unknown, None)], Some(0))
            }
            OpenScore::Case { arms, otherwise } => {
                let mut open = Condition::ALL;
                let arm = |(test, value): &(OpenCondition, Argument)| {
                    let yes = self.condition(test);
                    let taken = Condition::and([open.clone(), yes.clone()]);
                    open = Condition::and([open.clone(), !yes]);
                    (taken, self.integer(*value))
                };
                Score::case(arms.iter().map(arm).collect(), self.integer(*otherwise))
            }
            OpenScore::Chain(first, steps) => steps
                .iter()
                .fold(self.score(first), |so_far, (step, bits)| self.step(so_far, step, *bits)),
            OpenScore::First(order, numbers) => {
                Score::First(*order, numbers.iter().map(|n| self.score(n)).collect())
            }
        }
    }

    fn step(&self, so_far: Score, step: &Step, bits: u8) -> Score {
        let range = i64::MIN >> (64 - bits)..=i64::MAX >> (64 - bits);
        match step {
            Step::Add(other) => so_far.add(1, self.score(other), range),
            Step::Subtract(other) => so_far.add(-1, self.score(other), range),
            Step::Multiply(at) => match self.integer(*at) {
                Some(factor) => so_far.multiply(factor, range),
                None => so_far.add(1, Score::constant(None), range),
            },
            Step::Negate => so_far.multiply(-1, range),
            Step::Cast => so_far.add(1, Score::constant(Some(0)), range),
        }
    }

    fn integer(&self, at: Argument) -> Option<i64> {
        (self.argument)(at).map(integer)
    }
}

fn integer(value: Typed) -> i64 {
    let Atom::Integer(integer) = value.atom() else { unreachable!("the argument is an integer") };
    integer
}

fn compare(score: Score, strategy: Strategy, constant: Option<i64>) -> Truth {
    let Some(constant) = constant.map(i128::from) else { return Truth::constant(None) };
    let range = match strategy {
        Strategy::Less => (i128::MIN, constant - 1),
        Strategy::LessOrEqual => (i128::MIN, constant),
        Strategy::GreaterOrEqual => (constant, i128::MAX),
        Strategy::Greater => (constant + 1, i128::MAX),
        _ => (constant, constant),
    };
    let inside = Truth::score_in(score, vec![range]);
    if strategy == Strategy::NotEqual { !inside } else { inside }
}
