//! A large table is aggregated in its index, and the small tables that it is joined to are looked up.

use crate::harness::Twin;
use crate::harness::route::{AGGREGATE, ANY, Route};
use crate::harness::sales::{self, WORKERS};
use crate::harness::sqlstate::DENIED;

const JOINED: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Join Cond"]);
const LOOKED_UP: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Join Cond", "Looked Up"]);
const LEFT: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Left Join Cond", "Looked Up"]);
const ANTI: Route = AGGREGATE.showing(&["(BSI Aggregate)", "Anti Join Cond"]);

/// Some shops have no sales, and some sales no shop. The key of `shops` is wider than its column in
/// `sales`, and one key equals another in its low half. Only shops with no sales have no staff.
const SMALL_TABLES: &str = "
    CREATE TABLE regions (region integer PRIMARY KEY, land text);
    INSERT INTO regions SELECT n, 'land ' || n % 2 FROM generate_series(0, 4) n;
    CREATE TABLE shops (key bigint UNIQUE, name text, region integer, staff integer, rent numeric);
    INSERT INTO shops SELECT n, 'shop ' || nullif(n % 9, 0), nullif(n % 7, 6), 1 + n % 4,
                             round(n / 3.0, n::int % 3) FROM generate_series(3::bigint, 35) n;
    INSERT INTO shops VALUES (NULL, 'nowhere', 1, 0), (77, 'idle', 1, 0), (4294967297, 'far', 1, 0);
    CREATE TABLE carriers (code varchar(6) PRIMARY KEY, flies boolean);
    INSERT INTO carriers VALUES ('AIR', true), ('RAIL', false), ('SHIP ', false), ('MAIL', NULL);
    CREATE TABLE states (code char(4) PRIMARY KEY, label text);
    INSERT INTO states VALUES ('A', 'accepted'), ('R', 'returned');
    CREATE TABLE days AS SELECT date '2009-01-01' + n AS day, n / 30 AS period FROM generate_series(0, 199) n;
    CREATE TABLE awards AS SELECT key FROM shops UNION ALL SELECT 5;
    ANALYZE regions, shops, carriers, states, days, awards";

const TOTALS: &str = "count(*), sum(amount * (1 - discount)), max(shipped)";

fn with_small_tables(mut twin: Twin) -> Twin {
    twin.run(SMALL_TABLES);
    twin
}

fn queries() -> Vec<(Route, String)> {
    let exists = "EXISTS (SELECT FROM shops WHERE key = shop AND staff > 2)";
    let filtered = [
        (JOINED, "WHERE shop IN (SELECT key FROM shops WHERE region = 1)".to_owned()),
        (JOINED, "WHERE shop IN (SELECT key FROM awards) AND paid".to_owned()),
        (JOINED, "WHERE shop IN (SELECT key + 1 FROM shops WHERE name = 'none')".to_owned()),
        (JOINED, format!("WHERE {exists} AND carrier LIKE 'R%'")),
        (ANTI, format!("WHERE NOT {exists}")),
        (ANTI, "WHERE NOT EXISTS (SELECT FROM carriers WHERE code = carrier)".to_owned()),
        (ANY, "WHERE shop NOT IN (SELECT key FROM shops)".to_owned()),
        (ANY, "WHERE shop NOT IN (SELECT key FROM shops WHERE key > 0)".to_owned()),
        (ANY, "LEFT JOIN shops ON key = shop WHERE key IS NULL".to_owned()),
        (JOINED, "JOIN shops ON key = shop WHERE name LIKE '%3'".to_owned()),
        (JOINED, "JOIN unnest('{1,2,NULL}'::int[]) wanted ON shop = wanted".to_owned()),
        (ANY, "JOIN shops ON key = shop AND staff > units".to_owned()),
        (ANY, "JOIN shops ON key = shop AND region = units".to_owned()),
        (ANY, "JOIN shops ON key = shop JOIN awards ON awards.key = shop".to_owned()),
    ];
    let shops = "JOIN shops ON key = shop";
    let grouped = [
        (LOOKED_UP, "name", shops.to_owned()),
        (LOOKED_UP, "name, status", format!("{shops} WHERE staff > 1 AND units > 0")),
        (LOOKED_UP, "upper(name) || staff, 12 / staff", shops.to_owned()),
        (LOOKED_UP, "rent::text", shops.to_owned()),
        (JOINED, "shop, date_trunc('year', stamp)", shops.to_owned()),
        (LOOKED_UP, "land", format!("{shops} JOIN regions USING (region)")),
        (ANY, "land", format!("{shops} LEFT JOIN regions USING (region)")),
        (LOOKED_UP, "flies, code", "JOIN carriers ON code = carrier".to_owned()),
        (LOOKED_UP, "label, code", "JOIN states ON code = status".to_owned()),
        (LOOKED_UP, "period, name", format!("{shops} JOIN days ON day = shipped")),
        (ANY, "period", "JOIN days ON day::timestamp = shipped".to_owned()),
        (ANY, "staff + units", shops.to_owned()),
        (LEFT, "name", format!("LEFT {shops}")),
        (LOOKED_UP, "coalesce(name, 'none'), key IS NULL", format!("LEFT {shops} AND staff > 1")),
        (ANY, "name", format!("LEFT {shops} WHERE staff IS DISTINCT FROM 2")),
        (ANY, "name", format!("LEFT {shops} AND paid")),
        (ANY, "land", format!("LEFT {shops} LEFT JOIN regions USING (region)")),
    ];
    let mut queries = Vec::new();
    for (route, rest) in filtered {
        queries.push((route, format!("SELECT {TOTALS} FROM sales {rest}")));
        queries.push((route, format!("SELECT status, {TOTALS} FROM sales {rest} GROUP BY 1")));
    }
    for (route, keys, rest) in grouped {
        queries.push((route, format!("SELECT {keys}, {TOTALS} FROM sales {rest} GROUP BY {keys}")));
    }
    for sql in [
        "SELECT name, land, count(*) FROM sales JOIN shops ON key = shop JOIN regions USING (region)
         GROUP BY ROLLUP (land, name) HAVING sum(units) > 0",
        "SELECT sum(staff * units), sum(12 / staff), sum(rent), count(DISTINCT name), min(name),
                count(*) FILTER (WHERE region = 1) FROM sales JOIN shops ON key = shop",
        "SELECT id, carrier, name, count(*) FROM sales JOIN shops ON key = shop GROUP BY id, name",
        "SELECT count(DISTINCT id), count(*) FROM sales JOIN awards ON key = shop",
        "SELECT DISTINCT name FROM sales JOIN shops ON key = shop WHERE units = 13",
    ] {
        queries.push((ANY, sql.to_owned()));
    }
    queries
}

#[test]
fn joins_on_keys_become_conditions_and_lookups() {
    with_small_tables(sales::twin(3000)).serve_around_vacuum(&queries());
}

#[test]
fn joins_of_partitions_and_in_workers_give_the_same() {
    let under = |route| queries().into_iter().map(|(_, sql)| (route, sql)).collect::<Vec<_>>();
    with_small_tables(sales::partitioned()).agree_around_vacuum(&under(ANY));
    with_small_tables(sales::shareable()).agree_on(&under(WORKERS));
}

#[test]
fn columns_that_depend_on_a_primary_key_go_with_it() {
    let mut twin = with_small_tables(sales::twin(3000));
    twin.run(
        "CREATE TABLE racks (rack integer PRIMARY KEY, size numeric, layout json);
         INSERT INTO racks VALUES (1, 1.0, '[]'), (2, 1.00, '{}'), (3, NULL, NULL); ANALYZE racks",
    );
    let of_racks =
        |list| format!("SELECT {list} FROM sales JOIN racks ON rack = shop GROUP BY rack");
    twin.agree_around_vacuum(&[
        (LOOKED_UP, of_racks("size + 1, count(*)")),
        (LOOKED_UP, of_racks("count(*)") + " HAVING size > 0 OR sum(units) < 0"),
        (ANY, of_racks("layout, count(*)")),
        (AGGREGATE, "SELECT id, carrier, sum(amount) FROM sales GROUP BY id".to_owned()),
    ]);
}

#[test]
fn a_repeated_key_leaves_an_inner_join_to_postgresql() {
    let mut twin = with_small_tables(sales::twin(3000));
    let sql = format!("SELECT status, {TOTALS} FROM sales JOIN awards ON key = shop GROUP BY 1");
    twin.agree(JOINED, &sql);
    assert!(twin.indexed.declines(&sql));
    twin.run("DELETE FROM awards WHERE key = 5");
    twin.serve(&[(JOINED, sql)]);
}

#[test]
fn the_small_tables_are_read_again_for_each_outer_row() {
    let mut twin = with_small_tables(sales::twin(3000));
    for subquery in [
        "SELECT count(*) FROM sales JOIN shops ON key = shop WHERE staff = n",
        "SELECT count(*) FROM sales WHERE units < n AND shop IN (SELECT key FROM shops)",
        "SELECT sum(staff * n) FROM sales JOIN shops ON key = shop",
        "SELECT count(*) FROM sales WHERE NOT EXISTS (SELECT FROM shops WHERE key = shop AND region = n)",
        "SELECT count(*) FROM sales WHERE shop IN (SELECT * FROM generate_series(1, 9) s WHERE s > n)",
        "SELECT count(*) FROM sales JOIN shops ON key + n = shop",
        // A key is repeated for only some of the outer rows.
        "SELECT count(*) FROM sales JOIN awards ON key = shop WHERE key > n * 2",
    ] {
        let outer = "unnest('{1,3,3,NULL,2,4}'::int[]) n";
        twin.agree(JOINED, &format!("SELECT n, ({subquery}) FROM {outer}"));
    }
}

#[test]
fn a_small_table_keeps_its_policies_and_privileges() {
    let mut twin = with_small_tables(sales::twin(3000));
    twin.run(
        "ALTER TABLE shops ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON shops USING (staff > 1);
         GRANT SELECT ON sales, shops TO pg_monitor; SET ROLE pg_monitor",
    );
    twin.agree(
        ANY,
        "SELECT 6 / (staff - 1), count(*) FROM sales JOIN shops ON key = shop GROUP BY 1",
    );
    let forbidden = "SELECT count(*) FROM sales JOIN carriers ON code = carrier";
    twin.fail_alike(ANY, DENIED, forbidden);
}

/// Some sales have no shop, and some shops no rate.
fn rates() -> Twin {
    Twin::new(
        "CREATE TABLE sale AS SELECT i % 10 AS shop, i / 10 % 5 AS rate FROM generate_series(0, 4999) i;
         CREATE TABLE shop AS SELECT i AS id, nullif(i % 3, 2) AS rate, i % 2 AS kind
         FROM generate_series(0, 8) i;
         CREATE TABLE kind AS SELECT 1 AS id, 1 AS rate; ANALYZE sale, shop, kind",
        "CREATE INDEX ON sale USING bsi (shop, rate)",
    )
}

#[test]
fn an_equality_above_a_left_join_is_applied() {
    let mut queries = Vec::new();
    for rest in [
        "WHERE s.rate = coalesce(h.rate, 0)",
        "WHERE s.rate = coalesce(h.rate, s.rate)",
        "WHERE coalesce(h.rate, 0) = coalesce(h.kind, 0)",
        "WHERE coalesce(h.rate, 0) = 1",
        "WHERE s.rate = CASE WHEN h.id IS NULL THEN 3 ELSE h.kind END",
        "WHERE s.rate = greatest(h.rate, 1) AND s.shop > 2",
        "WHERE h.id IS NULL AND s.rate = coalesce(h.rate, 4)",
        "JOIN kind k ON k.id = s.rate WHERE k.rate = coalesce(h.rate, 1)",
        "LEFT JOIN kind k ON k.id = s.rate WHERE coalesce(k.rate, 0) = coalesce(h.rate, 0)",
    ] {
        let from = format!("FROM sale s LEFT JOIN shop h ON h.id = s.shop {rest}");
        queries.push((ANY, format!("SELECT count(*) {from}")));
        queries.push((ANY, format!("SELECT DISTINCT s.shop {from}")));
        queries.push((ANY, format!("SELECT h.kind, sum(s.rate) {from} GROUP BY 1")));
    }
    rates().agree_around_vacuum(&queries);
}

#[test]
fn a_hashed_subplan_follows_its_parameter_when_only_some_scans_hand_over() {
    // A key is repeated for the greater of the bounds.
    let mut twin = Twin::new(
        "CREATE TABLE f AS SELECT i % 50 AS a FROM generate_series(1, 5000) i;
         CREATE TABLE d AS SELECT CASE i WHEN 30 THEN 29 ELSE i END AS k, i % 3 AS w
         FROM generate_series(0, 40) i;
         CREATE TABLE choices AS SELECT generate_series(0, 2) AS choice;
         CREATE TABLE picks AS SELECT generate_series(0, 2) AS pick;
         CREATE TABLE bounds AS SELECT unnest(ARRAY[100, 10, 100, 20]) AS bound",
        "CREATE INDEX ON f USING bsi (a)",
    );
    twin.vacuum();
    let picked = "(SELECT choice FROM choices WHERE choice = pick)";
    let groups = "FROM f JOIN d ON a = k WHERE k < bound GROUP BY w";
    let queries = [
        format!("SELECT w {groups} HAVING w + 0 * count(*) IN {picked}"),
        format!("SELECT w {groups} HAVING w + 0 * count(*) NOT IN {picked}"),
        format!("SELECT w * 2 + (w + 0 * count(*) IN {picked})::int {groups}"),
        format!("SELECT count(*) FILTER (WHERE a % 3 IN {picked}) {groups}"),
    ];
    twin.agree_on(&queries.map(|sql| {
        let sorted = format!("ARRAY(SELECT v FROM ({sql} OFFSET 0) s (v) ORDER BY v)");
        (ANY, format!("SELECT pick, ARRAY(SELECT {sorted}::text FROM bounds) FROM picks"))
    }));
}
