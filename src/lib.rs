//! The PostgreSQL side of bsi: the access method, the planner nodes, the `bsi` type and the SQL
//! functions. All arithmetic and the storage format are in `bsi_core`.
//!
//! A query goes through [`planner`], which has [`query`] translate its expressions, and then
//! [`executor`]. A write goes through [`access`]. Both use [`column`] for what depends on a type,
//! and [`pg`] for PostgreSQL's own structures.

mod access;
#[cfg(any(test, feature = "pg_test"))]
#[path = "../pg_test/backend/mod.rs"]
mod backend;
mod column;
mod executor;
mod functions;
mod identity;
mod index;
mod pg;
mod planner;
mod query;
mod settings;
mod value;

pgrx::pg_module_magic!(name, version);

#[pgrx::pg_guard]
extern "C-unwind" fn _PG_init() {
    settings::register();
    index::options::register();
    identity::register();
    executor::register();
    planner::register();
}

/// Hooks that `cargo pgrx test` calls.
#[cfg(test)]
pub mod pg_test {
    pub fn setup(_options: Vec<&str>) {}

    pub fn postgresql_conf_options() -> Vec<&'static str> {
        Vec::new()
    }
}
