//! Peak private memory of a backend and its parallel workers, by sampling.

use std::fs;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use anyhow::Result;

use crate::server::{Server, proc_field};

const INTERVAL: Duration = Duration::from_millis(2);

/// Runs `work` on a new connection, and returns by how many bytes the anonymous memory of the
/// server's processes rose at most. Unlike PostgreSQL's accounting, this sees Rust's allocations.
pub fn peak_during<T>(
    server: &mut Server,
    work: impl FnOnce(&mut Server) -> Result<T>,
) -> Result<(T, f64)> {
    server.reconnect()?;
    // The library's own start-up is no part of the work.
    server.execute("LOAD 'bsi'")?;
    let backend: i32 = server.value("SELECT pg_backend_pid()")?;
    let postmaster = proc_field(&format!("{backend}/status"), "PPid")?;
    let children = format!("/proc/{postmaster}/task/{postmaster}/children");
    let bystanders = fs::read_to_string(&children)?;
    let backend = backend.to_string();
    let sample = || {
        let now = fs::read_to_string(&children).unwrap_or_default();
        let is_new = |pid: &&str| bystanders.split_whitespace().all(|old| old != *pid);
        let pids = now.split_whitespace().filter(is_new).chain([backend.as_str()]);
        pids.filter_map(anonymous_bytes).sum::<f64>()
    };

    let baseline = sample();
    let (running, ended) = channel::<()>();
    std::thread::scope(|scope| {
        let sampler = scope.spawn(move || {
            let mut peak = baseline;
            while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                peak = peak.max(sample());
            }
            peak.max(sample())
        });
        let result = work(server);
        drop(running);
        let peak = sampler.join().expect("sampling does not panic");
        Ok((result?, peak - baseline))
    })
}

/// None for a process that has just ended.
fn anonymous_bytes(pid: &str) -> Option<f64> {
    Some(proc_field(&format!("{pid}/status"), "RssAnon").ok()?.parse::<f64>().ok()? * 1024.0)
}
