//! Translating functions of an array or a tsvector: its size, its similarity to another, its elements,
//! and the functions of intarray.

use pgrx::pg_sys::{self, Oid};

use super::conditions::strategy_in;
use super::{Nesting, Translated, Translator, agrees};
use crate::column::{Class, Column, Strategy};
use crate::identity::{self, KnownFunction};
use crate::pg::catalog;
use crate::pg::nodes::expr::{BinaryOp, Expr, ExprKind};
use crate::pg::types::datum::Scalar;
use crate::query::unbound::{
    Argument, UnboundCondition, UnboundOperand, UnboundScore, UnboundSimilarity,
};

impl<'a> Translator<'a> {
    /// For a function with a column on either side and a comparand on the other: the column, the
    /// comparand, and whether the column is on the right.
    pub(super) fn column_and_comparand(
        &mut self,
        operands: &[Expr],
        place: Nesting,
        is_fit: impl Fn(Column<'a>) -> bool,
    ) -> Option<(usize, Argument, bool)> {
        let &[left, right] = operands else { return None };
        let is_on_right = self.column(left).is_none();
        let (own, other) = if is_on_right { (right, left) } else { (left, right) };
        let column = self.column(own)?;
        self.require(column, is_fit)?;
        let other = self.argument(other)?;
        Some((self.read(column, Some(other), place)?, other, is_on_right))
    }

    /// `cardinality`, `length` of a tsvector, and intarray's `icount`.
    pub(super) fn size(&mut self, expr: Expr, place: Nesting) -> Option<UnboundScore> {
        let (function, arguments) = expr.as_call()?;
        let [argument] = arguments[..] else { return None };
        let is_icount = identity::identify(function.into()) == Some(KnownFunction::IntarrayCount);
        if !is_icount && !matches!(function, pg_sys::F_CARDINALITY | pg_sys::F_LENGTH_TSVECTOR) {
            return None;
        }
        if let Some(column) = self.column(argument) {
            self.require(column, Column::knows_size)?;
            return self.read(column, None, place).map(UnboundScore::Size);
        }
        let (inner, operands) = argument.bare().as_call()?;
        (identity::identify(inner.into())? == KnownFunction::IntarrayIntersection).then_some(())?;
        let (column, other, _) = self.column_and_comparand(&operands, place, is_of_integers)?;
        Some(UnboundScore::IntarrayOverlap { column, other })
    }

    /// `bsi_jaccard` and `bsi_cosine`.
    pub(super) fn similarity(&mut self, expr: Expr, place: Nesting) -> Option<UnboundSimilarity> {
        let ExprKind::Call { function, collation, arguments } = expr.kind() else {
            return None;
        };
        let KnownFunction::Similarity(similarity) = identity::identify(function)? else {
            return None;
        };
        self.visit(place)?;
        let is_fit = |column: Column| column.knows_distinct_count() && agrees(column, collation);
        let (column, other, _) = self.column_and_comparand(&arguments, place, is_fit)?;
        Some(UnboundSimilarity { function: similarity, column, other })
    }

    /// A comparison of a similarity with a comparand.
    pub(super) fn compare_similarity(
        &mut self,
        test: BinaryOp,
        place: Nesting,
    ) -> Option<UnboundCondition> {
        let test = if test.left.has_columns() { test } else { test.commuted() };
        let score = self.similarity(test.left, place.score())?;
        let strategy = strategy_in(catalog::usual_order(pg_sys::FLOAT8OID), test.operator)?;
        let bound = self.argument(test.right)?;
        self.thresholds += 1;
        Some(UnboundCondition::CompareSimilarity(score, strategy, bound))
    }

    /// An operator of intarray. It cannot be in an operator family, since intarray may come and go.
    pub(super) fn intarray_test(&mut self, expr: Expr, place: Nesting) -> Option<UnboundCondition> {
        let (function, operands) = expr.as_call()?;
        let [strategy, commuted] = match identity::identify(function.into())? {
            KnownFunction::IntarrayOverlaps => [Strategy::Overlaps; 2],
            KnownFunction::IntarrayContains => [Strategy::Contains, Strategy::ContainedBy],
            KnownFunction::IntarrayContainedBy => [Strategy::ContainedBy, Strategy::Contains],
            _ => return None,
        };
        let (column, comparand, is_on_right) =
            self.column_and_comparand(&operands, place, is_of_integers)?;
        let strategy = if is_on_right { commuted } else { strategy };
        Some(UnboundCondition::Intarray { column, strategy, comparand })
    }

    /// Lets `element` stand for each element or lexeme of `collection`, and returns its column.
    pub fn unnest(&mut self, element: Expr, collection: Expr) -> Translated<Column<'a>> {
        self.whole(collection, |this| {
            let column = this.column(collection)?;
            this.require(column, Column::knows_elements)?;
            this.element = Some((element, column.position));
            this.read(column, None, Nesting::TOP.score()).map(|_| column)
        })
    }

    /// The condition that an array or a tsvector is not empty.
    pub fn has_elements(&mut self, collection: Expr) -> Translated<UnboundCondition> {
        self.whole(collection, |this| {
            let column = this.column(collection)?;
            this.require(column, Column::knows_size)?;
            let size = UnboundScore::Size(this.read(column, None, Nesting::TOP.score())?);
            Some(UnboundCondition::IsPositive(size.into()))
        })
    }

    /// The unnested column, if an expression stands for its elements.
    pub fn unnested(&self, expr: Expr) -> Option<Column<'a>> {
        let (element, column) = self.element?;
        // From version 18, grouping sets mark a column as one that may be NULL.
        let is_same_column = element.as_var().is_some() && element.as_var() == expr.bare().as_var();
        (is_same_column || element == expr.bare()).then(|| self.index.column(column))
    }

    pub(super) fn element_operand(&self, expr: Expr, equality: Oid) -> Option<UnboundOperand> {
        let column = self.unnested(expr)?;
        let is_usual = super::is_usual_equality(equality, expr.bare());
        let is_bytewise = expr.collation() == Oid::INVALID
            || crate::pg::types::datum::is_deterministic(expr.collation());
        (is_usual && is_bytewise).then_some(UnboundOperand::Element(column.position))
    }
}

fn is_of_integers(column: Column) -> bool {
    column.class() == Class::Array(Scalar::Int4)
}
