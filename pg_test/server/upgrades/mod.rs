//! Indexes and values survive a new release of the extension, pg_dump with pg_restore, and
//! pg_upgrade.

mod kept;
mod moves;
mod running;
mod stopped;

use bsi_cluster::Installation;

use crate::harness::environment;

/// The `pg_config` of an installation of each release, with colons between them.
const RELEASES: &str = "BSI_RELEASED_PG_CONFIG";

const VERSION: &str = "SELECT extversion FROM pg_extension WHERE extname = 'bsi'";

/// The PostgreSQL under test, with an earlier release of bsi.
struct Release {
    installation: Installation,
    version: String,
}

impl Release {
    /// The format of the indexes that it builds.
    fn format(&self) -> i64 {
        if self.version == "0.1.0" { 1 } else { 2 }
    }
}

/// The releases that the scripts have staged, oldest first. If there is none, it says that the test
/// is skipped.
fn releases() -> Vec<Release> {
    let paths = std::env::var(RELEASES).unwrap_or_default();
    if paths.is_empty() {
        environment::announce_skip(RELEASES);
    }
    let release = |pg_config| {
        let installation = Installation::new(pg_config).unwrap();
        let control = installation.extension_dir().join("bsi.control");
        let control = std::fs::read_to_string(control).unwrap();
        let version = control.lines().find_map(|line| line.strip_prefix("default_version = "));
        Release { installation, version: version.unwrap().trim_matches('\'').to_owned() }
    };
    paths.split_terminator(':').map(release).collect()
}

fn for_each_release(test: impl Fn(&Release)) {
    for release in releases() {
        println!("from release {}", release.version);
        test(&release);
    }
}
