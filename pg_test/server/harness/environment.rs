//! What the person running the tests asked for, and notes back to them.

use std::io::Write;
use std::str::FromStr;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use bsi_cluster::Installation;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

fn number<T: FromStr>(name: &str) -> Option<T> {
    let text = std::env::var(name).ok().filter(|text| !text.is_empty())?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text}")))
}

/// The installation under test. The first call starts the clock of the soak.
pub fn installation() -> Installation {
    LazyLock::force(&START);
    Installation::from_env().unwrap()
}

/// Another installation, if the variable `name` has the path of its `pg_config`.
pub fn other_installation(name: &str) -> Option<Installation> {
    let pg_config = std::env::var_os(name).filter(|path| !path.is_empty())?;
    Some(Installation::new(pg_config).unwrap())
}

pub fn seed() -> u64 {
    number("BSI_SEED").unwrap_or(1)
}

pub fn queries() -> usize {
    number("BSI_QUERIES").unwrap_or(4000)
}

pub fn soak_minutes() -> u64 {
    number("BSI_SOAK_MINUTES").unwrap_or(0)
}

pub fn soak_has_time_left() -> bool {
    START.elapsed() < Duration::from_secs(60 * soak_minutes())
}

/// Prints a line that the test runner does not capture.
pub fn announce(line: &str) {
    std::io::stderr().write_all(format!("{line}\n").as_bytes()).unwrap();
}

pub fn announce_skip(missing: &str) {
    let thread = std::thread::current();
    announce(&format!("SKIPPED {}: needs {missing}", thread.name().unwrap_or("a test")));
}
