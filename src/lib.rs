//! The PostgreSQL side of bsi: the access method, the planner nodes, the `bsi` type and the SQL
//! functions. All arithmetic and the storage format are in `bsi_core`.

#[cfg(any(test, feature = "pg_test"))]
#[path = "../pg_test/backend/mod.rs"]
mod backend;
mod value;

pgrx::pg_module_magic!(name, version);

/// Hooks that `cargo pgrx test` calls.
#[cfg(test)]
pub mod pg_test {
    pub fn setup(_options: Vec<&str>) {}

    pub fn postgresql_conf_options() -> Vec<&'static str> {
        Vec::new()
    }
}
