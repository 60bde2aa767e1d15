//! A PostgreSQL installation, as its `pg_config` describes it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::run;

/// The programs and extensions of one PostgreSQL version.
#[derive(Clone, Debug)]
pub struct Installation {
    bin_dir: PathBuf,
    lib_dir: PathBuf,
    share_dir: PathBuf,
    major_version: u32,
}

impl Installation {
    /// The installation whose `pg_config` is named by `BSI_PG_CONFIG`.
    pub fn from_env() -> Result<Self> {
        Self::new(std::env::var_os("BSI_PG_CONFIG").context(
            "BSI_PG_CONFIG is not set; set it to the pg_config that scripts/stage.sh prints",
        )?)
    }

    pub fn new(pg_config: impl AsRef<OsStr>) -> Result<Self> {
        let ask = |flag| anyhow::Ok(run(Command::new(&pg_config).arg(flag))?.trim().to_owned());
        let version = ask("--version")?;
        let major_version = version
            .split(|c: char| !c.is_ascii_digit())
            .find_map(|digits| digits.parse().ok())
            .with_context(|| format!("no version number in \"{version}\""))?;
        Ok(Self {
            bin_dir: ask("--bindir")?.into(),
            lib_dir: ask("--pkglibdir")?.into(),
            share_dir: ask("--sharedir")?.into(),
            major_version,
        })
    }

    pub fn major_version(&self) -> u32 {
        self.major_version
    }

    pub fn bin_dir(&self) -> &Path {
        &self.bin_dir
    }

    /// The file of bsi's library.
    pub fn library(&self) -> PathBuf {
        self.lib_dir.join("bsi.so")
    }

    pub fn extension_dir(&self) -> PathBuf {
        self.share_dir.join("extension")
    }

    pub fn has_extension(&self, name: &str) -> bool {
        self.extension_dir().join(format!("{name}.control")).exists()
    }

    /// One of the installation's programs, shielded from the caller's `PG*` variables, which
    /// could point it at another server, and from `RUST_BACKTRACE`, which adds a tenth of a second to
    /// the first error that passes through the extension.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.bin_dir.join(program));
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"PG") || name == "RUST_BACKTRACE" {
                command.env_remove(name);
            }
        }
        command
    }
}
