//! Writers and maintenance that keep `items` changing while a test does something else.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64};

use fastrand::Rng;
use postgres::Error;
use postgres::error::SqlState;

use super::route::{BITMAP, SCAN};
use super::{Database, Session, environment, items, wait_until};

pub const VACUUM: &str = "VACUUM (INDEX_CLEANUP ON) items";
pub const COMPACT: &str = "SELECT bsi_compact('items_bsi')";

/// Few rows of a group of pages share a value, so the loss of one shows.
pub const PAGE_INDEX: &str =
    "CREATE INDEX pages_bsi ON items USING bsi ((id % 251)) WITH (pages_per_bit = 2)";

/// Rows that a transaction inserts. The first of them is never deleted.
const BATCH: i32 = 100;
/// Rows further than this behind the newest are deleted, which keeps the table small.
const WINDOW: i32 = 10_000;

pub struct Churn {
    writers: i32,
    next_id: AtomicI32,
    /// The first id of each batch whose commit was acknowledged.
    committed: Mutex<Vec<i32>>,
    maintenance_runs: AtomicU64,
    stopping: AtomicBool,
    crash_expected: AtomicBool,
}

/// Stops the workers however its holder ends, so that a failure is not a hang.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

impl Churn {
    /// Creates `items` and its index, and a page-level one. Pages keep room for HOT updates.
    pub fn load(database: &Database, writers: i32) -> Self {
        let mut session = items::load(database, WINDOW);
        session.run(&format!("ALTER TABLE items SET (fillfactor = 80); {PAGE_INDEX}"));
        Self {
            writers,
            next_id: AtomicI32::new(WINDOW),
            committed: Mutex::default(),
            maintenance_runs: AtomicU64::new(0),
            stopping: AtomicBool::new(false),
            crash_expected: AtomicBool::new(false),
        }
    }

    /// Calls `test` while the writers run, and another session repeats `maintenance`.
    pub fn during(&self, database: &Database, maintenance: &[&str], test: impl FnOnce()) {
        self.stopping.store(false, SeqCst);
        self.crash_expected.store(false, SeqCst);
        std::thread::scope(|scope| {
            let _stop = StopOnDrop(&self.stopping);
            for writer in 0..self.writers {
                let mut session = database.session();
                scope.spawn(move || self.repeat(|| self.write(&mut session, writer)));
            }
            if !maintenance.is_empty() {
                let mut session = database.session();
                scope.spawn(move || self.repeat(|| self.maintain(&mut session, maintenance)));
            }
            test();
        });
    }

    /// From now on, a worker that loses its connection has not failed.
    pub fn expect_crash(&self) {
        self.crash_expected.store(true, SeqCst);
    }

    pub fn commits(&self) -> usize {
        self.committed.lock().unwrap().len()
    }

    pub fn rows_committed(&self) -> usize {
        self.commits() * BATCH as usize
    }

    pub fn maintenance_runs(&self) -> u64 {
        self.maintenance_runs.load(SeqCst)
    }

    #[track_caller]
    pub fn assert_running(&self) {
        assert!(!self.stopping.load(SeqCst), "a worker has failed");
    }

    pub fn wait_for_commits(&self, more: usize) {
        let target = self.commits() + more;
        wait_until("the writers commit", || {
            self.assert_running();
            self.commits() >= target
        });
    }

    /// Checks that the index finds a row of every acknowledged commit.
    #[track_caller]
    pub fn assert_nothing_lost(&self, session: &mut Session) {
        let sql = format!("SELECT id FROM items WHERE id >= 0 AND id % {BATCH} = 0");
        session.steer(SCAN, &sql);
        let mut found: Vec<i32> = session.rows(&sql).iter().map(|id| id.parse().unwrap()).collect();
        found.sort_unstable();
        let mut lost = self.committed.lock().unwrap().clone();
        lost.retain(|id| found.binary_search(id).is_err());
        assert!(lost.is_empty(), "committed rows are lost: {lost:?}");
        check_page_index(session);
    }

    fn repeat(&self, mut step: impl FnMut() -> Result<(), Error>) {
        let _stop = StopOnDrop(&self.stopping);
        while !self.stopping.load(SeqCst) {
            if let Err(error) = step() {
                let shutdown = [SqlState::ADMIN_SHUTDOWN, SqlState::CRASH_SHUTDOWN];
                let is_cut_off = error.code().is_none_or(|code| shutdown.contains(code));
                assert!(is_cut_off && self.crash_expected.load(SeqCst), "a worker got {error:?}");
                return;
            }
        }
    }

    /// Each writer changes only its own share of the old rows, so a deadlock is the index's doing.
    fn write(&self, session: &mut Session, writer: i32) -> Result<(), Error> {
        let first = self.next_id.fetch_add(BATCH, SeqCst);
        let mut rng = Rng::with_seed(environment::seed() ^ first as u64);
        let mine = format!("id % {} = {writer}", self.writers);
        let changed = first - rng.i32(BATCH..WINDOW);
        let change = ["price = (price + 7) % 1000, tags = tags[2:] || note", "note = note + 1"];
        let change = change[rng.usize(..2)];
        session.try_rows(&format!(
            "BEGIN;
             SAVEPOINT undone; INSERT INTO items {}; ROLLBACK TO undone;
             {};
             UPDATE items SET {change}
             WHERE {mine} AND id BETWEEN {changed} AND {changed} + {BATCH};
             UPDATE items SET note = note + 1 WHERE {mine} AND id BETWEEN {} AND {first};
             DELETE FROM items WHERE {mine} AND id % {BATCH} <> 0 AND id BETWEEN {} AND {}",
            items::select(first..first + 3, 1),
            items::insert(first..first + BATCH),
            first - 3 * BATCH,
            first - 2 * WINDOW,
            first - WINDOW,
        ))?;
        if rng.u8(..5) == 0 {
            return session.try_rows("ROLLBACK").map(drop);
        }
        session.try_rows("COMMIT")?;
        self.committed.lock().unwrap().push(first);
        Ok(())
    }

    fn maintain(&self, session: &mut Session, statements: &[&str]) -> Result<(), Error> {
        session.try_rows(statements[self.maintenance_runs() as usize % statements.len()])?;
        self.maintenance_runs.fetch_add(1, SeqCst);
        Ok(())
    }
}

/// Holds the page-level index to the heap, even while it changes.
#[track_caller]
pub fn check_page_index(session: &mut Session) {
    session.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    session.agree_with_heap(BITMAP, "SELECT id FROM items WHERE id % 251 IN (7, 99)");
    session.run("COMMIT");
    session.run("SELECT bsi_check('pages_bsi')");
}

/// Holds every probe to the heap under one snapshot, and returns how many there were.
#[track_caller]
pub fn compare_under_one_snapshot(session: &mut Session) -> Result<usize, Error> {
    session.try_rows("BEGIN ISOLATION LEVEL REPEATABLE READ")?;
    for (route, sql) in items::PROBES {
        session.try_agree_with_heap(route, sql)?;
    }
    session.try_rows("COMMIT")?;
    Ok(items::PROBES.len())
}
