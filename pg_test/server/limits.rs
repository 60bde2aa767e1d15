//! Expressions are served up to 64 levels and 40,000 nodes, and groups up to `work_mem`. Beyond
//! that they are left to PostgreSQL.

use crate::harness::route::{AGGREGATE, ANY, BITMAP, Route, SCAN, TOP_K};
use crate::harness::sqlstate::TOO_LARGE;
use crate::harness::{Order, Twin, items, sales};

const DECLINED: Route = ANY.without(&["Index Cond", "BSI Top-K"]);

/// Alternates OR and AND, which the planner cannot flatten. The outermost is an OR.
fn nested_condition(levels: usize) -> String {
    (0..levels).rev().fold("price < 500".to_owned(), |inner, level| match level % 2 {
        0 => format!("(id = {level} OR {inner})"),
        _ => format!("(price <> {level} AND {inner})"),
    })
}

fn nested_score(levels: usize) -> String {
    (0..levels).fold("price".to_owned(), |inner, level| match level % 2 {
        0 => format!("GREATEST({inner}, {})", level % 100),
        _ => format!("LEAST({inner}, {})", 900 - level % 100),
    })
}

fn chain(terms: usize, operator: &str, term: impl Fn(usize) -> String) -> String {
    (0..terms).map(term).collect::<Vec<_>>().join(operator)
}

#[test]
fn deep_expressions_are_served_or_declined() {
    let mut twin = items::twin(300);
    for (levels, scan, top_k) in
        [(60, SCAN, TOP_K), (70, DECLINED, DECLINED), (1000, DECLINED, DECLINED)]
    {
        twin.agree(scan, &format!("SELECT id FROM items WHERE {}", nested_condition(levels)));
        twin.agree(
            top_k,
            &format!("SELECT id FROM items ORDER BY {}, id LIMIT 9", nested_score(levels)),
        );
        twin.agree(ANY, &format!("SELECT sum({}) FROM items", nested_score(levels)));
    }
}

#[test]
fn a_chain_counts_as_one_level() {
    let mut twin = items::twin(300);
    let sum = chain(500, " + ", |n| format!("(price > {n})::int"));
    twin.agree(TOP_K, &format!("SELECT id FROM items ORDER BY {sum} DESC, id LIMIT 9"));
    let all = chain(500, " AND ", |n| format!("price <> {n}"));
    twin.agree(AGGREGATE, &format!("SELECT count(*) FROM items WHERE {all}"));
}

#[test]
fn wide_expressions_are_served_or_declined() {
    let mut twin = items::twin(300);
    for (terms, route) in [(1000, SCAN), (41_000, DECLINED)] {
        let any = chain(terms.min(11_000), " OR ", |n| format!("price < {}", n % 700));
        let matches = chain(terms, ", ", |n| format!("price > {n}"));
        twin.agree(ANY, &format!("SELECT id FROM items WHERE {any}"));
        twin.agree(
            route,
            &format!("SELECT id FROM items WHERE bsi_matches(VARIADIC ARRAY[{matches}]) > 500"),
        );
    }
    let list = chain(20_000, ", ", |n| (n * 3).to_string());
    twin.agree(ANY, &format!("SELECT id FROM items WHERE price IN ({list})"));
}

#[test]
fn expressions_near_the_end_of_the_stack_crash_nothing() {
    let mut twin = items::twin(50);
    twin.run("CREATE TABLE docs AS SELECT id, array_to_tsvector(tags::text[]) AS doc FROM items");
    twin.indexed.run("CREATE INDEX docs_bsi ON docs USING bsi (doc)");
    let unions =
        chain(300, " EXCEPT ALL ", |n| format!("SELECT id FROM items WHERE price > {}", n * 3));
    twin.agree(ANY, &unions);
    twin.agree(
        ANY,
        &format!("SELECT id FROM docs WHERE doc @@ '{}'", chain(3000, " | ", |n| n.to_string())),
    );
    // PostgreSQL itself gives up on this one.
    let sum = chain(50_000, " + ", |_| "price".into());
    match twin.compare(ANY, &format!("SELECT id FROM items WHERE {sum} > 0"), Order::Free) {
        Ok(error) => assert!(error.is_some()),
        Err(mismatch) => panic!("{mismatch}"),
    }
}

#[test]
fn an_index_takes_32_columns() {
    let columns = chain(32, ", ", |n| format!("id % {} AS c{n}", n + 2));
    let mut twin = Twin::new(
        &format!("CREATE TABLE t AS SELECT id, {columns} FROM generate_series(1, 2000) id"),
        &format!("CREATE INDEX t_bsi ON t USING bsi ({})", chain(32, ", ", |n| format!("c{n}"))),
    );
    // The threshold query of Kaser and Lemire, section 4.
    let score = chain(32, " + ", |n| format!("CASE WHEN c{n} = 1 THEN 1 ELSE 0 END"));
    twin.agree_around_vacuum(&[
        (SCAN, format!("SELECT * FROM t WHERE {score} >= 6")),
        (AGGREGATE, format!("SELECT {score}, sum(c31) FROM t GROUP BY 1")),
    ]);
}

#[test]
fn a_value_of_too_many_terms_is_refused_and_a_comparand_is_left_to_the_heap() {
    let mut twin = items::twin(4);
    let huge = "(SELECT array_agg(n) FROM generate_series(2, 1000002) n)";
    twin.indexed.fails(TOO_LARGE, &format!("INSERT INTO items (id, tags) VALUES (-1, {huge})"));
    twin.agree(SCAN, &format!("SELECT id FROM items WHERE NOT price + 1 = ANY({huge}::int[])"));
    twin.agree(BITMAP, &format!("SELECT id FROM items WHERE tags && {huge}"));
    twin.agree(AGGREGATE, &format!("SELECT sum(2 * bsi_overlap(tags, {huge})) FROM items"));
    twin.agree(TOP_K, &format!("SELECT id FROM items ORDER BY bsi_overlap(tags, {huge}) DESC, id"));
}

const MANY_GROUPS: [&str; 6] = [
    "SELECT stamp, sum(amount) FROM sales GROUP BY stamp",
    "SELECT md5(amount::text), count(*) FROM sales GROUP BY 1",
    "SELECT buyer, count(DISTINCT amount) FROM sales GROUP BY buyer",
    "SELECT count(DISTINCT md5(stamp::text)) FROM sales",
    "SELECT buyer, percentile_disc(0.5) WITHIN GROUP (ORDER BY amount) FROM sales GROUP BY buyer",
    "SELECT count(*) FROM sales WHERE id IN (SELECT * FROM generate_series(1, 15000))",
];

#[test]
fn what_does_not_fit_in_work_mem_is_left_to_postgresql() {
    let mut twin = sales::twin(20_000);
    twin.vacuum();
    twin.indexed.run("SET work_mem = '64MB'");
    twin.serve(&MANY_GROUPS.map(|sql| (AGGREGATE, sql)));
    twin.indexed.run("SET work_mem = '64kB'");
    twin.agree_on(&MANY_GROUPS.map(|sql| (AGGREGATE, sql)));
    let kept: Vec<_> = MANY_GROUPS.into_iter().filter(|sql| !twin.indexed.declines(sql)).collect();
    assert!(kept.is_empty(), "{kept:#?}");
}

#[test]
fn partial_groups_that_do_not_fit_in_work_mem_are_handed_on() {
    let mut twin = sales::shareable();
    twin.indexed.run("SET work_mem = '64kB'");
    let digest = |sql| format!("SELECT count(*), sum(hashtext(s::text)) FROM ({sql}) s");
    twin.agree_on(&MANY_GROUPS.map(|sql| (sales::WORKERS, digest(sql))));
    let mut twin = sales::partitioned();
    twin.indexed.run("SET work_mem = '64kB'");
    twin.agree_on(&[(ANY, MANY_GROUPS[0]), (AGGREGATE, MANY_GROUPS[1])]);
}

#[test]
fn a_cancel_at_any_stage_of_an_aggregate_leaves_the_session_usable() {
    let mut twin = sales::twin(20_000);
    twin.indexed.run("SET work_mem = '64MB'");
    let probe = "SELECT lower(carrier), sum(amount * discount) FROM sales WHERE id < 99 GROUP BY 1";
    let decoded = "SELECT corr(amount, weight) FROM sales";
    for sql in MANY_GROUPS.into_iter().chain([decoded]) {
        twin.indexed.steer(ANY.showing(&["BSI"]), sql);
        twin.indexed.cancel_at_each_stage(sql, |session| session.run(probe));
        twin.agree(AGGREGATE, probe);
    }
}
