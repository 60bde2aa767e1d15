//! Memoizing: what the index cannot compute, PostgreSQL evaluates once for each value of a column.
//! That column may be a foreign key, and the expression one of a dimension table's row.

use pgrx::pg_sys::{NodeTag, Oid};

use super::{MAX_DEPTH, Nesting, Translator, buckets};
use crate::pg::catalog;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::query::unbound::{
    Buckets, DimensionId, Given, InnerExpr, InternerId, InternerSpec, MemoId, MemoizedExpr,
    Reading, UnboundCode, UnboundOperand,
};

/// A dimension table, whose row is a function of a foreign key.
#[derive(Clone)]
pub struct Dimension {
    /// The foreign key's column in the index.
    pub column: usize,
    /// The columns of the dimension table that the query uses.
    pub columns: Vec<Expr>,
}

/// A [`MemoizedExpr`], and what the planner needs to estimate and explain it.
#[derive(Clone)]
pub struct PlannedMemo {
    pub memoized: MemoizedExpr,
    /// The expression as the query has it.
    pub expr: Expr,
    pub bucket_count: Option<buckets::BucketCount>,
}

impl Translator<'_> {
    /// Memoizes an expression, if it depends on one column at most.
    pub(super) fn memoized(&mut self, expr: Expr, reading: Reading) -> Option<MemoId> {
        if !self.may_memoize || !self.columns.may_memoize(expr) {
            return None;
        }
        // Replace each input by a numbered `Var`. A call's list of arguments is a level of its own.
        let mut inputs: Vec<Expr> = Vec::new();
        let mut uses = 0;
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

        // Find the column that determines all the inputs.
        let (column, given) = match inputs[..] {
            [] => (None, Given::Value),
            [input] if let Some(column) = self.column(input) => {
                column.class().value_type().scalar()?;
                self.require(column, |column| column.decoder().decodes_most())?;
                (Some(column), Given::Value)
            }
            _ => self.dimensions.iter().enumerate().find_map(|(at, dimension)| {
                let position =
                    |input: &Expr| dimension.columns.iter().position(|column| column == input);
                let positions = inputs.iter().map(position).collect::<Option<_>>()?;
                let column = self.index.column(dimension.column);
                Some((Some(column), Given::Row(DimensionId(at), positions)))
            })?,
        };
        let column = match column {
            Some(column) => Some(self.read(column, None, Nesting::TOP.score())?),
            None => None,
        };

        let is_value = matches!(given, Given::Value);
        let found = (is_value && uses == 1).then(|| buckets::of(inner, &mut self.inner)).flatten();
        let (buckets, bucket_count) = found.map_or((Buckets::Unknown, None), |(b, n)| (b, Some(n)));
        let inner = InnerExpr::push(&mut self.inner, inner);
        let memoized = MemoizedExpr { expr: inner, column, given, reading, buckets };
        Some(MemoId::push(&mut self.memos, PlannedMemo { memoized, expr, bucket_count }))
    }

    /// Runs `f` with memoizing allowed or forbidden.
    pub(super) fn memoizing<T>(&mut self, is_allowed: bool, f: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.may_memoize, is_allowed);
        let result = f(self);
        self.may_memoize = before;
        result
    }

    /// Translates an expression by its parts, or memoizes the whole of it. A call that would need a part
    /// memoized is rather memoized whole, which takes one lookup for each row and nothing more.
    pub(super) fn by_parts_or_whole<T>(
        &mut self,
        expr: Expr,
        by_parts: impl Fn(&mut Self) -> Option<T>,
        whole: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<T> {
        if !self.may_memoize {
            return self.attempt(by_parts);
        }
        if expr.function().is_none() {
            return self.attempt(by_parts).or_else(|| self.attempt(whole));
        }
        self.attempt(|this| this.memoizing(false, &by_parts))
            .or_else(|| self.attempt(whole))
            .or_else(|| self.attempt(by_parts))
    }

    /// A grouping key of any hashable type, as codes that are equal exactly where its values are.
    pub(super) fn coded(&mut self, expr: Expr, equality: Oid) -> Option<UnboundOperand> {
        let type_id = expr.type_id();
        catalog::is_hashable(equality, type_id).then_some(())?;
        let interner = InternerId(self.interners.len());
        let score = self.codes(expr, Nesting::TOP.score(), interner)?;
        let [type_id, equality, collation] = [type_id, equality, expr.collation()].map(u32::from);
        self.interners.push(InternerSpec { type_id, equality, collation });
        Some(UnboundOperand::Coded(interner, score))
    }

    fn codes(&mut self, expr: Expr, place: Nesting, interner: InternerId) -> Option<UnboundCode> {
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
