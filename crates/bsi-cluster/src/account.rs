//! The operating system account that servers run as.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::run;

#[derive(Clone, Copy)]
pub(crate) enum Account {
    Caller,
    /// PostgreSQL refuses to run as root.
    Unprivileged {
        uid: u32,
        gid: u32,
    },
}

impl Account {
    pub fn choose() -> Result<Self> {
        if !rustix::process::geteuid().is_root() {
            return Ok(Self::Caller);
        }
        Self::named("postgres")
            .or_else(|_| Self::named("nobody"))
            .context("found no unprivileged user to run the server as")
    }

    fn named(name: &str) -> Result<Self> {
        let id = |flag| anyhow::Ok(run(Command::new("id").args([flag, name]))?.trim().parse()?);
        Ok(Self::Unprivileged { uid: id("-u")?, gid: id("-g")? })
    }

    pub fn take_ownership(self, path: &Path) -> Result<()> {
        if let Self::Unprivileged { uid, gid } = self {
            std::os::unix::fs::chown(path, Some(uid), Some(gid))
                .with_context(|| format!("could not change the owner of {}", path.display()))?;
        }
        Ok(())
    }

    pub fn impersonate(self, command: &mut Command) {
        if let Self::Unprivileged { uid, gid } = self {
            command.uid(uid).gid(gid);
        }
    }
}
