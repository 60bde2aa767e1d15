//! One of PostgreSQL's regression suites, and a run of it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use bsi_cluster::{Cluster, run};

use crate::harness::{Session, private_server, wait_until};

const DATABASE: &str = "regression";

pub struct Suite {
    dir: PathBuf,
    pub scripts: Vec<String>,
}

/// What a suite printed, script by script, and what the server logged.
pub struct Run {
    pub outputs: Vec<String>,
    pub log: String,
    /// What `bsi_check` had against the indexes that were left.
    pub damage: Option<postgres::Error>,
}

impl Suite {
    /// `name` is `core`, or that of a module in contrib.
    pub fn find(source: &Path, name: &str) -> Self {
        let (dir, file, label) = match name {
            "core" => (source.join("src/test/regress"), "parallel_schedule", "test:"),
            _ => (source.join("contrib").join(name), "Makefile", "REGRESS ="),
        };
        let listing = fs::read_to_string(dir.join(file))
            .unwrap_or_else(|error| panic!("no suite in {}: {error}", dir.display()))
            .replace("\\\n", " ");
        let lines = listing.lines().filter_map(|line| line.strip_prefix(label));
        let scripts: Vec<_> = lines.flat_map(str::split_whitespace).map(String::from).collect();
        assert!(!scripts.is_empty(), "{} lists no scripts", dir.join(file).display());
        Self { dir, scripts }
    }

    /// Runs the scripts one after another, on a new server with one more setting.
    pub fn run(&self, setting: (&str, &str)) -> Run {
        let server = private_server()
            .set(setting.0, setting.1)
            .set("session_preload_libraries", "bsi, auto_explain")
            .set("auto_explain.log_min_duration", 0)
            .set("auto_explain.log_nested_statements", "on")
            .set("auto_explain.log_analyze", "on")
            .set("auto_explain.log_timing", "off")
            .set("log_error_verbosity", "verbose")
            .set("max_prepared_transactions", 2)
            .set("datestyle", "Postgres, MDY")
            .set("intervalstyle", "postgres_verbose")
            .set("timezone", "America/Los_Angeles")
            .start()
            .unwrap();
        Session::open(&server.config("postgres")).run(&format!("CREATE DATABASE {DATABASE}"));
        Session::open(&server.config(DATABASE)).run(include_str!("setup.sql"));
        // The two runs' OIDs drift apart now and then. If they always differ, so does a statement
        // that prints one.
        if setting.1 == "off" {
            Session::open(&server.config("postgres")).run("CREATE TABLE skew (filler text)");
        }

        // The server reads the suite's data and writes beside it, so it needs a copy of its own.
        let dir = server.socket_dir().join("suite");
        run(Command::new("cp").arg("-R").arg(&self.dir).arg(&dir)).unwrap();
        fs::create_dir_all(dir.join("results")).unwrap();
        run(Command::new("chmod").args(["-R", "a+rwX"]).arg(&dir)).unwrap();

        let outputs = self.scripts.iter().map(|script| run_script(&server, &dir, script)).collect();
        let check = Session::open(&server.config(DATABASE)).try_rows(
            "SELECT bsi.bsi_check(indexrelid) FROM pg_index JOIN pg_class c ON c.oid = indexrelid
             JOIN pg_am a ON a.oid = relam WHERE amname = 'bsi' AND relkind = 'i' AND indisvalid",
        );
        Run { outputs, log: server.log().unwrap(), damage: check.err() }
    }
}

/// Each statement is echoed, and its output is followed by a line with its time.
fn run_script(server: &Cluster, dir: &Path, script: &str) -> String {
    let path = dir.join("results/output");
    let output = File::create(&path).unwrap();
    server
        .client_command("psql", DATABASE)
        .args(["--no-psqlrc", "--no-align", "--echo-queries", "--command", "\\timing on"])
        .args(["--file", &format!("sql/{script}.sql")])
        .current_dir(dir)
        .env("PG_ABS_SRCDIR", dir)
        .env("PG_ABS_BUILDDIR", dir)
        .env("PG_LIBDIR", "$libdir")
        .env("PG_DLSUFFIX", ".so")
        .stdout(output.try_clone().unwrap())
        .stderr(output)
        .status()
        .unwrap();
    // The next script must not meet this one's temporary tables, nor a server that is recovering.
    let is_alone =
        "SELECT count(*) = 1 FROM pg_stat_activity WHERE backend_type = 'client backend'";
    wait_until("the script's sessions have ended", || {
        let client = server.connect("postgres");
        client.is_ok_and(|client| Session { client }.try_rows(is_alone).is_ok_and(|r| r == ["t"]))
    });
    let output = String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned();
    output.replace(server.socket_dir().to_str().unwrap(), "")
}
