//! Binding Boolean expressions.

use bsi_core::expr::{Condition, Score, Truth};

use super::{Binder, integer};
use crate::column::{Strategy, doubled_units, float_number};
use crate::pg::types::datum::Atom;
use crate::query::unbound::{UnboundCondition, UnboundScore};

impl Binder<'_> {
    /// The rows for which a condition is true.
    pub fn condition(&self, unbound: &UnboundCondition) -> Condition {
        self.truth(unbound).yes
    }

    pub(super) fn truth(&self, unbound: &UnboundCondition) -> Truth {
        self.try_truth(unbound).unwrap_or_else(Truth::needs_recheck)
    }

    /// `None` if the index cannot evaluate the condition with these arguments.
    fn try_truth(&self, unbound: &UnboundCondition) -> Option<Truth> {
        let column = |position: &usize| self.index.column(*position);
        Some(match unbound {
            UnboundCondition::Argument(at) => Truth::constant(
                self.argument(*at)?.map(|value| matches!(value.atom(), Atom::Label(1))),
            ),
            UnboundCondition::Column(at) => column(at).is_true(),
            UnboundCondition::Operator { column: at, strategy, quantifier, comparand } => self
                .compared(*at, *comparand, |column, value| {
                    column.test(*strategy, *quantifier, value)
                })?,
            UnboundCondition::Intarray { column: at, strategy, comparand } => {
                self.compared(*at, *comparand, |column, value| {
                    column.intarray_test(*strategy, value)
                })?
            }
            UnboundCondition::Element { column: at, element } => {
                column(at).has_element(self.argument(*element)?)
            }
            UnboundCondition::ColumnIsNull(at) => Truth::certain(column(at).is_null()),
            UnboundCondition::IsNull(score) => {
                Truth::certain(Condition::IsNull(self.fixed_point(score).units.into()))
            }
            UnboundCondition::IsPositive(score) => {
                compare(self.score(score), Strategy::Greater, Some(0))
            }
            &UnboundCondition::CompareColumns(left, strategy, right) => {
                compare(Score::Column(left).difference(Score::Column(right)), strategy, Some(0))
            }
            UnboundCondition::CompareSimilarity(similarity, strategy, bound) => {
                let score = self.similarity(similarity);
                let bound = self.argument(*bound)?.map(float_number);
                compare(score, *strategy, bound.map(|number| 2 * i128::from(number)))
            }
            UnboundCondition::Compare(left, strategy, right) => {
                let left = self.fixed_point(left);
                let (score, doubled) = match &**right {
                    UnboundScore::Argument(at) => match self.argument(*at)? {
                        None => (left.units, None),
                        Some(value) if let Atom::Integer(integer) = value.atom() => {
                            (left.units, Some(2 * i128::from(integer)))
                        }
                        Some(value) => {
                            let doubled = doubled_units(value, left.scale);
                            (left.bounded(), Some(doubled.into()))
                        }
                    },
                    right => (left.difference(self.fixed_point(right))?, Some(0)),
                };
                compare(score, *strategy, doubled)
            }
            UnboundCondition::In(score, array) => {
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
            UnboundCondition::Memoized(at) => Truth::score_in(self.memoized(*at)?, vec![(1, 1)]),
            UnboundCondition::Joins(at) => Truth::certain(self.arguments.joined(*at)?),
            UnboundCondition::And(parts) => self.conjunction(parts, false),
            UnboundCondition::Or(parts) => !self.conjunction(parts, true),
            UnboundCondition::Not(inner) => !self.truth(inner),
            UnboundCondition::Is(inner, value) => {
                let Truth { yes, no, unknown } = self.truth(inner);
                Truth::certain(value.map_or(unknown, |value| if value { yes } else { no }))
            }
        })
    }

    /// The AND of some parts, or of their negations. Each part guards the later ones.
    fn conjunction(&self, parts: &[UnboundCondition], negated: bool) -> Truth {
        let mut all_pure = true;
        let truths = self.guarding(|add_guard| {
            let mut truths: Vec<Truth> = Vec::with_capacity(parts.len());
            for part in parts {
                let (truth, is_pure) = self.noting_purity(|| self.truth(part));
                all_pure &= is_pure;
                add_guard(&if negated { !truth.yes.clone() } else { truth.yes.clone() }, is_pure);
                let truth = truths.push_mut(if negated { !truth } else { truth });
                if truth.as_constant() == Some(false) {
                    break;
                }
            }
            truths
        });
        if all_pure { Truth::and(truths) } else { Truth::and_in_order(truths) }
    }
}

/// Compares a score with half of `doubled`, which is odd for a bound between two integers.
fn compare(score: Score, strategy: Strategy, doubled: Option<i128>) -> Truth {
    let Some(doubled) = doubled else { return Truth::constant(None) };
    let (floor, ceiling) = (doubled >> 1, (doubled + 1) >> 1);
    let range = match strategy {
        Strategy::Less => (i128::MIN, ceiling - 1),
        Strategy::LessOrEqual => (i128::MIN, floor),
        Strategy::GreaterOrEqual => (ceiling, i128::MAX),
        Strategy::Greater => (floor + 1, i128::MAX),
        _ => (ceiling, floor),
    };
    let inside = Truth::score_in(score, vec![range]);
    if strategy == Strategy::NotEqual { !inside } else { inside }
}
