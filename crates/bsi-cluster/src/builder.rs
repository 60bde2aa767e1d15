//! Creating a data directory and choosing its settings.

use std::fs::{self, OpenOptions, Permissions};
use std::io::Write;
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::account::Account;
use crate::watchdog::Watchdog;
use crate::{Cluster, Installation, SUPERUSER, run};

/// Rewritten for each `Cluster`, so that a kept directory forgets the settings of earlier runs.
pub(crate) const SETTINGS_FILE: &str = "bsi-cluster.conf";

/// Describes a server that is yet to be made.
#[must_use]
pub struct Builder {
    installation: Installation,
    kept_dir: Option<PathBuf>,
    initdb_args: Vec<String>,
    settings: Vec<(String, String)>,
    loopback: bool,
}

impl Builder {
    pub(crate) fn new(installation: Installation) -> Self {
        Self {
            installation,
            kept_dir: None,
            initdb_args: Vec::new(),
            settings: Vec::new(),
            loopback: false,
        }
    }

    /// Keeps the data and the log under `dir`, and reuses the data that an earlier run left there.
    /// The server's user must be able to reach `dir`.
    pub fn keep_in(mut self, dir: impl Into<PathBuf>) -> Self {
        self.kept_dir = Some(dir.into());
        self
    }

    /// Adds an argument for `initdb`. The defaults are UTF-8 and the C locale.
    pub fn initdb_arg(mut self, arg: &str) -> Self {
        self.initdb_args.push(arg.to_owned());
        self
    }

    /// Adds a line to the server's configuration. The last for a name wins.
    pub fn set(mut self, name: &str, value: impl ToString) -> Self {
        self.settings.push((name.to_owned(), value.to_string()));
        self
    }

    /// Also listens on a free port of 127.0.0.1, where a role needs a password.
    pub fn listen_on_loopback(mut self) -> Self {
        self.loopback = true;
        self
    }

    /// Creates the data directory if need be, and starts the server.
    pub fn start(self) -> Result<Cluster> {
        let mut cluster = self.create()?;
        cluster.start()?;
        Ok(cluster)
    }

    /// Creates the data directory if need be, and leaves the server stopped.
    pub fn create(self) -> Result<Cluster> {
        let mut cluster = self.lay_out()?;
        if !cluster.data_dir().join(SETTINGS_FILE).exists() {
            self.initdb(&cluster)?;
            cluster.is_new = true;
        }
        self.configure(&cluster)?;
        Ok(cluster)
    }

    /// Takes a base backup of `primary`, and starts it as a streaming standby.
    pub fn start_standby_of(self, primary: &Cluster) -> Result<Cluster> {
        let mut standby = self.lay_out()?;
        run(standby
            .server_command("pg_basebackup")
            .args(["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest"])
            .args(["--dbname", &primary.connection_string("postgres"), "--pgdata"])
            .arg(standby.data_dir()))?;
        self.configure(&standby)?;
        standby.is_new = true;
        standby.start()?;
        Ok(standby)
    }

    fn lay_out(&self) -> Result<Cluster> {
        let account = Account::choose()?;
        let scratch_dir = tempfile::Builder::new()
            .prefix("bsi-cluster-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir()?
            .keep();
        let home = self.kept_dir.as_ref().map_or(Ok(scratch_dir.clone()), std::path::absolute)?;
        let data_dir = home.join("data");
        let watchdog = Watchdog::spawn(&scratch_dir, &data_dir)?;
        account.take_ownership(&scratch_dir)?;
        if !data_dir.exists() {
            fs::create_dir_all(&data_dir)
                .with_context(|| format!("could not create {}", data_dir.display()))?;
            fs::set_permissions(&data_dir, Permissions::from_mode(0o700))?;
            account.take_ownership(&data_dir)?;
        }
        let port = match self.loopback {
            true => TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port(),
            false => 5432,
        };
        Ok(Cluster {
            installation: self.installation.clone(),
            account,
            scratch_dir,
            data_dir,
            log_file: home.join("server.log"),
            port,
            is_new: false,
            postmaster: None,
            watchdog,
        })
    }

    fn initdb(&self, cluster: &Cluster) -> Result<()> {
        let data_dir = cluster.data_dir();
        ensure!(
            fs::read_dir(data_dir)?.next().is_none(),
            "{} holds something other than a throwaway server; remove it or choose another place",
            data_dir.display()
        );
        run(cluster
            .server_command("initdb")
            .args(["--username", SUPERUSER, "--auth-local=trust", "--auth-host=scram-sha-256"])
            .args(["--encoding=UTF8", "--locale=C", "--no-sync"])
            .args(&self.initdb_args)
            .arg("--pgdata")
            .arg(data_dir))?;
        let mut conf = OpenOptions::new().append(true).open(data_dir.join("postgresql.conf"))?;
        Ok(writeln!(conf, "include '{SETTINGS_FILE}'")?)
    }

    fn configure(&self, cluster: &Cluster) -> Result<()> {
        fs::write(cluster.data_dir().join(SETTINGS_FILE), "")?;
        cluster.account.take_ownership(&cluster.data_dir().join(SETTINGS_FILE))?;
        cluster.set("listen_addresses", if self.loopback { "127.0.0.1" } else { "" })?;
        cluster.set("port", cluster.port())?;
        cluster.set("unix_socket_directories", cluster.socket_dir().display())?;
        cluster.set("timezone", "UTC")?;
        cluster.set("default_text_search_config", "pg_catalog.english")?;
        self.settings.iter().try_for_each(|(name, value)| cluster.set(name, value))
    }
}
