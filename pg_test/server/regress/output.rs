//! What a script printed, statement by statement, and which differences in that are faults.

/// Statements that may print other rows, but no other error: their script, and a part of their text.
const OPEN: [(&str, &str); 8] = [
    // These functions take one of several rows that tie in the window's order.
    ("window", "_value("),
    // The planner's estimates, which the index improves.
    ("stats_ext", "check_estimated_rows("),
    // What EXPLAIN says of a hash join, which a star join may have replaced.
    ("join_hash", "hash_join_batches("),
    // An aggregate that is made to give another result in a parallel plan.
    ("aggregates", "balk("),
    // OIDs of a table that its index keeps from being turned into a view.
    ("rules", "reltoastrelid"),
    // OIDs of large objects, as psql reports them.
    ("largeobject", "lo_unlink "),
    // Counts of each kind of scan, and of the blocks that they read.
    ("stats", "prevstats"),
    // The size of a B-tree that is tidied only by its own scans.
    ("mvcc", "pg_relation_size("),
];

/// The tests of BRIN look at their own plans, and warn with this if they see another index.
const PLAN_WARNING: &str = "WARNING:  did not get ";

/// The text of a statement, and then what it printed.
pub struct Statement<'a>(&'a str);

pub fn statements(output: &str) -> Vec<Statement<'_>> {
    let pieces = output.split("\nTime: ");
    pieces.map(|piece| Statement(piece.split_once('\n').map_or("", |(_, rest)| rest))).collect()
}

/// psql puts a line number before a message, which during COPY depends on when that arrives.
fn without_place(line: &str) -> &str {
    let message = line.strip_prefix("psql:").and_then(|line| line.split_once(": "));
    message.map_or(line, |(_, message)| message)
}

fn sorted_lines(text: &str) -> Vec<&str> {
    let lines = text.lines().map(without_place).filter(|line| !line.starts_with(PLAN_WARNING));
    let mut lines: Vec<_> = lines.collect();
    lines.sort_unstable();
    lines
}

impl Statement<'_> {
    /// Ties may come in any order. The text is left out, since psql may put a time or an OID in it.
    fn result(&self) -> Vec<&str> {
        sorted_lines(self.0.split_once(";\n").map_or(self.0, |(_, printed)| printed))
    }

    fn complaints(&self) -> Vec<&str> {
        let mut lines = sorted_lines(self.0);
        lines.retain(|line| line.starts_with("ERROR:") || line.starts_with("WARNING:"));
        lines
    }

    /// The suite's own functions that print plans have `explain` in their names too.
    fn is_open_in(&self, script: &str) -> bool {
        self.0.to_lowercase().contains("explain")
            || OPEN.iter().any(|&(name, text)| name == script && self.0.contains(text))
    }
}

pub fn differences(script: &str, found: &str, expected: &str) -> Vec<String> {
    let [found, expected] = [found, expected].map(statements);
    let mut differences = Vec::new();
    for (found, expected) in found.iter().zip(&expected) {
        if found.complaints() != expected.complaints()
            || (found.result() != expected.result() && !expected.is_open_in(script))
        {
            differences.push(format!(
                "== {script}, with the nodes:\n{:.1500}\n-- and without:\n{:.1500}",
                found.0, expected.0
            ));
        }
    }
    if found.len() != expected.len() {
        differences.push(format!("== {script}: {} statements of {}", found.len(), expected.len()));
    }
    differences
}
