//! Rankings whose best rows are dead, filtered out or tied.

use crate::harness::items;
use crate::harness::route::{HEAP, TOP_K};
use crate::harness::{Database, Twin, private_server};

const SCANS: &str = "Scans And Sorts";
const ALL_TIE: &str = "bsi_overlap(tags, '{-1}') DESC";

/// Many rows are dead, and many are not where the index has them.
fn twin() -> Twin {
    let mut twin = items::twin(12_000);
    twin.run("DELETE FROM items WHERE id % 9 = 0");
    twin.run("UPDATE items SET note = note + 1 WHERE id % 20 = 1");
    twin
}

#[test]
fn dead_versions_of_the_best_rows_are_not_fetched_one_by_one() {
    // Any older transaction on the server would keep VACUUM from pruning.
    let server = private_server().start().unwrap();
    let database = Database::on(&server);
    let mut writer = items::load(&database, 3000);
    let mut old = database.session();
    let sql = "SELECT id, price FROM items ORDER BY price DESC NULLS LAST, id LIMIT 10";
    let update = "DO $$ BEGIN FOR round IN 1..300 LOOP
        UPDATE items SET price = greatest(price, 1000) + 1 WHERE id < 5; COMMIT; END LOOP; END $$";
    writer.run(update);
    old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    writer.run(update);
    for _ in 0..2 {
        writer.agree_with_heap(TOP_K, sql);
        old.agree_with_heap(TOP_K, sql);
        writer.steer(TOP_K, sql);
        assert!(writer.figure("Heap Fetches", sql) < 50);
        writer.run("VACUUM (INDEX_CLEANUP OFF) items");
    }
}

#[test]
fn a_ranking_that_is_followed_far_changes_over_to_a_scan_and_a_sort() {
    let mut twin = twin();
    let queries = [
        "SELECT id FROM items WHERE note = 5 AND id % 11 = 0 ORDER BY price, id LIMIT 9",
        "SELECT id FROM items WHERE id + note > 11000 ORDER BY id LIMIT 10",
        "SELECT id FROM items WHERE id + note < 6000 ORDER BY id DESC LIMIT 10",
        "SELECT * FROM items WHERE price > 9 ORDER BY in_stock DESC, price NULLS FIRST, id DESC",
        "SELECT tags, note + 1 FROM items ORDER BY price DESC, note, brand, id",
        "SELECT items, tableoid = 'items'::regclass, xmin <> '0'::xid FROM items ORDER BY id DESC",
        "SELECT 1 / (note % 2) FROM items WHERE note % 2 = 1 ORDER BY price, 1 / (note % 2), id",
        "SELECT (SELECT max(n + note) FROM generate_series(1, 2) n) FROM items ORDER BY price, id",
    ];
    for sql in queries {
        twin.indexed.steer(TOP_K, sql);
        assert_eq!(twin.indexed.figure(SCANS, sql), 1, "{sql}");
    }
    twin.agree_around_vacuum(&queries.map(|sql| (TOP_K, sql)));
}

#[test]
fn a_ranking_within_its_limit_does_not_change_over() {
    let mut twin = twin();
    let sql = "SELECT id FROM items ORDER BY price, note, id LIMIT 4000";
    twin.agree(TOP_K, sql);
    let plan = twin.indexed.rows(&format!("EXPLAIN (ANALYZE) {sql}")).join("\n");
    assert!(plan.contains("BSI Top-K") && !plan.contains(SCANS), "{plan}");
}

#[test]
fn many_ties_are_scanned_once_if_the_limit_holds_and_twice_if_not() {
    let mut twin = twin();
    twin.run("CREATE TABLE wanted AS SELECT 90 AS n; ANALYZE wanted");
    twin.indexed.run("SET enable_hashjoin = off; SET enable_mergejoin = off");
    for (scans, sql) in [
        (1, format!("SELECT id, brand FROM items ORDER BY {ALL_TIE}, note, id LIMIT 5")),
        (2, format!("SELECT id FROM items ORDER BY {ALL_TIE}, note FETCH FIRST ROW WITH TIES")),
        (2, format!("SELECT items FROM items ORDER BY {ALL_TIE}, note, id")),
        (
            2,
            format!(
                "SELECT id FROM items JOIN wanted ON n = note + 1 ORDER BY {ALL_TIE}, note, id LIMIT 5"
            ),
        ),
    ] {
        // Rows that tie in every key may come in any order.
        let unordered = format!("SELECT string_agg(t::text, ',' ORDER BY t::text) FROM ({sql}) t");
        twin.agree(TOP_K, if sql.ends_with("TIES") { &unordered } else { &sql });
        twin.indexed.steer(TOP_K, &sql);
        assert_eq!(twin.indexed.figure(SCANS, &sql), scans, "{sql}");
    }
}

#[test]
fn a_bounded_sort_may_be_read_to_its_end_whatever_its_size() {
    let mut twin = twin();
    // With a limit of 1 the bound is 12.
    for rows in 11..=13 {
        let passing = format!("id % 9 = 1 AND id + 0 * note < 9 * {rows}");
        let order = format!("ORDER BY {ALL_TIE}, 0 * note FETCH FIRST ROW WITH TIES");
        twin.agree(
            TOP_K,
            &format!("SELECT sum(id) FROM (SELECT id FROM items WHERE {passing} {order}) t"),
        );
    }
}

#[test]
fn a_cursor_knows_where_its_sorted_rows_are() {
    let mut twin = twin();
    let session = &mut twin.indexed;
    let sql = "SELECT id FROM items ORDER BY id";
    let declare = format!("DECLARE c SCROLL CURSOR FOR {sql}");
    session.run(&HEAP.settings());
    let expected = session.rows(sql);
    session.steer(TOP_K, &declare);
    session.run(&format!("BEGIN; {declare}; MOVE 9000 c"));
    assert_eq!(session.rows("FETCH 40 c"), expected[9000..9040]);
    for id in &expected[9040..9080] {
        let deleted = session.rows("MOVE 1 c; DELETE FROM items WHERE CURRENT OF c RETURNING id");
        assert_eq!(deleted, [id.as_str()]);
    }
    assert!(session.rows("FETCH BACKWARD 79 c").iter().eq(expected[9000..9079].iter().rev()));
}

#[test]
fn a_score_that_is_selected_comes_from_the_index() {
    let mut twin = twin();
    let calls = "SELECT coalesce(sum(calls), 0) FROM pg_stat_xact_user_functions";
    let ranking = |columns: &str, score: &str, rest: &str| {
        format!("SELECT {columns} FROM items ORDER BY {score} DESC, {rest}").replace('@', score)
    };
    for score in ["bsi_overlap(tags, '{1,2,7}')", "bsi_jaccard(tags, '{1,2,7}')"] {
        for columns in ["id", "@, id", "@ / 2, (SELECT n + note FROM generate_series(1, 1) n)"] {
            let sql = ranking(columns, score, "id LIMIT 10");
            twin.indexed.agree_with_heap(TOP_K, &sql);
            twin.indexed.steer(TOP_K, &sql);
            twin.indexed.run("BEGIN; SET LOCAL track_functions = 'all'");
            twin.indexed.run(&sql);
            assert_eq!(twin.indexed.number(calls), 0, "{sql}");
            twin.indexed.run("ROLLBACK");
        }
    }
    for score in
        ["bsi_cosine(tags, '{1,2,7}')", "price - id", "(-price)::smallint", "price::bigint * id"]
    {
        for rest in ["id LIMIT 30", "note, id LIMIT 2000", "id"] {
            twin.indexed.agree_with_heap(TOP_K, &ranking("@, -(@), id", score, rest));
        }
    }
}

#[test]
fn a_ranking_may_have_as_many_keys_and_columns_as_a_sort() {
    for width in [850, 1600] {
        let names: Vec<_> = (1..=width).map(|n| format!("c{n}")).collect();
        let columns: Vec<_> =
            (1..=width).map(|n| format!("(i % {})::int2 AS c{n}", n + 39)).collect();
        let (names, columns) = (names.join(", "), columns.join(", "));
        let mut twin = Twin::new(
            &format!("CREATE TABLE t AS SELECT {columns} FROM generate_series(1, 120) i"),
            "CREATE INDEX ON t USING bsi (c1)",
        );
        twin.agree_on(&[
            (TOP_K, format!("SELECT * FROM t ORDER BY {names} LIMIT 5")),
            (TOP_K, format!("SELECT c2 FROM t ORDER BY {names}")),
            (TOP_K, "SELECT count(*) FROM (SELECT DISTINCT * FROM t ORDER BY c1 LIMIT 3) s".into()),
        ]);
    }
}
