//! BSI Multiset: set operations over selections of one table, as arithmetic on its index.
//!
//! The path keeps the plan that it replaces as its fallback. That is also what puts the
//! selections' tables in the range table, where the executor locks them and checks privileges.

mod selections;

use bsi_core::slices::Order;
use pgrx::pg_sys;

use super::aggregate::grouping::Grouping;
use super::builder::{PathBuilder, as_rival, fallback, placement};
use super::index::RelIndex;
use super::order::{SortKey, expected_limit};
use super::refusal::{Refusal, Result};
use super::{cost, explain};
use crate::pg::nodes::expr::{Expr, ExprKind};
use crate::pg::planner::{Aggref, Path, PathTarget, Rel};
use crate::query::spec::{MultisetSpec, NodeKind, NodeSpec, Yields};
use selections::Selections;

const NODE: NodeKind = NodeKind::Multiset;

/// `count(*)` over a multiset: in all, or for each key as in Queries 1.1 and 1.2 of Rinfret et al.
pub fn grouped_paths(input: Rel, grouping: impl FnOnce() -> Result<Grouping>) -> Vec<Path> {
    let paths = grouping().and_then(|grouping| try_grouped_paths(input, &grouping));
    explain::of_level(NODE, input.planner(), paths)
}

fn try_grouped_paths(input: Rel, grouping: &Grouping) -> Result<Vec<Path>> {
    let (&[count], [] | [_]) = (&grouping.calls[..], &grouping.keys[..]) else {
        return Err(Refusal::NOT_A_COUNT);
    };
    let is_count = |call: Aggref| call.function == pg_sys::F_COUNT_.into() && call.filter.is_none();
    let has_one_set = input.planner().query().groupingSets.is_null();
    Refusal::NOT_A_COUNT.unless(has_one_set && Aggref::of(count).is_some_and(is_count))?;

    let output = grouping.output;
    let key = grouping.keys.first().map(|key| key.expr);
    let mut multiset = Multiset::new(output, |all| all.multiplicity(input, key, 0))?;
    Refusal::NOT_SELECTIONS.unless(multiset.selections.count > 1)?;
    multiset.columns = grouping.columns().collect();
    multiset.having.clone_from(&grouping.having);
    if key.is_none() {
        return Ok(multiset
            .paths(1.0, &[])
            .into_iter()
            .map(|path| as_rival(output, path))
            .collect());
    }
    let keys = input.info().rows.min(multiset.table.info().tuples);
    let rows = (keys * grouping.having_selectivity()).max(1.0);
    let mut paths = multiset.paths(rows, &[]);
    if !paths.is_empty() {
        // PostgreSQL has no statistics on a column of a set operation, and guesses 200 groups.
        output.paths().into_iter().for_each(|other| other.set_rows(rows));
    }

    // ORDER BY count(*) DESC, and perhaps then by the key, is a ranking.
    let mut order = SortKey::leading(output, output.planner().sort_pathkeys()).unwrap_or_default();
    let then_by_key = order.get(1).is_some_and(|then| then.is_usual && Some(then.expr) == key);
    order.truncate(1 + usize::from(then_by_key));
    let is_by_count =
        |first: &SortKey| first.is_usual && first.order == Order::Descending && first.expr == count;
    if order.first().is_some_and(is_by_count) {
        paths.extend(multiset.paths(rows, &order));
    }
    Ok(paths)
}

/// The keys of a multiset, if `output` is the result of a whole tree of set operations.
pub fn key_paths(output: Rel) -> Vec<Path> {
    let planner = output.planner();
    let is_whole =
        output.member_count() == planner.subquery_count() && !planner.info().hasRecursion;
    let Some(tree) = planner.set_operations().filter(|_| is_whole) else { return Vec::new() };
    let paths =
        Multiset::new(output, |all| all.set_operation(planner, tree, 0)).map(|mut multiset| {
            let key = planner.select_list()[0];
            multiset.columns = vec![key];
            // The relation's own columns belong to no table, so EXPLAIN can name them only through an
            // Append. Before version 18 there is a second column, which says which side a row came from.
            let columns = [key, planner.integer(0)].into_iter().take(output.target().exprs().len());
            let target = PathTarget::new(planner, columns.map(|column| (column, 0)));
            let paths = multiset.paths(multiset.replaced.info().rows, &[]).into_iter();
            paths
                .inspect(|path| path.set_target(target))
                .map(|path| output.append([path]))
                .collect()
        });
    let paths = explain::of_level(NODE, planner, paths);
    // PostgreSQL prices the first row of a hashed set operation as if it came before the input is read.
    let cheapest = Path::cheapest(paths.iter().copied().chain(output.paths()));
    if paths.iter().any(|&path| Some(path) == cheapest) {
        output.paths().into_iter().for_each(Path::set_blocking);
    }
    paths
}

/// A set operation that has been rewritten as a score.
struct Multiset {
    selections: Selections,
    table: Rel,
    /// How often each row of the table occurs.
    multiplicity: Expr,
    output: Rel,
    /// The key, the count, or both.
    columns: Vec<Expr>,
    having: Vec<Expr>,
    replaced: Path,
}

impl Multiset {
    /// Has `recognise` collect the selections and return the multiplicity. There are no columns yet.
    fn new(output: Rel, recognise: impl FnOnce(&mut Selections) -> Option<Expr>) -> Result<Self> {
        let mut selections = Selections::default();
        let found = recognise(&mut selections).zip(selections.first);
        let (multiplicity, table) =
            found.ok_or(selections.refusal.unwrap_or(Refusal::NOT_SELECTIONS))?;
        let replaced = fallback(output)?;
        let (columns, having) = Default::default();
        Ok(Self { selections, table, multiplicity, output, columns, having, replaced })
    }

    /// A path for each index that serves the selections, in the given order if there is one.
    fn paths(&self, rows: f64, order: &[SortKey]) -> Vec<Path> {
        RelIndex::paths(self.table, &[NODE], Ok(()), |index| {
            let outcome = self.path(index, rows, order).map(|path| vec![path]);
            explain::of_index(NODE, index, self.output, || vec![self.multiplicity], outcome)
        })
    }

    fn path(&self, index: &RelIndex, rows: f64, order: &[SortKey]) -> Result<Path> {
        index.safety().check_rebuilt_values()?;
        // The predicate of a partial index is known to hold of the first selection only.
        Refusal::PARTIAL_INDEX.unless(index.opt.info().indpred.is_null())?;
        let mut builder = PathBuilder::new(index);
        let score = builder.translator.score(self.multiplicity)?;
        let multiplicity = (score, builder.recheck(self.multiplicity));
        builder.show("Multiplicity", multiplicity.1, "");
        let is_size = matches!(self.columns[0].kind(), ExprKind::Aggregate);
        let key = self.selections.key.filter(|_| !is_size).map_or((None, multiplicity.1), |key| {
            let column =
                builder.translator.exactly_ordered(key).ok().and_then(|number| number.column());
            (column, builder.recheck(key))
        });

        let order = &order[..order.len().min(1 + usize::from(key.0.is_some()))];
        let yields = match (order, self.columns.len()) {
            ([], _) if is_size => Yields::Size,
            ([], 1) => Yields::Keys,
            ([], _) => Yields::Counts,
            ([_, rest @ ..], _) => Yields::Ranking {
                then: rest.first().map(|key| key.order),
                limit: expected_limit(self.output.planner()),
            },
        };
        let node = MultisetSpec { multiplicity, key, yields };
        let found = self.selections.rows.min(index.rel.info().tuples);
        let cost = cost::multiset(&builder, &node, found, rows);
        let mut at = placement(self.output, self.output.target(), rows, cost);
        at.order = order.iter().map(|key| key.pathkey).collect();
        builder.columns.clone_from(&self.columns);
        builder.having.clone_from(&self.having);
        builder.needs_unique_key = self.selections.key.is_some();
        builder.fallback = Some(match order {
            [] => self.replaced,
            _ => self.output.sort(self.replaced, &at.order, -1.0),
        });
        Ok(builder.finish(NodeSpec::Multiset(node), at))
    }
}
