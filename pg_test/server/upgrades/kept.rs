//! The data that is carried over, and how to tell that it is intact.

use std::ops::Range;

use crate::harness::route::{AGGREGATE, BITMAP, Route, TOP_K};
use crate::harness::{Database, Session, items};

const SNAPSHOT: &str = "SELECT v, bsi_send(v) FROM kept WHERE id < 4000 ORDER BY id;
    SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1";

const QUERIES: [(Route, &str); 11] = [
    (TOP_K, "SELECT id FROM kept ORDER BY bsi_dot(v, '{1:2,7:-1}') DESC, id LIMIT 9"),
    (TOP_K, "SELECT id FROM kept WHERE day > '2020-03-01' ORDER BY ratio DESC, id LIMIT 9"),
    (AGGREGATE, "SELECT size, count(*) FROM kept WHERE size <> 'large' GROUP BY size"),
    (AGGREGATE, "SELECT sum(cost), min(day), count(DISTINCT key) FROM kept WHERE doc @@ '1 | 9'"),
    (BITMAP, "SELECT id FROM kept WHERE title LIKE '%c4c%'"),
    (BITMAP, "SELECT id FROM kept WHERE tags @> '{5}'"),
    (BITMAP, "SELECT id FROM kept WHERE words @@ '5 & 0'"),
    (BITMAP, "SELECT id FROM kept WHERE price < 70"),
    (BITMAP, "SELECT id FROM kept WHERE note = 3"),
    (BITMAP, "SELECT id FROM kept WHERE id BETWEEN 2900 AND 4100"),
    (BITMAP, "SELECT id FROM kept WHERE upper(brand) = 'B3' AND in_stock"),
];

/// Every form of index, with rows in runs and in the tail, and dead rows that VACUUM has and has
/// not seen. Returns what must not change.
pub fn fill(database: &Database) -> Vec<String> {
    let mut session = items::load(database, 1000);
    session.run(
        "CREATE TYPE size AS ENUM ('small', 'medium', 'large');
         CREATE VIEW source AS
         SELECT id, bsi_build(tags::bigint[]) AS v, (enum_range(NULL::size))[id % 4] AS size,
                md5(id::text) AS title, tags, price, note, brand, in_stock,
                (price / 8.0)::numeric(8, 2) AS cost, price / 7::float8 AS ratio,
                date '2020-01-01' + note AS day, md5(brand)::uuid AS key,
                array_to_tsvector(tags::text[]) AS doc, array_to_tsvector(tags::text[]) AS words
         FROM items;
         CREATE TABLE kept AS TABLE source;
         CREATE INDEX exact_bsi ON kept USING bsi (v, size, cost, ratio, day, key, doc);
         CREATE INDEX partial_bsi ON kept USING bsi (upper(brand)) WHERE in_stock;
         CREATE INDEX signed_bsi ON kept USING bsi (title text_signature_ops,
             tags array_signature_ops (bits = 64), words tsvector_signature_ops (block_map = on));
         CREATE INDEX binned_bsi ON kept USING bsi (price) WITH (bins = 8);
         CREATE INDEX paged_bsi ON kept USING bsi (note) WITH (pages_per_bit = 2);
         CREATE INDEX coarse_bsi ON kept USING bsi (id) WITH (pages_per_bit = 3, bins = 16);
         INSERT INTO kept (id, v)
         VALUES (-1, '{}'), (-2, '{-9223372036854775808:9223372036854775807}'),
                (-3, (SELECT bsi_agg(i * 9, i % 1001 - 500) FROM generate_series(1, 9000) i))",
    );
    remove(&mut session, "id % 50 = 7");
    session.run("VACUUM (INDEX_CLEANUP ON) items, kept");
    add(&mut session, 1000..3100);
    remove(&mut session, "id % 10 = 8");
    let is_varied = "SELECT bool_and(runs > 1 AND tail_rows > 0 AND dead_rows > 0)
                     FROM bsi_index_info('exact_bsi')";
    assert!(session.holds(is_varied), "{:#?}", session.rows("SELECT bsi_index_info('exact_bsi')"));
    session.rows(SNAPSHOT)
}

fn add(session: &mut Session, ids: Range<i32>) {
    let first = ids.start;
    session.run(&items::insert(ids));
    session.run(&format!("INSERT INTO kept SELECT * FROM source WHERE id >= {first}"));
}

fn remove(session: &mut Session, condition: &str) {
    session
        .run(&format!("DELETE FROM items WHERE {condition}; DELETE FROM kept WHERE {condition}"));
}

pub fn read(session: &mut Session, snapshot: &[String]) {
    assert!(session.rows(SNAPSHOT) == snapshot, "values or index definitions have changed");
    items::verify(session);
    for (route, sql) in QUERIES {
        session.agree_with_heap(route, sql);
    }
    session.run("SELECT bsi_check(indexrelid) FROM pg_index WHERE indrelid = 'kept'::regclass");
}

/// Reads the indexes as they were left, after writes of rows with these ids, and after VACUUM.
pub fn exercise(session: &mut Session, snapshot: &[String], ids: Range<i32>) {
    read(session, snapshot);
    add(session, ids);
    session.run("UPDATE kept SET price = price + 1, note = note + 1 WHERE id % 10 = 1");
    remove(session, "id >= 4000 AND id % 3 = 0");
    read(session, snapshot);
    session.run("VACUUM (INDEX_CLEANUP ON) items, kept");
    read(session, snapshot);
}
