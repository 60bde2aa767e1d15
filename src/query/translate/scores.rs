//! Translating integer and numeric expressions.

use bsi_core::slices::Order;
use pgrx::pg_sys::F_INT4_BOOL;

use super::{Nesting, Translator, agrees};
use crate::column::Column;
use crate::identity::{self, KnownFunction};
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::types::datum::{Scalar, Type};
use crate::pg::types::numeric;
use crate::query::Arithmetic;
use crate::query::unbound::{Reading, Step, UnboundCondition, UnboundScore};

impl Translator<'_> {
    /// An expression of an integer type.
    pub(super) fn integer(&mut self, expr: Expr, place: Nesting) -> Option<UnboundScore> {
        Type::of(expr.type_id()).scalar()?.integer_bits()?;
        self.number(expr, place)
    }

    /// An expression of an integer type, or of type numeric. The left operands are followed in a loop,
    /// so that a long sum of integers does not take a deep stack.
    pub(super) fn number(&mut self, mut expr: Expr, mut place: Nesting) -> Option<UnboundScore> {
        let mut steps = Vec::new();
        let first = loop {
            self.visit(place)?;
            let scalar = Type::of(expr.type_id()).scalar()?;
            let is_numeric = scalar == Scalar::Numeric;
            let bits = if is_numeric { 64 } else { scalar.integer_bits()? };
            if let Some(argument) = self.argument(expr) {
                break UnboundScore::Argument(argument);
            }
            match self.column(expr) {
                Some(column) if is_numeric => {
                    self.require(column, Column::has_units)?;
                    break UnboundScore::NumericColumn(self.read(column, None, place)?);
                }
                Some(column) if column.class().is_integer() => {
                    break UnboundScore::Column(self.read(column, None, place)?);
                }
                _ => {}
            }
            let Some((rest, step)) = self.attempt(|this| this.last_step(expr.bare(), place)) else {
                break self.leaf(expr, is_numeric, place.deeper())?;
            };
            // `abs` evaluates its operand twice, and aligning the scales of numerics nests their sums.
            place = place.repeated(if matches!(step, Step::Abs) { 2 } else { 1 });
            place = if is_numeric { place.deeper() } else { place };
            // Every integer fits a numeric.
            if !(is_numeric && matches!(step, Step::Cast)) {
                steps.push((step, bits));
            }
            expr = rest;
        };
        steps.reverse();
        Some(if steps.is_empty() { first } else { UnboundScore::Chain(Box::new(first), steps) })
    }

    /// Splits an expression into its last operation and the operand that the operation applies to.
    fn last_step(&mut self, expr: Expr, place: Nesting) -> Option<(Expr, Step)> {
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

    /// An expression that is not arithmetic: one that the index computes, or else a memoized one.
    fn leaf(&mut self, expr: Expr, is_numeric: bool, place: Nesting) -> Option<UnboundScore> {
        // The results of a memoized numeric need one scale, which only a declared type can promise.
        let declared = || numeric::declared(expr.modifier()).filter(|(_, scale)| *scale >= 0);
        let memoized = |this: &mut Self| {
            let scale = if is_numeric { declared()?.1 } else { 0 };
            let reading = if is_numeric { Reading::Units(scale) } else { Reading::Integer };
            Some(UnboundScore::Memoized(this.memoized(expr, reading)?, scale))
        };
        self.by_parts_or_whole(expr, |this| this.call(expr.bare(), is_numeric, place), memoized)
    }

    /// A call of a score function, a CASE, a LEAST or a GREATEST.
    fn call(&mut self, expr: Expr, is_numeric: bool, place: Nesting) -> Option<UnboundScore> {
        if let Some(size) = self.attempt(|this| this.size(expr, place)) {
            return Some(size);
        }
        // The number of places that a numeric result shows may take a score of its own.
        let with_places = |times: usize| place.repeated(if is_numeric { times as u32 } else { 1 });
        match expr.kind() {
            ExprKind::Call { function, arguments, .. } if function == F_INT4_BOOL.into() => {
                self.indicator(arguments[0], place)
            }
            ExprKind::Call { function, collation, arguments } => {
                match (identity::identify(function)?, &arguments[..]) {
                    (KnownFunction::Matches, &[array]) => {
                        let ExprKind::Array(tests) = array.kind() else { return None };
                        let tests = tests.into_iter().map(|test| self.test(test, place));
                        tests.collect::<Option<_>>().map(UnboundScore::Matches)
                    }
                    (function @ (KnownFunction::Overlap | KnownFunction::Dot), operands) => {
                        let is_fit = |column: Column| agrees(column, collation);
                        let (column, other, _) =
                            self.column_and_comparand(operands, place, is_fit)?;
                        Some(match function {
                            KnownFunction::Dot => UnboundScore::Dot { column, other },
                            _ => UnboundScore::Overlap { column, other },
                        })
                    }
                    _ => None,
                }
            }
            ExprKind::Case { arms, otherwise } => {
                self.case(arms, otherwise, with_places(2), Self::number).map(UnboundScore::Case)
            }
            ExprKind::Extreme { greatest, operands } => {
                let place = with_places(operands.len() + 3);
                let order = if greatest { Order::Descending } else { Order::Ascending };
                let numbers = operands.into_iter().map(|operand| self.number(operand, place));
                Some(UnboundScore::First(order, numbers.collect::<Option<_>>()?))
            }
            _ => None,
        }
    }

    /// A Boolean expression as 1, 0 or NULL.
    pub(super) fn indicator(&mut self, test: Expr, place: Nesting) -> Option<UnboundScore> {
        Some(match self.test(test, Nesting { for_null: place.for_truth, ..place })? {
            UnboundCondition::Memoized(at) => UnboundScore::Memoized(at, 0),
            condition => UnboundScore::Indicator(Box::new(condition)),
        })
    }
}
