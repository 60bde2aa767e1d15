//! The tables. Each is loaded when a workload first needs it, frozen and analyzed.

pub mod census;
mod copy;
pub mod docs;
pub mod gcide;
pub mod items;
pub mod products;
pub mod tpch;

use std::time::Instant;

use anyhow::Result;

pub use self::copy::{Copy, copy_into};
use crate::server::Server;

/// Calls `create`, in a transaction, unless the table is there. An unlogged table that a crash has
/// emptied is not there.
pub fn ensure_table(
    server: &mut Server,
    table: &str,
    create: impl FnOnce(&mut Server) -> Result<()>,
) -> Result<()> {
    let size = format!("SELECT coalesce(pg_relation_size(to_regclass('{table}')), 0)");
    if server.value::<i64>(&size)? > 0 {
        return Ok(());
    }
    let start = Instant::now();
    server.execute(&format!("BEGIN; DROP TABLE IF EXISTS {table}"))?;
    create(server)?;
    server.execute("COMMIT")?;
    server.execute(&format!("VACUUM (FREEZE, ANALYZE) {table}"))?;
    // Writing the table out must not fall within a later measurement.
    server.execute("CHECKPOINT")?;
    eprintln!("  loaded {table} in {:.1} s", start.elapsed().as_secs_f64());
    Ok(())
}

/// `ensure_table` for a table that SQL alone makes.
pub fn derive_table(server: &mut Server, table: &str, sql: &str) -> Result<()> {
    ensure_table(server, table, |server| server.execute(sql))
}
