//! A copy of an installation, in which bsi can be replaced while a server runs.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::{NamedTempFile, TempDir};

use crate::{Installation, run};

/// Its files are hard links to the original's, so they are only ever replaced, never written.
/// Dropping it removes the copy.
pub struct Replaceable {
    installation: Installation,
    _dir: TempDir,
}

impl Replaceable {
    /// Copies one of the private installations that the scripts make, which have a file named
    /// `source` at their top.
    pub fn copy_of(original: &Installation) -> Result<Self> {
        let bin_dir = original.bin_dir();
        let top = bin_dir.ancestors().find(|dir| dir.join("source").is_file());
        let (top, parent) = top
            .and_then(|top| Some((top, top.parent()?)))
            .with_context(|| format!("{} is not in a private copy", bin_dir.display()))?;
        let dir = tempfile::Builder::new().prefix("replaceable-").tempdir_in(parent)?;
        run(Command::new("cp").args(["--archive", "--link", "-T"]).args([top, dir.path()]))?;
        let pg_config = dir.path().join(bin_dir.strip_prefix(top)?).join("pg_config");
        let installation = Installation::new(pg_config)?;
        ensure!(
            installation.library().starts_with(dir.path())
                && installation.extension_dir().starts_with(dir.path()),
            "a copy of {} still uses the original's files",
            top.display()
        );
        Ok(Self { installation, _dir: dir })
    }

    pub fn installation(&self) -> Installation {
        self.installation.clone()
    }

    /// Installs the library, the scripts and the control file of bsi that `other` has.
    pub fn install_bsi_of(&self, other: &Installation) -> Result<()> {
        self.replace_library(&fs::read(other.library())?)?;
        for entry in fs::read_dir(other.extension_dir())? {
            let entry = entry?;
            let name = entry.file_name();
            if name == "bsi.control" || name.as_encoded_bytes().starts_with(b"bsi--") {
                replace(&self.installation.extension_dir().join(name), &fs::read(entry.path())?)?;
            }
        }
        Ok(())
    }

    pub fn replace_library(&self, bytes: &[u8]) -> Result<()> {
        replace(&self.installation.library(), bytes)
    }
}

/// Renames a new file into place, as a package manager does.
fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let new = NamedTempFile::new_in(path.parent().context("the file has no directory")?)?;
    fs::write(&new, bytes)?;
    fs::set_permissions(&new, Permissions::from_mode(0o755))?;
    new.persist(path)?;
    Ok(())
}
