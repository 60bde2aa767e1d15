//! Throwaway PostgreSQL servers for the tests, the benchmark and the demo.
//!
//! A server listens on a Unix socket in a private directory, runs as an unprivileged user when
//! the caller is root, and ends with the process that started it, however that process ends.
//!
//! ```no_run
//! use bsi_cluster::{Cluster, Installation};
//!
//! let cluster = Cluster::builder(Installation::from_env()?).set("work_mem", "64MB").start()?;
//! cluster.connect("postgres")?.batch_execute("CREATE EXTENSION bsi")?;
//! # anyhow::Ok(())
//! ```

mod account;
mod builder;
mod cluster;
mod installation;
mod processes;
mod replaceable;
mod watchdog;

pub use builder::Builder;
pub use cluster::{Cluster, SUPERUSER};
pub use installation::Installation;
pub use postgres;
pub use processes::run;
pub use replaceable::Replaceable;
