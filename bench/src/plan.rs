//! Reading the output of EXPLAIN.

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::server::Server;

pub const SCAN: &str = "(BSI Scan)";
pub const TOP_K: &str = "(BSI Top-K)";
pub const AGGREGATE: &str = "(BSI Aggregate)";
pub const MULTISET: &str = "(BSI Multiset)";

pub fn explain(server: &mut Server, options: &str, query: &str) -> Result<String> {
    Ok(server.rows(&format!("EXPLAIN ({options}) {query}"))?.join("\n"))
}

/// Fails unless the plan mentions one of `expected`, if there are any.
pub fn expect(server: &mut Server, query: &str, expected: &[String]) -> Result<()> {
    let plan = explain(server, "COSTS", query)?;
    let found = expected.is_empty() || expected.iter().any(|text| plan.contains(text));
    ensure!(found, "the plan lacks {}:\n{plan}", expected.join(" or "));
    Ok(())
}

/// Runs the query, and counts the rows that it fetched and then rejected.
pub fn rows_removed(server: &mut Server, query: &str) -> Result<f64> {
    let json = explain(server, "ANALYZE, TIMING OFF, FORMAT JSON", query)?;
    Ok(removed_under(&serde_json::from_str::<Value>(&json)?[0]["Plan"]))
}

fn removed_under(node: &Value) -> f64 {
    let fields = node.as_object().into_iter().flatten();
    let removed = fields.filter(|(name, _)| name.starts_with("Rows Removed by"));
    let per_loop: f64 = removed.filter_map(|(_, rows)| rows.as_f64()).sum();
    let below: f64 = node["Plans"].as_array().into_iter().flatten().map(removed_under).sum();
    per_loop * node["Actual Loops"].as_f64().unwrap_or(1.0) + below
}

#[cfg(test)]
mod tests {
    #[test]
    fn removed_rows_add_up_over_nodes_and_workers() {
        let plan = serde_json::json!({
            "Actual Loops": 1, "Rows Removed by Filter": 2,
            "Plans": [{ "Actual Loops": 3, "Rows Removed by Index Recheck": 10, "Actual Rows": 7 }],
        });
        assert_eq!(super::removed_under(&plan), 32.0);
    }
}
