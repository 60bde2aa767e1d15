//! BSI Multiset: set operations over selections of one table, as arithmetic on its index.
//!
//! The path keeps the plan that it replaces as a child, which is never run. That is what puts the
//! selections' tables in the range table, where the executor locks them and checks privileges.

use std::ptr::null_mut;

use bsi_core::slices::Order;
use pgrx::pg_sys::{self, CustomPath, Path};

use super::cost::Cost;
use super::grouping::Grouping;
use super::measures::Call;
use super::path::{Offer, Placement};
use super::selections::Selections;
use super::table::Table;
use super::top_k::{SortKey, later_passes};
use crate::pg::expr::{Expr, Shape};
use crate::pg::{compat, list};
use crate::query::recipe::{Multiset, NodeRecipe, Yields};

/// `count(*)` over a multiset: in all, or for each key as in Queries 1.1 and 1.2 of Rinfret et al.
pub fn offer_grouped<'a>(
    input: Table,
    grouping: impl FnOnce() -> Option<Grouping<'a>>,
) -> Option<()> {
    let grouping = grouping().filter(|grouping| grouping.output.query().groupingSets.is_null())?;
    let (&[count], [] | [_]) = (&grouping.calls[..], &grouping.keys[..]) else { return None };
    let Shape::Aggregate(call) = count.shape() else { return None };
    Call::of(call)
        .filter(|call| call.function == pg_sys::F_COUNT_.into() && call.filter.is_none())?;

    let (key, mut selections) = (grouping.keys.first().map(|key| key.expr), Selections::default());
    let multiplicity = selections.multiplicity(input, key, 0).filter(|_| selections.count > 1)?;
    let (output, replaced) = (grouping.output, input.info().cheapest_total_path);
    let plan = Plan {
        selections,
        multiplicity,
        output,
        columns: grouping.columns().collect(),
        having: grouping.having.clone(),
        replaced,
    };
    if key.is_none() {
        plan.paths(1.0, &[]).into_iter().for_each(|path| output.add_rival_path(path));
        return Some(());
    }
    let rows = (input.info().rows.min(plan.selections.first?.info().tuples)
        * grouping.having_selectivity())
    .max(1.0);
    for path in plan.paths(rows, &[]) {
        // PostgreSQL has no statistics on a column of a set operation, and guesses 200 groups.
        output.expect_rows(rows);
        output.add_path(path);
    }

    let mut order = SortKey::leading(output, output.planning().sort_pathkeys);
    order.truncate(if order.get(1).is_some_and(|then| then.is_usual && Some(then.expr) == key) {
        2
    } else {
        1
    });
    order.first().filter(|first| {
        first.is_usual && first.order == Order::Descending && first.expr == count
    })?;
    plan.paths(rows, &order).into_iter().for_each(|path| output.add_path(path));
    Some(())
}

/// The keys of a multiset, if `output` is the result of a whole tree of set operations.
pub fn offer_keys(output: Table) -> Option<()> {
    let (query, mut selections) = (output.query(), Selections::default());
    // SAFETY: all belong to this planning, and each list holds what it is read as.
    unsafe {
        let entries = list::pointers::<pg_sys::RangeTblEntry>(query.rtable);
        let leaves =
            entries.filter(|&entry| (*entry).rtekind == pg_sys::RTEKind::RTE_SUBQUERY).count();
        if query.setOperations.is_null()
            || pg_sys::bms_num_members(output.info().relids) as usize != leaves
        {
            return None;
        }
        let multiplicity = selections.set_operation(output.root, query.setOperations, 0)?;
        let paths = list::pointers::<Path>(output.info().pathlist);
        let replaced = paths.min_by(|a, b| (**a).total_cost.total_cmp(&(**b).total_cost))?;

        // The relation's own columns belong to no table, so EXPLAIN can name them only through an
        // Append. Before version 18 there is a second one, which says which side a row came from.
        let key =
            Expr::new((*list::pointers::<pg_sys::TargetEntry>(query.targetList).next()?).expr);
        let target = pg_sys::create_empty_pathtarget();
        for column in
            [key, Expr::integer(0)].iter().take(Expr::all((*output.info().reltarget).exprs).len())
        {
            pg_sys::add_column_to_pathtarget(target, column.as_ptr().cast(), 0);
        }
        let plan = Plan {
            selections,
            multiplicity,
            output,
            columns: vec![key],
            having: Vec::new(),
            replaced,
        };
        let paths = plan.paths((*replaced).rows, &[]).into_iter();
        let path = &mut (*paths
            .min_by(|a, b| (**a).path.total_cost.total_cmp(&(**b).path.total_cost))?)
        .path;
        if path.total_cost < (*replaced).total_cost || compat::is_disabled(&*replaced) {
            path.pathtarget = pg_sys::set_pathtarget_cost_width(output.root, target);
            // `add_path` would free the path that this one holds.
            (*output.rel).pathlist = null_mut();
            output.add_path(output.append(vec![std::ptr::from_mut(path)]));
        }
    }
    Some(())
}

struct Plan {
    selections: Selections,
    multiplicity: Expr,
    output: Table,
    /// The key, the count, or both.
    columns: Vec<Expr>,
    having: Vec<Expr>,
    replaced: *mut Path,
}

impl Plan {
    /// A path for each index that serves the selections, in the given order if there is one.
    fn paths(&self, rows: f64, order: &[SortKey]) -> Vec<*mut CustomPath> {
        let mut paths = Vec::new();
        let Some(table) = self.selections.first else { return paths };
        table.for_each_index(|index| {
            let (mut offer, mut translator) = (Offer::default(), index.translator());
            // The predicate of a partial index is known to hold of the first selection only.
            let Some(number) =
                translator.score(self.multiplicity).filter(|_| index.info.indpred.is_null())
            else {
                return;
            };
            let multiplicity = (number, offer.source(self.multiplicity));
            offer.show("Multiplicity", multiplicity.1, "");
            let is_size = matches!(self.columns[0].shape(), Shape::Aggregate(_));
            let key = self.selections.key.filter(|_| !is_size).map_or((None, 0), |key| {
                let column = translator.ordered(key).and_then(|number| number.column());
                (
                    column.filter(|&column| !index.index.column(column).may_round()),
                    offer.source(key),
                )
            });

            let (pass, found) =
                (index.pass(&translator) * 2.0, self.selections.rows.min(table.info().tuples));
            let visits = if is_size || key.0.is_some() {
                table.check_visibility(found)
            } else {
                table.fetch_in_order(found)
            };
            let order = &order[..order.len().min(1 + usize::from(key.0.is_some()))];
            let (yields, startup, run) = match (order, self.columns.len()) {
                ([], _) if is_size => (Yields::Size, pass + visits, Cost::default()),
                ([], 1) => (Yields::Keys, pass, visits),
                ([], _) => (Yields::Counts, pass, visits),
                ([_, rest @ ..], _) => {
                    let yields = Yields::Ranking {
                        then: rest.first().map(|key| key.order),
                        limit: self.output.expected_limit(),
                    };
                    (yields, pass, later_passes(pass, found) + table.fetch_at_random(found))
                }
            };
            (offer.columns, offer.having) = (self.columns.clone(), self.having.clone());
            let at = Placement::of(
                self.output,
                rows,
                startup.total(),
                (run + Cost::tuples(rows)).total(),
            );
            let path = offer.finish(
                index,
                &translator,
                NodeRecipe::Multiset(Multiset { multiplicity, key, yields }),
                at,
            );
            // SAFETY: the path was just made; the one that it replaces is the planner's.
            unsafe {
                (*path).path.pathkeys = list::of(order.iter().map(|key| key.pathkey));
                (*path).path.parallel_safe &= (*self.replaced).parallel_safe;
                (*path).custom_paths = list::of([self.replaced]);
            }
            paths.push(path);
        });
        paths
    }
}
