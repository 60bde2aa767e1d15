//! DuckDB's shell as a peer, with two copies of some tables in memory: one with the tables' own
//! types, and one with enums, which it compares and groups faster than strings.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use crate::options::fetched;
use crate::server::{Rows, Server, abridged, literal};

const END: &str = "end-of-result";

const SETUP: &str = "
    SET autoinstall_known_extensions = false; SET TimeZone = 'UTC'; SET integer_division = true;
    CREATE SCHEMA own; CREATE SCHEMA enums;
    CREATE MACRO width_bucket(x, low, high, n) AS
        least(floor((x - low)::double * n / (high - low))::int, n) + 1";

/// What PostgreSQL and DuckDB spell differently.
const DIALECT: [(&str, &str); 2] = [
    ("to_char(l_shipdate, 'YYYY-MM')", "strftime(l_shipdate, '%Y-%m')"),
    ("date_bin(", "time_bucket("),
];

/// A text column with more values than this stays text.
const MOST_ENUM_VALUES: usize = 10_000;

pub fn translate(sql: &str) -> String {
    DIALECT.iter().fold(sql.into(), |sql: String, (from, to)| sql.replace(from, to))
}

pub struct DuckDb {
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    tables: Vec<String>,
}

impl DuckDb {
    /// The server's DuckDB, which is replaced if it holds other tables or has ended.
    pub fn holding<'a>(
        server: &'a mut Server,
        tables: &[&str],
        enums: bool,
    ) -> Result<&'a mut Self> {
        let is_fit = |old: &mut Self| old.tables == tables && old.timed_rows("SELECT 1").is_ok();
        let kept = server.duckdb.take().and_then(|mut old| is_fit(&mut old).then_some(old));
        let mut duckdb = kept.map_or_else(|| Self::with_copies(server, tables), Ok)?;
        duckdb.timed_rows(if enums { "USE enums" } else { "USE own" })?;
        Ok(server.duckdb.insert(duckdb))
    }

    fn with_copies(server: &mut Server, tables: &[&str]) -> Result<Self> {
        let mut process = Command::new(fetched("BSI_DUCKDB")?)
            .args(["-init", "/dev/null", "-batch", "-bail", "-list", "-noheader"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .context("could not run DuckDB")?;
        let input = process.stdin.take().context("no pipe to DuckDB")?;
        let output = BufReader::new(process.stdout.take().context("no pipe from DuckDB")?);
        let mut duckdb = Self { process, input, output, tables: Vec::new() };
        duckdb.timed_rows(SETUP)?;
        tables.iter().try_for_each(|table| duckdb.copy(server, table))?;
        Ok(duckdb)
    }

    fn copy(&mut self, server: &mut Server, table: &str) -> Result<()> {
        let columns = server.rows(&format!(
            "SELECT attname, CASE typcategory WHEN 'S' THEN 'text' ELSE format_type(oid, atttypmod) END
             FROM pg_attribute JOIN pg_type ON oid = atttypid
             WHERE attrelid = '{table}'::regclass AND attnum > 0 ORDER BY attnum"
        ))?;
        let columns: Vec<_> = columns.iter().filter_map(|column| column.split_once('|')).collect();
        let list = |each: fn(&str, &str) -> String| {
            columns.iter().map(|(name, kind)| each(name, kind)).collect::<Vec<_>>().join(", ")
        };

        let csv = server.cluster.socket_dir().join("duckdb.csv");
        let path = literal(&csv.to_string_lossy());
        // The cast to text takes the padding off a char(n).
        let values = list(|name, kind| format!("{name}::{kind}"));
        server.execute(&format!("COPY (SELECT {values} FROM {table}) TO {path} (FORMAT csv)"))?;
        let definitions = list(|name, kind| format!("{name} {kind}"));
        self.timed_rows(&format!(
            "CREATE TABLE own.{table} ({definitions}); COPY own.{table} FROM {path} (HEADER false)"
        ))?;
        fs::remove_file(csv)?;

        let mut casts = Vec::new();
        for (name, kind) in columns {
            let count = format!("SELECT approx_count_distinct({name}) FROM own.{table}");
            if kind == "text" && self.timed_rows(&count)?.1[0].parse::<usize>()? <= MOST_ENUM_VALUES
            {
                let values = format!("SELECT DISTINCT {name} FROM own.{table} ORDER BY 1");
                self.timed_rows(&format!("CREATE TYPE {name}_enum AS ENUM ({values})"))?;
                casts.push(format!("{name}::{name}_enum AS {name}"));
            } else {
                casts.push(name.into());
            }
        }
        let casts = casts.join(", ");
        self.timed_rows(&format!("CREATE TABLE enums.{table} AS SELECT {casts} FROM own.{table}"))?;
        self.tables.push(table.into());
        Ok(())
    }

    pub fn timed_rows(&mut self, sql: &str) -> Result<(Duration, Rows)> {
        let request = format!("{sql};\n.print {END}\n");
        let start = Instant::now();
        self.input.write_all(request.as_bytes())?;
        let mut rows = Rows::new();
        for line in (&mut self.output).lines() {
            match line? {
                line if line == END => return Ok((start.elapsed(), rows)),
                line => rows.push(line),
            }
        }
        bail!("DuckDB ended at: {}", abridged(sql))
    }
}

impl Drop for DuckDb {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
