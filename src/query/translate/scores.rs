//! Integer expressions.

use bsi_core::slices::Order;
use pgrx::pg_sys::F_INT4_BOOL;

use super::{Place, Translator, agrees};
use crate::identity::{self, KnownFunction};
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::types::datum::Type;
use crate::query::Arithmetic;
use crate::query::unbound::{Step, UnboundCondition, UnboundScore};

impl Translator<'_> {
    /// Follows the left operands in a loop, so that a long sum does not take a deep stack.
    pub(super) fn number(&mut self, mut expr: Expr, mut place: Place) -> Option<UnboundScore> {
        if let Some(argument) = self.argument(expr) {
            return Type::of(expr.type_id())
                .scalar()?
                .integer_bits()
                .map(|_| UnboundScore::Argument(argument));
        }
        let mut steps = Vec::new();
        let first = loop {
            self.visit(place)?;
            let bits = Type::of(expr.type_id()).scalar()?.integer_bits()?;
            if let Some(column) = self.column(expr).filter(|column| column.class().is_integer()) {
                break UnboundScore::Column(self.read(column, None, place)?);
            }
            if let Some(argument) = self.argument(expr) {
                break UnboundScore::Argument(argument);
            }
            let Some((rest, step)) = self.attempt(|this| this.step(expr.bare(), place)) else {
                let by_parts = |this: &mut Self| this.simple_number(expr.bare(), place.deeper());
                break self.by_parts_or_whole(expr, by_parts, UnboundScore::Memoized)?;
            };
            if matches!(step, Step::Abs) {
                place = place.repeated(2);
            }
            steps.push((step, bits));
            expr = rest;
        };
        steps.reverse();
        Some(if steps.is_empty() { first } else { UnboundScore::Chain(Box::new(first), steps) })
    }

    /// Splits off the last operation.
    fn step(&mut self, expr: Expr, place: Place) -> Option<(Expr, Step)> {
        Some(match Arithmetic::of(expr)? {
            Arithmetic::Negate(only) => (only, Step::Negate),
            Arithmetic::Cast(only) => (only, Step::Cast),
            Arithmetic::Add(a, b) => (a, Step::Add(self.number(b, place.deeper())?)),
            Arithmetic::Subtract(a, b) => (a, Step::Subtract(self.number(b, place.deeper())?)),
            Arithmetic::Abs(only) => (only, Step::Abs),
            Arithmetic::Multiply(a, b) => {
                let (rest, factor) = if a.has_columns() { (a, b) } else { (b, a) };
                (rest, Step::Multiply(self.number(factor, place.deeper())?))
            }
        })
    }

    fn simple_number(&mut self, expr: Expr, place: Place) -> Option<UnboundScore> {
        if let Some(size) = self.attempt(|this| this.size(expr, place)) {
            return Some(size);
        }
        match expr.kind() {
            ExprKind::Function { function, arguments, .. } if function == F_INT4_BOOL.into() => {
                self.indicator(arguments[0], place)
            }
            ExprKind::Function { function, collation, arguments } => {
                match (identity::identify(function)?, &arguments[..]) {
                    (KnownFunction::Matches, &[array]) => {
                        let ExprKind::Array(tests) = array.kind() else { return None };
                        tests
                            .into_iter()
                            .map(|test| self.test(test, place))
                            .collect::<Option<_>>()
                            .map(UnboundScore::Matches)
                    }
                    (function @ (KnownFunction::Overlap | KnownFunction::Dot), operands) => {
                        let (column, other, _) =
                            self.column_and_comparand(operands, place, |column| {
                                agrees(column, collation)
                            })?;
                        Some(match function {
                            KnownFunction::Dot => UnboundScore::Dot { column, other },
                            _ => UnboundScore::Overlap { column, other },
                        })
                    }
                    _ => None,
                }
            }
            ExprKind::Case { arms, otherwise } => {
                self.case(arms, otherwise, place, Self::number).map(UnboundScore::Case)
            }
            ExprKind::Extreme { greatest, operands } => {
                let numbers = operands.into_iter().map(|operand| self.number(operand, place));
                Some(UnboundScore::First(order(greatest), numbers.collect::<Option<_>>()?))
            }
            _ => None,
        }
    }

    pub(super) fn indicator(&mut self, test: Expr, place: Place) -> Option<UnboundScore> {
        Some(match self.test(test, Place { unknown: place.known, ..place })? {
            UnboundCondition::Memoized(at) => UnboundScore::Memoized(at),
            condition => UnboundScore::Indicator(Box::new(condition)),
        })
    }
}

/// The order in which GREATEST, or else LEAST, takes the first.
pub(super) fn order(greatest: bool) -> Order {
    if greatest { Order::Descending } else { Order::Ascending }
}
