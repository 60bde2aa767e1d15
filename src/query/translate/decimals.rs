//! Numeric expressions.

use pgrx::pg_sys;

use super::{Place, Translator};
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::types::datum::{Scalar, Type};
use crate::pg::types::numeric;
use crate::query::Arithmetic;
use crate::query::unbound::{Reading, UnboundDecimal};

impl Translator<'_> {
    /// An integer or numeric expression, in fixed point.
    pub fn decimal(&mut self, expr: Expr) -> Option<UnboundDecimal> {
        self.attempt(|this| this.fixed(expr, Place::TOP.score()))
    }

    pub(super) fn fixed(&mut self, expr: Expr, place: Place) -> Option<UnboundDecimal> {
        if Type::of(expr.type_id()) != Type::Scalar(Scalar::Numeric) {
            return self.number(expr, place).map(UnboundDecimal::Integer);
        }
        self.visit(place)?;
        if let Some(argument) = self.argument(expr) {
            return Some(UnboundDecimal::Argument(argument));
        }
        if let Some(column) = self.column(expr) {
            column.has_units().then_some(())?;
            return self.read(column, None, place).map(UnboundDecimal::Column);
        }
        self.attempt(|this| this.compound_decimal(expr.bare(), place.deeper())).or_else(|| {
            let (_, scale) = numeric::declared(expr.modifier()).filter(|(_, scale)| *scale >= 0)?;
            Some(UnboundDecimal::Memoized(self.memoized(expr, Reading::Units(scale))?, scale))
        })
    }

    fn compound_decimal(&mut self, expr: Expr, place: Place) -> Option<UnboundDecimal> {
        let mut fixed = |expr| self.fixed(expr, place);
        Some(match (Arithmetic::of(expr), expr.kind()) {
            (Some(Arithmetic::Add(a, b)), _) => UnboundDecimal::Add([fixed(a)?, fixed(b)?].into()),
            (Some(Arithmetic::Subtract(a, b)), _) => {
                UnboundDecimal::Add([fixed(a)?, UnboundDecimal::Negate(fixed(b)?.into())].into())
            }
            (Some(Arithmetic::Multiply(a, b)), _) => {
                UnboundDecimal::Multiply([fixed(a)?, fixed(b)?].into())
            }
            (Some(Arithmetic::Negate(a)), _) => UnboundDecimal::Negate(fixed(a)?.into()),
            (Some(Arithmetic::Abs(a)), _) => {
                UnboundDecimal::Abs(self.fixed(a, place.repeated(2))?.into())
            }
            (Some(Arithmetic::Cast(a)), _) => fixed(a)?,
            // The scale of a result may take an expression of its own.
            (_, ExprKind::Case { arms, otherwise }) => {
                UnboundDecimal::Case(self.case(arms, otherwise, place.repeated(2), Self::fixed)?)
            }
            (_, ExprKind::Extreme { greatest, operands })
                if expr.type_id() == pg_sys::NUMERICOID =>
            {
                let place = place.repeated(operands.len() as u32 + 3);
                let operands = operands.into_iter().map(|operand| self.fixed(operand, place));
                UnboundDecimal::First(
                    super::scores::order(greatest),
                    operands.collect::<Option<_>>()?,
                )
            }
            _ => return None,
        })
    }
}
