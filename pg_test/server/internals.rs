//! The private parts of PostgreSQL that `src/pg/internals` mirrors. If one of these tests fails on a new
//! major version, compare the file that names it with the C that the file names.

use crate::harness::route::{AGGREGATE, ANY, SCAN, TOP_K};
use crate::harness::{Database, Session, Twin};

#[test]
fn numerics_have_the_stored_form_of_the_server() {
    // The short form ends at 63 decimal places. `pg_column_size` would need the heap, so the bytes of a
    // decoded value are compared as part of a record.
    for scale in [0, 2, 4, 63, 64] {
        let mut twin = Twin::new(
            &format!(
                "CREATE TABLE t AS SELECT id, (id * id * id * 1e-{scale})::numeric(18, {scale}) AS n
                 FROM generate_series(-1000, 1000) id;
                 INSERT INTO t VALUES (2000, 'NaN');
                 CREATE TABLE copy AS TABLE t; ANALYZE t"
            ),
            "CREATE INDEX ON t USING bsi (id, n)",
        );
        let identical =
            "SELECT n, ROW(n)::record *= (SELECT ROW(c.n)::record FROM copy c WHERE c.n = t.n)
                         FROM (SELECT n, count(*) FROM t GROUP BY n OFFSET 0) t";
        let filtered = format!("SELECT id FROM t WHERE n BETWEEN -1e{} AND 0", 4 - scale);
        twin.agree_on(&[(AGGREGATE, identical), (SCAN, &filtered)]);
    }
}

#[test]
fn partial_aggregates_have_the_states_of_the_server() {
    // One partition has no index, so the server combines states of its own with the node's.
    let mut twin = Twin::new(
        "CREATE TABLE t (id int, small int2, big int8, n numeric(12, 3), f float8)
             PARTITION BY RANGE (id);
         CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (3000);
         CREATE TABLE high PARTITION OF t FOR VALUES FROM (3000) TO (4000);
         INSERT INTO t SELECT id, id % 90 - 40, id * 1000 - 77777, id * 0.125 - 300, id % 8
         FROM generate_series(0, 3999) id; ANALYZE t",
        "CREATE INDEX ON low USING bsi (id, small, big, n, f)",
    );
    twin.vacuum();
    for column in ["small", "id", "big", "n"] {
        for aggregate in ["sum", "avg", "var_samp"] {
            let sql = format!("SELECT {aggregate}({column}) FROM t");
            twin.agree(ANY.showing(&["Finalize", "(BSI Aggregate)"]), &sql);
        }
    }
    twin.agree(AGGREGATE, "SELECT sum(f), avg(f) FROM t");
}

#[test]
fn slots_hold_rows_as_the_server_expects() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT id, id % 3 AS k, nullif(id % 7, 0) AS n, md5(id::text) AS note
         FROM generate_series(1, 5000) id; ANALYZE t",
        "CREATE INDEX ON t USING bsi (id, k, n)",
    );
    twin.agree_around_vacuum(&[
        // Heap tuples in their buffers.
        (SCAN, "SELECT ctid, tableoid::regclass, t FROM t WHERE n = 3"),
        // Virtual rows, which the sort above copies.
        (AGGREGATE, "SELECT k, n, count(*) FROM t GROUP BY 1, 2 ORDER BY 3, 2, 1"),
        // Some columns of a heap tuple, after a sort of ties.
        (TOP_K, "SELECT n, note FROM t ORDER BY k, note LIMIT 2000"),
    ]);
}

#[test]
fn tsvectors_and_tsqueries_have_the_stored_form_of_the_server() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT id, format('a%s:1A,2 bb%s:3 ccc', id % 3, id % 5)::tsvector AS v
         FROM generate_series(1, 2000) id; ANALYZE t",
        "CREATE INDEX ON t USING bsi (id, v)",
    );
    for query in ["a1", "a1 & !bb2", "(a0 | bb1) & ccc", "bb:*", "a2:A", "a1:B", "a1 <-> bb3"] {
        twin.agree(SCAN, &format!("SELECT id FROM t WHERE v @@ '{query}'::tsquery"));
    }
}

#[test]
fn scans_and_buffer_hits_are_counted() {
    let database = Database::new();
    let mut session = database.session();
    session.run(
        "CREATE TABLE t AS SELECT id, id % 10 AS k, 'x' AS note FROM generate_series(1, 5000) id;
         CREATE INDEX t_bsi ON t USING bsi (k); ANALYZE t",
    );
    let sql = "SELECT note FROM t WHERE k = 3";
    session.steer(SCAN, sql);
    session.run(&format!("BEGIN; PREPARE q AS {sql}; EXECUTE q"));
    let counters = |session: &mut Session| {
        ["numscans", "tuples_returned", "tuples_fetched", "blocks_fetched", "blocks_hit"].map(
            |what| session.number(&format!("SELECT pg_stat_get_xact_{what}('t_bsi'::regclass)")),
        )
    };

    // After a few runs the pages' usage counts are at their maximum, and they are pinned by their hints.
    let mut pages = None;
    for _ in 0..10 {
        let before = counters(&mut session);
        assert_eq!(session.rows("EXECUTE q").len(), 500);
        let after = counters(&mut session);
        let added: Vec<_> =
            after.iter().zip(before).map(|(after, before)| after - before).collect();
        assert_eq!(added[..3], [1, 500, 500]);
        assert!(added[3] > 0 && (1..=added[3]).contains(&added[4]));
        assert_eq!(*pages.get_or_insert(added[3]), added[3]);
    }
}
