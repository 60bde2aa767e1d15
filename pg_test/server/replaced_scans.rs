//! A node keeps the checks and the abilities of the plan that it replaces.

use postgres::error::SqlState;

use crate::harness::route::{AGGREGATE, ANY, DEFAULT, MULTISET, SCAN, TOP_K};
use crate::harness::sqlstate::DENIED;
use crate::harness::{Twin, items};

#[test]
fn a_cursor_over_groups_is_on_no_row_of_the_table() {
    let mut twin = items::twin(600);
    twin.indexed.run(&ANY.settings());
    for sql in [
        items::TOTALS,
        items::FACETS,
        items::DIFFERENCE,
        "SELECT id, count(*) FROM items GROUP BY id",
    ] {
        for write in ["DELETE FROM items", "UPDATE items SET note = 0"] {
            for session in [&mut twin.plain, &mut twin.indexed] {
                session.run(&format!("BEGIN; DECLARE c CURSOR FOR {sql}; FETCH c"));
                let current = format!("{write} WHERE CURRENT OF c");
                session.fails(SqlState::INVALID_CURSOR_STATE, &current);
                session.run("ROLLBACK");
            }
        }
    }
}

#[test]
fn a_cursor_over_a_filter_is_on_the_row_that_it_fetched() {
    let mut twin = items::twin(600);
    let session = &mut twin.indexed;
    session.run(&ANY.settings());
    session.run("BEGIN; DECLARE c CURSOR FOR SELECT id FROM items WHERE price < 300; MOVE 4 c");
    let fetched = session.row("FETCH c");
    assert_eq!(session.row("DELETE FROM items WHERE CURRENT OF c RETURNING id"), fetched);
}

#[test]
fn a_cursor_goes_backward_where_a_sort_or_a_scan_would() {
    let mut twin = items::twin(600);
    twin.indexed.run(&ANY.settings());
    for scroll in ["", "SCROLL"] {
        for sql in [
            "SELECT id FROM items ORDER BY price, id",
            "SELECT id FROM items WHERE in_stock ORDER BY bsi_overlap(tags, '{1,2}') DESC, id",
            items::RANKING,
            "SELECT brand, count(*) FROM items GROUP BY brand ORDER BY 2, 1",
        ] {
            let moves = format!(
                "BEGIN; DECLARE c {scroll} CURSOR FOR {sql};
                 FETCH 5 c; FETCH BACKWARD 2 c; FETCH LAST c; FETCH ABSOLUTE 2 c; COMMIT"
            );
            assert_eq!(twin.indexed.rows(&moves), twin.plain.rows(&moves), "{moves}");
        }
    }
    twin.indexed.steer(TOP_K, &format!("DECLARE c NO SCROLL CURSOR FOR {}", items::RANKING));
}

#[test]
fn a_materialized_view_with_no_data_is_refused() {
    let view = format!("CREATE MATERIALIZED VIEW items AS {}", items::select(0..600, 0));
    let mut twin = Twin::new(&view, items::INDEX);
    let queries = [
        (SCAN, items::FILTER),
        (TOP_K, items::RANKING),
        (AGGREGATE, items::FACETS),
        (AGGREGATE, items::TOTALS),
        (
            MULTISET,
            "SELECT count(*) FROM (SELECT id FROM items WHERE in_stock
                                   UNION ALL SELECT id FROM items WHERE price < 300) s",
        ),
    ];
    twin.agree_on(&queries);
    twin.run("REFRESH MATERIALIZED VIEW items WITH NO DATA");
    for (_, sql) in queries {
        twin.fail_alike(ANY, SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, sql);
        twin.indexed.run(&format!("EXPLAIN {sql}"));
        twin.run(&format!("CREATE TABLE copied AS {sql} WITH NO DATA; DROP TABLE copied"));
    }
    twin.run("REFRESH MATERIALIZED VIEW items");
    twin.agree_on(&queries);
}

#[test]
fn a_function_that_the_index_stands_in_for_needs_its_privilege() {
    let mut twin = items::twin(600);
    for (function, sql) in [
        ("bsi_overlap(anyarray, anyarray)", items::RANKING),
        ("bsi_matches", items::THRESHOLD),
        ("sum(integer)", items::TOTALS),
        ("arrayoverlap", "SELECT count(*) FROM items WHERE tags && '{1}'"),
    ] {
        twin.run("SET ROLE pg_read_all_data");
        twin.agree(ANY.showing(&["BSI"]), sql);
        twin.run(&format!("RESET ROLE; REVOKE EXECUTE ON FUNCTION {function} FROM PUBLIC"));
        twin.run("SET ROLE pg_read_all_data");
        twin.fail_alike(ANY, DENIED, sql);
    }
}

/// A transaction that keeps its snapshot sees a row that another has deleted, beside its own row
/// with the same key. A set operation matches the two, although they are not one row.
#[test]
fn two_visible_rows_with_one_primary_key_are_one_member_of_a_multiset() {
    let cheap = "SELECT id FROM items WHERE price < 1000";
    let dear = "SELECT id FROM items WHERE price = 5000";
    let queries = [
        format!("{cheap} INTERSECT ALL {dear}"),
        "SELECT count(DISTINCT id), count(*) FROM items".to_owned(),
        "SELECT id, count(*), price IS NULL FROM items GROUP BY id".to_owned(),
        format!("SELECT count(*) FROM ({cheap} EXCEPT ALL {dear}) s"),
        format!("SELECT id, count(*) FROM ({cheap} UNION ALL {dear}) s GROUP BY id"),
        format!(
            "SELECT id, count(*) FROM ({cheap} UNION ALL {dear}) s GROUP BY id
             ORDER BY 2 DESC, id DESC LIMIT 2"
        ),
    ];
    for level in ["REPEATABLE READ", "SERIALIZABLE"] {
        for write in [
            "INSERT INTO items (id, price) VALUES (8, 5000)",
            "UPDATE items SET id = 8, price = 5000 WHERE id = 9",
        ] {
            let mut twin = items::twin(600);
            let mut other = twin.another_indexed();
            let session = &mut twin.indexed;
            session.run("SET plan_cache_mode = force_generic_plan");
            session.run(&format!("PREPARE early AS {}", queries[0]));
            session.steer(MULTISET, "EXECUTE early");
            session.run(&format!("BEGIN ISOLATION LEVEL {level}; SELECT"));
            other.run("DELETE FROM items WHERE id = 8");
            session.run(write);
            assert_eq!(session.rows("EXECUTE early"), ["8"]);
            for sql in &queries {
                session.agree_with_heap(ANY, sql);
            }
        }
    }
}

#[test]
fn a_cursor_whose_order_needs_no_sort_is_on_a_row_and_goes_backward() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT i AS a, i % 7 AS b FROM generate_series(1, 5000) i",
        "CREATE INDEX ON t USING bsi (a, b)",
    );
    twin.vacuum();
    for route in [DEFAULT, ANY] {
        twin.indexed.run(&route.settings());
        for sql in [
            "SELECT a FROM t WHERE a < 900 AND b = 5 ORDER BY b",
            "SELECT a, b FROM t WHERE b = 5 ORDER BY b DESC, b",
            "SELECT a FROM t WHERE a < 900 ORDER BY 1 + 1",
            "SELECT a FROM t WHERE b = (SELECT 5) ORDER BY b",
        ] {
            for moves in [
                "FETCH 2 c; FETCH PRIOR c",
                "FETCH c; DELETE FROM t WHERE CURRENT OF c RETURNING a",
                "MOVE 3 c; UPDATE t SET b = 0 WHERE CURRENT OF c RETURNING a",
            ] {
                let script = format!("BEGIN; DECLARE c CURSOR FOR {sql}; {moves}; ROLLBACK");
                assert_eq!(twin.indexed.rows(&script), twin.plain.rows(&script), "{script}");
            }
        }
    }
}

/// Some versions plan no sort by a key that `WHERE` fixes, and rely on the order of the sets.
#[test]
fn a_total_comes_after_the_groups_that_it_rolls_up() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT i % 2 AS a, i % 100 AS b FROM generate_series(1, 3000) i; ANALYZE t",
        "CREATE INDEX ON t USING bsi (a, b)",
    );
    let queries = [
        "SELECT a, sum(b) FROM t WHERE a = 1 GROUP BY ROLLUP (a) ORDER BY a",
        "SELECT a, sum(b) FROM t WHERE a = 1 GROUP BY CUBE (a) ORDER BY a LIMIT 1",
        "SELECT a, count(*) FROM t WHERE a = 1 GROUP BY GROUPING SETS ((), (a), ()) ORDER BY a",
        "SELECT a, b, count(*) FROM t WHERE a = 1 AND b = 5 GROUP BY ROLLUP (a, b) ORDER BY a, b",
        "SELECT a, b, count(*) FROM t WHERE b = 5 GROUP BY a, ROLLUP (b) ORDER BY b",
    ];
    // Before version 18 these have no sort by the fixed key, and are left to PostgreSQL's own order.
    let declined = AGGREGATE.showing(&[]).without(&["(BSI Aggregate)"]);
    let is_sorted = twin.indexed.number("SHOW server_version_num") >= 180_000;
    let route = if is_sorted { AGGREGATE } else { declined };
    twin.agree_around_vacuum(&queries.map(|sql| (route, sql)));
    // For this one, that order differs among PostgreSQL's own plans.
    if !is_sorted {
        twin.indexed
            .steer(declined, "SELECT a, b FROM t WHERE a = b GROUP BY CUBE (a, b) ORDER BY b, a");
        twin.indexed
            .steer(declined, "SELECT b, a FROM t WHERE a = 1 GROUP BY b, ROLLUP (a) ORDER BY b, a");
    }
    twin.serve(&[(AGGREGATE, "SELECT a, b, count(*) FROM t WHERE a = 1 GROUP BY ROLLUP (a, b)")]);
}
