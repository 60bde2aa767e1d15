//! Dividing a table's clauses between an index and the node above it.

use pgrx::pg_sys::QualCost;

use super::index::RelIndex;
use super::offer::Offer;
use crate::pg::expr::Expr;
use crate::pg::planner::RestrictInfo;
use crate::query::recipe::Filter;
use crate::query::{OpenCondition, Translator};

pub struct Pushed<'a> {
    index: &'a RelIndex<'a>,
    pub translator: Translator<'a>,
    condition: OpenCondition,
    served: Vec<RestrictInfo>,
    /// What the node must check on each heap tuple.
    pub residual: Vec<RestrictInfo>,
    /// How many rows the index is expected to find, false candidates included.
    pub rows: f64,
}

impl<'a> Pushed<'a> {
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
        for clause in clauses {
            let thresholds = translator.thresholds;
            let is_allowed = index.gate().clause_in_index(clause);
            let Some(condition) = is_allowed.then(|| translator.condition(clause.expr())).flatten()
            else {
                residual.push(clause);
                continue;
            };
            // PostgreSQL has no statistics for scores, and would guess.
            if translator.thresholds > thresholds {
                index.measure(clause, &translator, &condition);
            }
            conditions.push(condition);
            served.push(clause);
        }
        let condition = OpenCondition::And(conditions);
        let selectivity = index.rel.selectivity(&served, Some(index.opt));
        let share = index.candidates(&translator, &condition, selectivity);
        let rows = (share * index.rel.info().tuples).max(1.0);
        Self { index, translator, condition, served, residual, rows }
    }

    /// Adds the condition to a path, and returns what the executor needs to know of it.
    ///
    /// A row in doubt is checked against as many clauses as can be, in the order of a sequential
    /// scan, so that a cheap one still keeps a score that would overflow from being computed.
    pub fn add_to(&self, offer: &mut Offer) -> Filter {
        let gate = self.index.gate();
        let mut recheck = self.index.rel.clauses();
        recheck.retain(|clause| {
            let is_safe = || gate.clause_in_index(*clause) && gate.apart(clause.expr());
            self.served.contains(clause) || self.residual.contains(clause) && is_safe()
        });
        let source = offer.source(conjunction(&recheck));
        if !self.served.is_empty() {
            let is_same = recheck.len() == self.served.len();
            let shown = if is_same { source } else { offer.source(conjunction(&self.served)) };
            offer.show("Index Cond", shown, "");
        }
        offer.residual.clone_from(&self.residual);
        Filter { condition: self.condition.clone(), source }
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
