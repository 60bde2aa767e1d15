//! One server: starting it, reaching it and ending it.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use postgres::{Client, Config, NoTls};
use rustix::process::{Pid, Signal, kill_process};

use crate::account::Account;
use crate::builder::SETTINGS_FILE;
use crate::processes::{children_of, kill_family, wait_until};
use crate::watchdog::Watchdog;
use crate::{Builder, Installation, run};

/// The name of every server's superuser.
pub const SUPERUSER: &str = "postgres";

/// A data directory and, while it runs, its server. Dropping it stops the server and removes
/// whatever was not to be kept.
pub struct Cluster {
    pub(crate) installation: Installation,
    pub(crate) account: Account,
    pub(crate) scratch_dir: PathBuf,
    pub(crate) data_dir: PathBuf,
    pub(crate) log_file: PathBuf,
    pub(crate) port: u16,
    pub(crate) is_new: bool,
    pub(crate) postmaster: Option<Child>,
    pub(crate) watchdog: Watchdog,
}

impl Cluster {
    pub fn builder(installation: Installation) -> Builder {
        Builder::new(installation)
    }

    pub fn installation(&self) -> &Installation {
        &self.installation
    }

    /// Runs other programs and extensions, of the same major version, from the next start.
    pub fn switch_to(&mut self, installation: Installation) {
        self.installation = installation;
    }

    pub fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    /// A private temporary directory that holds the socket. The server can read and write other
    /// files there.
    pub fn socket_dir(&self) -> &Path {
        &self.scratch_dir
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// False if the data directory was left by an earlier run.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// Everything that the server has logged, over all its starts.
    pub fn log(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(&self.log_file)?).into_owned())
    }

    /// Changes a setting, from the next start or `pg_reload_conf()`.
    pub fn set(&self, name: &str, value: impl ToString) -> Result<()> {
        let value = value.to_string().replace('\\', "\\\\").replace('\'', "''");
        let mut file = OpenOptions::new().append(true).open(self.data_dir.join(SETTINGS_FILE))?;
        Ok(writeln!(file, "{name} = '{value}'")?)
    }

    /// How to connect as the superuser. It stays valid across restarts.
    pub fn config(&self, database: &str) -> Config {
        let mut config = Config::new();
        config.host_path(&self.scratch_dir).port(self.port).user(SUPERUSER).dbname(database);
        config
    }

    /// The same as `config`, for libpq.
    pub fn connection_string(&self, database: &str) -> String {
        let quote = |text: &str| text.replace('\\', "\\\\").replace('\'', "\\'");
        let (host, database) = (quote(&self.scratch_dir.to_string_lossy()), quote(database));
        format!("host='{host}' port={} user={SUPERUSER} dbname='{database}'", self.port)
    }

    pub fn connect(&self, database: &str) -> Result<Client> {
        let client = self.config(database).connect(NoTls);
        client.with_context(|| format!("could not connect to database \"{database}\""))
    }

    /// A client program such as `psql` or `pg_dump`, aimed at `database` and run as the caller.
    pub fn client_command(&self, program: &str, database: &str) -> Command {
        let mut command = self.installation.command(program);
        command.env("PGHOST", &self.scratch_dir).env("PGPORT", self.port.to_string());
        command.env("PGUSER", SUPERUSER).env("PGDATABASE", database);
        command
    }

    /// A program such as `pg_upgrade`, run as the server's user in the socket directory.
    pub fn server_command(&self, program: &str) -> Command {
        let mut command = self.installation.command(program);
        self.account.impersonate(command.current_dir(&self.scratch_dir));
        command
    }

    /// Starts the server and waits until it takes connections, after recovery if it had crashed.
    pub fn start(&mut self) -> Result<()> {
        ensure!(self.postmaster.is_none(), "the server is already running");
        let log = OpenOptions::new().create(true).append(true).open(&self.log_file)?;
        let postmaster = self
            .server_command("postgres")
            .arg("-D")
            .arg(&self.data_dir)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .process_group(0) // Ctrl-C in psql is not meant for the server
            .spawn()
            .context("could not run postgres")?;
        let pid = postmaster.id();
        self.postmaster = Some(postmaster);
        self.watchdog.watch(Some(pid))?;
        wait_until("the server takes connections", || {
            if let Some(status) = self.running()?.try_wait()? {
                self.forget_postmaster()?;
                bail!("the server did not start ({status}):\n{}", self.log()?);
            }
            Ok(self.connect("postgres").is_ok())
        })
    }

    /// Stops the server after a checkpoint.
    pub fn stop(&mut self) -> Result<()> {
        self.shut_down(Signal::INT)
    }

    /// Stops the server with no checkpoint, so that the next start recovers from WAL.
    pub fn stop_immediately(&mut self) -> Result<()> {
        self.shut_down(Signal::QUIT)
    }

    /// Sends SIGKILL to every process of the server.
    pub fn kill(&mut self) -> Result<()> {
        kill_family(self.running()?)?;
        self.forget_postmaster()
    }

    pub fn restart(&mut self) -> Result<()> {
        self.stop()?;
        self.start()
    }

    /// Turns a standby into a primary, and waits until it takes writes.
    pub fn promote(&self) -> Result<()> {
        let row = self.connect("postgres")?.query_one("SELECT pg_promote(true, 600)", &[])?;
        ensure!(row.get::<_, bool>(0), "the standby was not promoted:\n{}", self.log()?);
        Ok(())
    }

    /// Waits until this standby has replayed all that `primary` has committed.
    pub fn catch_up_with(&self, primary: &Cluster) -> Result<()> {
        // The switch flushes asynchronous commits and whatever VACUUM has logged.
        let mut client = primary.connect("postgres")?;
        let target: String = client.query_one("SELECT (pg_switch_wal() - 1)::text", &[])?.get(0);
        let mut client = self.connect("postgres")?;
        wait_until("the standby catches up", || {
            let replayed = "SELECT pg_last_wal_replay_lsn() >= $1::text::pg_lsn";
            Ok(client.query_one(replayed, &[&target])?.get(0))
        })
    }

    /// Makes one backend's writes fail beyond `bytes` into any file, much as on a full disk.
    pub fn limit_file_size(&mut self, backend: i32, bytes: u64) -> Result<()> {
        let backends = children_of(Pid::from_child(self.running()?))?;
        let is_ours = Pid::from_raw(backend).is_some_and(|pid| backends.contains(&pid));
        ensure!(is_ours, "process {backend} does not belong to this server");
        let mut prlimit = Command::new("prlimit");
        self.account.impersonate(&mut prlimit);
        run(prlimit.args([format!("--pid={backend}"), format!("--fsize={bytes}")])).map(drop)
    }

    fn running(&mut self) -> Result<&mut Child> {
        self.postmaster.as_mut().context("the server is not running")
    }

    fn shut_down(&mut self, signal: Signal) -> Result<()> {
        let postmaster = self.running()?;
        kill_process(Pid::from_child(postmaster), signal)?;
        postmaster.wait()?;
        self.forget_postmaster()
    }

    fn forget_postmaster(&mut self) -> Result<()> {
        self.postmaster = None;
        self.watchdog.watch(None)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let is_temporary = self.data_dir.starts_with(&self.scratch_dir);
        // This fails if the server is stopped already, and the watchdog sees to anything else.
        if is_temporary { self.stop_immediately() } else { self.stop() }.ok();
    }
}
