//! Multisets and weights that come from a table.

use crate::harness::route::{AGGREGATE, ANY, MULTISET, TOP_K};
use crate::harness::sqlstate::OUT_OF_RANGE;
use crate::harness::{Session, Twin, items};

const A: &str = "SELECT id FROM items WHERE tags @> '{1}'";
const B: &str = "SELECT id FROM items WHERE price < 400";
const C: &str = "SELECT id FROM items WHERE NOT in_stock";

#[test]
fn the_queries_of_rinfret_et_al_run_on_slices() {
    let mut twin = items::twin(3000);
    twin.run(&format!("{}; DELETE FROM items WHERE id % 7 = 0", items::insert(3000..3300)));
    let counts =
        format!("SELECT count(*) AS ct, id FROM ({A} UNION ALL {B} UNION ALL {C}) u GROUP BY id");
    twin.agree_around_vacuum(
        &[
            format!("{counts} ORDER BY ct DESC, id LIMIT 10"),
            format!("{counts} HAVING count(*) >= 2"),
            format!("SELECT max(ct), sum(hashtext(s::text)) FROM ({counts}) s"),
            counts,
            format!("({A} UNION ALL {B} UNION ALL {B}) EXCEPT ALL {C}"),
            format!("({A} UNION ALL {B}) INTERSECT ALL ({B} UNION ALL {C})"),
            format!("SELECT count(*) FROM (SELECT id FROM items EXCEPT ALL {B}) u"),
        ]
        .map(|sql| (MULTISET, sql)),
    );
}

#[test]
fn a_small_limit_does_not_favour_a_hashed_set_operation() {
    let mut twin = items::twin(50_000);
    twin.vacuum();
    twin.indexed.run("ANALYZE items");
    let by_cost = ANY.showing(&["(BSI Multiset)"]);
    twin.indexed.steer(by_cost, &format!("{} LIMIT 3", items::DIFFERENCE));
}

#[test]
fn other_set_operations_keep_their_meaning() {
    let mut twin = items::twin(3000);
    twin.run(
        "CREATE TABLE others (id integer PRIMARY KEY);
         INSERT INTO others SELECT generate_series(1, 500)",
    );
    twin.agree_around_vacuum(
        &[
            format!("({A} UNION ALL {B}) EXCEPT {C}"),
            format!("({A} UNION {B}) EXCEPT ALL {C}"),
            format!("{A} EXCEPT ALL SELECT id FROM others"),
            format!("{A} EXCEPT ALL SELECT id + 1 FROM items WHERE price < 400"),
            format!("{A} EXCEPT ALL SELECT price FROM items WHERE price < 400"),
            format!("{A} EXCEPT ALL ({B} ORDER BY id LIMIT 50) ORDER BY 1"),
            format!("{A} EXCEPT ALL {B} AND note < 40"),
            format!("{A} EXCEPT ALL {B} AND false"),
            format!("SELECT id, count(*) FROM ({A} UNION ALL {B}) u WHERE id % 2 = 0 GROUP BY id"),
            format!(
                "SELECT id, count(DISTINCT id), sum(id)
                 FROM ({A} UNION ALL {B}) u GROUP BY id"
            ),
            "SELECT price FROM items WHERE in_stock EXCEPT ALL SELECT price FROM items
             WHERE id < 900"
                .into(),
        ]
        .map(|sql| (ANY, sql)),
    );
}

#[test]
fn criteria_are_counted_alike_with_any_index_or_none() {
    let criteria =
        r#"'{"tags": [1, 2, 2], "brand": ["b1", null], "price": 7, "in_stock": false, "note": 3}'"#;
    let by_hand = "SELECT bsi_agg(id, n) FROM (SELECT id, bsi_matches(tags @> '{1}', tags @> '{2}',
        brand = 'b1', brand IS NULL, price = 7, NOT in_stock, note = 3) AS n
        FROM items) s WHERE n > 0";
    let counts = |criteria| format!("SELECT bsi_union_all_count('items', 'id', {criteria})");
    for columns in
        ["id, brand, price, in_stock, tags, note", "brand, tags", "id, tags array_signature_ops"]
    {
        let index = format!("CREATE INDEX items_bsi ON items USING bsi ({columns})");
        let mut twin = Twin::new(&items::table(2000), &index);
        twin.run("DELETE FROM items WHERE id % 9 = 0");
        twin.agree_around_vacuum(&[
            (ANY, counts(criteria)),
            (ANY, counts(r#"'{"brand": "no''ne"}'"#)),
            (ANY, counts("(SELECT to_jsonb(i) - 'id' FROM items i WHERE id = 5)")),
        ]);
        assert_eq!(twin.indexed.row(&counts(criteria)), twin.plain.row(by_hand));
    }
}

/// The function plans its query itself, so the way it took shows only in the statistics.
#[test]
fn criteria_are_counted_without_the_heap_when_the_index_has_the_key() {
    let index = "CREATE INDEX items_bsi ON items USING bsi (id, brand, price, tags)";
    let mut twin = Twin::new(&items::table(2000), index);
    let criteria = r#"{"tags": [1, 2], "brand": ["b1", null], "price": 7}"#;
    let counts = format!("SELECT bsi_union_all_count('items', 'id', '{criteria}')");
    twin.vacuum();
    twin.agree(ANY, &counts);

    let reads = |session: &mut Session| {
        [("numscans", "items_bsi"), ("tuples_returned", "items_bsi"), ("numscans", "items")].map(
            |(what, of)| {
                session.number(&format!("SELECT pg_stat_get_xact_{what}('{of}'::regclass)"))
            },
        )
    };
    twin.indexed.run("BEGIN");
    let [index_scans, heap_lookups, table_scans] = reads(&mut twin.indexed);
    assert_ne!(twin.indexed.row(&counts), "{}");
    assert_eq!(reads(&mut twin.indexed), [index_scans + 1, heap_lookups, table_scans]);
}

#[test]
fn bsi_agg_adds_up_repeated_keys_and_skips_nulls() {
    let mut twin = items::twin(3000);
    twin.agree_around_vacuum(&[
        (AGGREGATE, "SELECT bsi_agg(id, bsi_overlap(tags, '{1,2}')) FROM items WHERE price < 500"),
        (AGGREGATE, "SELECT brand, bsi_agg(price, id), bsi_agg(price) FROM items GROUP BY brand"),
        (AGGREGATE, "SELECT bsi_agg(id, price) FROM items WHERE price < 0"),
        (AGGREGATE, "SELECT bsi_agg(id, price) FROM items WHERE price IS NULL"),
    ]);
}

#[test]
fn weighted_text_is_ranked_exactly() {
    let mut twin = Twin::new(
        &format!(
            "CREATE TABLE docs AS
             SELECT id, to_tsvector('simple', array_to_string(tags || tags[1], ' ')) AS doc
             FROM ({}) s",
            items::select(0..2000, 0)
        ),
        "CREATE INDEX docs_bsi ON docs USING bsi (bsi_weights(doc))",
    );
    let weights = twin.indexed.row("SELECT bsi_query_weights('docs_bsi', '0 1 150')");
    let weight_of = |lexeme| {
        format!("(SELECT bsi_get('{weights}', key) FROM bsi_iterate(bsi_weights('{lexeme}')))")
    };
    assert!(
        twin.plain.holds(&format!("SELECT {} > {}", weight_of("150"), weight_of("0"))),
        "{weights}"
    );
    let ranking = |query: &str| {
        format!("SELECT id FROM docs ORDER BY bsi_dot(bsi_weights(doc), {query}) DESC, id LIMIT 20")
    };
    twin.agree_around_vacuum(&[
        (TOP_K, ranking(&format!("'{weights}'"))),
        (TOP_K, ranking(&format!("'{weights}'::bsi * -3"))),
    ]);
    twin.indexed.agree_with_heap(TOP_K, &ranking("bsi_query_weights('docs_bsi', '0 1 150')"));
}

#[test]
fn a_dot_product_overflows_as_it_does_with_no_index() {
    let mut twin = Twin::new(
        "CREATE TABLE t (id serial, v bsi);
         INSERT INTO t (v)
         VALUES ('{1:9223372036854775807,2:9223372036854775807}'), ('{1:-4}'), (NULL)",
        "CREATE INDEX t_bsi ON t USING bsi (v)",
    );
    let ranking = |query| format!("SELECT id FROM t ORDER BY bsi_dot(v, '{query}'), id LIMIT 1");
    twin.agree(TOP_K, &ranking("{1:1}"));
    twin.agree(TOP_K, &ranking("{1:2,2:-2}"));
    twin.fail_alike(TOP_K, OUT_OF_RANGE, &ranking("{1:1,2:1}"));
}
