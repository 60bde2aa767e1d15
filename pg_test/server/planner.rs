//! What the planner picks and estimates with its default settings, and what EXPLAIN shows.

use crate::harness::items::{self, FACETS, PROBES, RANKING, THRESHOLD};
use crate::harness::route::{AGGREGATE, DEFAULT, Route, SCAN};
use crate::harness::{Database, Session};

fn vacuumed(database: &Database, rows: i32) -> Session {
    let mut session = items::load(database, rows);
    session.run("VACUUM ANALYZE items");
    session
}

#[test]
fn the_index_is_chosen_where_it_wins_and_only_there() {
    let database = Database::new();
    let mut session = vacuumed(&database, 100_000);
    let counts = "SELECT id, count(*) FROM (SELECT id FROM items WHERE tags @> '{1}' UNION ALL
                  SELECT id FROM items WHERE brand = 'b1') u GROUP BY id
                  ORDER BY 2 DESC, id LIMIT 9";
    for (route, sql) in [
        (DEFAULT.showing(&["BSI Top-K"]).without(&["Sort", "Gather"]), RANKING),
        (DEFAULT.showing(&["BSI Scan"]), THRESHOLD),
        (DEFAULT.showing(&["BSI Aggregate"]).without(&["Gather"]), FACETS),
        (DEFAULT.showing(&["BSI Multiset"]), counts),
        (DEFAULT.showing(&["items_pkey"]).without(&["BSI"]), "SELECT * FROM items WHERE id = 77"),
        (
            DEFAULT.showing(&["items_pkey"]).without(&["BSI"]),
            "SELECT * FROM items ORDER BY id LIMIT 1",
        ),
        (DEFAULT.showing(&["Seq Scan"]), "SELECT * FROM items WHERE price >= 0"),
    ] {
        session.steer(route, sql);
    }
}

#[test]
fn thresholds_are_estimated_within_a_factor_of_four() {
    let database = Database::new();
    let mut session = vacuumed(&database, 30_000);
    session.run(&DEFAULT.settings());
    let matches = "bsi_matches(brand = 'b3', price < 300, in_stock, tags @> '{1}')";
    for condition in [
        format!("{matches} >= 1"),
        format!("{matches} >= 3"),
        format!("{matches} = 2"),
        format!("{matches} <= 0"),
        "bsi_overlap(tags, '{0,1,2,3}') >= 2".into(),
        "bsi_overlap(tags, '{90,91}') >= 1".into(),
        "(price < 100)::int + (brand = 'b1')::int >= 2".into(),
    ] {
        let sql = format!("SELECT id FROM items WHERE {condition}");
        let plan = session.rows(&format!("EXPLAIN {sql}"));
        let estimate = plan[0].split_once("rows=").unwrap().1.split(' ').next().unwrap();
        let (estimate, actual) = (estimate.parse::<usize>().unwrap(), session.rows(&sql).len());
        assert!(
            estimate <= 4 * actual && actual <= 4 * estimate,
            "{actual} rows: {sql}\n{}",
            plan[0]
        );
    }
}

#[test]
fn enable_pushdown_removes_every_node() {
    let database = Database::new();
    let mut session = vacuumed(&database, 2000);
    let off =
        Route::under("SET enable_seqscan = off; SET bsi.enable_pushdown = off").without(&["BSI"]);
    for (_, sql) in PROBES {
        session.steer(off, sql);
    }
}

#[test]
fn what_the_index_cannot_serve_stays_above_it() {
    let database = Database::new();
    let mut session = vacuumed(&database, 2000);
    let above = SCAN.without(&["BSI Aggregate"]);
    session.agree_with_heap(above, "SELECT count(*) FROM items WHERE price < 300 AND note = 4");
    session.agree_with_heap(above, "SELECT count(*), bit_or(price) FROM items WHERE price < 300");
    session
        .agree_with_heap(above, "SELECT note, count(*) FROM items WHERE price < 300 GROUP BY note");
}

#[test]
fn explain_shows_what_was_pushed_down_read_and_skipped() {
    let database = Database::new();
    let mut session = vacuumed(&database, 135_000);
    session.steer(SCAN.showing(&["Index: items_bsi", "Order By: ", "bsi_overlap"]), RANKING);

    let early = "SELECT count(*), sum(price) FROM items WHERE id < 1000 AND in_stock";
    session.steer(AGGREGATE.showing(&["BSI Aggregate", "Index Cond: ", "id < 1000"]), early);
    assert_eq!(session.figure("Segments Read", early), 1);
    assert!(session.figure("Segments Skipped", early) >= 2);
    assert_eq!(session.figure("Heap Fetches", early), 0);
    session.run("UPDATE items SET note = 0 WHERE id < 10");
    assert!((1..1000).contains(&session.figure("Heap Fetches", early)));

    let count = |condition| format!("SELECT count(*) FROM items WHERE price < 500 AND {condition}");
    let all = session.figure("Fragments Read", &count("brand = 'b1'"));
    assert!(session.figure("Fragments Read", &count("brand = 'none'")) < all / 2);

    for (route, sql) in PROBES {
        session.steer(route, sql);
        let json = session.row(&format!("EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON) {sql}"));
        assert!(json.contains("items_bsi"), "{json}");
    }
}

#[test]
fn explain_counts_the_false_candidates_of_a_lossy_form() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&items::table(3000));
    session.run("CREATE INDEX items_bsi ON items USING bsi (price) WITH (bins = 4)");
    let sql = "SELECT id FROM items WHERE price < 100";
    session.agree_with_heap(SCAN, sql);
    session.steer(SCAN, sql);
    // They all lie in the one bin that holds the bound.
    assert!((1..1000).contains(&session.figure("Rows Removed by Index Recheck", sql)));
}

#[test]
fn planning_a_lookup_by_key_does_not_open_the_index() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&items::table(3000));
    session.run("CREATE INDEX items_bsi ON items USING bsi (brand, price)");
    let mut pages_read = |sql: &str| {
        let so_far = "SELECT pg_stat_get_xact_blocks_fetched('items_bsi'::regclass)";
        session.run("BEGIN");
        let before = session.number(so_far);
        session.run(&format!("EXPLAIN {sql}"));
        let pages = session.number(so_far) - before;
        session.run("COMMIT");
        pages
    };
    assert!(pages_read("SELECT note FROM items WHERE id > 7") > 0);
    assert_eq!(pages_read("SELECT note FROM items WHERE id = 7"), 0);
}
