//! Jaccard and cosine similarity, decimal weights, and BM25.

use crate::harness::route::{AGGREGATE, ANY, SCAN, TOP_K};
use crate::harness::sqlstate::{DENIED, INVALID_PARAMETER};
use crate::harness::{Database, Twin, items};

const NONE: [&str; 0] = [];

/// The other tests take these functions as the truth, so here they are held to plain SQL.
#[test]
fn similarities_are_what_they_are_said_to_be() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&items::table(500));
    let wrong = "SELECT id FROM items,
            LATERAL (SELECT count(DISTINCT tag) FILTER (WHERE tag IN (0, 1, 2, 5))::float8 AS shared,
                            greatest(count(DISTINCT tag), 1)::float8 AS size FROM unnest(tags) tag) s,
            LATERAL (SELECT tags || tags || NULL::int AS untidy, array_to_tsvector(tags::text[]) AS words) f
        WHERE (shared / (size + 4 - shared), shared / sqrt(size * 4)) <> ANY (ARRAY[
            (bsi_jaccard(untidy, '{0,1,1,2,5,NULL}'), bsi_cosine(untidy, '{0,1,1,2,5,NULL}')),
            (bsi_jaccard('{0,1,2,5}', untidy::text[]), bsi_cosine('{0,1.0,1,2,5}', untidy::numeric[])),
            (bsi_jaccard(words, '0 1 2 5'), bsi_cosine('0 1 2 5', words))])";
    assert_eq!(session.rows(wrong), NONE);
    let of_nothing = "SELECT bsi_jaccard(NULL::int[], '{1}'), bsi_cosine('{}'::int[], '{}'),
        bsi_jaccard('{NULL}'::int[], '{NULL}'), bsi_cosine('a'::tsvector, NULL), bsi_jaccard(''::tsvector, '')";
    assert_eq!(session.row(of_nothing), "0|0|0|0|0");
}

/// Sets of many sizes with repeats and NULLs, in a run and in the tail, some of them deleted.
fn sets() -> Twin {
    let insert = |first, last| {
        format!(
            "INSERT INTO t SELECT id, tags, array_to_tsvector(array_remove(tags, NULL)::text[]),
                                  CASE id % 300 WHEN 7 THEN 'NaN' WHEN 8 THEN NULL ELSE id % 90 / 4.0 END
             FROM generate_series({first}, {last}) id, LATERAL (SELECT CASE WHEN id % 31 > 0 THEN ARRAY(
                 SELECT nullif(hashint4(id * 20 + n) & 31, 30) FROM generate_series(1, id % 19) n) END AS tags) s"
        )
    };
    let mut twin = Twin::new(
        &format!(
            "CREATE TABLE t (id int, tags int[], words tsvector, price numeric(6, 2)); {}",
            insert(1, 2500)
        ),
        "CREATE INDEX ON t USING bsi (id, tags, words, price)",
    );
    twin.run(&format!("{}; DELETE FROM t WHERE id % 3 = 0", insert(2501, 2800)));
    twin
}

#[test]
fn similarities_rank_and_filter_as_their_doubles_do() {
    let mut queries = Vec::new();
    for function in ["bsi_jaccard", "bsi_cosine"] {
        for arguments in [
            "tags, '{1,2,3,3,NULL,77}'",
            "'4 5 6 7 8 9 10 11', words",
            "tags, '{}'",
            "tags, (SELECT NULL::int[])",
        ] {
            let score = format!("{function}({arguments})");
            for rest in [
                "DESC, id LIMIT 7",
                "DESC, id DESC LIMIT 5 OFFSET 900",
                ", id LIMIT 900",
                "DESC FETCH FIRST 9 ROWS WITH TIES",
            ] {
                queries.push((
                    TOP_K,
                    format!("SELECT id, {score} FROM t WHERE id > 40 ORDER BY 2 {rest}"),
                ));
            }
            queries.push((
                TOP_K,
                format!("SELECT id FROM t WHERE id % 50 = 1 ORDER BY {score} DESC, id LIMIT 9"),
            ));
            queries.push((
                TOP_K,
                format!("SELECT id FROM t ORDER BY price, {score} DESC, id LIMIT 99"),
            ));
            for test in [
                ">= 0.25",
                "> 0.25",
                "= 0.25",
                "<> 0",
                "<= 1 / 3::float8",
                "> 0.1::real",
                "< 'NaN'",
                "> -1",
            ] {
                queries.push((SCAN, format!("SELECT id FROM t WHERE {score} {test}")));
            }
            queries.push((
                AGGREGATE,
                format!("SELECT {score}, count(*) FROM t WHERE 0.2 < {score} GROUP BY 1"),
            ));
            queries
                .push((AGGREGATE, format!("SELECT count(*), min({score}), max({score}) FROM t")));
        }
    }
    sets().agree_around_vacuum(&queries);
}

#[test]
fn decimal_weights_rank_as_their_numerics_do() {
    let overlap = "bsi_overlap(tags, '{1,2,3,4}')";
    let mut queries = Vec::new();
    for score in [
        format!("0.7 * {overlap} + 0.35 * bsi_matches(id < 900)"),
        format!("{overlap} - 0.01 * price"),
        // Too great or too fine for the index, in some rows or in all.
        format!("{overlap} * 2000000000000000000.0 + id"),
        format!("{overlap} * 1e-30 + 1"),
        format!("{overlap} * (SELECT 'Infinity'::numeric)"),
    ] {
        for rest in [
            "DESC, id LIMIT 30",
            "DESC NULLS LAST, price DESC, id LIMIT 3000",
            ", id % 5, id LIMIT 30",
            "FETCH FIRST 3 ROWS WITH TIES",
        ] {
            queries.push((TOP_K, format!("SELECT id, {score} FROM t ORDER BY 2 {rest}")));
        }
    }
    let mut twin = sets();
    twin.agree_around_vacuum(&queries);
    assert!(
        twin.indexed.figure("Heap Fetches", &queries[0].1) <= 30,
        "ties are broken in the index"
    );
}

#[test]
fn bm25_weights_give_the_score_in_fixed_point() {
    let database = Database::new();
    let mut session = database.session();
    session.run(
        "CREATE TABLE docs AS
             SELECT id, to_tsvector('simple', repeat('a ', id % 5) || repeat('b ', id % 7 / 5) || repeat('c ', id % 11)) AS body
             FROM generate_series(1, 400) id;
         CREATE INDEX docs_bsi ON docs USING bsi (bsi_bm25_weights(body, 7), id)",
    );
    let score = "bsi_dot(bsi_bm25_weights(body, 7), bsi_bm25_query_weights('docs_bsi', 'a b z'))";
    let wrong = format!(
        "WITH hits AS (
             SELECT id, lexeme, cardinality(positions) AS f, count(*) OVER (PARTITION BY lexeme) AS n,
                    sum(cardinality(positions)) OVER (PARTITION BY id) AS length
             FROM docs, unnest(body)),
         exact AS (
             SELECT id, sum(ln(1 + (400 - n + 0.5) / (n + 0.5)) * f * 2.2 / (f + 0.3 + 0.9 * length / 7)) AS bm25
             FROM hits WHERE lexeme <> 'c' GROUP BY id)
         SELECT id FROM docs LEFT JOIN exact USING (id) WHERE abs({score} / 4096.0 - coalesce(bm25, 0)) > 0.05"
    );
    assert_eq!(session.rows(&wrong), NONE);
    session
        .agree_with_heap(TOP_K, &format!("SELECT id FROM docs ORDER BY {score} DESC, id LIMIT 30"));

    for arguments in ["0", "'NaN'", "5, -1", "5, b => 1.5"] {
        session.fails(INVALID_PARAMETER, &format!("SELECT bsi_bm25_weights('a', {arguments})"));
    }
    session.fails(DENIED, "SET ROLE pg_monitor; SELECT bsi_bm25_query_weights('docs_bsi', 'a')");
}

#[test]
fn a_float_aggregate_takes_a_similarity_for_the_double_that_it_is() {
    let mut queries = Vec::new();
    for score in ["bsi_jaccard(tags, '{1,2,3,77}')", "bsi_cosine('4 5 6 7', words)"] {
        for aggregate in [
            "sum(@)",
            "avg(@)",
            "avg(@) FILTER (WHERE price > 5)",
            "stddev(@)",
            "var_pop(@)",
            "corr(@, id)",
            "covar_pop(id, @)",
            "regr_avgx(id, @)",
            "regr_slope(@, bsi_cosine(tags, '{1,9}'))",
        ] {
            // The last digits depend on the order of the additions.
            let rounded = format!("round(({})::numeric, 7)", aggregate.replace('@', score));
            queries.push((AGGREGATE, format!("SELECT {rounded} FROM t")));
            queries.push((AGGREGATE, format!("SELECT id < 900, {rounded} FROM t GROUP BY 1")));
        }
        for aggregate in ["percentile_cont(0.8)", "percentile_disc(0.8)", "mode()"] {
            let sql = format!("SELECT {aggregate} WITHIN GROUP (ORDER BY {score}) FROM t");
            queries.push((ANY, sql));
        }
    }
    sets().serve_around_vacuum(&queries);
}

#[test]
fn query_weights_forget_what_a_subtransaction_undid() {
    let database = Database::new();
    let mut session = database.session();
    session.run(
        "CREATE TABLE docs AS SELECT id, bsi_weights(to_tsvector('simple',
             CASE id % 10 WHEN 0 THEN 'rare common' ELSE 'common' END)) AS weights
         FROM generate_series(1, 100) id;
         CREATE INDEX docs_bsi ON docs USING bsi (weights)",
    );
    for function in ["bsi_query_weights", "bsi_bm25_query_weights"] {
        // PL/pgSQL keeps the state of a call until the transaction ends.
        session.run(&format!(
            "CREATE OR REPLACE FUNCTION weigh() RETURNS bsi LANGUAGE plpgsql
             AS $$ BEGIN RETURN {function}('docs_bsi', 'rare common'); END $$"
        ));
        for level in ["REPEATABLE READ", "SERIALIZABLE", "READ COMMITTED"] {
            for change in [
                "DELETE FROM docs WHERE id % 10 <> 0",
                "INSERT INTO docs SELECT n, bsi_weights('rare') FROM generate_series(101, 900) n",
                "UPDATE docs SET weights = bsi_weights('rare') WHERE id > 10",
            ] {
                let before = session.row(&format!("BEGIN ISOLATION LEVEL {level}; SELECT weigh()"));
                assert_ne!(session.row(&format!("SAVEPOINT s; {change}; SELECT weigh()")), before);
                let after = session.row("ROLLBACK TO s; SELECT weigh(); COMMIT");
                assert_eq!(after, before, "{function} under {level} after {change}");
            }
        }
    }
}
