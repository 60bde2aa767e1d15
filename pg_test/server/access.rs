//! Privileges, row security and security barriers hold on every node and function.

use crate::harness::Twin;
use crate::harness::items::{self, PROBES};
use crate::harness::route::{AGGREGATE, ANY, SCAN, TOP_K};
use crate::harness::sqlstate::DENIED;

const COUNTS: &str =
    r#"SELECT bsi_union_all_count('items', 'id', '{"price": [1, 2, 3, 4], "tags": 1}')"#;
const WEIGHTS: &str = "SELECT bsi_query_weights('weights_bsi', 'b1 b2')";
const WEIGHTS_INDEX: &str =
    "CREATE INDEX weights_bsi ON items USING bsi (bsi_weights(to_tsvector('simple', brand)))";

/// Rows of brand `b1` are secret. They overflow any arithmetic, and `peek` fails on seeing one.
const SECRETS: &str = "UPDATE items SET price = 2147483647 WHERE brand = 'b1' AND id % 2 = 0;
    CREATE FUNCTION peek(brand text) RETURNS boolean COST 0.0001 STABLE LANGUAGE plpgsql
    AS 'BEGIN ASSERT brand IS DISTINCT FROM ''b1'', ''saw a secret''; RETURN true; END'";

const PRYING: [&str; 5] = [
    "SELECT id FROM items WHERE peek(brand) AND price > 900",
    "SELECT id FROM items WHERE peek(brand) ORDER BY price DESC, id LIMIT 9",
    "SELECT id FROM items WHERE price + 1 > 900",
    "SELECT id FROM items ORDER BY price * 2 DESC, id LIMIT 9",
    "SELECT sum(price + 1), max(price), count(*) FROM items",
];

/// Runs `setup`, in which `$role` stands for a new role, and then takes on that role.
fn become_role(twin: &mut Twin, setup: &str) {
    let role = format!("{}_user", twin.database.name);
    twin.plain.run(&format!("CREATE ROLE {role}"));
    twin.run(&setup.replace("$role", &role));
    twin.vacuum();
    twin.run(&format!("SET ROLE {role}"));
}

#[test]
fn nothing_is_read_without_select() {
    let mut twin = items::twin(1000);
    twin.indexed.run(WEIGHTS_INDEX);
    become_role(&mut twin, "GRANT INSERT ON items TO $role");
    for (route, sql) in PROBES {
        twin.fail_alike(route, DENIED, sql);
    }
    twin.fail_alike(ANY, DENIED, "SELECT count(*) FROM items");
    for sql in
        [COUNTS, WEIGHTS, "SELECT bsi_check('items_bsi')", "SELECT bsi_index_info('items_bsi')"]
    {
        twin.indexed.fails(DENIED, sql);
    }
    // Sealing is part of an insert, and needs no more than that does.
    twin.run(&items::insert(1000..6000));
}

#[test]
fn column_privileges_cover_columns_that_only_the_index_reads() {
    let mut twin = items::twin(1000);
    twin.indexed.run(WEIGHTS_INDEX);
    become_role(&mut twin, "GRANT SELECT (id, tags) ON items TO $role");
    twin.agree_on(&[
        (SCAN, "SELECT id FROM items WHERE tags && '{1}'"),
        (TOP_K, "SELECT id FROM items ORDER BY bsi_overlap(tags, '{1,2}') DESC, id LIMIT 9"),
        (AGGREGATE, "SELECT count(*) FROM items WHERE tags && '{1}'"),
        (ANY, r#"SELECT bsi_union_all_count('items', 'id', '{"tags": 1}')"#),
    ]);
    for sql in [
        "SELECT id FROM items WHERE price < 9",
        "SELECT id FROM items ORDER BY price LIMIT 1",
        "SELECT sum(price) FROM items",
        "SELECT count(*) FROM items GROUP BY brand",
        "SELECT count(*) FILTER (WHERE in_stock) FROM items",
        items::DIFFERENCE,
        COUNTS,
        r#"SELECT bsi_union_all_count('items', 'price', '{"tags": 1}')"#,
    ] {
        twin.fail_alike(ANY, DENIED, sql);
    }
    twin.indexed.fails(DENIED, WEIGHTS);
}

#[test]
fn a_cached_plan_is_checked_for_whoever_runs_it() {
    let mut twin = items::twin(1000);
    become_role(&mut twin, "");
    let role = twin.indexed.row("SELECT current_user");
    for (n, (route, sql)) in PROBES.into_iter().enumerate() {
        twin.run(&format!("RESET ROLE; PREPARE p{n} AS {sql}"));
        twin.agree(route, &format!("EXECUTE p{n}"));
        twin.indexed.run(&format!("SET ROLE {role}"));
        twin.indexed.fails(DENIED, &format!("EXECUTE p{n}"));
    }
}

#[test]
fn row_security_hides_rows_from_every_node_and_function() {
    // The index can serve the first policy, and not the second.
    for policy in ["brand <> 'b1'", "upper(brand) <> 'B1' AND note > 9"] {
        let mut twin = items::twin(2000);
        twin.indexed.run(WEIGHTS_INDEX);
        become_role(
            &mut twin,
            &format!(
                "{SECRETS}; GRANT SELECT ON items TO $role;
                 ALTER TABLE items ENABLE ROW LEVEL SECURITY;
                 CREATE POLICY visible ON items USING ({policy})"
            ),
        );
        twin.agree_on(&PROBES.map(|(_, sql)| (ANY, sql)));
        twin.agree_on(&PRYING.map(|sql| (ANY, sql)));
        twin.agree(SCAN, "SELECT id FROM items WHERE price > 900");
        twin.agree(ANY, COUNTS);
        // What EXPLAIN counts of the index would tell which tags the hidden rows have.
        for sql in [
            "SELECT count(*) FILTER (WHERE tags @> '{7}') FROM items",
            "SELECT id FROM items ORDER BY bsi_overlap(tags, '{7}') DESC, id LIMIT 3",
        ] {
            twin.agree(ANY.without(&["BSI Aggregate", "BSI Top-K"]), sql);
        }
        assert_eq!(
            twin.indexed.row(r#"SELECT bsi_union_all_count('items', 'id', '{"brand": "b1"}')"#),
            "{}"
        );
        twin.indexed.fails(DENIED, WEIGHTS);
    }
}

#[test]
fn a_security_barrier_view_hides_rows_from_every_node() {
    let mut twin = items::twin(2000);
    become_role(
        &mut twin,
        &format!(
            "{SECRETS}; ALTER TABLE items RENAME TO all_items;
             CREATE VIEW items WITH (security_barrier) AS SELECT * FROM all_items
             WHERE upper(brand) <> 'B1';
             GRANT SELECT ON items TO $role"
        ),
    );
    twin.agree_on(&PROBES.map(|(_, sql)| (ANY, sql)));
    twin.agree_on(&PRYING.map(|sql| (ANY, sql)));
    twin.agree(SCAN, "SELECT id FROM items WHERE price > 900");
}

#[test]
fn a_view_lends_its_owners_privileges_to_every_node() {
    let mut twin = items::twin(1000);
    let views = PROBES
        .iter()
        .enumerate()
        .map(|(n, (_, sql))| format!("CREATE VIEW v{n} AS {sql}; GRANT SELECT ON v{n} TO $role;"));
    become_role(&mut twin, &views.collect::<String>());
    for (n, (route, _)) in PROBES.into_iter().enumerate() {
        twin.agree(route, &format!("TABLE v{n}"));
    }
}

#[test]
fn only_the_owner_compacts_and_only_a_superuser_pauses() {
    let mut twin = items::twin(1000);
    become_role(&mut twin, "GRANT ALL ON items TO $role");
    twin.indexed.fails(DENIED, "SELECT bsi_compact('items_bsi')");
    twin.indexed.fails(DENIED, "SET bsi.debug_pause_lock = 1");
    let role = twin.indexed.row("SELECT current_user");
    twin.indexed.run(&format!("RESET ROLE; ALTER TABLE items OWNER TO {role}; SET ROLE {role}"));
    twin.indexed.run("SELECT bsi_compact('items_bsi'), bsi_check('items_bsi')");
}

#[test]
fn checking_an_index_runs_its_expressions_as_the_owner() {
    let mut twin = items::twin(100);
    become_role(
        &mut twin,
        "CREATE FUNCTION same(n integer) RETURNS integer IMMUTABLE LANGUAGE plpgsql
         AS 'BEGIN ASSERT current_user = ''$role'', ''ran as '' || current_user; RETURN n; END';
         ALTER TABLE items OWNER TO $role",
    );
    twin.indexed.run("RESET ROLE; CREATE INDEX same_bsi ON items USING bsi (same(price))");
    twin.indexed.run("SELECT bsi_check('same_bsi'), bsi_compact('same_bsi')");
}
