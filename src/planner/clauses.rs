//! Dividing a table's clauses between an index and the node above it.

use pgrx::pg_sys::QualCost;

use super::builder::PathBuilder;
use super::refusal::{Refusal, Result};
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::{Rel, RestrictInfo};
use crate::query::UnboundCondition;
use crate::query::spec::Filter;

#[derive(Clone, Default)]
pub struct SplitClauses {
    /// What the index evaluates. A condition that belongs to no clause must never need a recheck.
    pub conditions: Vec<UnboundCondition>,
    /// The clauses that the index evaluates.
    served: Vec<RestrictInfo>,
    /// Weaker forms of residual clauses, which the index evaluates to narrow the rows.
    implied: Vec<Expr>,
    /// The clauses that the node must check on each heap tuple.
    pub residual: Vec<RestrictInfo>,
    /// Why the first residual clause is not served.
    pub refusal: Option<Refusal>,
    /// How many rows the index is expected to find, false candidates included.
    pub rows: f64,
}

impl PathBuilder<'_> {
    /// Has the index evaluate as many of the table's clauses as it can. The others are residual.
    pub fn split(mut self, clauses: Vec<RestrictInfo>) -> Self {
        let index = self.index;
        let mut split = SplitClauses::default();
        let mut narrowing = Vec::new();
        for clause in clauses {
            let thresholds = self.translator.thresholds;
            // An argument that may fail is evaluated once a row meets the earlier conditions of the index.
            // If a residual clause is what hides that row, the error would reveal it.
            let may_reveal = !split.residual.is_empty() && index.safety().may_have_hidden_rows();
            let mut translate = |expr| -> Result<UnboundCondition> {
                Refusal::ROW_SECURITY.unless(index.safety().clause_in_index(clause))?;
                Ok(self.translator.condition_that(expr, !may_reveal)?)
            };
            match translate(clause.expr()) {
                Ok(condition) => {
                    // PostgreSQL has no statistics for scores, and would guess.
                    if self.translator.thresholds > thresholds {
                        self.measure(clause, &condition);
                    }
                    split.conditions.push(condition);
                    split.served.push(clause);
                }
                Err(refusal) => {
                    split.refusal.get_or_insert(refusal);
                    split.residual.push(clause);
                    // A row comparison implies a bound on its first member, which the index may have.
                    if let ExprKind::And(parts) = clause.expr().kind()
                        && let Ok(bound) = translate(parts[0])
                    {
                        split.conditions.push(bound);
                        split.implied.push(parts[0]);
                        narrowing.push(clause);
                    }
                }
            }
        }
        let condition = UnboundCondition::And(split.conditions.clone());
        let narrowing = [&split.served[..], &narrowing].concat();
        let selectivity = index.rel.selectivity(&narrowing, Some(index.opt));
        let share = self.candidates(&condition, selectivity);
        split.rows = (share * index.rel.info().tuples).max(1.0);
        self.clauses = split;
        self
    }

    /// The node's filter: all that the index evaluates of the clauses.
    ///
    /// A recheck includes the residual clauses where it may, in the order of a sequential scan. So a
    /// cheap clause still keeps a score that would overflow from being computed.
    pub fn filter(&mut self) -> Filter {
        let (table, safety) = (self.index.rel, self.index.safety());
        let SplitClauses { conditions, served, implied, residual, .. } = &self.clauses;
        let condition = UnboundCondition::And(conditions.clone());
        let mut rechecked = table.clauses();
        rechecked.retain(|clause| {
            let is_safe = || safety.clause_in_index(*clause) && safety.can_duplicate(clause.expr());
            served.contains(clause) || residual.contains(clause) && is_safe()
        });
        let shown: Vec<Expr> = served.iter().map(|it| it.expr()).chain(implied.clone()).collect();
        let recheck = self.recheck(conjunction(table, &rechecked));
        if !shown.is_empty() {
            self.show_once("Index Cond", table.planner().conjunction(shown));
        }
        Filter { condition, recheck }
    }

    /// Makes filters of the residual clauses, by memoizing what the index cannot compute. Each filter
    /// is applied after every clause that a sequential scan would test before it.
    pub fn later_filters(&mut self) -> Result<Vec<Filter>> {
        let table = self.index.rel;
        let residual = self.clauses.residual.clone();
        let mut filters = Vec::new();
        for (at, clause) in residual.iter().enumerate() {
            Refusal::ROW_SECURITY.unless(self.index.safety().clause_in_index(*clause))?;
            let condition = self.translator.condition(clause.expr())?;
            let mut so_far = table.clauses();
            so_far.retain(|it| self.clauses.served.contains(it) || residual[..=at].contains(it));
            filters.push(Filter { condition, recheck: self.recheck(conjunction(table, &so_far)) });
        }
        if !filters.is_empty() {
            self.show_once("Later Cond", conjunction(table, &residual));
        }
        Ok(filters)
    }

    /// What checking a row that the index has found costs.
    pub fn check_cost(&self) -> QualCost {
        let rechecked = self.clauses.served.iter().filter(|_| self.translator.is_lossy());
        let checked = self.clauses.residual.iter().chain(rechecked);
        self.index.rel.planner().cost_of(checked.map(|clause| clause.expr()))
    }
}

pub fn conjunction(table: Rel, clauses: &[RestrictInfo]) -> Expr {
    table.planner().conjunction(clauses.iter().map(|clause| clause.expr()))
}
