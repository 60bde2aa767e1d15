//! Running programs, and signalling the processes of a server.

use std::fs;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

/// Long enough for crash recovery on a busy machine.
const PATIENCE: Duration = Duration::from_secs(600);

/// Runs a program to its end and returns its standard output; a failure carries all it printed.
pub fn run(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("could not run {program}"))?;
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{program} failed ({}):\n{stdout}{stderr}", output.status);
    Ok(stdout)
}

pub(crate) fn wait_until(what: &str, mut done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !done()? {
        ensure!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

/// Sends SIGKILL to a postmaster and its children, and waits until all are gone.
pub(crate) fn kill_family(postmaster: &mut Child) -> Result<()> {
    // A stopped postmaster neither forks nor reaps, so the list is complete and its ids stay valid.
    let parent = Pid::from_child(postmaster);
    kill_process(parent, Signal::STOP)?;
    waitpid(Some(parent), WaitOptions::UNTRACED)?;
    let children = children_of(parent);
    for &child in children.iter().flatten() {
        kill_process(child, Signal::KILL).ok();
    }
    postmaster.kill()?;
    postmaster.wait()?;
    let children = children?;
    wait_until("the killed processes end", || {
        Ok(children.iter().all(|&child| status(child).is_none_or(|status| status.is_zombie)))
    })
}

pub(crate) fn children_of(parent: Pid) -> Result<Vec<Pid>> {
    Ok(fs::read_dir("/proc")?
        .filter_map(|entry| Pid::from_raw(entry.ok()?.file_name().to_str()?.parse().ok()?))
        .filter(|&pid| status(pid).is_some_and(|status| status.parent == Some(parent)))
        .collect())
}

struct Status {
    is_zombie: bool,
    parent: Option<Pid>,
}

fn status(pid: Pid) -> Option<Status> {
    let stat = fs::read_to_string(format!("/proc/{}/stat", pid.as_raw_nonzero())).ok()?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    let is_zombie = fields.next()? == "Z";
    Some(Status { is_zombie, parent: Pid::from_raw(fields.next()?.parse().ok()?) })
}
