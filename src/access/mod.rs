//! The index access method, one callback or two to a file.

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
