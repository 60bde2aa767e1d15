//! The index access method.
//!
//! - `handler`: the `IndexAmRoutine`, which names the callbacks in the other files.
//! - `build`: CREATE INDEX. It has `design` choose the schema, and `fill` or `parallel` add the
//!   rows.
//! - `insert`: adds one tuple.
//! - `scan`, `cost`: ordinary bitmap scans, and their cost.
//! - `vacuum`: VACUUM. For a page-level index it has `summarize` clear the stale bits.

mod build;
mod cost;
mod design;
mod fill;
mod handler;
mod insert;
mod parallel;
mod scan;
mod summarize;
mod vacuum;

pgrx::extension_sql_file!("../../sql/index.sql", name = "index", requires = ["value"]);
