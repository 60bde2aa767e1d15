//! Partitioned tables: merged rankings, combined aggregates and pruning.

use crate::harness::Twin;
use crate::harness::items::{self, COLUMNS, FACETS, FILTER, INDEX, PROBES, RANKING, TOTALS};
use crate::harness::route::{ANY, Route, SCAN};

const MERGED: Route = ANY.showing(&["Merge Append", "BSI Top-K"]);
const COMBINED: Route = ANY.showing(&["Finalize", "Append", "BSI Aggregate"]);

/// Partition `part_n` holds `rows_each` ids from `n * rows_each`. Every third one has a dropped
/// column, and its others in another order.
fn partitioned(partitions: i32, rows_each: i32) -> Twin {
    let mut tables = format!("CREATE TABLE items ({COLUMNS}) PARTITION BY RANGE (id);");
    for n in 0..partitions {
        let bounds = format!("FOR VALUES FROM ({}) TO ({})", n * rows_each, (n + 1) * rows_each);
        tables += &match n % 3 {
            1 => format!(
                "CREATE TABLE part_{n} (gone text, note integer, tags integer[], price integer,
                                        in_stock boolean, id integer NOT NULL, brand text);
                 ALTER TABLE part_{n} DROP gone;
                 ALTER TABLE items ATTACH PARTITION part_{n} {bounds};"
            ),
            _ => format!("CREATE TABLE part_{n} PARTITION OF items {bounds};"),
        };
    }
    Twin::new(&(tables + &items::insert(0..partitions * rows_each)), INDEX)
}

#[test]
fn rankings_merge_and_aggregates_combine() {
    let mut twin = partitioned(4, 1500);
    twin.run(
        "DELETE FROM items WHERE id % 10 = 0;
         UPDATE items SET id = 6000 - id + 1 WHERE id % 20 = 1 AND id > 1",
    );
    twin.agree_around_vacuum(&[
        (SCAN, FILTER),
        (MERGED, RANKING),
        (MERGED, "SELECT id FROM items WHERE note < 9 ORDER BY price DESC, id LIMIT 50 OFFSET 9"),
        (COMBINED, FACETS),
        (
            COMBINED,
            "SELECT avg(price), bsi_agg(price, id), count(*) FILTER (WHERE in_stock) FROM items",
        ),
        (COMBINED, "SELECT brand, avg(price) FROM items GROUP BY brand HAVING count(*) > 450"),
        (ANY, "SELECT count(DISTINCT price) FROM items"),
        (ANY, "SELECT brand, count(*) FROM items GROUP BY ROLLUP (brand)"),
        (ANY, items::DIFFERENCE),
        (ANY, r#"SELECT bsi_union_all_count('items', 'id', '{"tags": [1, 2], "brand": "b1"}')"#),
    ]);
    twin.run("SET enable_partitionwise_aggregate = on");
    twin.agree(ANY, FACETS);
    twin.agree(ANY, "SELECT id, count(*) FROM items WHERE price < 50 GROUP BY id");
}

#[test]
fn partitions_are_pruned_when_planning_and_when_starting() {
    let mut twin = partitioned(4, 500);
    let pruned = &["part_0", "part_1"];
    let ranking = "SELECT id FROM items WHERE id >= $1 ORDER BY price, id LIMIT 9";
    let total = "SELECT count(*), sum(price) FROM items WHERE id >= $1";
    twin.agree(MERGED.without(pruned), &ranking.replace("$1", "1200"));
    twin.agree(COMBINED.without(pruned), &total.replace("$1", "1200"));
    twin.agree(ANY, &total.replace("$1", "9000"));

    twin.run(&format!(
        "SET plan_cache_mode = force_generic_plan; PREPARE ranking AS {ranking};
         PREPARE total AS {total}"
    ));
    twin.agree(MERGED.without(pruned), "EXECUTE ranking(1200)");
    twin.agree(COMBINED.without(pruned), "EXECUTE total(1200)");
    twin.agree(ANY, "EXECUTE total(9000)");
}

#[test]
fn some_partitions_may_lack_the_index_or_have_partitions_of_their_own() {
    let mut twin = partitioned(3, 500);
    twin.run(&format!(
        "CREATE TABLE rest PARTITION OF items DEFAULT PARTITION BY HASH (id);
         CREATE TABLE rest_0 PARTITION OF rest FOR VALUES WITH (MODULUS 2, REMAINDER 0);
         CREATE TABLE rest_1 PARTITION OF rest FOR VALUES WITH (MODULUS 2, REMAINDER 1); {}",
        items::insert(1500..2500)
    ));
    twin.agree_around_vacuum(&[(MERGED, RANKING), (ANY.showing(&["BSI Aggregate"]), FACETS)]);
    twin.indexed.run("DROP INDEX items_bsi");
    twin.indexed.run(&INDEX.replace("ON items", "ON part_1"));
    twin.agree_on(&PROBES.map(|(_, sql)| (ANY, sql)));
}

#[test]
fn five_hundred_partitions_are_served() {
    partitioned(500, 10).agree_on(&[(SCAN, FILTER), (MERGED, RANKING), (COMBINED, TOTALS)]);
}

#[test]
fn a_parent_that_its_constraints_exclude_has_no_rows() {
    let mut queries = Vec::new();
    for condition in ["price < 0", "id IS NULL", "price < 5 AND price > 9", "price = NULL"] {
        for sql in [
            "SELECT count(*), avg(price) FROM items WHERE ?",
            "SELECT brand, count(*) FROM items WHERE ? GROUP BY 1",
            "SELECT DISTINCT brand FROM items WHERE ?",
            "SELECT tag, count(*) FROM items, unnest(tags) tag WHERE ? GROUP BY 1",
            "SELECT id FROM items WHERE ? ORDER BY price, id LIMIT 3",
            "SELECT count(*) FROM part_0 WHERE ?",
            "SELECT id FROM part_0 WHERE in_stock EXCEPT ALL SELECT id FROM part_0 WHERE ?",
        ] {
            queries.push((ANY, sql.replace('?', condition)));
        }
    }
    for partitions in [1, 2] {
        let mut twin = partitioned(partitions, 1000);
        twin.run("ALTER TABLE items ADD CHECK (price >= 0); SET constraint_exclusion = on");
        twin.agree_around_vacuum(&queries);
        // With no plan disabled, the cost of an empty one is compared as it is.
        let forced = Route::under("SET bsi.force_pushdown = on");
        twin.agree_on(&queries.iter().map(|(_, sql)| (forced, sql)).collect::<Vec<_>>());
    }
}
