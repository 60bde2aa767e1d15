//! A database for each test, on the shared server or on one of the test's own.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use bsi_cluster::{Builder, Cluster, Installation};
use postgres::{Config, NoTls};

use super::{Listener, Session, environment, wait_until};

pub fn server_of(installation: Installation) -> Builder {
    Cluster::builder(installation)
        .set("fsync", "off") // processes are killed, but never the machine
        .set("autovacuum", "off")
        .set("jit", "off") // the cost of a disabled plan would set it off
        .set("max_locks_per_transaction", 256)
        .set("statement_timeout", "10min") // turns a hang into a failure
}

/// For tests that stop their server, or need to be alone with its transactions.
pub fn private_server() -> Builder {
    server_of(environment::installation())
}

pub fn shared_server() -> &'static Cluster {
    static SERVER: LazyLock<Cluster> = LazyLock::new(|| private_server().start().unwrap());
    &SERVER
}

pub struct Database {
    pub name: String,
    config: Config,
    is_shared: bool,
}

impl Database {
    /// A new database on the shared server, with the extension.
    pub fn new() -> Self {
        Self::bare("").with_extension()
    }

    /// A new database on the shared server, made with these options, without the extension.
    pub fn bare(options: &str) -> Self {
        let mut database = Self::create(shared_server(), options);
        database.is_shared = true;
        database
    }

    /// A new database on `server`, with the extension.
    pub fn on(server: &Cluster) -> Self {
        Self::create(server, "").with_extension()
    }

    /// This database as it is on a standby or an upgraded server.
    pub fn copy_on(&self, server: &Cluster) -> Self {
        Self { name: self.name.clone(), config: server.config(&self.name), is_shared: false }
    }

    fn create(server: &Cluster, options: &str) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("test_{}", COUNT.fetch_add(1, Ordering::Relaxed));
        // If another test has crashed the server, this one need not fail too.
        wait_until("the server takes connections", || server.connect("postgres").is_ok());
        Session::open(&server.config("postgres"))
            .run(&format!("CREATE DATABASE {name} TEMPLATE template0 {options}"));
        Self { config: server.config(&name), name, is_shared: false }
    }

    pub fn with_extension(self) -> Self {
        self.session().run("CREATE EXTENSION bsi");
        self
    }

    pub fn try_session(&self) -> Result<Session, postgres::Error> {
        self.config.connect(NoTls).map(|client| Session { client })
    }

    pub fn session(&self) -> Session {
        Session::open(&self.config)
    }

    pub fn listener(&self) -> Listener {
        Listener::open(self.config.clone())
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if !self.is_shared {
            return;
        }
        if std::thread::panicking() {
            let log = shared_server().log().unwrap_or_default();
            let signs = ["terminated by signal", "Failed process was running", "PANIC", "panicked"];
            for line in log.lines().filter(|line| signs.iter().any(|sign| line.contains(sign))) {
                eprintln!("server log: {line:.500}");
            }
        } else if let Ok(mut client) = self.config.dbname("postgres").connect(NoTls) {
            // Only to save space: the whole server goes in the end.
            client.batch_execute(&format!("DROP DATABASE {} (FORCE)", self.name)).ok();
        }
    }
}
