//! Stops, full disks and cancels at bad moments. Random kills are in `soak`.

use crate::harness::churn::{COMPACT, Churn};
use crate::harness::route::AGGREGATE;
use crate::harness::{Database, items, private_server};

#[test]
fn an_immediate_stop_among_inserts_loses_no_committed_row() {
    let mut server = private_server().start().unwrap();
    let database = Database::on(&server);
    let churn = Churn::load(&database, 3);
    churn.during(&database, &[], || {
        churn.wait_for_commits(60);
        churn.expect_crash();
        server.stop_immediately().unwrap();
    });
    server.start().unwrap();
    let mut session = database.session();
    churn.assert_nothing_lost(&mut session);
    items::verify(&mut session);
}

#[test]
fn a_build_that_skips_wal_survives_a_kill() {
    let mut server =
        private_server().set("wal_level", "minimal").set("max_wal_senders", 0).start().unwrap();
    let database = Database::on(&server);
    let (table, insert) = (items::table(5000), items::insert(5000..8000));
    database.session().run(&format!("BEGIN; {table}; {}; {insert}; COMMIT", items::INDEX));
    server.kill().unwrap();
    server.start().unwrap();
    let mut session = database.session();
    items::verify(&mut session);
    assert_eq!(items::info(&mut session, "dead_rows"), 0);
    assert_eq!(session.number("SELECT count(*) FROM items"), 8000);
}

#[test]
fn an_unlogged_table_comes_back_empty_and_usable() {
    let mut server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut session = database.session();
    session.run(&items::table(3000).replace("CREATE TABLE", "CREATE UNLOGGED TABLE"));
    session.run(items::INDEX);
    session.run("CREATE INDEX binned ON items USING bsi (note) WITH (bins = 4)");
    session.run("CREATE INDEX signed ON items USING bsi (brand text_signature_ops)");
    for _ in 0..2 {
        server.kill().unwrap();
        server.start().unwrap();
        let mut session = database.session();
        session.steer(AGGREGATE, items::TOTALS);
        assert_eq!(session.row(items::TOTALS), "0|0|NULL");
        session.run(&items::insert(0..4000));
        items::verify(&mut session);
        session.run("SELECT bsi_check('binned'), bsi_check('signed')");
    }
}

#[test]
fn a_full_disk_in_mid_merge_leaves_the_index_usable_and_its_pages_come_back() {
    // The limit binds every file, so WAL segments must be smaller than the index.
    let mut server = private_server().initdb_arg("--wal-segsize=1").start().unwrap();
    let database = Database::on(&server);
    let mut session = items::load(&database, 150_000);
    session.run(&items::insert(150_000..150_100));
    let before = items::index_pages(&mut session);
    assert!(before * 8192 > 1 << 20);

    let mut starved = database.session();
    let backend = starved.number("SELECT pg_backend_pid()") as i32;
    server.limit_file_size(backend, (before as u64 + 60) * 8192).unwrap();
    let error = starved.error(COMPACT);
    assert!(error.message().contains("could not extend file"), "{error}");
    starved.agree_with_heap(AGGREGATE, items::FACETS);
    let leaked = items::index_pages(&mut session) - before;
    assert!(leaked > 20);

    server.kill().unwrap();
    server.start().unwrap();
    let mut session = database.session();
    items::reclaim(&mut session);
    // Sealing the tail may have used a few.
    assert!(items::info(&mut session, "free_pages") >= leaked - 15);
    session.run(COMPACT);
    items::verify(&mut session);
}

#[test]
fn a_cancel_in_mid_merge_leaves_the_index_usable() {
    let database = Database::new();
    let mut session = items::load(&database, 60_000);
    session.run(&items::insert(60_000..66_000));
    let mut next = 66_000;
    session.cancel_at_each_stage(COMPACT, |session| {
        session.run(&items::insert(next..next + 10));
        next += 10;
        session.agree_with_heap(AGGREGATE, items::FACETS);
    });
    assert_eq!(items::info(&mut session, "runs"), 1);
    items::verify(&mut session);
}
