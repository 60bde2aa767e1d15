//! BSI Multiset: set operations over selections of one table, as arithmetic on its index.
//!
//! The path keeps the plan that it replaces as its fallback. That is also what puts the
//! selections' tables in the range table, where the executor locks them and checks privileges.

mod selections;

use bsi_core::slices::Order;
use pgrx::pg_sys;

use super::aggregate::grouping::Grouping;
use super::builder::{PathBuilder, add_rival_path, fallback, placement};
use super::cost;
use super::index::RelIndex;
use super::order::{SortKey, expected_limit};
use super::safety::PushdownSafety;
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::{Aggref, Path, PathTarget, Rel};
use crate::query::spec::{MultisetSpec, NodeSpec, Yields};
use selections::Selections;

/// `count(*)` over a multiset: in all, or for each key as in Queries 1.1 and 1.2 of Rinfret et al.
pub fn add_grouped_paths(input: Rel, grouping: impl FnOnce() -> Option<Grouping>) -> Option<()> {
    let grouping = grouping().filter(|_| input.planner.query().groupingSets.is_null())?;
    let (&[count], [] | [_]) = (&grouping.calls[..], &grouping.keys[..]) else { return None };
    Aggref::of(count)
        .filter(|call| call.function == pg_sys::F_COUNT_.into() && call.filter.is_none())?;

    let key = grouping.keys.first().map(|key| key.expr);
    let mut selections = Selections::default();
    let multiplicity = selections.multiplicity(input, key, 0).filter(|_| selections.count > 1)?;
    let output = grouping.output;
    let plan = Plan {
        selections,
        multiplicity,
        output,
        columns: grouping.columns().collect(),
        having: grouping.having.clone(),
        replaced: fallback(output)?,
    };
    if key.is_none() {
        plan.paths(1.0, &[]).into_iter().for_each(|path| add_rival_path(output, path));
        return Some(());
    }
    let keys = input.info().rows.min(plan.selections.first?.info().tuples);
    let rows = (keys * grouping.having_selectivity()).max(1.0);
    for path in plan.paths(rows, &[]) {
        // PostgreSQL has no statistics on a column of a set operation, and guesses 200 groups.
        output.paths().into_iter().for_each(|other| other.set_rows(rows));
        output.add_path(path);
    }

    let mut order = SortKey::leading(output, output.planner.sort_pathkeys());
    let then_by_key = order.get(1).is_some_and(|then| then.is_usual && Some(then.expr) == key);
    order.truncate(1 + usize::from(then_by_key));
    order.first().filter(|first| {
        first.is_usual && first.order == Order::Descending && first.expr == count
    })?;
    plan.paths(rows, &order).into_iter().for_each(|path| output.add_path(path));
    Some(())
}

/// The keys of a multiset, if `output` is the result of a whole tree of set operations.
pub fn add_key_paths(output: Rel) -> Option<()> {
    let planner = output.planner;
    let tree =
        planner.set_operations().filter(|_| output.member_count() == planner.subquery_count())?;
    let mut selections = Selections::default();
    let multiplicity = selections.set_operation(planner, tree, 0)?;
    let replaced = Path::cheapest(output.paths())?;
    let key = *planner.select_list().first()?;
    let plan =
        Plan { selections, multiplicity, output, columns: vec![key], having: Vec::new(), replaced };
    let path = Path::cheapest(plan.paths(replaced.info().rows, &[]))?;
    if path.info().total_cost < replaced.info().total_cost || replaced.is_disabled() {
        // The relation's own columns belong to no table, so EXPLAIN can name them only through an
        // Append. Before version 18 there is a second one, which says which side a row came from.
        let columns = [key, Expr::integer(0)].into_iter().take(output.target().exprs().len());
        path.set_target(PathTarget::new(planner, columns.map(|column| (column, 0))));
        // `add_path` would free the path that this one holds.
        output.clear_paths();
        output.add_path(output.append([path]));
    }
    Some(())
}

struct Plan {
    selections: Selections,
    multiplicity: Expr,
    output: Rel,
    /// The key, the count, or both.
    columns: Vec<Expr>,
    having: Vec<Expr>,
    replaced: Path,
}

impl Plan {
    /// A path for each index that serves the selections, in the given order if there is one.
    fn paths(&self, rows: f64, order: &[SortKey]) -> Vec<Path> {
        let mut paths = Vec::new();
        if let Some(table) = self.selections.first {
            RelIndex::for_each(table, |index| paths.extend(self.path(index, rows, order)));
        }
        paths
    }

    fn path(&self, index: &RelIndex, rows: f64, order: &[SortKey]) -> Option<Path> {
        (index.safety().admits_rebuilt_values() && PushdownSafety(self.output).admits_fallback())
            .then_some(())?;
        let mut translator = index.translator();
        // The predicate of a partial index is known to hold of the first selection only.
        let score =
            translator.score(self.multiplicity).filter(|_| index.opt.info().indpred.is_null())?;
        let mut builder = PathBuilder::default();
        let multiplicity = (score, builder.recheck(self.multiplicity));
        builder.show("Multiplicity", multiplicity.1, "");
        let is_size = matches!(self.columns[0].kind(), ExprKind::Aggregate);
        let key = self.selections.key.filter(|_| !is_size).map_or((None, multiplicity.1), |key| {
            let column = translator.ordered(key).and_then(|score| score.column());
            (column.filter(|&column| !index.index.column(column).may_round()), builder.recheck(key))
        });

        let order = &order[..order.len().min(1 + usize::from(key.0.is_some()))];
        let yields = match (order, self.columns.len()) {
            ([], _) if is_size => Yields::Size,
            ([], 1) => Yields::Keys,
            ([], _) => Yields::Counts,
            ([_, rest @ ..], _) => Yields::Ranking {
                then: rest.first().map(|key| key.order),
                limit: expected_limit(self.output.planner),
            },
        };
        let node = MultisetSpec { multiplicity, key, yields };
        let found = self.selections.rows.min(index.rel.info().tuples);
        let mut at =
            placement(self.output, rows, cost::multiset(index, &translator, &node, found, rows));
        at.order = order.iter().map(|key| key.pathkey).collect();
        builder.columns.clone_from(&self.columns);
        builder.having.clone_from(&self.having);
        builder.needs_unique_key = self.selections.key.is_some();
        builder.fallback = Some(match order {
            [] => self.replaced,
            _ => self.output.sort(self.replaced, &at.order),
        });
        Some(builder.finish(index, &translator, NodeSpec::Multiset(node), at))
    }
}
