//! Random kills under load, with a standby following: a few by default, and until `BSI_SOAK_MINUTES`
//! are up if that is set. A soak also repeats the generator with new seeds, and the standby tests.

use std::thread;

use fastrand::Rng;

use crate::generator::{exercise, shapes};
use crate::harness::churn::{COMPACT, Churn, VACUUM, check_page_index, compare_under_one_snapshot};
use crate::harness::environment::{announce, seed, soak_has_time_left, soak_minutes};
use crate::harness::{Database, items, private_server};
use crate::standbys::follow_and_promote;

/// What runs beside the writers when the kill comes. With nothing, they seal and merge.
const MAINTENANCE: [&[&str]; 4] = [&[], &[VACUUM], &[COMPACT], &[VACUUM, COMPACT]];
/// A table is replaced after this many kills, before its size slows the soak down.
const KILLS_PER_TABLE: u64 = 40;

#[derive(Default)]
struct Counts {
    kills: u64,
    rows: usize,
    comparisons: usize,
}

fn kill_repeatedly(rng: &mut Rng, counts: &mut Counts, goes_on: impl Fn(&Counts) -> bool) {
    // With few buffers and frequent checkpoints, recovery finds pages of every age on disk.
    let server = private_server().set("shared_buffers", "4MB").set("max_wal_size", "32MB");
    let mut server = server.set("wal_keep_size", "1GB").start().unwrap();
    let database = Database::on(&server);
    let churn = Churn::load(&database, 3);
    let standby = private_server().set("wal_retrieve_retry_interval", "50ms");
    let standby = standby.start_standby_of(&server).unwrap();
    for maintenance in MAINTENANCE.into_iter().cycle().take(KILLS_PER_TABLE as usize) {
        churn.during(&database, maintenance, || {
            counts.comparisons += compare_under_one_snapshot(&mut database.session()).unwrap();
            churn.wait_for_commits(rng.usize(1..40));
            check_page_index(&mut database.session());
            churn.expect_crash();
            server.kill().unwrap();
        });
        counts.kills += 1;
        server.start().unwrap();
        standby.catch_up_with(&server).unwrap();
        for mut session in [database.session(), database.copy_on(&standby).session()] {
            churn.assert_nothing_lost(&mut session);
            items::verify(&mut session);
            counts.comparisons += items::PROBES.len();
        }
        if !goes_on(counts) {
            break;
        }
    }
    counts.rows += churn.rows_committed();
}

fn compare_until_time_is_up() -> usize {
    let mut comparisons = 0;
    let rounds = (1..).zip(shapes::ALL.into_iter().cycle());
    for (round, shape) in rounds.take_while(|_| soak_has_time_left()) {
        comparisons += exercise(shape, seed().wrapping_add(round));
        if round % 4 == 0 && soak_has_time_left() {
            comparisons += follow_and_promote(round % 8 == 0);
        }
    }
    comparisons
}

#[test]
fn kills_under_load_lose_no_row_and_change_no_answer() {
    let least_kills = (soak_minutes() * 5 / 2).max(MAINTENANCE.len() as u64);
    let mut rng = Rng::with_seed(seed());
    let mut counts = Counts::default();
    let generator = thread::spawn(compare_until_time_is_up);
    // It ends when time is up, or on its first failure.
    let goes_on = |counts: &Counts| counts.kills < least_kills || !generator.is_finished();
    while goes_on(&counts) {
        kill_repeatedly(&mut rng, &mut counts, goes_on);
    }
    let Counts { kills, rows, comparisons } = counts;
    let comparisons = comparisons + generator.join().unwrap();
    announce(&format!(
        "soak: {kills} kills, {rows} rows committed, {comparisons} comparisons; \
         no row lost and no wrong answer"
    ));
}
