//! Filling in a template's arguments.

use std::cell::RefCell;

use bsi_core::eval::Sourced;
use bsi_core::expr::{Condition, Score, Truth};

use super::recipe::Filter;
use super::template::{Argument, OpenCondition, OpenScore, Step};
use crate::column::{Budget, Column, Strategy};
use crate::index::Index;
use crate::pg::datum::{Atom, Typed};

/// The most arms of a CASE, each of which excludes the rows of those before it.
pub const MAX_ARMS: usize = 16;

/// The values of a template's arguments.
pub trait Arguments {
    /// A value or NULL; `None` if it may not be evaluated for the sake of these rows. What depends on
    /// it is then left to the heap.
    fn value(&self, at: Argument, reach: &Reach) -> Option<Option<Typed<'_>>>;
}

/// Rows for which PostgreSQL would evaluate the part of a query that is being bound.
#[derive(Default)]
pub struct Reach {
    /// They pass WHERE, if that has been bound,
    pub selection: Option<Sourced<Condition>>,
    /// and meet these.
    pub guards: Vec<Condition>,
}

pub struct Binder<'a> {
    index: &'a Index,
    arguments: &'a dyn Arguments,
    budget: Budget,
    reach: RefCell<Reach>,
}

impl<'a> Binder<'a> {
    pub fn new(index: &'a Index, arguments: &'a dyn Arguments) -> Self {
        Self { index, arguments, budget: Budget::default(), reach: RefCell::default() }
    }

    /// Binds WHERE. What is bound afterwards is for the rows that pass it.
    pub fn select(&self, filter: &Filter) -> Sourced<Condition> {
        let selection = Sourced { expr: self.condition(&filter.condition), source: filter.source };
        self.reach.borrow_mut().selection.insert(selection).clone()
    }

    /// Runs `f`, which binds something that is only for the rows that meet `guard`.
    pub fn under<T>(&self, guard: Condition, f: impl FnOnce() -> T) -> T {
        self.guarding(|add| {
            add(guard);
            f()
        })
    }

    /// Runs `f`, which may add guards as it goes.
    fn guarding<T>(&self, f: impl FnOnce(&dyn Fn(Condition)) -> T) -> T {
        let before = self.reach.borrow().guards.len();
        let result =
            f(&|guard| self.reach.borrow_mut().guards.extend(Some(guard).filter(|g| !g.is(true))));
        self.reach.borrow_mut().guards.truncate(before);
        result
    }

    fn argument(&self, at: Argument) -> Option<Option<Typed<'a>>> {
        self.arguments.value(at, &self.reach.borrow())
    }

    /// Applies `f` to a column and its comparand, unless that has too many terms.
    fn compared<T>(
        &self,
        column: usize,
        at: Argument,
        f: impl FnOnce(Column<'a>, Option<Typed<'a>>) -> T,
    ) -> Option<T> {
        let column = self.index.column(column);
        let comparand = self.argument(at)?;
        self.budget.admits(column, comparand).then(|| f(column, comparand))
    }

    /// The rows for which a condition is true.
    pub fn condition(&self, open: &OpenCondition) -> Condition {
        self.truth(open).yes
    }

    fn truth(&self, open: &OpenCondition) -> Truth {
        self.known_truth(open).unwrap_or_else(Truth::in_doubt)
    }

    fn known_truth(&self, open: &OpenCondition) -> Option<Truth> {
        let column = |position: &usize| self.index.column(*position);
        Some(match open {
            OpenCondition::Argument(at) => Truth::constant(
                self.argument(*at)?.map(|value| matches!(value.atom(), Atom::Label(1))),
            ),
            OpenCondition::Column(at) => column(at).is_true(),
            OpenCondition::Operator { column: at, strategy, quantifier, comparand } => self
                .compared(*at, *comparand, |column, value| {
                    column.test(*strategy, *quantifier, value)
                })?,
            OpenCondition::Element { column: at, element } => {
                column(at).has_element(self.argument(*element)?)
            }
            OpenCondition::ColumnIsNull(at) => Truth::certain(column(at).is_null()),
            OpenCondition::ScoreIsNull(score) => {
                Truth::certain(Condition::IsNull(self.score(score).into()))
            }
            OpenCondition::Compare(left, strategy, right) => match &**right {
                OpenScore::Argument(at) => compare(self.score(left), *strategy, self.integer(*at)?),
                right => {
                    compare(self.score(left).difference(self.score(right)), *strategy, Some(0))
                }
            },
            OpenCondition::In(score, array) => {
                let Some(array) = self.argument(*array)? else {
                    return Some(Truth::constant(None));
                };
                let elements = Some(array.elements()).filter(|all| self.budget.spend(all.len()))?;
                let values: Vec<_> = elements.map(|element| element.map(integer)).collect();
                let ranges = values.iter().flatten().map(|&value| (value.into(), value.into()));
                let known = Truth::score_in(self.score(score), ranges.collect());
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
        })
    }

    /// The parts of an AND or an OR, each for the rows that those before it have not decided.
    fn until(&self, parts: &[OpenCondition], deciding: bool) -> Vec<Truth> {
        self.guarding(|add_guard| {
            let mut truths: Vec<Truth> = Vec::with_capacity(parts.len());
            for part in parts {
                let truth = truths.push_mut(self.truth(part));
                if truth.as_constant() == Some(deciding) {
                    break;
                }
                add_guard(if deciding { !truth.yes.clone() } else { truth.yes.clone() });
            }
            truths
        })
    }

    pub fn score(&self, open: &OpenScore) -> Score {
        self.known_score(open).unwrap_or_else(Score::in_doubt)
    }

    fn known_score(&self, open: &OpenScore) -> Option<Score> {
        Some(match open {
            OpenScore::Argument(at) => Score::constant(self.integer(*at)?),
            OpenScore::Column(column) => Score::Column(*column),
            OpenScore::Overlap { column, other } => {
                self.compared(*column, *other, Column::overlap)?
            }
            OpenScore::Dot { column, other } => self.compared(*column, *other, Column::dot)?,
            OpenScore::Matches(all) => Score::count(all.iter().map(|one| self.condition(one))),
            OpenScore::Indicator(condition) => {
                let Truth { yes, unknown, .. } = self.truth(condition);
                Score::case(vec![(yes, Some(1)), (unknown, None)], Some(0))
            }
            OpenScore::Case { arms, otherwise } => self.guarding(|add_guard| {
                let mut open = Condition::ALL;
                let arm = |(condition, value): &(OpenCondition, Argument)| {
                    let yes = self.condition(condition);
                    let value = self.under(yes.clone(), || self.integer(*value))?;
                    let taken = Condition::and([open.clone(), yes.clone()]);
                    add_guard(!yes.clone());
                    open = Condition::and([open.clone(), !yes]);
                    Some((taken, value))
                };
                let arms = arms.iter().map(arm).collect::<Option<_>>()?;
                Some(Score::case(arms, self.integer(*otherwise)?))
            })?,
            OpenScore::Chain(first, steps) => {
                let step = |so_far, (step, bits): &(Step, u8)| self.step(so_far, step, *bits);
                steps.iter().try_fold(self.score(first), step)?
            }
            OpenScore::First(order, scores) => {
                Score::First(*order, scores.iter().map(|score| self.score(score)).collect())
            }
        })
    }

    fn step(&self, so_far: Score, step: &Step, bits: u8) -> Option<Score> {
        let range = i64::MIN >> (64 - bits)..=i64::MAX >> (64 - bits);
        Some(match step {
            Step::Add(other) => so_far.add(1, self.score(other), range),
            Step::Subtract(other) => so_far.add(-1, self.score(other), range),
            Step::Multiply(at) => match self.integer(*at)? {
                Some(factor) => so_far.multiply(factor, range),
                None => so_far.add(1, Score::constant(None), range),
            },
            Step::Negate => so_far.multiply(-1, range),
            Step::Cast => so_far.add(1, Score::constant(Some(0)), range),
        })
    }

    fn integer(&self, at: Argument) -> Option<Option<i64>> {
        Some(self.argument(at)?.map(integer))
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
