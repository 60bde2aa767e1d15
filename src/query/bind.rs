//! Filling in a template's arguments.

use bsi_core::expr::{Condition, Score, Truth};

use super::template::{Argument, Number, Step, Test};
use crate::column::Strategy;
use crate::index::Index;
use crate::pg::datum::{Atom, Typed};

/// The most arms of a CASE, each of which excludes the rows of those before it.
pub const MAX_ARMS: usize = 16;

pub struct Binder<'a> {
    pub index: &'a Index,
    /// Evaluates an argument.
    pub argument: &'a dyn Fn(Argument) -> Option<Typed<'a>>,
}

impl Binder<'_> {
    /// The rows for which a test is true.
    pub fn condition(&self, test: &Test) -> Condition {
        self.truth(test).yes
    }

    fn truth(&self, test: &Test) -> Truth {
        let column = |position: &usize| self.index.column(*position);
        match test {
            Test::Argument(at) => Truth::constant(
                (self.argument)(*at).map(|value| matches!(value.atom(), Atom::Label(1))),
            ),
            Test::Column(at) => column(at).is_true(),
            Test::Operator { column: at, strategy, quantifier, comparand } => {
                column(at).test(*strategy, *quantifier, (self.argument)(*comparand))
            }
            Test::Element { column: at, element } => {
                column(at).has_element((self.argument)(*element))
            }
            Test::ColumnIsNull(at) => Truth::certain(column(at).is_null()),
            Test::NumberIsNull(number) => {
                Truth::certain(Condition::IsNull(self.score(number).into()))
            }
            Test::Compare(left, strategy, right) => match &**right {
                Number::Argument(at) => compare(self.score(left), *strategy, self.integer(*at)),
                right => {
                    compare(self.score(left).difference(self.score(right)), *strategy, Some(0))
                }
            },
            Test::In(number, array) => {
                let Some(array) = (self.argument)(*array) else { return Truth::constant(None) };
                let score = self.score(number);
                let each = |element: Option<_>| {
                    compare(score.clone(), Strategy::Equal, element.map(integer))
                };
                Truth::or(array.elements().map(each).collect())
            }
            Test::And(parts) => Truth::and(self.until(parts, false)),
            Test::Or(parts) => Truth::or(self.until(parts, true)),
            Test::Not(inner) => !self.truth(inner),
            Test::Is(inner, value) => {
                let Truth { yes, no, unknown } = self.truth(inner);
                Truth::certain(value.map_or(unknown, |value| if value { yes } else { no }))
            }
        }
    }

    /// Stops after a part that decides the whole, as `$1 = 0` does in `$1 = 0 OR a = 10 / $1`: the
    /// arguments of the later ones may not be fit to evaluate.
    fn until(&self, parts: &[Test], deciding: bool) -> Vec<Truth> {
        let mut truths: Vec<Truth> = Vec::with_capacity(parts.len());
        for part in parts {
            if truths.last().is_some_and(|last| last.as_constant() == Some(deciding)) {
                break;
            }
            truths.push(self.truth(part));
        }
        truths
    }

    pub fn score(&self, number: &Number) -> Score {
        match number {
            Number::Argument(at) => Score::constant(self.integer(*at)),
            Number::Column(column) => Score::Column(*column),
            Number::Overlap { column, other } => {
                self.index.column(*column).overlap((self.argument)(*other))
            }
            Number::Dot { column, other } => {
                self.index.column(*column).dot((self.argument)(*other))
            }
            Number::Matches(tests) => Score::count(tests.iter().map(|test| self.condition(test))),
            Number::Indicator(test) => {
                let Truth { yes, unknown, .. } = self.truth(test);
                Score::case(vec![(yes, Some(1)), (unknown, None)], Some(0))
            }
            Number::Case { arms, otherwise } => {
                let mut open = Condition::ALL;
                let arm = |(test, value): &(Test, Argument)| {
                    let yes = self.condition(test);
                    let taken = Condition::and([open.clone(), yes.clone()]);
                    open = Condition::and([open.clone(), !yes]);
                    (taken, self.integer(*value))
                };
                Score::case(arms.iter().map(arm).collect(), self.integer(*otherwise))
            }
            Number::Chain(first, steps) => steps
                .iter()
                .fold(self.score(first), |so_far, (step, bits)| self.step(so_far, step, *bits)),
            Number::First(order, numbers) => {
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
    match strategy {
        Strategy::Less => Truth::score_between(score, i128::MIN, constant - 1),
        Strategy::LessOrEqual => Truth::score_between(score, i128::MIN, constant),
        Strategy::GreaterOrEqual => Truth::score_between(score, constant, i128::MAX),
        Strategy::Greater => Truth::score_between(score, constant + 1, i128::MAX),
        Strategy::NotEqual => !Truth::score_between(score, constant, constant),
        _ => Truth::score_between(score, constant, constant),
    }
}
