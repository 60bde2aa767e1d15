//! The SQL type `bsi`. Its functions are declared in `sql/value.sql`, and computed in
//! [`bsi_core::value`]. The files here convert arguments, results and errors.
//!
//! - `io`: the text, binary, jsonb and Roaring forms; equality and hashing.
//! - `functions`: building values, arithmetic, filters and summaries.
//! - `aggregate`: `bsi_agg` and `bsi_add_agg`.
//! - `search`: weights and q-grams, for ranking text.
//! - `criteria`: `bsi_union_all_count`.
//! - `datum`: the types of arguments and results.
//! - `error`: the SQLSTATE of each error.

mod aggregate;
mod criteria;
mod datum;
mod error;
mod functions;
mod io;
mod search;

pub use aggregate::AggregateSums;
pub use datum::{Raw, Varlena};
pub use search::{Weighting, query_weights};

pgrx::extension_sql_file!("../../sql/value.sql", name = "value");
