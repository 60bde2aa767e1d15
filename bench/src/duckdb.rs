//! DuckDB's shell as a peer, with a copy of one table in memory.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use crate::options::fetched;
use crate::server::{Rows, Server, abridged, literal};

const END: &str = "end-of-result";

pub struct DuckDb {
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl DuckDb {
    /// With `enums`, text columns become enums, which DuckDB compares and groups faster than strings.
    pub fn with_copy_of(server: &mut Server, table: &str, enums: bool) -> Result<Self> {
        let mut process = Command::new(fetched("BSI_DUCKDB")?)
            .args(["-init", "/dev/null", "-batch", "-bail", "-list", "-noheader"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .context("could not run DuckDB")?;
        let input = process.stdin.take().context("no pipe to DuckDB")?;
        let output = BufReader::new(process.stdout.take().context("no pipe from DuckDB")?);
        let mut duckdb = Self { process, input, output };

        let csv = server.cluster.socket_dir().join("duckdb.csv");
        let mut file = BufWriter::new(File::create(&csv)?);
        let export = format!("COPY {table} TO STDOUT (FORMAT csv, HEADER)");
        std::io::copy(&mut server.db.copy_out(&export)?, &mut file)?;
        file.flush()?;
        let path = literal(&csv.to_string_lossy());
        duckdb.timed_rows(&format!("CREATE TABLE raw AS FROM read_csv({path}, header = true)"))?;
        fs::remove_file(csv)?;

        let (_, columns) = duckdb.timed_rows("SELECT name, type FROM pragma_table_info('raw')")?;
        let mut casts = Vec::new();
        for (name, kind) in columns.iter().filter_map(|column| column.split_once('|')) {
            casts.push(if kind == "VARCHAR" && !enums {
                name.to_owned()
            } else if kind == "VARCHAR" {
                let values = format!("SELECT DISTINCT {name} FROM raw ORDER BY 1");
                duckdb.timed_rows(&format!("CREATE TYPE {name}_enum AS ENUM ({values})"))?;
                format!("{name}::{name}_enum AS {name}")
            } else {
                format!("{name}::integer AS {name}")
            });
        }
        let casts = casts.join(", ");
        duckdb.timed_rows(&format!("CREATE TABLE {table} AS SELECT {casts} FROM raw"))?;
        duckdb.timed_rows("DROP TABLE raw")?;
        Ok(duckdb)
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
