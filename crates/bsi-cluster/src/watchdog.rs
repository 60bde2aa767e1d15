//! Cleans up after a process that runs no destructors: one that is killed, or holds its server
//! in a static.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

/// Remembers the last line it reads, and acts when its input closes, as it does when we end.
const SCRIPT: &str = r#"
scratch=$1 data=$2 signal=$3 pid=
while read -r line; do pid=$line; done
if [ -n "$pid" ] && kill -s "$signal" "$pid"; then
    tries=600
    while [ -e "$data/postmaster.pid" ] && [ $((tries -= 1)) -gt 0 ]; do sleep 0.1; done
fi
rm -rf -- "$scratch"
"#;

pub(crate) struct Watchdog(Child);

impl Watchdog {
    /// The watchdog will stop the server in `data_dir`, and then remove `scratch_dir`.
    pub fn spawn(scratch_dir: &Path, data_dir: &Path) -> Result<Self> {
        // Data that outlasts the server deserves a shutdown checkpoint.
        let signal = if data_dir.starts_with(scratch_dir) { "QUIT" } else { "INT" };
        let child = Command::new("sh")
            .args(["-c", SCRIPT, "bsi-watchdog"])
            .args([scratch_dir, data_dir])
            .arg(signal)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0) // out of reach of Ctrl-C
            .spawn()
            .context("could not start the watchdog")?;
        Ok(Self(child))
    }

    pub fn watch(&mut self, postmaster: Option<u32>) -> Result<()> {
        let line = postmaster.map(|pid| pid.to_string()).unwrap_or_default();
        let input = self.0.stdin.as_mut().context("the watchdog has ended")?;
        Ok(input.write_all(format!("{line}\n").as_bytes())?)
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        // Waiting closes its input first.
        self.0.wait().ok();
    }
}
