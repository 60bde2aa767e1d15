//! `bsi.explain_pushdown`: a notice for each node that fits a query's form and is not in its plan.
//!
//! While a statement is planned, each node notes why it was refused, or what it would cost. The notices
//! are sent when the statement starts. Only then is it known which paths have won, and that the user may
//! read the tables, which EXPLAIN too checks before it shows anything.

mod advice;

use std::cell::RefCell;

use pgrx::pg_sys::Oid;

use super::index::RelIndex;
use super::refusal::{Refusal, Result};
use crate::pg::error::Report;
use crate::pg::nodes::expr::Expr;
use crate::pg::planner::{self, Path, Planner, Rel, Statement};
use crate::query::spec::NodeKind;
use crate::settings::{self, EXPLAIN_PUSHDOWN};
use advice::Advice;

/// The notes of a statement that never starts are dropped once so many others have been planned.
const MAX_STATEMENTS: u32 = 100;

thread_local! {
    static NOTES: RefCell<Vec<Note>> = RefCell::default();
}

/// What became of one node on one index.
struct Note {
    statement: u32,
    node: NodeKind,
    table: Oid,
    /// The table, or its topmost parent. All the partitions of a table get one notice.
    root: Oid,
    name: String,
    advice: Advice,
}

/// Notes a refusal that does not depend on what the table's indexes hold.
pub fn refused(node: NodeKind, table: Rel, refusal: Refusal) {
    if EXPLAIN_PUSHDOWN.get() && RelIndex::all(table).next().is_some() {
        add_note(node, table, Advice::of_query(refusal, table));
    }
}

/// Notes the cost of paths of `output` that have a node on each of the `tables`.
pub fn offered(node: NodeKind, tables: &[Rel], output: Rel, paths: &[Path]) {
    if EXPLAIN_PUSHDOWN.get() {
        let costlier = costlier(output, paths);
        tables.iter().for_each(|&table| refused(node, table, costlier));
    }
}

/// Returns the paths, or notes the refusal for each table that this level of the query reads.
pub fn of_level(node: NodeKind, planner: Planner, outcome: Result<Vec<Path>>) -> Vec<Path> {
    if let Err(refusal) = outcome
        && EXPLAIN_PUSHDOWN.get()
    {
        let mut levels = vec![planner];
        let mut done = 0;
        while let Some(&level) = levels.get(done) {
            done += 1;
            for rel in level.rels().filter(|rel| rel.is_scanned()) {
                refused(node, rel, refusal);
                // A subquery that aggregates gets a notice of its own.
                let below = rel.subplanner().or_else(|| level.of_cte(rel));
                levels.extend(below.filter(|it| !it.query().hasAggs && !levels.contains(it)));
            }
        }
    }
    outcome.unwrap_or_default()
}

/// Returns a node's paths of `output`, and notes their cost or the refusal. `needs` gives what the node
/// evaluates besides the table's clauses, so that one hint can name every missing column.
pub fn of_index(
    node: NodeKind,
    index: &RelIndex,
    output: Rel,
    needs: impl FnOnce() -> Vec<Expr>,
    outcome: Result<Vec<Path>>,
) -> Vec<Path> {
    if EXPLAIN_PUSHDOWN.get() && !outcome.as_ref().is_ok_and(Vec::is_empty) {
        let refusal =
            outcome.as_ref().map_or_else(|&refusal| refusal, |paths| costlier(output, paths));
        let clauses = index.opt.clauses().into_iter().map(|clause| clause.expr());
        let needs: Vec<Expr> = clauses.chain(needs()).collect();
        add_note(node, index.rel, Advice::of_index(refusal, node, index, &needs));
    }
    outcome.unwrap_or_default()
}

/// What to report if a node's paths lose: the cost of the cheapest, and of the cheapest other path of the
/// relation. Where the rows go straight to ORDER BY and LIMIT, both costs include those.
fn costlier(rel: Rel, paths: &[Path]) -> Refusal {
    let planner = rel.planner();
    let is_scan = rel.entry().is_some();
    let is_last = !is_scan || planner.only_rel() == Some(rel) && planner.only_sorts();
    let order = if is_last { planner.sort_pathkeys() } else { Vec::new() };
    let limit = if is_last { planner.info().limit_tuples } else { -1.0 };
    let cost = |&path: &Path| {
        let path = if path.is_sorted(&order) { path } else { rel.sort(path, &order, limit) }.info();
        let share = if limit > 0.0 { (limit / path.rows).min(1.0) } else { 1.0 };
        path.startup_cost + share * (path.total_cost - path.startup_cost)
    };
    let cheapest = |paths: &[Path]| {
        let whole = paths.iter().filter(|path| !path.info().parallel_aware);
        whole.filter(|path| path.info().param_info.is_null()).map(cost).fold(f64::MAX, f64::min)
    };
    Refusal::Costlier { own: cheapest(paths), rival: cheapest(&rel.paths()) }
}

fn add_note(node: NodeKind, table: Rel, advice: Advice) {
    planner::after_executor_start(send_notices);
    let statement = table.planner().tag();
    let root = table.root_table();
    let name = root.name();
    let note =
        Note { statement, node, table: table.table_id(), root: root.table_id(), name, advice };
    NOTES.with_borrow_mut(|notes| {
        notes.retain(|old| statement.abs_diff(old.statement) < MAX_STATEMENTS);
        notes.push(note);
    });
}

fn send_notices(statement: Statement) {
    let mut notes: Vec<Note> = NOTES.with_borrow_mut(|notes| {
        notes.extract_if(.., |note| note.statement == statement.tag).collect()
    });
    if !settings::may_send_notices() {
        return;
    }
    // A table has no use for BSI Scan if another node reads it, nor for BSI Top-K if one aggregates it.
    let is_served = |note: &Note| {
        let later = [NodeKind::Scan, NodeKind::TopK, NodeKind::Aggregate, NodeKind::Multiset];
        let mut enough = later[note.node as usize..].iter().map(|node| node.name().into());
        enough.any(|name| statement.nodes.contains(&(name, note.table)))
    };
    let mut done: Vec<_> =
        notes.iter().filter(|note| is_served(note)).map(|note| (note.node, note.root)).collect();
    // Of a table's indexes, tell of the one that came closest.
    notes.sort_by_key(|it| (it.node as usize, it.advice.costs.is_none(), it.advice.distance));
    for note in notes {
        if !done.contains(&(note.node, note.root)) {
            done.push((note.node, note.root));
            note.report(statement.cost).send();
        }
    }
}

impl Note {
    fn report(self, plan_cost: f64) -> Report {
        let Self { node, name, advice: Advice { cause, hint, costs, .. }, .. } = self;
        let node = node.name().to_string_lossy();
        let message = format!("{node} is not used for table \"{name}\": {cause}");
        let report = match costs.map(|(own, rival)| (own, rival.min(plan_cost))) {
            None => Report::notice(message),
            Some((own, rival)) if rival <= own => {
                Report::notice(format!("{message}, {own:.2} against {rival:.2}"))
            }
            // It lost to a path that is better for the rest of the plan, such as the inner side of a loop.
            Some((own, _)) => Report::notice(format!("{message}, {own:.2} against {plan_cost:.2}"))
                .detail("The second cost is the whole plan's, which reads the table another way."),
        };
        hint.into_iter().fold(report, Report::hint)
    }
}
