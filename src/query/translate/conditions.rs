//! Translating Boolean expressions.

use pgrx::pg_sys::{self, INTEGER_BTREE_FAM_OID, Oid};

use super::{Nesting, Translator, agrees};
use crate::column::{Class, Quantifier, Strategy};
use crate::pg::catalog;
use crate::pg::nodes::expr::{BinaryOp, Expr, ExprKind};
use crate::pg::types::datum::{self, Scalar, Type};
use crate::query::unbound::{Reading, UnboundCondition, UnboundScore};

impl Translator<'_> {
    pub(super) fn test(&mut self, expr: Expr, place: Nesting) -> Option<UnboundCondition> {
        self.visit(place)?;
        if let Some(column) =
            self.column(expr).filter(|c| c.class() == Class::Category(Scalar::Bool))
        {
            return self.read(column, None, place).map(UnboundCondition::Column);
        }
        // A row comparison stops at a NULL, while the AND that it is rewritten as goes on. Memoizing its
        // later members would call functions that PostgreSQL does not.
        let is_of_rows = expr.tag() == pg_sys::NodeTag::T_RowCompareExpr;
        let by_parts = |this: &mut Self| {
            let may_memoize = this.may_memoize && !is_of_rows;
            this.attempt(|this| {
                this.memoizing(may_memoize, |this| this.compound(expr.bare(), place))
            })
            .or_else(|| this.argument(expr.explicit()).map(UnboundCondition::Argument))
        };
        let whole = |this: &mut Self| {
            this.memoized(expr.explicit(), Reading::Integer).map(UnboundCondition::Memoized)
        };
        self.by_parts_or_whole(expr.explicit(), by_parts, whole)
    }

    fn compound(&mut self, expr: Expr, place: Nesting) -> Option<UnboundCondition> {
        let in_junction = Nesting { for_truth: place.times(), ..place.deeper() };
        let mut each = |parts: Vec<Expr>| {
            parts.into_iter().map(|part| self.test(part, in_junction)).collect::<Option<_>>()
        };
        match expr.kind() {
            ExprKind::And(parts) => each(parts).map(UnboundCondition::And),
            ExprKind::Or(parts) => each(parts).map(UnboundCondition::Or),
            ExprKind::Not(inner) => Some(self.test(inner, place.deeper())?.negated_if(true)),
            ExprKind::Is { operand, value, negated } => {
                Some(self.is(operand, value, place)?.negated_if(negated))
            }
            ExprKind::IsNull { operand, negated } => {
                Some(self.is_null(operand, place)?.negated_if(negated))
            }
            ExprKind::Call { .. } => {
                let test = expr.as_binary_op()?;
                self.attempt(|this| this.either_way(test, Quantifier::Plain, place))
                    .or_else(|| self.attempt(|this| this.compare(test, place)))
                    .or_else(|| self.attempt(|this| this.intarray_test(expr, place)))
                    .or_else(|| self.attempt(|this| this.compare_similarity(test, place)))
                    .or_else(|| self.compare_columns(test, place))
            }
            ExprKind::Distinct(test) => {
                Some(self.either_way(test, Quantifier::NullSafe, place)?.negated_if(true))
            }
            ExprKind::Quantified { test, any } => {
                let quantifier = if any { Quantifier::Any } else { Quantifier::All };
                self.attempt(|this| this.operator(test, quantifier, place)).or_else(|| {
                    // `<> ALL` is the negation of `= ANY`.
                    let operator =
                        if any { test.operator } else { catalog::negator(test.operator) };
                    let equality = BinaryOp { operator, ..test };
                    let member = self.attempt(|this| this.element(equality, place));
                    Some(member.or_else(|| self.score_in(equality, place))?.negated_if(!any))
                })
            }
            ExprKind::Case { arms, otherwise } => {
                let case = self.case(arms, otherwise, place.score(), Self::indicator)?;
                Some(UnboundCondition::IsPositive(UnboundScore::Case(case).into()))
            }
            _ => None,
        }
    }

    /// `IS TRUE`, `IS FALSE`, or `IS UNKNOWN` if there is no `value`.
    fn is(&mut self, expr: Expr, value: Option<bool>, place: Nesting) -> Option<UnboundCondition> {
        let (for_truth, for_null) =
            if value.is_some() { (place.times(), 0) } else { (0, place.times()) };
        let inner = self.test(expr, Nesting { for_truth, for_null, ..place.deeper() })?;
        Some(UnboundCondition::Is(Box::new(inner), value))
    }

    fn is_null(&mut self, operand: Expr, place: Nesting) -> Option<UnboundCondition> {
        match self.column(operand) {
            Some(column) => self.read(column, None, place).map(UnboundCondition::ColumnIsNull),
            None if operand.type_id() == pg_sys::BOOLOID => self.is(operand, None, place),
            None => Some(UnboundCondition::IsNull(self.number(operand, place.score())?.into())),
        }
    }

    /// An operator with a column on either side.
    fn either_way(
        &mut self,
        test: BinaryOp,
        quantifier: Quantifier,
        place: Nesting,
    ) -> Option<UnboundCondition> {
        self.attempt(|this| this.operator(test, quantifier, place)).or_else(|| {
            self.column(test.right)?;
            self.operator(test.commuted(), quantifier, place)
        })
    }

    /// An operator with a column on its left. An index may have a column under two operator classes.
    fn operator(
        &mut self,
        test: BinaryOp,
        quantifier: Quantifier,
        place: Nesting,
    ) -> Option<UnboundCondition> {
        let (column, strategy) = self.columns.columns_of(test.left).into_iter().find_map(|at| {
            let column = self.index.column(at);
            Some((column, self.strategy(column, test.operator, test.collation)?))
        })?;
        let comparand = self.argument(test.right)?;
        let column = self.read(column, Some(comparand), place)?;
        Some(UnboundCondition::Operator { column, strategy, quantifier, comparand })
    }

    /// `element = ANY(column)`.
    fn element(&mut self, test: BinaryOp, place: Nesting) -> Option<UnboundCondition> {
        let BinaryOp { operator: equality, collation, left, right } = test;
        let column = self.column(right).filter(|&column| agrees(column, collation))?;
        let Class::Array(stored) = column.class() else { return None };
        let given = Type::of(left.type_id()).scalar()?;
        let both = |test: fn(Scalar) -> bool| test(stored) && test(given);
        let same_terms =
            stored == given || both(Scalar::is_float) || both(|s| s.integer_bits().is_some());
        let family = catalog::usual_order(datum::element_type(right.as_indexed().type_id())?);
        if !same_terms || catalog::strategy(equality, family) != Strategy::Equal as i32 {
            return None;
        }
        let element = self.argument(left)?;
        Some(UnboundCondition::Element { column: self.read(column, None, place)?, element })
    }

    /// `score = ANY(array)`.
    fn score_in(&mut self, test: BinaryOp, place: Nesting) -> Option<UnboundCondition> {
        strategy_in(INTEGER_BTREE_FAM_OID, test.operator).filter(|&it| it == Strategy::Equal)?;
        self.thresholds += 1;
        let score = self.integer(test.left, place.score())?;
        Some(UnboundCondition::In(score.into(), self.argument(test.right)?))
    }

    /// A comparison of two integer expressions, or of two numeric ones.
    fn compare(&mut self, test: BinaryOp, place: Nesting) -> Option<UnboundCondition> {
        let BinaryOp { operator, left, right, .. } = test;
        let strategy_of = |operator| {
            strategy_in(INTEGER_BTREE_FAM_OID, operator)
                .or_else(|| strategy_in(catalog::usual_order(pg_sys::NUMERICOID), operator))
        };
        let strategy = strategy_of(operator)?;
        let (left, right) = (self.number(left, place.score())?, self.number(right, place.score())?);
        self.thresholds += 1;
        Some(match (&left, &right) {
            (UnboundScore::Argument(_), UnboundScore::Argument(_)) => return None,
            (UnboundScore::Argument(_), _) => {
                let commuted = strategy_of(catalog::commutator(operator))?;
                UnboundCondition::Compare(right.into(), commuted, left.into())
            }
            _ => UnboundCondition::Compare(left.into(), strategy, right.into()),
        })
    }

    /// A comparison of two columns of one type, whose numbers are in the order of their values.
    fn compare_columns(&mut self, test: BinaryOp, place: Nesting) -> Option<UnboundCondition> {
        let (left, right) = (self.column(test.left)?, self.column(test.right)?);
        let is_alike = matches!(left.class(), Class::Ordered(scalar) if scalar != Scalar::Numeric)
            && left.class() == right.class();
        let strategy = self.strategy(left, test.operator, Oid::INVALID).filter(|_| is_alike)?;
        let mut read = |column| self.read(column, None, place.score());
        let comparison = UnboundCondition::CompareColumns(read(left)?, strategy, read(right)?);
        self.thresholds += 1;
        Some(comparison)
    }
}

/// What an operator means in a B-tree family, which has `<>` only as the negator of `=`.
pub(super) fn strategy_in(family: Oid, operator: Oid) -> Option<Strategy> {
    let of = |operator| Strategy::from_number(catalog::strategy(operator, family));
    of(operator).or_else(|| {
        (of(catalog::negator(operator))? == Strategy::Equal).then_some(Strategy::NotEqual)
    })
}
