//! Expressions that PostgreSQL evaluates once for each value of a column, or of a foreign key.

use pgrx::pg_sys::{NodeTag, Oid};

use super::{MAX_DEPTH, Place, Translator, buckets};
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::query::unbound::{
    Buckets, DimensionId, Given, InnerExpr, InternerId, InternerSpec, MemoId, MemoizedExpr,
    Reading, UnboundCode, UnboundOperand,
};

/// A small table whose row is a function of a column.
#[derive(Clone)]
pub struct Dimension {
    pub column: usize,
    pub columns: Vec<Expr>,
}

/// An [`MemoizedExpr`], and what the planner wants to know of it.
#[derive(Clone)]
pub struct PlannedMemo {
    pub memoized: MemoizedExpr,
    /// As the query has it.
    pub expr: Expr,
    /// How many buckets it makes of values that lie so far apart, if that is known.
    pub bucket_count: Option<buckets::Count>,
}

impl Translator<'_> {
    /// The position of a new [`MemoizedExpr`] for an expression.
    pub(super) fn memoized(&mut self, expr: Expr, reading: Reading) -> Option<MemoId> {
        if !self.may_memoize || !self.columns.may_memoize(expr) {
            return None;
        }
        let mut inputs: Vec<Expr> = Vec::new();
        let mut uses = 0;
        // The arguments of a call are a level of their own.
        let inner = expr.replace(2 * MAX_DEPTH, |part| {
            let is_input = matches!(part.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar)
                || part.bare().as_ptr() == part.as_ptr() && self.column(part).is_some();
            is_input.then(|| {
                uses += 1;
                let at = inputs.iter().position(|&input| input == part).unwrap_or(inputs.len());
                inputs.extend((at == inputs.len()).then_some(part));
                part.stand_in(at as i16 + 1)
            })
        })?;
        let (column, given) = match inputs[..] {
            [] => (None, Given::Value),
            [input] if let Some(column) = self.column(input) => {
                (Some(column).filter(|column| column.decoder().is_faithful()), Given::Value)
            }
            _ => self.dimensions.iter().enumerate().find_map(|(at, dimension)| {
                let position =
                    |input: &Expr| dimension.columns.iter().position(|column| column == input);
                let positions = inputs.iter().map(position).collect::<Option<_>>()?;
                Some((
                    Some(self.index.column(dimension.column)),
                    Given::Row(DimensionId(at), positions),
                ))
            })?,
        };
        let column = match column {
            Some(column) => Some(self.read(column, None, Place::TOP.score())?),
            None if inputs.is_empty() => None,
            None => return None,
        };
        let is_value = matches!(given, Given::Value);
        let found = (is_value && uses == 1).then(|| buckets::of(inner, &mut self.inner)).flatten();
        let (buckets, bucket_count) = found.map_or((Buckets::Unknown, None), |(b, n)| (b, Some(n)));
        let memoized = MemoizedExpr {
            expr: InnerExpr::push(&mut self.inner, inner),
            column,
            given,
            reading,
            buckets,
        };
        Some(MemoId::push(&mut self.memos, PlannedMemo { memoized, expr, bucket_count }))
    }

    /// Runs `f`, which may leave parts of expressions to PostgreSQL only if that is allowed.
    pub fn memoizing<T>(&mut self, is_allowed: bool, f: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.may_memoize, is_allowed);
        let result = f(self);
        self.may_memoize = before;
        result
    }

    /// Translates an expression by its parts. But a call that would need PostgreSQL for a part is left
    /// to it whole, if it can be.
    pub(super) fn by_parts_or_whole<T>(
        &mut self,
        expr: Expr,
        by_parts: impl Fn(&mut Self) -> Option<T>,
        whole: fn(MemoId) -> T,
    ) -> Option<T> {
        let as_whole =
            |this: &mut Self| this.attempt(|this| this.memoized(expr, Reading::Integer)).map(whole);
        if !self.may_memoize {
            return self.attempt(by_parts);
        }
        if expr.function().is_none() {
            return self.attempt(by_parts).or_else(|| as_whole(self));
        }
        self.attempt(|this| this.memoizing(false, &by_parts))
            .or_else(|| as_whole(self))
            .or_else(|| self.attempt(by_parts))
    }

    /// The codes of an expression's values, which are equal where `equality` says that those are.
    pub(super) fn coded(&mut self, expr: Expr, equality: Oid) -> Option<UnboundOperand> {
        let type_id = expr.type_id();
        catalog::is_hashable(equality, type_id).then_some(())?;
        let interner = InternerId(self.interners.len());
        let score = self.codes(expr, Place::TOP.score(), interner)?;
        let collation = expr.collation().into();
        self.interners.push(InternerSpec {
            type_id: type_id.into(),
            equality: equality.into(),
            collation,
        });
        Some(UnboundOperand::Coded(interner, score))
    }

    fn codes(&mut self, expr: Expr, place: Place, interner: InternerId) -> Option<UnboundCode> {
        self.visit(place)?;
        let by_arms = self.attempt(|this| {
            let ExprKind::Case { arms, otherwise } = expr.bare().kind() else { return None };
            this.case(arms, otherwise, place.deeper(), |this, value, place| {
                this.codes(value, place, interner)
            })
        });
        by_arms
            .map(UnboundCode::Case)
            .or_else(|| self.memoized(expr, Reading::Code(interner)).map(UnboundCode::Memoized))
    }
}
