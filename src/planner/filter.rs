//! Dividing a table's clauses between an index and the node above it.

use bsi_core::schema::Encoding;
use pgrx::pg_sys;

use super::path::Offer;
use super::table::{Clause, Table, TableIndex};
use crate::pg::expr::Expr;
use crate::pg::list;
use crate::query::recipe::Filter;
use crate::query::{Test, Translator};

/// The share of rows that a signature is taken to let through wrongly, where it cannot be measured.
const FALSE_SIGNATURES: f64 = 0.02;

pub struct Pushed<'a> {
    pub translator: Translator<'a>,
    test: Test,
    pub served: Vec<Clause>,
    /// What the node must check on each heap tuple.
    pub residual: Vec<Clause>,
    /// How many rows the index is expected to find, false candidates included.
    pub rows: f64,
    table: Table,
}

impl<'a> Pushed<'a> {
    /// For a node that scans the table, above which the planner itself tests clauses without columns.
    pub fn of(index: &'a TableIndex) -> Self {
        Self::of_clauses(
            index,
            index.clauses().into_iter().filter(|clause| !clause.info().pseudoconstant),
        )
    }

    pub fn of_clauses(index: &'a TableIndex, clauses: impl IntoIterator<Item = Clause>) -> Self {
        let (table, mut translator) = (index.table, index.translator());
        let (mut tests, mut served, mut residual) = (Vec::new(), Vec::new(), Vec::new());
        for clause in clauses {
            let (thresholds, arguments) = (translator.thresholds, translator.arguments.len());
            let Some(test) =
                table.may_go_first(clause).then(|| translator.condition(clause.expr())).flatten()
            else {
                residual.push(clause);
                continue;
            };
            // PostgreSQL has no statistics for scores, and would guess.
            if translator.thresholds > thresholds
                && !table.is_measured(clause)
                && let Some(share) = index.sample(&translator, &test, arguments)
            {
                table.set_measured(clause, share);
            }
            tests.push(test);
            served.push(clause);
        }
        let test = Test::And(tests);
        let share =
            candidates(index, &translator, &test, table.selectivity_within(index.info, &served));
        Self {
            translator,
            test,
            served,
            residual,
            rows: (share * table.info().tuples).max(1.0),
            table,
        }
    }

    /// Adds the condition to a path, and returns what the executor needs to know of it.
    ///
    /// A row in doubt is checked against as many clauses as can be, in the order of a sequential
    /// scan, so that a cheap one still keeps a score that would overflow from being computed.
    pub fn add_to(&self, offer: &mut Offer) -> Filter {
        let is_safe =
            |clause: &&Clause| self.table.may_go_first(**clause) && clause.expr().is_repeatable();
        let mut recheck: Vec<Clause> = self.table.clauses();
        recheck.retain(|clause| {
            self.served.iter().chain(self.residual.iter().filter(is_safe)).any(|c| c.0 == clause.0)
        });
        recheck
            .sort_by(|a, b| a.info().eval_cost.per_tuple.total_cmp(&b.info().eval_cost.per_tuple));
        let source = offer.source(Expr::conjunction(recheck.iter().map(|clause| clause.expr())));
        if !self.served.is_empty() {
            let shown = match recheck.len() == self.served.len() {
                true => source,
                false => {
                    offer.source(Expr::conjunction(self.served.iter().map(|clause| clause.expr())))
                }
            };
            offer.show("Index Cond", shown, "");
        }
        offer.residual.clone_from(&self.residual);
        Filter { test: self.test.clone(), source }
    }

    /// What checking a row that the index has found costs.
    pub fn check_cost(&self, index: &TableIndex) -> pg_sys::QualCost {
        let rechecked = self.served.iter().filter(|_| index.is_lossy(&self.translator));
        self.table.cost_of(self.residual.iter().chain(rechecked).map(|clause| clause.expr()))
    }
}

/// The share of the table that an index yields for a test that `selectivity` of it meets.
pub fn candidates(
    index: &TableIndex,
    translator: &Translator,
    test: &Test,
    selectivity: f64,
) -> f64 {
    if !index.is_lossy(translator) {
        return selectivity;
    }
    let (schema, table) = (&index.index.schema, index.table.info());
    let guess = || {
        let wrongly =
            translator.reads.iter().map(|read| match &schema.columns[read.column].encoding {
                Encoding::Bins(bounds) => 1.0 / (bounds.len() + 1) as f64,
                Encoding::Signature { .. } => FALSE_SIGNATURES,
                _ => 0.0,
            });
        let per_page = (table.tuples / f64::from(table.pages).max(1.0)).max(1.0);
        let per_row = schema.pages_per_bit.map_or(1.0, |pages| f64::from(pages) * per_page);
        1.0 - (1.0 - (selectivity + wrongly.fold(0.0, f64::max)).min(1.0)).powf(per_row)
    };
    index.sample(translator, test, 0).unwrap_or_else(guess)
        * index.table.selectivity_within(index.info, &[])
}

impl Table {
    /// The selectivity of some clauses together with the predicate of an index.
    pub fn selectivity_within(self, index: &pg_sys::IndexOptInfo, clauses: &[Clause]) -> f64 {
        let (index, clauses) =
            (std::ptr::from_ref(index).cast_mut(), list::of(clauses.iter().map(|c| c.0)));
        let (relid, inner) = (self.info().relid as i32, pg_sys::JoinType::JOIN_INNER);
        // SAFETY: they belong to this planning, and the index is only read.
        unsafe {
            let clauses = pg_sys::add_predicate_to_index_quals(index, clauses);
            pg_sys::clauselist_selectivity(self.root, clauses, relid, inner, std::ptr::null_mut())
        }
    }

    /// A clause of one table has no use for its selectivity under an outer join, so that is where a
    /// measurement is noted.
    fn is_measured(self, clause: Clause) -> bool {
        clause.info().outer_selec == clause.info().norm_selec && clause.info().norm_selec >= 0.0
    }

    /// Puts a measured selectivity in place of the planner's guess, in the clause, the table, the
    /// paths that it has so far, and its parents.
    fn set_measured(self, clause: Clause, selectivity: f64) {
        // SAFETY: all belong to this planning, and no reference to them is held.
        unsafe {
            ((*clause.0).norm_selec, (*clause.0).outer_selec) = (selectivity, selectivity);
            let before = self.info().rows;
            let rows =
                pg_sys::clamp_row_est(self.info().tuples * self.selectivity(&self.clauses()));
            for paths in [self.info().pathlist, self.info().partial_pathlist] {
                for path in list::pointers::<pg_sys::Path>(paths)
                    .filter(|&path| (*path).param_info.is_null())
                {
                    (*path).rows = pg_sys::clamp_row_est((*path).rows * rows / before);
                }
            }
            let mut next = Some(self);
            while let Some(table) = next {
                (*table.rel).rows = pg_sys::clamp_row_est(table.info().rows + rows - before);
                let links = table.planning().append_rel_array;
                let link =
                    links.as_ref().and_then(|_| (*links.add(table.info().relid as usize)).as_ref());
                next = link.and_then(|link| Table::numbered(self.root, link.parent_relid as i32));
            }
        }
    }
}
