//! These need PostgreSQL but not the extension, so any `pg_config` will do.

use anyhow::Result;
use bsi_cluster::{Builder, Cluster, Installation, run};

fn builder() -> Result<Builder> {
    let installation = Installation::from_env().or_else(|_| Installation::new("pg_config"))?;
    Ok(Cluster::builder(installation).set("fsync", "off"))
}

fn psql(cluster: &Cluster, sql: &str) -> Result<String> {
    Ok(run(cluster.client_command("psql", "postgres").args(["-XAtqc", sql]))?.trim().to_owned())
}

#[test]
fn commits_survive_a_kill_and_reach_a_standby() -> Result<()> {
    let mut primary = builder()?.start()?;
    psql(&primary, "CREATE TABLE t AS SELECT 1 AS n")?;
    primary.kill()?;
    assert!(primary.connect("postgres").is_err());
    primary.start()?;
    assert!(primary.log()?.contains("automatic recovery in progress"));

    let standby = builder()?.start_standby_of(&primary)?;
    psql(&primary, "INSERT INTO t VALUES (2)")?;
    standby.catch_up_with(&primary)?;
    standby.catch_up_with(&primary)?;
    standby.promote()?;
    assert_eq!(psql(&standby, "INSERT INTO t VALUES (4); SELECT sum(n) FROM t")?, "7");

    let dir = primary.socket_dir().to_owned();
    drop(primary);
    assert!(!dir.exists());
    Ok(())
}

#[test]
fn a_kept_directory_keeps_its_data_but_not_its_settings() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let first = builder()?.keep_in(dir.path()).set("work_mem", "7MB").start()?;
    assert!(first.is_new());
    psql(&first, "CREATE TABLE t AS SELECT current_setting('work_mem') AS before")?;
    drop(first);

    let second = builder()?.keep_in(dir.path()).start()?;
    assert!(!second.is_new());
    assert_eq!(psql(&second, "SELECT before, current_setting('work_mem') FROM t")?, "7MB|4MB");
    Ok(())
}

#[test]
fn a_file_size_limit_binds_one_backend_of_this_server() -> Result<()> {
    let mut cluster = builder()?.initdb_arg("--wal-segsize=1").start()?;
    let mut client = cluster.connect("postgres")?;
    let backend = client.query_one("SELECT pg_backend_pid()", &[])?.get(0);
    cluster.limit_file_size(backend, 2 << 20)?;

    let fill = "CREATE TABLE t AS SELECT generate_series(1, 100000)";
    let error = client.batch_execute(fill).unwrap_err();
    assert!(error.as_db_error().is_some_and(|e| e.message().contains("could not extend file")));
    client.batch_execute("SELECT 1")?;
    psql(&cluster, fill).map(drop)
}
