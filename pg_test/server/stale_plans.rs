//! A plan does not outlive the form of its index.

use std::thread;

use crate::harness::route::{ANY, HEAP};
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
