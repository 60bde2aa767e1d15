//! `jsonb` columns.

use fastrand::Rng;

use crate::harness::route::{AGGREGATE, BITMAP, Route, SCAN, TOP_K};
use crate::harness::{Twin, environment, quote};

/// A table `t (id, v)` that holds each of `documents` twice: from the build, and in the tail.
fn holding(documents: &[impl AsRef<str>]) -> Twin {
    let rows: Vec<_> = documents.iter().map(|one| format!("({})", one.as_ref())).collect();
    let insert = format!("INSERT INTO t (v) VALUES (NULL), {}", rows.join(", "));
    let table = format!("CREATE TABLE t (id serial, v jsonb); {insert}");
    let mut twin = Twin::new(&table, "CREATE INDEX t_bsi ON t USING bsi (v, id)");
    twin.run(&insert);
    twin
}

fn uses(condition: &str) -> [(Route, String); 4] {
    [
        (BITMAP, format!("SELECT id FROM t WHERE {condition}")),
        (SCAN, format!("SELECT id FROM t WHERE NOT ({condition})")),
        (AGGREGATE, format!("SELECT {condition}, count(*), sum(id) FROM t GROUP BY 1")),
        (
            TOP_K,
            format!("SELECT id FROM t ORDER BY bsi_matches({condition}, id < 9) DESC, id LIMIT 20"),
        ),
    ]
}

fn check(twin: &mut Twin, conditions: impl IntoIterator<Item = impl AsRef<str>>) {
    let queries: Vec<_> = conditions.into_iter().flat_map(|one| uses(one.as_ref())).collect();
    twin.agree_around_vacuum(&queries);
    twin.indexed.run("SELECT bsi_check('t_bsi')");
}

/// Few keys and scalars, so that documents often contain each other.
fn random_document(rng: &mut Rng, depth: u32, width: usize) -> String {
    const LONG: &str = "\"a text that is too long to be spelt out in a term\"";
    let count = rng.usize(..=width);
    match rng.u8(..if depth == 0 { 1 } else { 4 }) {
        0 => rng.choice(["1", "1.0", "\"1\"", "\"a\"", "null", "true", LONG]).unwrap().into(),
        1 => {
            let elements: Vec<_> =
                (0..count).map(|_| random_document(rng, depth - 1, width)).collect();
            format!("[{}]", elements.join(","))
        }
        _ => {
            let pair = |_| {
                let key = rng.choice(["\"a\"", "\"b\"", LONG]).unwrap();
                format!("{key}:{}", random_document(rng, depth - 1, width))
            };
            format!("{{{}}}", (0..count).map(pair).collect::<Vec<_>>().join(","))
        }
    }
}

#[test]
fn random_documents_contain_what_they_do_in_sql() {
    let mut rng = Rng::with_seed(environment::seed());
    let documents: Vec<_> = (0..600).map(|_| quote(&random_document(&mut rng, 3, 4))).collect();
    let patterns = (0..60).map(|_| format!("v @> {}", quote(&random_document(&mut rng, 3, 2))));
    check(&mut holding(&documents), patterns);
}

#[test]
fn awkward_documents_contain_each_other_as_in_sql() {
    let documents = [
        "1",
        "1.00",
        "10",
        "-1",
        "0",
        "-0.0",
        "1e300",
        "\"a\"",
        "\"\"",
        "null",
        "false",
        "[]",
        "{}",
        "[1]",
        "[[1]]",
        "[[]]",
        "[{}]",
        r#"["a", "b"]"#,
        "[[1], [2]]",
        "[[1, 2]]",
        r#"{"": ""}"#,
        r#"{"a": 1}"#,
        r#"{"a": [1]}"#,
        r#"{"a": {}}"#,
        r#"{"a": []}"#,
        r#"{"a": null}"#,
        r#"{"a": {"b": 1}}"#,
        r#"{"a.b": 1}"#,
        r#"{"a*": 1}"#,
        r#"[{"a": 1, "b": 2}]"#,
        r#"[{"a": 1}, {"b": 2}]"#,
        r#"[{"a": [1]}, {"a": [2]}]"#,
        r#"[{"a": [1, 2]}]"#,
    ];
    let documents = documents.map(quote);
    check(&mut holding(&documents), documents.iter().map(|pattern| format!("v @> {pattern}")));
}

#[test]
fn keys_are_found_at_the_top_only() {
    let documents = [
        r#""a""#,
        "1",
        r#"["a", "b", 1]"#,
        r#"[["a"]]"#,
        r#"{"a": null, "": 1}"#,
        r#"{"b": {"a": "a"}}"#,
        "{}",
    ];
    let lists = ["'{}'", "'{NULL}'", "'{a,NULL}'", "'{a,b}'", "'{{a},{\"\"}}'"];
    let conditions = ["'a'", "'b'", "'1'", "''"].map(|key| format!("v ? {key}")).into_iter();
    let conditions = conditions
        .chain(lists.iter().flat_map(|keys| [format!("v ?| {keys}"), format!("v ?& {keys}")]))
        .chain(["v ? ANY ('{a,NULL}')", "v @> ANY ('{1,\"{}\"}')", "'[1]' <@ v"].map(String::from));
    check(&mut holding(&documents.map(quote)), conditions);
}

#[test]
fn documents_past_the_limits_are_rechecked() {
    let nested = |depth, inner| {
        format!("(repeat('[', {depth}) || '{inner}' || repeat(']', {depth}))::jsonb")
    };
    let deep = [100, 101, 1000].map(|depth| [nested(depth, 1), nested(depth, 2)]);
    let wide =
        |count| format!("(SELECT jsonb_object_agg(n, n) FROM generate_series(1, {count}) n)");
    let huge = "('{\"5\": 6, \"all\": [' || repeat('1,', 1000000) || '2]}')::jsonb";
    let mut twin = holding(&[deep.as_flattened(), &[wide(100), huge.into()]].concat());
    let conditions = ["v ? '77'", "v ?& '{5,all}'", "v @> '{\"5\": 5}'", "v @> '{\"all\": [2]}'"];
    let deep = deep.iter().map(|[pattern, _]| format!("v @> (SELECT {pattern})"));
    let conditions: Vec<_> = deep.chain(conditions.map(String::from)).collect();
    for condition in conditions {
        twin.agree_on(&uses(&condition)[..2]);
    }
    twin.indexed.run("SELECT bsi_check('t_bsi')");
}

#[test]
fn only_patterns_that_could_match_across_elements_need_the_heap() {
    let mut twin = holding(&[r#"'{"a": [1, 2], "b": {"c": 1, "d": 2}, "e": [{"f": 1, "g": 2}]}'"#]);
    twin.vacuum();
    let mut fetches = |condition: &str| {
        let sql = format!("SELECT count(*) FROM t WHERE {condition}");
        twin.indexed.steer(AGGREGATE, &sql);
        twin.indexed.figure("Heap Fetches", &sql)
    };
    assert_eq!(fetches(r#"v @> '{"a": [2, 1.0], "b": {"c": 1, "d": 2}, "e": [{"f": 1}]}'"#), 0);
    assert_eq!(fetches("v ? 'a' AND v ?| '{b,z}' AND v ?& '{a,e}'"), 0);
    assert_eq!(fetches(r#"v @> '{"e": [{"f": 1, "g": 2}]}'"#), 2);
}

/// The bytes may change only with a new format.
#[test]
#[cfg(target_endian = "little")]
fn format_2_keeps_its_terms_for_documents_scales_and_repeats() {
    let mut twin = Twin::new(
        r#"CREATE TABLE pinned (attrs jsonb, amount numeric, weight float8, tags text[], words tsvector);
        INSERT INTO pinned VALUES
            ('{"a": [1.0, "x", null, {"b": true}], "a long key, which is kept as a digest": {"c": -2.5}}',
             1.5, '-0', '{a,a,NULL}', 'a:1 b'),
            ('["k", false]', 2.25, 1, '{b}', ''),
            ('7', 'NaN', 'NaN', '{}', NULL)"#,
        "CREATE INDEX pinned_bsi ON pinned USING bsi (attrs, amount, weight, tags, words)",
    );
    twin.indexed.run("CHECKPOINT");
    // Each page after the metapage, without PostgreSQL's header.
    let pages = twin.indexed.rows(
        "SELECT md5(pg_read_binary_file(pg_relation_filepath('pinned_bsi'), block * 8192 + 24, 8168))
         FROM generate_series(1, pg_relation_size('pinned_bsi') / 8192 - 1) block",
    );
    assert_eq!(
        pages,
        [
            "d8c21d7c80d654368e262a840ef6385a",
            "20a36b93bb9ad182400176efea75306f",
            "74bef1bdca4ae1d4df82f7287bb7d19f",
            "5d6f584b74d3b3f82733490168396bc7",
        ]
    );
    twin.agree(AGGREGATE, "SELECT sum(amount) FILTER (WHERE amount < 2), sum(amount) FROM pinned");
}
