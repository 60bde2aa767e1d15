//! A table of sales as dashboards query it, in each layout that changes the plan.

use std::ops::Range;

use super::Twin;
use super::route::Route;

/// Workers cost nothing, and the nodes keep their costs, so that sharing their work pays.
pub const WORKERS: Route = Route::under(
    "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
     SET min_parallel_index_scan_size = 0; SET enable_seqscan = off; SET enable_bitmapscan = off;
     SET enable_indexscan = off; SET enable_indexonlyscan = off",
);

const COLUMNS: &str = "id integer PRIMARY KEY, shop integer, buyer bigint, units integer,
    quantity numeric(15, 2), amount numeric(15, 2), discount numeric(15, 2), loose numeric,
    weight float8, carrier text, status char(2), paid boolean, shipped date, stamp timestamptz,
    note integer";

/// It leaves out `note`.
const INDEX: &str = "CREATE INDEX sales_bsi ON sales USING bsi (id, shop, buyer, units, quantity,
    amount, discount, loose, weight, carrier, status, paid, shipped, stamp)";

fn insert(ids: Range<i32>) -> String {
    let draw = |salt: i32, n: i32| format!("(hashint4extended(id, {salt}) & 1073741823) % {n}");
    let values = [
        format!("nullif({}, 40)", draw(1, 41)),
        draw(2, 5000),
        format!("nullif({}, 20) - 6", draw(3, 21)),
        format!("1 + {}", draw(4, 50)),
        format!("{} / 100.0", draw(5, 9_000_000)),
        format!("nullif({}, 11) / 100.0", draw(6, 12)),
        format!("round({} / 8.0, id % 4)", draw(7, 900)),
        format!("{} / 16.0", draw(8, 4000)),
        format!("('{{AIR,Air,RAIL,ROAD,SHIP,MAIL}}'::text[])[{}]", draw(9, 7)),
        format!("('{{A,N,R}}'::text[])[1 + {}]", draw(10, 3)),
        format!("nullif({}, 9) > 0", draw(11, 10)),
        format!("date '2009-01-01' + ({})::int", draw(12, 700)),
        format!("timestamptz '2009-01-01' + {} * interval '1 second'", draw(13, 60_000_000)),
    ];
    format!(
        "INSERT INTO sales SELECT id, {}, id % 97 FROM generate_series({}, {}) id",
        values.join(", "),
        ids.start,
        ids.end - 1
    )
}

/// Leaves rows in the tail, and dead rows.
fn load(table: &str, rows: i32) -> Twin {
    let tables = format!("{table}; {}; ANALYZE sales", insert(0..rows));
    let mut twin = Twin::new(&tables, INDEX);
    twin.run(&format!("{}; DELETE FROM sales WHERE id % 53 = 0", insert(rows..rows + 100)));
    twin
}

pub fn twin(rows: i32) -> Twin {
    load(&format!("CREATE TABLE sales ({COLUMNS})"), rows)
}

/// One partition stays empty.
pub fn partitioned() -> Twin {
    let table = format!(
        "CREATE TABLE sales ({COLUMNS}) PARTITION BY RANGE (id);
         CREATE TABLE early PARTITION OF sales FOR VALUES FROM (0) TO (1200);
         CREATE TABLE late PARTITION OF sales FOR VALUES FROM (1200) TO (9000);
         CREATE TABLE vacant PARTITION OF sales DEFAULT"
    );
    load(&table, 3000)
}

/// Two segments, which workers can share.
pub fn shareable() -> Twin {
    let mut twin = twin(66_000);
    twin.vacuum();
    twin.run("DELETE FROM sales WHERE id % 4999 = 1");
    twin
}
