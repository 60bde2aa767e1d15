//! What can happen to a table under its index, and the kinds of table there are.

use crate::harness::items::{self, COLUMNS, INDEX, PROBES};
use crate::harness::route::{AGGREGATE, ANY, SCAN, TOP_K};
use crate::harness::{Database, Twin, private_server};

#[track_caller]
fn verify(twin: &mut Twin) {
    twin.agree_around_vacuum(&PROBES);
    twin.indexed.run("SELECT bsi_check('items_bsi')");
}

#[test]
fn reused_tids_carry_only_their_new_values() {
    let mut twin = items::twin(3000);
    twin.run("CREATE TABLE freed AS SELECT ctid AS tid FROM items WHERE id % 2 = 0");
    twin.run("DELETE FROM items WHERE id % 2 = 0");
    twin.vacuum();
    twin.run(&items::insert(3000..4500));
    assert!(
        twin.indexed.number("SELECT count(*) FROM items JOIN freed ON items.ctid = tid") > 1000
    );
    verify(&mut twin);
}

#[test]
fn the_heap_may_be_truncated_under_the_index() {
    let mut twin = items::twin(5000);
    let size = "SELECT pg_relation_size('items')";
    let before = twin.indexed.number(size);
    twin.run("DELETE FROM items WHERE id >= 1000");
    twin.vacuum();
    assert!(twin.indexed.number(size) < before / 2);
    twin.agree_on(&PROBES);
    twin.run(&items::insert(7000..9000));
    verify(&mut twin);
}

#[test]
fn hot_chains_are_followed_from_before_and_after_the_build() {
    // An index built over broken chains waits for all older transactions, other tests' too.
    let server = private_server().start().unwrap();
    let table = format!(
        "CREATE TABLE items ({COLUMNS}) WITH (fillfactor = 30); {}",
        items::insert(0..3000)
    );
    let mut twin = Twin::within(Database::on(&server), &table, "");
    let update = |twin: &mut Twin, change: &str| {
        twin.run(&format!("BEGIN; UPDATE items SET {change} WHERE id % 3 = 0"));
        assert!(
            twin.indexed.number("SELECT pg_stat_get_xact_tuples_hot_updated('items'::regclass)")
                >= 1000
        );
        twin.run("COMMIT");
    };
    update(&mut twin, "price = price / 2, tags = tags || 3");
    twin.indexed.run(INDEX);
    twin.agree_on(&PROBES);
    update(&mut twin, "note = -note");
    verify(&mut twin);
}

#[test]
fn aborted_rows_are_never_seen_and_own_rows_always() {
    let mut twin = items::twin(1000);
    twin.vacuum();
    twin.run(&format!("BEGIN; {}; ROLLBACK", items::insert(1000..6000)));
    twin.agree_on(&PROBES);
    twin.run(&format!("BEGIN; {}; SAVEPOINT s", items::insert(6000..7000)));
    twin.run(&format!("{}; DELETE FROM items WHERE id % 4 = 0", items::insert(7000..12_000)));
    twin.agree_on(&PROBES);
    twin.run("ROLLBACK TO s");
    twin.agree_on(&PROBES);
    twin.run("COMMIT");
    verify(&mut twin);
}

#[test]
fn on_conflict_keeps_one_version_of_each_row() {
    let mut twin = items::twin(2000);
    let upsert = |ids, action| {
        format!("INSERT INTO items {} ON CONFLICT (id) DO {action}", items::select(ids, 1))
    };
    twin.run(&upsert(1500..2500, "NOTHING"));
    twin.run(&upsert(500..3000, "UPDATE SET price = excluded.price, tags = excluded.tags"));
    verify(&mut twin);
}

#[test]
fn a_table_may_start_empty_and_be_emptied() {
    let mut twin = items::twin(0);
    verify(&mut twin);
    twin.run(&items::insert(0..4000));
    verify(&mut twin);
    twin.run("DELETE FROM items");
    verify(&mut twin);
}

#[test]
fn rows_of_nothing_but_nulls_are_counted_and_vacuumed() {
    let insert = "INSERT INTO t SELECT FROM generate_series(1, 500)";
    let mut twin = Twin::new(
        &format!("CREATE TABLE t (id serial, a integer, b text[]); {insert}"),
        "CREATE INDEX t_bsi ON t USING bsi (a, b)",
    );
    twin.run(&format!("{insert}; DELETE FROM t WHERE id % 3 = 0"));
    twin.agree_around_vacuum(&[
        (AGGREGATE, "SELECT count(*), count(a) FROM t"),
        (SCAN, "SELECT id FROM t WHERE a IS NULL"),
        (TOP_K, "SELECT id FROM t ORDER BY bsi_overlap(b, '{x}') DESC, id LIMIT 900"),
    ]);
}

#[test]
fn temporary_and_unlogged_tables_are_served() {
    for kind in ["TEMPORARY", "UNLOGGED"] {
        let table = format!("CREATE {kind} TABLE items ({COLUMNS}); {}", items::insert(0..2000));
        let mut twin = Twin::new(&table, INDEX);
        twin.run(&format!("{}; DELETE FROM items WHERE id % 5 = 0", items::insert(2000..8000)));
        twin.indexed.run("SELECT bsi_compact('items_bsi')");
        verify(&mut twin);
    }
}

#[test]
fn a_parent_includes_its_children_whether_indexed_or_not() {
    let mut twin = items::twin(2000);
    // The children repeat the parent's keys.
    for (child, salt) in [("indexed_child", 1), ("bare_child", 2)] {
        twin.run(&format!("CREATE TABLE {child} () INHERITS (items)"));
        twin.run(&format!("INSERT INTO {child} {}", items::select(1000..2500, salt)));
    }
    twin.indexed.run("CREATE INDEX child_bsi ON indexed_child USING bsi (tags, price)");
    twin.agree_around_vacuum(&PROBES.map(|(_, sql)| (ANY, sql)));
    twin.agree(SCAN, items::FILTER);
    twin.agree_on(
        &PROBES.map(|(route, sql)| (route, sql.replace("FROM items", "FROM ONLY items"))),
    );
}

#[test]
fn materialized_views_are_served_across_refreshes() {
    let mut twin = Twin::new(
        &format!(
            "CREATE TABLE source AS {}; CREATE MATERIALIZED VIEW items AS TABLE source;
             CREATE UNIQUE INDEX ON items (id)",
            items::select(0..3000, 0)
        ),
        INDEX,
    );
    // A view has no primary key for a multiset.
    let probes =
        PROBES.map(|(route, sql)| (if sql == items::DIFFERENCE { ANY } else { route }, sql));
    for manner in ["", "CONCURRENTLY"] {
        twin.run("UPDATE source SET price = price / 2 WHERE id % 3 = 0");
        twin.run(&format!("REFRESH MATERIALIZED VIEW {manner} items"));
        twin.agree_around_vacuum(&probes);
    }
}

#[test]
fn the_index_follows_every_rewrite_of_the_table() {
    let server = private_server().start().unwrap();
    let mut twin = Twin::within(Database::on(&server), &items::table(2000), INDEX);
    let rewrites = [
        "VACUUM FULL items",
        "CLUSTER items USING items_pkey",
        "REINDEX TABLE items",
        "ALTER TABLE items ALTER price TYPE bigint USING price - 3",
        "ALTER TABLE items ALTER brand TYPE varchar",
        "ALTER TABLE items SET UNLOGGED",
        "ALTER TABLE items SET LOGGED",
        "BEGIN; TRUNCATE items; ROLLBACK",
        "TRUNCATE items",
    ];
    for (rewrite, round) in rewrites.into_iter().zip(2..) {
        twin.run(&format!("DELETE FROM items WHERE id % 11 = {round}"));
        twin.run(rewrite);
        twin.run(&items::insert(round * 1000..round * 1000 + 300));
        verify(&mut twin);
    }
}

#[test]
fn a_change_of_numeric_precision_without_a_rewrite_keeps_answers_right() {
    let mut twin = Twin::new(
        "CREATE TABLE t (id serial, v numeric(6,2));
         INSERT INTO t (v) VALUES (1.25), (-3), (9999.99)",
        "CREATE INDEX t_bsi ON t USING bsi (v)",
    );
    for (type_name, value) in
        [("numeric(12,2)", "1234567890.12"), ("numeric(30,2)", "1e25"), ("numeric", "1.251")]
    {
        twin.run(&format!("ALTER TABLE t ALTER v TYPE {type_name}"));
        twin.run(&format!("INSERT INTO t (v) VALUES ({value})"));
        twin.agree_around_vacuum(&[
            (SCAN, "SELECT id FROM t WHERE v > 1.25"),
            (SCAN, "SELECT id FROM t WHERE v = 1.25"),
            (TOP_K, "SELECT id FROM t ORDER BY v DESC, id LIMIT 9"),
            (ANY, "SELECT sum(v), max(v) FROM t"),
        ]);
    }
}

#[test]
fn parallel_vacuum_cleans_the_index() {
    let mut twin = items::twin(5000);
    twin.indexed.run(
        "CREATE INDEX other_bsi ON items USING bsi (price); SET min_parallel_index_scan_size = 0",
    );
    for round in 1..4 {
        twin.run(&items::insert(round * 5000..round * 5000 + 3000));
        twin.run(&format!("DELETE FROM items WHERE id % 4 = {round}"));
        twin.run("VACUUM (PARALLEL 2, INDEX_CLEANUP ON) items");
        twin.agree_on(&PROBES);
    }
    twin.indexed.run("SELECT bsi_check('items_bsi'), bsi_check('other_bsi')");
}

#[test]
fn a_partial_index_serves_only_queries_that_imply_its_predicate() {
    let mut twin = Twin::new(&items::table(3000), &format!("{INDEX} WHERE note < 50"));
    twin.run(&format!(
        "{}; UPDATE items SET note = 96 - note WHERE id % 5 = 0",
        items::insert(3000..4000)
    ));
    twin.agree_around_vacuum(&[
        (SCAN, "SELECT id FROM items WHERE note < 50 AND price < 100"),
        (SCAN, "SELECT id FROM items WHERE note < 20 AND price < 100"),
        (TOP_K, "SELECT id FROM items WHERE note < 20 ORDER BY price, id LIMIT 30"),
        (AGGREGATE, "SELECT count(*), sum(price) FROM items WHERE note < 50"),
        (ANY, "SELECT count(*), sum(price) FROM items WHERE note < 20"),
        (ANY.without(&["BSI"]), "SELECT count(*) FROM items WHERE note < 60 AND price < 100"),
    ]);
    twin.agree_on(&PROBES.map(|(_, sql)| (ANY.without(&["BSI"]), sql)));
}

#[test]
fn expressions_are_served_like_columns() {
    let mut twin = Twin::new(
        &items::table(3000),
        "CREATE INDEX items_bsi ON items USING bsi (upper(brand), (price % 10), (tags[1:2]))",
    );
    twin.run(&items::insert(3000..3500));
    twin.agree_around_vacuum(&[
        (SCAN, "SELECT id FROM items WHERE upper(brand) = 'B3' AND price % 10 > 6"),
        (TOP_K, "SELECT id FROM items ORDER BY bsi_overlap(tags[1:2], '{0,1}') DESC, id LIMIT 9"),
        (AGGREGATE, "SELECT upper(brand), sum(price % 10) FROM items GROUP BY 1"),
    ]);
}

#[test]
fn a_build_in_little_memory_gives_the_same_answers() {
    let index = format!("SET maintenance_work_mem = '1MB'; {INDEX}; SET work_mem = '64kB'");
    Twin::new(&items::table(70_000), &index).agree_on(&PROBES);
}
