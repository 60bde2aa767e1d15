//! The table that most tests use, and a query on it for each way of reading the index.

use std::ops::Range;

use super::route::{AGGREGATE, BITMAP, MULTISET, Route, SCAN, TOP_K};
use super::{Database, Session, Twin};

pub const COLUMNS: &str = "id integer PRIMARY KEY, brand text, price integer, in_stock boolean,
    tags integer[], note integer";

/// It leaves out `note`.
pub const INDEX: &str =
    "CREATE INDEX items_bsi ON items USING bsi (id, brand, price, in_stock, tags)";

pub const FILTER: &str = "SELECT id, note FROM items WHERE tags && '{3,150}' AND price < 300";
pub const THRESHOLD: &str = "SELECT id, note FROM items
    WHERE bsi_matches(brand = 'b3', price < 100, NOT in_stock, tags @> '{1}') >= 3";
pub const RANKING: &str = "SELECT id, note FROM items
     ORDER BY bsi_overlap(tags, '{0,1,2,40,90}') DESC, price, id LIMIT 25";
pub const FACETS: &str = "SELECT brand, count(*), sum(price), min(price), max(id) FROM items
    WHERE in_stock OR price > 500 GROUP BY brand";
pub const TOTALS: &str = "SELECT count(*), count(price) AS priced, sum(id) FROM items";
pub const DIFFERENCE: &str =
    "SELECT id FROM items WHERE tags @> '{7}' EXCEPT ALL SELECT id FROM items WHERE price >= 400";

pub const PROBES: [(Route, &str); 7] = [
    (SCAN, FILTER),
    (BITMAP, FILTER),
    (SCAN, THRESHOLD),
    (TOP_K, RANKING),
    (AGGREGATE, FACETS),
    (AGGREGATE, TOTALS),
    (MULTISET, DIFFERENCE),
];

/// A query for rows with these ids. Another `salt` gives them other values.
pub fn select(ids: Range<i32>, salt: i32) -> String {
    let draw = |n: i32| format!("(hashint4extended(id, {}) & 1048575)::int", salt * 16 + n);
    let tag = |n: i32| format!("{} % (1 + {} % 200)", draw(n), draw(n + 4));
    format!(
        "SELECT id, 'b' || nullif({} % 12, 11) AS brand, nullif({} % 1000, 999) AS price,
                nullif({} % 5, 4) > 0 AS in_stock, ARRAY[{}, {}, {}, {}] AS tags, id % 97 AS note
         FROM generate_series({}, {}) AS id",
        draw(0),
        draw(1),
        draw(2),
        tag(3),
        tag(4),
        tag(5),
        tag(6),
        ids.start,
        ids.end - 1,
    )
}

pub fn insert(ids: Range<i32>) -> String {
    format!("INSERT INTO items {}", select(ids, 0))
}

/// Creates the table with ids from 0, and no bsi index.
pub fn table(rows: i32) -> String {
    format!("CREATE TABLE items ({COLUMNS}); {}; ANALYZE items", insert(0..rows))
}

pub fn twin(rows: i32) -> Twin {
    Twin::new(&table(rows), INDEX)
}

/// Creates the table and its index.
pub fn load(database: &Database, rows: i32) -> Session {
    let mut session = database.session();
    session.run(&table(rows));
    session.run(INDEX);
    session
}

/// Holds every probe to the heap, and has the index check itself.
#[track_caller]
pub fn verify(session: &mut Session) {
    for (route, sql) in PROBES {
        session.agree_with_heap(route, sql);
    }
    session.run("SELECT bsi_check('items_bsi')");
}

/// One of the figures that `bsi_index_info` gives for the whole index.
#[track_caller]
pub fn info(session: &mut Session, column: &str) -> i64 {
    session.number(&format!("SELECT DISTINCT {column} FROM bsi_index_info('items_bsi')"))
}

pub fn index_pages(session: &mut Session) -> i64 {
    session.number("SELECT pg_relation_size('items_bsi') / 8192")
}

/// Vacuums often enough, with transactions between, that every unused page becomes free.
pub fn reclaim(session: &mut Session) {
    for _ in 0..3 {
        session.run("SELECT pg_current_xact_id()");
        session.run("VACUUM (INDEX_CLEANUP ON) items");
    }
}
