//! The ways a query can be run: the settings that lead to each, and how its plan shows it.

use std::fmt;

const RESET: &str = "RESET enable_seqscan; RESET enable_bitmapscan; RESET enable_indexscan;
    RESET enable_indexonlyscan; RESET enable_sort; RESET max_parallel_workers_per_gather;
    SET bsi.enable_pushdown = on; SET bsi.force_pushdown = off;";

const FORCE_NODES: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET enable_indexscan = off; SET enable_indexonlyscan = off; SET enable_sort = off;
    SET max_parallel_workers_per_gather = 0; SET bsi.force_pushdown = on";

/// Whatever the planner picks with its default settings.
pub const DEFAULT: Route = Route::under("");
/// Every bsi node is favoured and none is required: for queries that they may decline.
pub const ANY: Route = Route::under(FORCE_NODES);
pub const SCAN: Route = ANY.showing(&["(BSI Scan)", "Index Cond"]);
pub const TOP_K: Route = ANY.showing(&["(BSI Top-K)"]);
pub const AGGREGATE: Route = ANY.showing(&["(BSI Aggregate)"]);
pub const MULTISET: Route = ANY.showing(&["(BSI Multiset)"]);
/// An ordinary bitmap scan of an index whose name ends in `_bsi`.
pub const BITMAP: Route = Route::under(
    "SET bsi.enable_pushdown = off; SET enable_seqscan = off; SET enable_indexscan = off;
     SET enable_indexonlyscan = off; SET max_parallel_workers_per_gather = 0",
)
.showing(&["Bitmap Index Scan", "_bsi"]);
/// No index at all.
pub const HEAP: Route = Route::under(
    "SET bsi.enable_pushdown = off; SET enable_bitmapscan = off; SET enable_indexscan = off;
     SET enable_indexonlyscan = off; SET max_parallel_workers_per_gather = 0",
);

#[derive(Clone, Copy)]
pub struct Route {
    settings: &'static str,
    shown: &'static [&'static str],
    absent: &'static [&'static str],
}

impl Route {
    pub const fn under(settings: &'static str) -> Self {
        Self { settings, shown: &[], absent: &[] }
    }

    /// Replaces the texts that the plan must contain.
    pub const fn showing(self, shown: &'static [&'static str]) -> Self {
        Self { shown, ..self }
    }

    /// Replaces the texts that the plan must not contain.
    pub const fn without(self, absent: &'static [&'static str]) -> Self {
        Self { absent, ..self }
    }

    pub fn settings(self) -> String {
        format!("{RESET} {}", self.settings)
    }

    pub fn names_a_node(self) -> bool {
        !self.shown.is_empty()
    }

    pub fn is_taken_by(self, plan: &str) -> bool {
        self.shown.iter().all(|text| plan.contains(text))
            && !self.absent.iter().any(|text| plan.contains(text))
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a plan with {:?} and without {:?}", self.shown, self.absent)
    }
}
