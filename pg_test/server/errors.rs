//! An error reaches the client with every field that it was raised with, in any encoding.

use crate::harness::route::{AGGREGATE, ANY, BITMAP, HEAP, MULTISET, Route, SCAN, TOP_K};
use crate::harness::sales::WORKERS;
use crate::harness::{Database, Session, private_server};

const DECODED: Route = ANY.showing(&["(BSI Scan)", "Columns From Index"]);

/// `checked` refuses a 3 with a code that PostgreSQL does not know, and every field that it can set.
const TABLES: &str = "
    CREATE TABLE t (id integer PRIMARY KEY, a integer, b integer, tags integer[], note integer);
    INSERT INTO t SELECT id, id % 100, id % 7, ARRAY[id % 3], id % 7 FROM generate_series(1, 3000) id;
    CREATE INDEX t_bsi ON t USING bsi (id, a, b, tags);
    CREATE TABLE twice AS SELECT least(n, 10) AS key FROM generate_series(0, 11) n;
    CREATE DOMAIN small AS integer CONSTRAINT \"außer_drei\" CHECK (VALUE <> 3);
    CREATE FUNCTION checked(n integer) RETURNS integer IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
    BEGIN
        IF n = 3 THEN
            RAISE 'refusé à 100%%' USING ERRCODE = 'PT402', DETAIL = 'détail', HINT = 'señal %s',
                SCHEMA = 'schéma', TABLE = 'tablé', COLUMN = 'größe', DATATYPE = 'tÿpe', CONSTRAINT = 'règle';
        END IF;
        RETURN n;
    END $$;
    CREATE FUNCTION nested(n integer) RETURNS integer STABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN (SELECT max(checked(b)) FROM t WHERE b = n); END';
    CREATE FUNCTION misspelt(n integer) RETURNS integer STABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN (SELECT nothing FROM twice); END'";

/// Each place where a node has PostgreSQL evaluate something. `?` is a call, of what follows it.
const PLACES: [(Route, &str); 15] = [
    (SCAN, "SELECT ?(note) FROM t WHERE a = 5"),
    (SCAN, "SELECT id FROM t WHERE a = 5 AND ?(note) > 0"),
    (SCAN, "SELECT note FROM t WHERE a = (SELECT ?(max(key) - 7) FROM twice)"),
    (DECODED, "SELECT bit_xor(a + ?(b)) FROM t"),
    (DECODED, "SELECT bit_xor(a) FROM t WHERE a + ?(b) > 0"),
    (TOP_K, "SELECT ?(note) FROM t ORDER BY a, id LIMIT 50"),
    (TOP_K, "SELECT id FROM t ORDER BY a, ?(note) LIMIT 5"),
    (AGGREGATE, "SELECT sum(?(b)) FROM t"),
    (AGGREGATE, "SELECT ?(b), count(*) FROM t GROUP BY 1"),
    (AGGREGATE, "SELECT count(*) FROM t WHERE ?(b) > 0"),
    (AGGREGATE, "SELECT b FROM t GROUP BY b HAVING ?(max(b)) > 0"),
    (AGGREGATE, "SELECT tag, max(?(b)) FROM t, unnest(tags) tag GROUP BY 1"),
    (AGGREGATE, "SELECT count(*) FROM t WHERE a IN (SELECT key FROM twice WHERE ?(key) > 0)"),
    // The repeated key leaves this one to PostgreSQL's plan.
    (AGGREGATE, "SELECT sum(?(b)) FROM t JOIN twice ON key = a"),
    (
        MULTISET,
        "SELECT ?(id) FROM (SELECT id FROM t WHERE a < 9 EXCEPT ALL SELECT id FROM t WHERE b = 0) s",
    ),
];

fn load(database: &Database) -> Session {
    let mut session = database.session();
    session.run(TABLES);
    session.run("VACUUM ANALYZE t, twice");
    session
}

fn in_latin1() -> Database {
    Database::bare("ENCODING 'LATIN1'").with_extension()
}

/// Checks that each query fails on its route just as it does on `reference`.
#[track_caller]
fn assert_same_errors(session: &mut Session, reference: Route, queries: &[(Route, String)]) {
    let mut faults = Vec::new();
    for (route, sql) in queries {
        session.steer(reference, sql);
        let expected = session.error(sql);
        session.steer(*route, sql);
        let found = session.error(sql);
        if found != expected {
            faults.push(format!("{found:?}\ninstead of {expected:?}\nin: {sql}"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}

fn failing_queries() -> Vec<(Route, String)> {
    let calls = ["checked", "small", "nested", "misspelt"];
    let places = |call| PLACES.map(|(route, sql)| (route, sql.replace('?', call)));
    let mut queries: Vec<_> = calls.into_iter().flat_map(places).collect();
    queries.extend([
        (AGGREGATE, "SELECT sum(a * 30000000) FROM t".into()),
        (AGGREGATE, "SELECT max(('{\"é\": ' || b / 9)::jsonb::text) FROM t".into()),
        (BITMAP, "SELECT id FROM t WHERE a = nested((SELECT 3))".into()),
    ]);
    queries
}

#[test]
fn an_error_passes_through_every_node_whole() {
    assert_same_errors(&mut load(&Database::new()), HEAP, &failing_queries());
}

#[test]
fn an_error_keeps_its_letters_in_a_database_that_is_not_utf8() {
    assert_same_errors(&mut load(&in_latin1()), HEAP, &failing_queries());
}

#[test]
fn a_handler_catches_an_error_by_its_own_code_and_goes_on() {
    let database = Database::new();
    let mut session = load(&database);
    session.run(
        "CREATE FUNCTION broken_rule(query text) RETURNS text LANGUAGE plpgsql AS $$
         DECLARE rule text;
         BEGIN EXECUTE query; RETURN 'none';
         EXCEPTION WHEN SQLSTATE 'PT402' THEN
             GET STACKED DIAGNOSTICS rule = CONSTRAINT_NAME; RETURN rule;
         END $$; BEGIN",
    );
    for (route, sql) in PLACES {
        let sql = sql.replace('?', "checked");
        session.steer(route, &sql);
        assert_eq!(session.row(&format!("SELECT broken_rule($q${sql}$q$)")), "règle", "{sql}");
    }
    session.agree_with_heap(AGGREGATE, "SELECT b, sum(a) FROM t GROUP BY 1");
}

#[test]
fn an_error_comes_whole_from_a_worker() {
    // On the shared server, other tests could have taken all the workers.
    let server = private_server().set("parallel_leader_participation", "off").start().unwrap();
    let mut session = load(&Database::on(&server));
    session.run("INSERT INTO t SELECT id, id % 100, id % 7 FROM generate_series(3001, 70000) id");
    session.run("SELECT bsi_compact('t_bsi')");
    session.run("VACUUM ANALYZE t");
    session.run(&WORKERS.settings());
    let heap = Route::under("SET bsi.enable_pushdown = off; SET enable_bitmapscan = off");
    let scan = WORKERS.showing(&["Parallel Custom Scan (BSI Scan)"]);
    let aggregate = WORKERS.showing(&["Parallel Custom Scan (BSI Aggregate)"]);
    let queries = [
        (scan, "SELECT bit_xor(a) FROM t WHERE a + checked(b) > 0".into()),
        (aggregate, "SELECT sum(checked(b)) FROM t".into()),
        (aggregate, "SELECT b, sum(a * 30000000) FROM t GROUP BY 1".into()),
    ];
    assert_same_errors(&mut session, heap.showing(&["Parallel Seq Scan"]), &queries);
}

#[test]
fn an_error_of_an_indexed_expression_is_as_with_a_btree() {
    for database in [Database::new(), in_latin1()] {
        let mut session = load(&database);
        session.run("CREATE TABLE empty (b integer)");
        for definition in [
            "USING bsi (checked(b))",
            "USING bsi (checked(b)) WITH (pages_per_bit = 1)",
            "USING bsi (checked(b)) WITH (bins = 4)",
            "USING bsi (b) WHERE checked(b) > 0",
        ] {
            for script in [
                "CREATE INDEX ON t ?",
                "CREATE INDEX CONCURRENTLY ON t ?",
                "CREATE INDEX ON empty ?; INSERT INTO empty VALUES (1), (3)",
            ] {
                let expected = session.error(&script.replace('?', "(checked(b))"));
                let sql = script.replace('?', definition);
                assert_eq!(session.error(&sql), expected, "{sql}");
            }
        }
    }
}

#[test]
fn the_extensions_own_messages_spell_names_in_the_databases_encoding() {
    for database in [Database::new(), in_latin1()] {
        let mut session = database.session();
        session.run(
            "CREATE TABLE tablé (id integer PRIMARY KEY, größe integer[], durée interval[], clé text);
             CREATE INDEX índice ON tablé USING bsi (größe); CREATE INDEX árbol ON tablé (id)",
        );
        for (sql, name) in [
            ("CREATE INDEX ON tablé USING bsi (durée)", "durée"),
            ("CREATE INDEX ON tablé USING bsi (größe) WITH (pages_per_bit = 1)", "größe"),
            (
                "INSERT INTO tablé SELECT 1, array_agg(n) FROM generate_series(0, 1000001) n",
                "größe",
            ),
            ("SELECT bsi_check('árbol')", "árbol"),
            ("SELECT bsi_query_weights('índice', 'a')", "índice"),
            ("SELECT bsi_union_all_count('tablé', 'clé', '{\"id\": 1}')", "clé"),
            ("SELECT bsi_union_all_count('tablé', 'id', '{\"année\": 1}')", "année"),
            ("SELECT bsi_union_all_count('tablé', 'id', '{\"nothing\": 1}')", "tablé"),
        ] {
            let error = session.error(sql);
            assert!(error.message().contains(&format!("\"{name}\"")), "{error}\nin: {sql}");
        }
        session.run("INSERT INTO tablé SELECT n, ARRAY[n] FROM generate_series(1, 3000) n");
        let named = AGGREGATE.showing(&["Index: índice", "größe"]);
        session.steer(named, "SELECT count(*) FROM tablé WHERE größe && '{1}'");
    }
}
