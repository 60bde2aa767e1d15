//! The costs of the nodes that yield rows.

use bsi_core::eval::Ranking;

use super::heap::{check_visibility, fetch_at_random, fetch_in_order, fetch_in_sweeps};
use super::index::{pass, read_values};
use super::{Cost, PathCost};
use crate::planner::builder::PathBuilder;
use crate::planner::order::SortKey;
use crate::query::spec::{IndexOnlySpec, MultisetSpec, Ranked, Yields};
use crate::settings;

/// How many rows of a ranking by a score are each taken to be on a page of their own.
const FIRST_ROWS: f64 = 10.0;

/// How many passes a ranking takes before its batches have their full size.
const GROWING_PASSES: f64 = 3.0;

/// In operator calls: comparing two rows by their scores, and comparing them by keys from the heap.
const RANK_COMPARISON: f64 = 0.25;
const KEY_COMPARISON: f64 = 2.0;

/// In operator calls: a comparison in the sort that a ranking changes over to if it is followed far.
/// That sort takes 1.5 times as long as PostgreSQL's, whose comparison is priced at two.
const SORTED_ROW: f64 = 3.0;

/// A ranking whose key costs so many operator calls is priced without that sort. postgres_fdw asks a
/// shard for the cost of all its rows in order, and merges the shards' rankings only if the ranking is
/// the shard's cheapest plan for that.
const COSTLY_KEY: f64 = 5.0;

/// In operator calls: making a row from the index, and each of its values.
const DECODED_ROW: f64 = 2.0;
const DECODED_VALUE: f64 = 0.6;

/// In operator calls: making a row that goes into a join. PostgreSQL underprices hashing a row, which the
/// price of heap pages usually hides. With no pages to pay for, it would hash a whole table where a few
/// probes of a B-tree are faster.
const JOINED_ROW: f64 = 7.0;

/// Adding up the selections of a multiset costs as much as so many passes for their conditions.
const MULTISET_PASSES: f64 = 2.0;

pub fn scan(builder: &PathBuilder) -> PathCost {
    let PathBuilder { index, clauses, .. } = builder;
    let check = builder.check_cost();
    let run = fetch_in_order(index.rel, clauses.rows) + Cost::cpu(check.per_tuple * clauses.rows);
    // Rows come a segment at a time, so the first need only part of the index.
    let pass = pass(builder).total();
    let first = pass / index.segments().max(1.0).sqrt();
    PathCost { startup: first + check.startup, run: pass - first + run.total() }
}

/// A scan that makes its rows from some columns, shared with so many workers.
pub fn decode(builder: &PathBuilder, node: &IndexOnlySpec, workers: i32) -> PathCost {
    let PathBuilder { index, translator, .. } = builder;
    let (rows, check) = (builder.clauses.rows, builder.check_cost());
    let visits = if translator.is_lossy() { fetch_in_order } else { check_visibility };
    let values = node.columns.iter().map(|column| read_values(index, column.0));
    let pass = values.fold(pass(builder), |sum, more| sum + more);
    let row = if index.rel.planner().only_rel().is_some() { DECODED_ROW } else { JOINED_ROW };
    let per_row = Cost::operators(row + DECODED_VALUE * node.columns.len() as f64)
        + Cost::cpu(check.per_tuple);
    let first = pass.total() / index.segments().max(1.0).sqrt();
    let all = pass + visits(index.rel, rows) + per_row * rows;
    PathCost { startup: first + check.startup, run: (all.shared(workers) - first).max(0.0) }
}

/// A ranking by `keys`, of which the index resolves the first, `ranked`.
pub fn top_k(builder: &PathBuilder, keys: &[SortKey], ranked: &[Ranked]) -> PathCost {
    let table = builder.index.rel;
    let rows = builder.clauses.rows;
    let pass = pass(builder);
    let check = builder.check_cost();
    let mut startup = pass + Cost::cpu(check.startup);
    let key = table.planner().cost_of([keys[0].expr]).per_tuple;
    let is_costly = key >= Cost::operators(COSTLY_KEY).total();
    let to_the_end = match is_costly {
        true => later_passes(pass, rows),
        false => Cost::operators(SORTED_ROW * rows * rows.max(2.0).log2()),
    };
    let mut run = to_the_end + Cost::cpu(check.per_tuple * rows);
    if ranked[0].score.column().is_some() {
        run = run + fetch_at_random(table, rows);
    } else {
        // The best rows are scattered. Lower down a score has many ties, which come in TID order.
        startup = startup + fetch_at_random(table, rows.min(FIRST_ROWS));
        run = run + fetch_in_sweeps(table, rows);
    }
    if keys.len() > ranked.len() {
        // The best values of a score are its rarest; those of a column are taken to be like the rest.
        let columns = || keys.iter().zip(ranked).filter(|(_, key)| key.score.column().is_some());
        let alike = if columns().count() < ranked.len() { rows.sqrt() } else { rows };
        let values = table.planner().distinct(columns().map(|(key, _)| key.expr), rows);
        let ties = (alike / values).max(1.0);
        let per_row = Cost::operators(KEY_COMPARISON * ties.max(2.0).log2()) + Cost::tuples(1.0);
        startup = startup + fetch_in_order(table, ties) + per_row * ties;
        run = run + per_row * rows;
    }
    startup.then(run)
}

/// A multiset of `found` rows, which yields `rows`.
pub fn multiset(builder: &PathBuilder, node: &MultisetSpec, found: f64, rows: f64) -> PathCost {
    let table = builder.index.rel;
    let pass = pass(builder) * MULTISET_PASSES;
    let (startup, run) = match node.yields {
        Yields::Size => (pass + check_visibility(table, found), Cost::default()),
        Yields::Ranking { .. } => (pass, later_passes(pass, found) + fetch_at_random(table, found)),
        _ if node.key.0.is_some() => (pass, check_visibility(table, found)),
        _ => (pass, fetch_in_order(table, found)),
    };
    startup.then(run + Cost::tuples(rows))
}

/// What following a ranking to its end costs, beyond the first pass.
fn later_passes(pass: Cost, rows: f64) -> Cost {
    let batch = Ranking::capacity(settings::query_memory()) as f64;
    Cost::cpu(pass.cpu) * (GROWING_PASSES + rows / batch)
        + Cost::operators(rows * RANK_COMPARISON * batch.min(rows).max(2.0).log2())
}
