//! Readers, writers, merges, builds and VACUUM, all at once.

use crate::harness::churn::{
    COMPACT, Churn, PAGE_INDEX, VACUUM, check_page_index, compare_under_one_snapshot,
};
use crate::harness::{Database, items, private_server};

#[test]
fn readers_agree_with_the_heap_among_eight_writers() {
    // On a server of its own, no other test's transaction holds back the reuse of pages.
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let churn = Churn::load(&database, 8);
    let mut reader = database.session();
    churn.during(&database, &[VACUUM, COMPACT], || {
        while churn.commits() < 150 || churn.maintenance_runs() < 6 {
            churn.assert_running();
            compare_under_one_snapshot(&mut reader).unwrap();
            reader.run("SELECT bsi_check('items_bsi')");
            check_page_index(&mut reader);
        }
    });
    churn.assert_nothing_lost(&mut reader);
    items::verify(&mut reader);
}

#[test]
fn concurrent_builds_index_each_row_once() {
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let churn = Churn::load(&database, 2);
    let mut session = database.session();
    let create = items::INDEX.replace("INDEX", "INDEX CONCURRENTLY");
    churn.during(&database, &[], || {
        session.run("DROP INDEX CONCURRENTLY items_bsi");
        for build in [&create, "REINDEX INDEX CONCURRENTLY items_bsi"] {
            churn.wait_for_commits(5);
            session.run(build);
            churn.wait_for_commits(5);
            compare_under_one_snapshot(&mut session).unwrap();
        }
        session.run("DROP INDEX CONCURRENTLY pages_bsi");
        session.run(&PAGE_INDEX.replace("INDEX", "INDEX CONCURRENTLY"));
        check_page_index(&mut session);
    });
    churn.assert_nothing_lost(&mut session);
    // Once pages are all-visible, a row indexed twice would be counted twice.
    session.run(VACUUM);
    items::verify(&mut session);
}
