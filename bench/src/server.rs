//! The server under measurement, with one connection and the report of the current workload.

use std::fs::{self, File};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bsi_cluster::{Builder, Cluster, Installation};
use postgres::types::FromSqlOwned;
use postgres::{Client, SimpleQueryMessage};
use rustix::fs::{Advice, fadvise};

use crate::duckdb::DuckDb;
use crate::options::{Options, fetched};
use crate::report::Report;

/// The rows of a result, each with its columns joined by `|`.
pub type Rows = Vec<String>;

/// intarray has a schema to itself, because its operators would shadow the built-in ones.
const EXTENSIONS: [(&str, &str); 6] = [
    ("pg_prewarm", "public"),
    ("btree_gin", "public"),
    ("pg_trgm", "public"),
    ("bloom", "public"),
    ("rum", "public"),
    ("intarray", "intarray"),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Memory {
    /// The benchmark's own settings.
    Ample,
    /// PostgreSQL's defaults.
    Default,
}

impl Memory {
    fn settings(self) -> Result<[(&'static str, String); 2]> {
        let (buffers_kb, work_mem) = match self {
            Self::Ample => ((machine_memory_kb()? / 4).min(4 << 20), "256MB"),
            Self::Default => (128 << 10, "4MB"),
        };
        Ok([("shared_buffers", format!("{buffers_kb}kB")), ("work_mem", work_mem.into())])
    }
}

pub struct Server {
    pub db: Client,
    pub cluster: Cluster,
    pub options: Options,
    pub report: Report,
    /// Kept, since neighbouring workloads use the same tables.
    pub duckdb: Option<DuckDb>,
    database: String,
}

impl Server {
    /// Starts a server. Kept data loses its bsi indexes, which may be of another build.
    pub fn start(options: Options, database: &str) -> Result<Self> {
        Self::start_from(Cluster::builder(Installation::from_env()?), options, database)
    }

    /// Runs `work` on a second server, of the PostgreSQL that comes with the search engines. Each
    /// needs preloading, and they clash, so the server has only the one.
    pub fn beside(
        &mut self,
        engine: &str,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let installation = Installation::new(fetched("BSI_ENGINES_PG_CONFIG")?)?;
        ensure!(installation.has_extension(engine), "this PostgreSQL 17 lacks {engine}");
        let builder = Cluster::builder(installation).set("shared_preload_libraries", engine);
        let mut options = self.options.clone();
        options.kept_dir = options.kept_dir.map(|dir| dir.join(engine));
        let mut other = Self::start_from(builder, options, &self.database)?;
        other.reset()?;
        other.execute(&format!("CREATE EXTENSION IF NOT EXISTS {engine}"))?;
        self.report.machine = other.describe()?;

        std::mem::swap(&mut self.report, &mut other.report);
        let result = work(&mut other);
        std::mem::swap(&mut self.report, &mut other.report);
        result
    }

    fn start_from(builder: Builder, options: Options, database: &str) -> Result<Self> {
        let mut builder = builder
            .set("maintenance_work_mem", "1GB")
            .set("max_wal_size", "8GB")
            .set("checkpoint_timeout", "1h")
            .set("autovacuum", "off")
            .set("dynamic_shared_memory_type", "posix")
            .set("client_min_messages", "warning")
            .set("search_path", "public, scratch");
        for (name, value) in Memory::Ample.settings()? {
            builder = builder.set(name, value);
        }
        if let Some(dir) = &options.kept_dir {
            builder = builder.keep_in(dir);
        }
        let cluster = builder.start()?;

        let mut admin = cluster.connect("postgres")?;
        if admin.query_opt("SELECT FROM pg_database WHERE datname = $1", &[&database])?.is_none() {
            admin.batch_execute(&format!("CREATE DATABASE {database}"))?;
        }
        let mut db = cluster.connect(database)?;
        db.batch_execute("DROP EXTENSION IF EXISTS bsi CASCADE; CREATE EXTENSION bsi")?;
        for (name, schema) in EXTENSIONS {
            if cluster.installation().has_extension(name) {
                db.batch_execute(&format!(
                    "CREATE SCHEMA IF NOT EXISTS {schema};
                     CREATE EXTENSION IF NOT EXISTS {name} SCHEMA {schema}"
                ))?;
            }
        }
        Ok(Self {
            db,
            cluster,
            options,
            report: Report::default(),
            duckdb: None,
            database: database.into(),
        })
    }

    pub fn execute(&mut self, sql: &str) -> Result<()> {
        self.db.batch_execute(sql).with_context(|| abridged(sql))
    }

    pub fn value<T: FromSqlOwned>(&mut self, sql: &str) -> Result<T> {
        Ok(self.db.query_one(sql, &[]).with_context(|| abridged(sql))?.try_get(0)?)
    }

    pub fn rows(&mut self, sql: &str) -> Result<Rows> {
        Ok(self.timed_rows(sql)?.1)
    }

    pub fn timed_rows(&mut self, sql: &str) -> Result<(Duration, Rows)> {
        timed_rows(&mut self.db, sql)
    }

    /// Opens one more connection.
    pub fn connect(&self) -> Result<Client> {
        self.cluster.connect(&self.database)
    }

    /// Runs `work` in a transaction that is then rolled back, even if its backend crashed.
    pub fn rolled_back<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.execute("BEGIN")?;
        let result = work(self);
        if self.execute("ROLLBACK").is_err() {
            self.reconnect()?;
        }
        result
    }

    /// Opens a new connection, waiting out crash recovery if need be.
    pub fn reconnect(&mut self) -> Result<()> {
        let deadline = Instant::now() + Duration::from_secs(300);
        self.db = loop {
            match self.connect() {
                Err(_) if Instant::now() < deadline => sleep(Duration::from_millis(200)),
                result => break result?,
            }
        };
        Ok(())
    }

    pub fn restart_with(&mut self, memory: Memory) -> Result<()> {
        for (name, value) in memory.settings()? {
            self.cluster.set(name, value)?;
        }
        self.cluster.restart()?;
        self.reconnect()
    }

    /// Forgets the last workload's session, and what it made in the schema `scratch`.
    pub fn reset(&mut self) -> Result<()> {
        self.reconnect()?;
        self.execute("DROP SCHEMA IF EXISTS scratch CASCADE; CREATE SCHEMA scratch")
    }

    /// Reads a table or an index into shared buffers.
    pub fn warm(&mut self, relation: &str) -> Result<()> {
        if !self.cluster.installation().has_extension("pg_prewarm") {
            return Ok(());
        }
        self.execute(&format!("SELECT pg_prewarm('{relation}')"))
    }

    /// Empties shared buffers, and evicts this database's files from the kernel's cache.
    pub fn chill(&mut self) -> Result<()> {
        let oid: u32 =
            self.value("SELECT oid FROM pg_database WHERE datname = current_database()")?;
        self.cluster.stop()?;
        for entry in fs::read_dir(self.cluster.data_dir().join(format!("base/{oid}")))? {
            let file = File::open(entry?.path())?;
            file.sync_data()?;
            fadvise(&file, 0, None, Advice::DontNeed)?;
        }
        self.cluster.start()?;
        self.reconnect()
    }

    pub fn size_of(&mut self, relation: &str) -> Result<f64> {
        self.value(&format!("SELECT pg_relation_size('{relation}')::float8"))
    }

    /// The software and hardware, for the record.
    pub fn describe(&mut self) -> Result<String> {
        let version: String =
            self.value("SELECT split_part(current_setting('server_version'), ' ', 1)")?;
        let bsi: String =
            self.value("SELECT extversion FROM pg_extension WHERE extname = 'bsi'")?;
        let processor = proc_field("cpuinfo", "model name").unwrap_or_else(|_| "unknown".into());
        let cores = std::thread::available_parallelism()?;
        let memory = machine_memory_kb()? as f64 / f64::from(1 << 20);
        Ok(format!(
            "bsi {bsi} and PostgreSQL {version} on {cores} cores ({processor}) with {memory:.0} GiB"
        ))
    }
}

/// Sends a query as text, in one round trip, so that it is parsed and planned each time.
pub fn timed_rows(client: &mut Client, sql: &str) -> Result<(Duration, Rows)> {
    let start = Instant::now();
    let messages = client.simple_query(sql).with_context(|| abridged(sql))?;
    let elapsed = start.elapsed();
    let rows = messages.iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => {
            let columns = (0..row.len()).map(|i| row.get(i).unwrap_or("NULL"));
            Some(columns.collect::<Vec<_>>().join("|"))
        }
        _ => None,
    });
    Ok((elapsed, rows.collect()))
}

/// The value after `name:` in a file under /proc, less any unit of kB.
pub fn proc_field(file: &str, name: &str) -> Result<String> {
    let text = fs::read_to_string(format!("/proc/{file}"))?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    let (_, value) = fields
        .find(|(key, _)| key.trim() == name)
        .with_context(|| format!("no {name} in /proc/{file}"))?;
    Ok(value.trim().trim_end_matches(" kB").to_owned())
}

fn machine_memory_kb() -> Result<u64> {
    Ok(proc_field("meminfo", "MemTotal")?.parse()?)
}

pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub fn abridged(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(300).collect()
}
