//! The variables of `make bench`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

#[derive(Clone)]
pub struct Options {
    /// The workloads to run; all of them if empty.
    pub only: Vec<String>,
    /// The size of each table, as a share of its full size.
    pub scale: f64,
    pub peers: bool,
    /// Where the server's data stays between runs.
    pub kept_dir: Option<PathBuf>,
}

impl Options {
    pub fn from_env() -> Result<Self> {
        let scale = variable("SCALE").unwrap_or_else(|| "1".into());
        switch("KEEP", false)?; // the script turns it into BENCH_DIR
        Ok(Self {
            only: variable("ONLY")
                .map(|names| names.split(',').map(|name| name.trim().to_owned()).collect())
                .unwrap_or_default(),
            scale: (scale.parse().ok().filter(|scale| (0.01..=10.0).contains(scale)))
                .with_context(|| format!("SCALE must be from 0.01 to 10, not \"{scale}\""))?,
            peers: switch("PEERS", true)?,
            kept_dir: variable("BENCH_DIR").map(PathBuf::from),
        })
    }

    /// Whether the run measures what the docs describe.
    pub fn is_full(&self) -> bool {
        self.peers && self.scale == 1.0
    }

    pub fn scaled(&self, rows: usize) -> usize {
        (rows as f64 * self.scale).round() as usize
    }
}

/// A path that scripts/bench.sh supplies.
pub fn fetched(name: &str) -> Result<String> {
    variable(name).with_context(|| format!("{name} is not set; run this through make bench"))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn switch(name: &str, default: bool) -> Result<bool> {
    match variable(name).as_deref() {
        None => Ok(default),
        Some("0") => Ok(false),
        Some("1") => Ok(true),
        Some(other) => bail!("{name} must be 0 or 1, not \"{other}\""),
    }
}
