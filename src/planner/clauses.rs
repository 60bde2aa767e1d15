//! Dividing a table's clauses between an index and the node above it.

use pgrx::pg_sys::QualCost;

use super::builder::PathBuilder;
use super::index::RelIndex;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::RestrictInfo;
use crate::query::spec::Filter;
use crate::query::{Translator, UnboundCondition};

#[derive(Clone)]
pub struct SplitClauses<'a> {
    index: &'a RelIndex<'a>,
    pub translator: Translator<'a>,
    conditions: Vec<UnboundCondition>,
    served: Vec<RestrictInfo>,
    /// What the index checks of the residual clauses, which imply it.
    implied: Vec<Expr>,
    /// What the node must check on each heap tuple.
    pub residual: Vec<RestrictInfo>,
    /// How many rows the index is expected to find, false candidates included.
    pub rows: f64,
}

impl<'a> SplitClauses<'a> {
    /// For a node that scans the table, above which the planner itself tests clauses without columns.
    pub fn for_scan(index: &'a RelIndex) -> Self {
        let mut clauses = index.opt.clauses();
        clauses.retain(|clause| !clause.info().pseudoconstant);
        Self::new(index, clauses)
    }

    pub fn new(index: &'a RelIndex, clauses: Vec<RestrictInfo>) -> Self {
        let mut translator = index.translator();
        let mut conditions = Vec::new();
        let (mut served, mut residual) = (Vec::new(), Vec::new());
        let (mut implied, mut narrowing) = (Vec::new(), Vec::new());
        for clause in clauses {
            let thresholds = translator.thresholds;
            // A comparand that may fail is evaluated once a row meets the conditions that the index has before
            // it. If one of the others is what hides that row, the error would reveal it.
            let may_reveal = !residual.is_empty() && index.safety().may_have_hidden_rows();
            let is_allowed = index.safety().clause_in_index(clause);
            let mut translate = |expr| match may_reveal {
                true => translator.infallible_condition(expr),
                false => translator.condition(expr),
            };
            let Some(condition) = is_allowed.then(|| translate(clause.expr())).flatten() else {
                residual.push(clause);
                // A comparison of rows, of which the index has the first member.
                if let ExprKind::And(parts) = clause.expr().kind()
                    && is_allowed
                    && let Some(bound) = translate(parts[0])
                {
                    conditions.push(bound);
                    implied.push(parts[0]);
                    narrowing.push(clause);
                }
                continue;
            };
            // PostgreSQL has no statistics for scores, and would guess.
            if translator.thresholds > thresholds {
                index.measure(clause, &translator, &condition);
            }
            conditions.push(condition);
            served.push(clause);
        }
        let condition = UnboundCondition::And(conditions.clone());
        let selectivity =
            index.rel.selectivity(&[&served[..], &narrowing].concat(), Some(index.opt));
        let share = index.candidates(&translator, &condition, selectivity);
        let rows = (share * index.rel.info().tuples).max(1.0);
        Self { index, translator, conditions, served, implied, residual, rows }
    }

    /// Adds a condition that is never in doubt.
    pub fn narrow(&mut self, condition: UnboundCondition) {
        self.conditions.push(condition);
    }

    /// Takes on the residual clauses too, if PostgreSQL can evaluate what the index cannot once for each
    /// value. Each comes after all that a scan would test before it.
    pub fn take_residual(&mut self, builder: &mut PathBuilder) -> Option<Vec<Filter>> {
        let mut filters = Vec::new();
        for (at, clause) in self.residual.iter().enumerate() {
            self.index.safety().clause_in_index(*clause).then_some(())?;
            let condition = self
                .translator
                .memoizing(true, |translator| translator.condition(clause.expr()))?;
            let mut so_far = self.index.rel.clauses();
            so_far.retain(|clause| {
                self.served.contains(clause) || self.residual[..=at].contains(clause)
            });
            filters.push(Filter { condition, recheck: builder.recheck(conjunction(&so_far)) });
        }
        if !filters.is_empty() {
            builder.show_once("Later Cond", conjunction(&self.residual));
        }
        builder.residual.clear();
        Some(filters)
    }

    /// Adds the condition to a path, and returns what the executor needs to know of it.
    ///
    /// A row in doubt is checked against as many clauses as can be, in the order of a sequential
    /// scan, so that a cheap one still keeps a score that would overflow from being computed.
    pub fn add_to(&self, builder: &mut PathBuilder) -> Filter {
        let safety = self.index.safety();
        let mut recheck = self.index.rel.clauses();
        recheck.retain(|clause| {
            let is_safe = || safety.clause_in_index(*clause) && safety.can_duplicate(clause.expr());
            self.served.contains(clause) || self.residual.contains(clause) && is_safe()
        });
        let recheck = builder.recheck(conjunction(&recheck));
        let shown: Vec<Expr> = self
            .served
            .iter()
            .map(|clause| clause.expr())
            .chain(self.implied.iter().copied())
            .collect();
        if !shown.is_empty() {
            builder.show_once("Index Cond", Expr::conjunction(shown));
        }
        builder.residual.clone_from(&self.residual);
        Filter { condition: UnboundCondition::And(self.conditions.clone()), recheck }
    }

    /// What checking a row that the index has found costs.
    pub fn check_cost(&self) -> QualCost {
        let rechecked = self.served.iter().filter(|_| self.translator.is_lossy());
        let checked = self.residual.iter().chain(rechecked);
        self.index.rel.planner.cost_of(checked.map(|clause| clause.expr()))
    }
}

pub fn conjunction(clauses: &[RestrictInfo]) -> Expr {
    Expr::conjunction(clauses.iter().map(|clause| clause.expr()))
}
