//! Indexes, built when first needed.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::server::Server;

#[derive(Clone)]
pub struct Index {
    pub name: String,
    pub table: String,
    /// What follows `USING`.
    definition: String,
}

#[derive(Clone, Copy, Default)]
pub struct Built {
    pub time: Duration,
    pub bytes: f64,
}

impl Index {
    pub fn new(table: &str, suffix: &str, definition: &str) -> Self {
        Self {
            name: format!("{table}_{suffix}"),
            table: table.into(),
            definition: definition.into(),
        }
    }

    pub fn create_statement(&self) -> String {
        format!("CREATE INDEX {} ON {} USING {}", self.name, self.table, self.definition)
    }

    /// Builds the index unless it exists. Its comment holds the build's time, for later workloads
    /// and for later runs on kept data.
    pub fn build(&self, server: &mut Server) -> Result<Built> {
        let name = &self.name;
        let comment = format!("SELECT obj_description(to_regclass('{name}'), 'pg_class')::float8");
        let seconds = match server.value(&comment)? {
            Some(seconds) => seconds,
            None => {
                server.execute(&format!("DROP INDEX IF EXISTS {name}"))?;
                server.warm(&self.table)?;
                let start = Instant::now();
                server.execute(&self.create_statement())?;
                let seconds = start.elapsed().as_secs_f64();
                eprintln!("  built {name} in {seconds:.1} s");
                server.execute(&format!("COMMENT ON INDEX {name} IS '{seconds}'"))?;
                seconds
            }
        };
        Ok(Built { time: Duration::from_secs_f64(seconds), bytes: server.size_of(name)? })
    }
}

/// Builds several indexes, and adds up their times and sizes.
pub fn build_all(server: &mut Server, indexes: &[Index]) -> Result<Built> {
    indexes.iter().try_fold(Built::default(), |total, index| {
        let built = index.build(server)?;
        Ok(Built { time: total.time + built.time, bytes: total.bytes + built.bytes })
    })
}

/// Drops all indexes but `kept` and the primary keys. For use in a transaction that is rolled back.
pub fn hide_others(server: &mut Server, kept: &[Index]) -> Result<()> {
    let names = server.rows(
        "SELECT relname FROM pg_index JOIN pg_class ON oid = indexrelid
         WHERE relnamespace IN ('public'::regnamespace, 'scratch'::regnamespace) AND NOT indisprimary",
    )?;
    let mut others = names.iter().filter(|name| kept.iter().all(|index| index.name != **name));
    others.try_for_each(|name| server.execute(&format!("DROP INDEX {name}")))
}
