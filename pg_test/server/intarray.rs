//! The operators of intarray, which take over queries on `integer[]` once it is installed.

use postgres::error::SqlState;

use crate::harness::Twin;
use crate::harness::environment::announce_skip;
use crate::harness::route::{AGGREGATE, ANY, SCAN, TOP_K};

const INSTALL: &str = "CREATE EXTENSION intarray SCHEMA public";

/// intarray comes after one index and before the other.
fn table() -> Option<Twin> {
    let mut twin = Twin::new(
        "CREATE TABLE t (id serial, early int[], late int[]);
         INSERT INTO t (early, late) SELECT v, v FROM (VALUES
             (NULL::int[]), ('{}'), ('{1}'), ('{1,1,2}'), ('{{3,1},{2,-4}}'), ('[5:6]={9,2}')) s (v)",
        "CREATE INDEX ON t USING bsi (id, early)",
    );
    if !twin
        .plain
        .holds("SELECT EXISTS (SELECT FROM pg_available_extensions WHERE name = 'intarray')")
    {
        announce_skip("intarray");
        return None;
    }
    twin.indexed.run(&format!("{INSTALL}; CREATE INDEX ON t USING bsi (id, late)"));
    Some(twin)
}

#[test]
fn its_operators_are_served_whenever_it_was_installed() {
    let Some(mut twin) = table() else { return };
    let mut queries = Vec::new();
    for column in ["early", "late"] {
        for array in ["'{}'::int[]", "'{1}'::int[]", "'{2,1,2,9}'::int[]", "(SELECT NULL::int[])"] {
            for operator in ["&&", "@>", "<@"] {
                queries.push((SCAN, format!("SELECT id FROM t WHERE {column} {operator} {array}")));
                queries.push((
                    AGGREGATE,
                    format!("SELECT {array} {operator} {column}, count(*) FROM t GROUP BY 1"),
                ));
            }
            for score in [format!("icount({column} & {array})"), format!("#({array} & {column})")] {
                queries.push((
                    TOP_K,
                    format!("SELECT id, {score} FROM t ORDER BY 2 DESC, id LIMIT 9"),
                ));
            }
        }
        queries.push((AGGREGATE, format!("SELECT sum(icount({column})) FROM t")));
    }
    twin.agree_around_vacuum(&queries);
}

#[test]
fn a_null_element_is_an_error_as_it_is_with_no_index() {
    let Some(mut twin) = table() else { return };
    let fail = |twin: &mut Twin, array: &str| {
        for (route, sql) in [
            (SCAN, format!("SELECT id FROM t WHERE early && {array}")),
            (SCAN, format!("SELECT id FROM t WHERE NOT early <@ {array}")),
            (AGGREGATE, format!("SELECT count(*) FROM t WHERE early @> {array}")),
            (TOP_K, format!("SELECT id FROM t ORDER BY icount(early & {array}) DESC LIMIT 1")),
        ] {
            twin.fail_alike(route, SqlState::NULL_VALUE_NOT_ALLOWED, &sql);
        }
    };
    fail(&mut twin, "'{1,NULL}'::int[]");
    twin.run("INSERT INTO t (early) VALUES ('{1,NULL}')");
    fail(&mut twin, "'{1}'::int[]");
    twin.agree(AGGREGATE, "SELECT count(*) FROM t WHERE id < 7 AND early && '{1}'");
    twin.run("DELETE FROM t WHERE id = 7");
    twin.agree(AGGREGATE, "SELECT count(*) FROM t WHERE early && '{1}'");
}

#[test]
fn a_function_that_only_has_the_name_is_not_taken_for_it() {
    let Some(mut twin) = table() else { return };
    twin.run("CREATE FUNCTION icount(int[]) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 7; END'");
    twin.agree(ANY, "SELECT sum(icount(early & '{1}'::int[])), sum(icount(early)) FROM t");
}
