//! Block maps spare a signature the segments that lack a term, and never one that has it.

use crate::harness::Database;
use crate::harness::route::{BITMAP, SCAN};

#[test]
fn a_block_map_skips_segments_and_survives_seals_and_merges() {
    let database = Database::new();
    let mut session = database.session();
    let insert = |from: i32, to: i32| {
        format!("INSERT INTO t SELECT n, ARRAY[n, -n] FROM generate_series({from}, {to}) n")
    };
    session.run(&format!(
        "CREATE TABLE t (id integer, ids integer[]); {};
         CREATE INDEX t_bsi ON t USING bsi (ids array_signature_ops (block_map = on))",
        insert(1, 140_000)
    ));
    let query = |id: i32| format!("SELECT id FROM t WHERE ids @> '{{{id}}}'");
    session.steer(SCAN, &query(7));
    let plan = session.rows(&format!("EXPLAIN ANALYZE {}", query(7))).join("\n");
    assert!(
        plan.contains("Segments Read: 1\n") && plan.contains("Segments Skipped: 2\n"),
        "{plan}"
    );

    for change in [
        &insert(140_001, 170_000),
        "DELETE FROM t WHERE id % 3 = 0",
        "VACUUM t",
        "SELECT bsi_compact('t_bsi'), bsi_check('t_bsi')",
    ] {
        session.run(change);
        for id in [7, -70_001, 139_999, 150_001, -170_000, 999_999] {
            session.agree_with_heap(SCAN, &query(id));
        }
        session.agree_with_heap(BITMAP, "SELECT id FROM t WHERE ids && '{8,-100000,169999}'");
    }
}
