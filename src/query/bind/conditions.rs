//! Boolean expressions.

use bsi_core::expr::{Condition, Score, Truth};

use super::{Binder, integer};
use crate::column::{Strategy, doubled_units, float_number};
use crate::pg::types::datum::Atom;
use crate::query::unbound::{UnboundCondition, UnboundDecimal, UnboundScore};

impl Binder<'_> {
    /// The rows for which a condition is true.
    pub fn condition(&self, unbound: &UnboundCondition) -> Condition {
        self.truth(unbound).yes
    }

    pub(super) fn truth(&self, unbound: &UnboundCondition) -> Truth {
        self.known_truth(unbound).unwrap_or_else(Truth::needs_recheck)
    }

    fn known_truth(&self, unbound: &UnboundCondition) -> Option<Truth> {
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
            UnboundCondition::DecimalIsNull(decimal) => {
                Truth::certain(Condition::IsNull(self.decimal(decimal).units.into()))
            }
            &UnboundCondition::CompareColumns(left, strategy, right) => {
                compare(Score::Column(left).difference(Score::Column(right)), strategy, Some(0))
            }
            UnboundCondition::CompareSimilarity(similarity, strategy, bound) => {
                let score = self.similarity(similarity);
                let bound = self.argument(*bound)?.map(float_number);
                compare(score, *strategy, bound.map(|number| 2 * i128::from(number)))
            }
            UnboundCondition::Compare(left, strategy, right) => match &**right {
                UnboundScore::Argument(at) => compare(
                    self.score(left),
                    *strategy,
                    self.integer(*at)?.map(|n| 2 * i128::from(n)),
                ),
                right => {
                    compare(self.score(left).difference(self.score(right)), *strategy, Some(0))
                }
            },
            UnboundCondition::CompareDecimals(left, strategy, right) => {
                let left = self.decimal(left);
                match &**right {
                    UnboundDecimal::Argument(at) => {
                        let doubled = self
                            .argument(*at)?
                            .map(|value| doubled_units(value, left.scale).into());
                        compare(left.bounded(), *strategy, doubled)
                    }
                    right => {
                        compare(left.add(self.decimal(right).negate())?.units, *strategy, Some(0))
                    }
                }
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

    /// The AND of some parts or of their negations, each bound for the rows that get to it.
    fn conjunction(&self, parts: &[UnboundCondition], negated: bool) -> Truth {
        let mut all_pure = true;
        let truths = self.guarding(|add_guard| {
            let mut truths: Vec<Truth> = Vec::with_capacity(parts.len());
            for part in parts {
                let (truth, is_pure) = self.noting_purity(|| self.truth(part));
                all_pure &= is_pure;
                add_guard(&if negated { !truth.yes.clone() } else { truth.yes.clone() }, is_pure);
                if truths.push_mut(if negated { !truth } else { truth }).as_constant()
                    == Some(false)
                {
                    break;
                }
            }
            truths
        });
        if all_pure { Truth::and(truths) } else { Truth::and_in_order(truths) }
    }
}

/// Compares a score with half of `doubled`.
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
