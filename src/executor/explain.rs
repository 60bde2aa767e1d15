//! What EXPLAIN shows of a node.

use super::{Context, FallbackReason};
use crate::pg::error::Report;
use crate::pg::executor::Explain;
use crate::query::spec::{PlanSpec, RecheckExpr};

pub fn show(spec: &PlanSpec, context: &Context, explain: &Explain) {
    explain.relation("Index", context.index.relation);
    for (label, parts) in &spec.shown {
        let part = |(recheck, suffix): &(RecheckExpr, String)| {
            let text = explain.deparse(recheck.0, context.table.id());
            [&text, suffix.as_bytes()].concat()
        };
        explain.text(label, &parts.iter().map(part).collect::<Vec<_>>().join(&b", "[..]));
    }
    if !explain.is_analyze() {
        return;
    }
    let [read, skipped, fragments] = context.statistics.counters().map(|counter| counter.get());
    explain.integer("Segments Read", read);
    explain.integer("Segments Skipped", skipped);
    explain.integer("Fragments Read", fragments);
    let sweeps = context.statistics.sweeps.get();
    if sweeps > 0 {
        explain.integer("Scans And Sorts", sweeps);
    }
    explain.integer("Heap Fetches", context.heap.visible.fetcher.fetched);
    if context.heap.rechecks_failed > 0 || !explain.is_text() {
        explain.integer("Rows Removed by Index Recheck", context.heap.rechecks_failed);
    }
}

/// Tells the user, under `bsi.explain_pushdown`, that a node has left a scan to its fallback.
pub fn report_fallback(spec: &PlanSpec, context: &Context, FallbackReason(reason): FallbackReason) {
    let node = spec.node.kind().name().to_string_lossy();
    let subject = format!("{node} on table \"{}\"", context.table.name());
    let report = Report::notice(format!("{subject} fell back to PostgreSQL's own plan: {reason}"));
    if reason.ends_with("in memory") { report.hint("Raise work_mem.") } else { report }.send();
}
