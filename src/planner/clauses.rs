//! Dividing a table's clauses between an index and the node above it.

use pgrx::pg_sys::QualCost;

use super::builder::PathBuilder;
use super::index::RelIndex;
use super::refusal::Refusal;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::{Rel, RestrictInfo};
use crate::query::spec::Filter;
use crate::query::{Translator, UnboundCondition};

#[derive(Clone)]
pub struct SplitClauses<'a> {
    index: &'a RelIndex<'a>,
    pub translator: Translator<'a>,
    conditions: Vec<UnboundCondition>,
    /// The clauses that the index evaluates.
    served: Vec<RestrictInfo>,
    /// Weaker forms of residual clauses, which the index evaluates to narrow the rows.
    implied: Vec<Expr>,
    /// What the node must check on each heap tuple.
    pub residual: Vec<RestrictInfo>,
    /// Why the first residual clause is not served.
    pub refusal: Option<Refusal>,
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
        let mut refusal = None;
        for clause in clauses {
            let thresholds = translator.thresholds;
            // A comparand that may fail is evaluated once a row meets the earlier conditions of the index.
            // If a residual clause is what hides that row, the error would reveal it.
            let may_reveal = !residual.is_empty() && index.safety().may_have_hidden_rows();
            let mut translate = |expr| -> Result<UnboundCondition, Refusal> {
                Refusal::ROW_SECURITY.unless(index.safety().clause_in_index(clause))?;
                Ok(match may_reveal {
                    true => translator.infallible_condition(expr)?,
                    false => translator.condition(expr)?,
                })
            };
            let Ok(condition) = translate(clause.expr()).map_err(|why| refusal.get_or_insert(why))
            else {
                residual.push(clause);
                // A row comparison implies a bound on its first member, which the index may have.
                if let ExprKind::And(parts) = clause.expr().kind()
                    && let Ok(bound) = translate(parts[0])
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
        Self { index, translator, conditions, served, implied, residual, refusal, rows }
    }

    /// Adds a condition that never needs a recheck.
    pub fn narrow(&mut self, condition: UnboundCondition) {
        self.conditions.push(condition);
    }

    /// Makes filters of the residual clauses, by memoizing what the index cannot compute. Each filter
    /// is applied after every clause that a sequential scan would test before it.
    pub fn take_residual(&mut self, builder: &mut PathBuilder) -> Result<Vec<Filter>, Refusal> {
        let mut filters = Vec::new();
        for (at, clause) in self.residual.iter().enumerate() {
            Refusal::ROW_SECURITY.unless(self.index.safety().clause_in_index(*clause))?;
            let condition =
                self.translator.memoizing(true, |this| this.condition(clause.expr()))?;
            let mut so_far = self.index.rel.clauses();
            so_far.retain(|clause| {
                self.served.contains(clause) || self.residual[..=at].contains(clause)
            });
            let recheck = builder.recheck(conjunction(self.index.rel, &so_far));
            filters.push(Filter { condition, recheck });
        }
        if !filters.is_empty() {
            builder.show_once("Later Cond", conjunction(self.index.rel, &self.residual));
        }
        builder.residual.clear();
        Ok(filters)
    }

    /// Adds the condition to a path, and returns what the executor needs to know of it.
    ///
    /// A recheck includes the residual clauses where it may, in the order of a sequential scan. So a
    /// cheap clause still keeps a score that would overflow from being computed.
    pub fn add_to(&self, builder: &mut PathBuilder) -> Filter {
        let safety = self.index.safety();
        let mut recheck = self.index.rel.clauses();
        recheck.retain(|clause| {
            let is_safe = || safety.clause_in_index(*clause) && safety.can_duplicate(clause.expr());
            self.served.contains(clause) || self.residual.contains(clause) && is_safe()
        });
        let recheck = builder.recheck(conjunction(self.index.rel, &recheck));
        let served = self.served.iter().map(|clause| clause.expr());
        let shown: Vec<Expr> = served.chain(self.implied.iter().copied()).collect();
        if !shown.is_empty() {
            builder.show_once("Index Cond", self.index.rel.planner.conjunction(shown));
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

pub fn conjunction(table: Rel, clauses: &[RestrictInfo]) -> Expr {
    table.planner.conjunction(clauses.iter().map(|clause| clause.expr()))
}
