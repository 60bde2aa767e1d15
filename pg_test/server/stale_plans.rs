//! A plan does not outlive the form of its index.

use std::thread;

use crate::harness::route::{ANY, BITMAP, HEAP};
use crate::harness::{Database, Order, first_difference, items};

/// Prepares `sql`, and executes it while another session has the index locked to rebuild it.
fn execute_during_reindex(before: &str, change: &str, sql: &str) {
    let database = Database::new();
    let mut rebuilder = database.session();
    rebuilder.run(&format!(
        "{}; CREATE INDEX items_bsi ON items USING bsi (id, brand, price, in_stock) {before}",
        items::table(3000)
    ));
    rebuilder.run("VACUUM items");
    rebuilder.run(&format!("ALTER INDEX items_bsi {change}; {}", HEAP.settings()));
    let expected = rebuilder.rows(sql);

    let mut reader = database.session();
    reader.run(&format!("PREPARE kept AS {sql}"));
    reader.steer(ANY.showing(&["BSI"]), "EXECUTE kept");
    rebuilder.run("BEGIN; REINDEX INDEX items_bsi");
    let waited = thread::scope(|scope| {
        let waiting = scope.spawn(|| reader.rows("EXECUTE kept"));
        database.session().wait_for_a_blocked_session();
        rebuilder.run("COMMIT");
        waiting.join().unwrap()
    });
    for found in [waited, reader.rows("EXECUTE kept")] {
        let difference = first_difference(&found, &expected, Order::of(sql));
        assert_eq!(difference, None, "after {change}: {sql}");
    }
}

const QUERIES: [&str; 5] = [
    "SELECT sum(price), min(price), count(DISTINCT price) FROM items WHERE in_stock",
    "SELECT price, count(*) FROM items WHERE brand = 'b2' GROUP BY price",
    "SELECT id FROM items ORDER BY price DESC, id LIMIT 30",
    "SELECT id FROM items WHERE price + id < 700",
    "SELECT id FROM items WHERE price < 300 EXCEPT ALL SELECT id FROM items WHERE in_stock",
];

#[test]
fn a_plan_that_waits_while_its_index_becomes_binned_is_right() {
    for sql in QUERIES {
        execute_during_reindex("", "SET (bins = 5)", sql);
    }
}

#[test]
fn a_plan_that_waits_while_its_index_becomes_page_level_is_right() {
    for sql in QUERIES {
        execute_during_reindex("", "SET (pages_per_bit = 2)", sql);
    }
}

#[test]
fn a_plan_that_waits_while_its_bins_change_is_right() {
    for change in ["RESET (bins)", "SET (bins = 3)", "SET (pages_per_bit = 1)"] {
        execute_during_reindex("WITH (bins = 9)", change, "SELECT id FROM items WHERE price < 300");
    }
}

#[test]
fn a_session_forgets_the_form_of_an_index_that_it_rebuilds() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&format!(
        "BEGIN; {}; CREATE INDEX items_bsi ON items USING bsi (price) WITH (bins = 9)",
        items::table(3000)
    ));
    let reload = |rows| format!("TRUNCATE items; {}", items::insert(0..rows));
    for change in [
        // The table is new, so this keeps the index's file.
        &reload(2000),
        "SAVEPOINT before; ALTER INDEX items_bsi SET (bins = 4); REINDEX INDEX items_bsi",
        "ROLLBACK TO before",
        "COMMIT; BEGIN; REINDEX INDEX items_bsi",
        &reload(1000),
        "ROLLBACK",
    ] {
        session.run(change);
        session.agree_with_heap(BITMAP, "SELECT id FROM items WHERE price BETWEEN 100 AND 300");
        session.run("SELECT bsi_check('items_bsi')");
        let known = session.row("SELECT encoding FROM bsi_index_info('items_bsi')");
        assert_eq!(known.contains("bins"), change.contains("REINDEX"), "{known} after {change}");
    }
}
