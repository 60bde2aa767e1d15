//! Jaccard and cosine similarity, and BM25.

use crate::harness::route::TOP_K;
use crate::harness::sqlstate::{DENIED, INVALID_PARAMETER};
use crate::harness::{Database, items};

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
