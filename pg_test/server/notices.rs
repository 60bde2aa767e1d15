//! `bsi.explain_pushdown`: each kind of refusal gets its notice, and each remedy works.

use crate::harness::{Database, Listener};

const TABLES: &str = "
    CREATE TABLE t (id integer PRIMARY KEY, a integer, b integer, brand text, price numeric(8, 2),
        bare numeric, ratio float8, tags integer[], doc jsonb, ip inet, note integer, \"Odd one\" integer);
    INSERT INTO t SELECT i, i % 10, i % 1000, 'b' || i % 7, i % 500, i % 9, i / 7.0, ARRAY[i % 5, i % 11],
        jsonb_build_object('k', i % 3), '10.0.0.1', i % 4, i % 3 FROM generate_series(1, 30000) i;
    CREATE INDEX t_bsi ON t USING bsi (a, b, brand, price, bare, ratio, tags, doc);
    CREATE TABLE small AS SELECT i AS id, i % 2 AS kind FROM generate_series(0, 9) i;
    CREATE TABLE large AS SELECT i % 10 AS a FROM generate_series(1, 60000) i;
    ANALYZE";

fn listener(more: &str) -> (Database, Listener) {
    let database = Database::new();
    let mut listener = database.listener();
    listener.session.run(&format!("{TABLES}; {more}"));
    listener.session.run("VACUUM ANALYZE");
    listener.session.run("SET bsi.explain_pushdown = on; SET bsi.force_pushdown = on");
    (database, listener)
}

/// Asserts that a query gets one notice for a node, which has this text.
fn assert_refused(listener: &mut Listener, node: &str, sql: &str, cause: &str) -> String {
    let all = listener.notices(&format!("EXPLAIN {sql}"));
    let prefix = format!("BSI {node} is not used for table ");
    let [notice] = &all.iter().filter(|notice| notice.starts_with(&prefix)).collect::<Vec<_>>()[..]
    else {
        panic!("{sql}\ngave {all:#?}");
    };
    assert!(notice.contains(cause), "{sql}\ngave {notice}\nand not {cause}");
    let plan = listener.session.try_plan(sql).unwrap();
    assert!(!plan.contains(&format!("(BSI {node})")), "{sql}\n{plan}");
    notice.to_string()
}

fn assert_each_refused(listener: &mut Listener, node: &str, cases: &[(&str, &str)]) {
    cases.iter().for_each(|(sql, cause)| _ = assert_refused(listener, node, sql, cause));
}

#[test]
fn a_hint_has_the_statement_that_makes_the_node_usable() {
    let (_database, mut listener) = listener(
        "CREATE TABLE binned AS SELECT a, b AS c FROM t; CREATE INDEX ON binned USING bsi (a) WITH (bins = 4);
         CREATE TABLE parent (a integer, b integer); CREATE TABLE child (c integer) INHERITS (parent);
         INSERT INTO child SELECT a, b, id FROM t; CREATE INDEX ON child USING bsi (a, c)",
    );
    let cases = [
        (
            "Aggregate",
            "SELECT note, count(*) FROM t GROUP BY 1",
            r#"column "note" is not in index "t_bsi""#,
        ),
        (
            "Aggregate",
            "SELECT a, sum(id) FROM t WHERE note > 1 GROUP BY 1",
            r#"column "note" and column "id" are"#,
        ),
        ("Aggregate", r#"SELECT max("Odd one") FROM t"#, r#"column "Odd one" is"#),
        ("Aggregate", "SELECT note % 2, count(*) FROM t GROUP BY 1", r#"column "note" is"#),
        (
            "Aggregate",
            "SELECT count(*) FROM t WHERE doc->>'k' = '1'",
            "expression (doc ->> 'k'::text) is",
        ),
        (
            "Aggregate",
            "SELECT kind, count(*) FROM t JOIN small s ON s.id = note GROUP BY 1",
            r#"column "note" is"#,
        ),
        ("Aggregate", "SELECT sum(a / (b + 1)) FROM t", "expression (a / (b + 1)) is"),
        (
            "Aggregate",
            "SELECT sum((doc->>'k')::int + tags[1]) FROM t",
            "expression tags[1] are not",
        ),
        ("Aggregate", "SELECT sum(CASE note WHEN 1 THEN a END) FROM t", r#"column "note" is"#),
        ("Aggregate", "SELECT sum(c) FROM binned", r#"column "c" is"#),
        ("Aggregate", "SELECT sum(b) FROM parent", r#"table "child": column "b" is"#),
        ("Scan", "SELECT * FROM t WHERE note = 1", r#"column "note" is"#),
        ("Scan", "SELECT * FROM t WHERE upper(brand) = 'B1'", "expression upper(brand) is"),
        ("Top-K", "SELECT * FROM t ORDER BY note + a DESC LIMIT 3", r#"column "note" is"#),
        (
            "Multiset",
            "SELECT id FROM t WHERE a = 1 EXCEPT ALL SELECT id FROM t WHERE note = 1",
            r#"column "note" is"#,
        ),
    ];
    for (node, sql, cause) in cases {
        let notice = assert_refused(&mut listener, node, sql, cause);
        let (_, statement) = notice.split_once("HINT: ").unwrap();
        listener.session.run(&format!("BEGIN; {statement}"));
        let plan = listener.session.try_plan(sql).unwrap();
        assert!(plan.contains(&format!("(BSI {node})")), "{sql}\nafter {statement}\n{plan}");
        assert_eq!(listener.notices(sql), [""; 0], "{sql}");
        listener.session.run("ROLLBACK");
    }
}

#[test]
fn a_hint_keeps_the_options_of_the_index_and_its_limit_of_columns() {
    let columns = (0..33).map(|at| format!("c{at}")).collect::<Vec<_>>();
    let (_database, mut listener) = listener(&format!(
        "CREATE SCHEMA other; CREATE TABLE other.p AS TABLE t;
         CREATE INDEX ON other.p USING bsi (a, brand text_signature_ops) WHERE b > 5;
         CREATE TABLE wide ({} integer); CREATE INDEX ON wide USING bsi ({})",
        columns.join(" integer, "),
        columns[1..].join(", "),
    ));
    let cases = [
        (
            "SELECT sum(note) FROM other.p WHERE b > 5",
            "CREATE INDEX ON other.p USING bsi (note, a, brand text_signature_ops) WHERE (b > 5);",
        ),
        ("SELECT sum(c0) FROM wide WHERE c7 = 1", "CREATE INDEX ON wide USING bsi (c0, c7);"),
    ];
    assert_each_refused(&mut listener, "Aggregate", &cases);
}

#[test]
fn a_statement_or_an_index_that_no_node_serves_is_named() {
    let (_database, mut listener) = listener(
        "CREATE TABLE part AS TABLE t; CREATE INDEX ON part USING bsi (a) WHERE b > 5;
         CREATE TABLE paged AS TABLE t; CREATE INDEX ON paged USING bsi (a) WITH (pages_per_bit = 2);
         CREATE MATERIALIZED VIEW empty AS TABLE t WITH NO DATA; CREATE INDEX ON empty USING bsi (a)",
    );
    let cases = [
        ("SELECT * FROM t WHERE a = 1 FOR UPDATE", "locks, updates or deletes rows"),
        ("DELETE FROM t WHERE a = 1", "locks, updates or deletes rows"),
        ("SELECT * FROM t TABLESAMPLE system (10) WHERE a = 1", "TABLESAMPLE"),
        ("SELECT * FROM empty WHERE a = 1", "has not been populated"),
        (
            "SELECT * FROM small s LEFT JOIN LATERAL (SELECT coalesce(s.id, b) AS c FROM t WHERE a = 1) x ON true",
            "lateral",
        ),
        ("SELECT * FROM part WHERE a = 1", "predicate of the partial index\nHINT: Repeat"),
        ("SELECT * FROM paged WHERE a = 1", "has pages_per_bit"),
        ("SELECT * FROM t WHERE brand ~ 'b1'", "expression (brand ~ 'b1'::text) is not served"),
        ("SELECT * FROM t WHERE ip = '10.0.0.2'", "column ip is of type inet, which is not served"),
        ("SELECT * FROM t WHERE hashtid(ctid) > 0", "is not served"),
        ("SELECT * FROM part WHERE b > 5 AND brand > 'b3'", "is not served"),
        ("SELECT * FROM part WHERE b > 5 AND to_char(note, '9') = '1'", "is not served"),
        ("SELECT * FROM t WHERE a < random()", "a volatile function"),
    ];
    assert_each_refused(&mut listener, "Scan", &cases);
    listener.session.run("SET bsi.enable_pushdown = off");
    for node in ["Scan", "Aggregate"] {
        assert_refused(
            &mut listener,
            node,
            "SELECT count(*) FROM t WHERE a = 1",
            "pushdown is off",
        );
    }
}

#[test]
fn a_ranking_that_is_not_served_is_named() {
    let (_database, mut listener) = listener(
        "CREATE TABLE binned AS TABLE t; CREATE INDEX b_bsi ON binned USING bsi (b) WITH (bins = 8)",
    );
    let nested = (0..70).fold("a".to_string(), |inner, _| format!("b * ({inner} + 1)"));
    let cases = [
        ("SELECT * FROM t ORDER BY brand LIMIT 3", "ordering by anything but a number"),
        ("SELECT * FROM t ORDER BY a + random() LIMIT 3", "a volatile function"),
        ("SELECT * FROM t WHERE note < random() ORDER BY a LIMIT 3", "a volatile function"),
        ("SELECT * FROM t JOIN small s ON s.id = a ORDER BY a * b LIMIT 3", "could raise an error"),
        ("SELECT * FROM binned ORDER BY b LIMIT 3", r#"column "b" of index "b_bsi" is lossy"#),
        (&format!("SELECT * FROM t ORDER BY b + {nested} LIMIT 3"), "of this size or depth"),
    ];
    assert_each_refused(&mut listener, "Top-K", &cases);
}

#[test]
fn an_aggregation_that_is_not_served_is_named() {
    let (_database, mut listener) = listener(
        "CREATE TABLE p (LIKE t) PARTITION BY HASH (id);
         CREATE TABLE p0 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 0);
         CREATE TABLE p1 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 1);
         INSERT INTO p TABLE t; CREATE INDEX ON p USING bsi (a, b)",
    );
    let many: Vec<_> = (0..1664).map(|at| format!("sum(a + {at})")).collect();
    let cases = [
        (
            "SELECT string_agg(brand, ',') FROM t",
            "aggregate string_agg(brand, ','::text) is not served",
        ),
        ("SELECT sum(DISTINCT a) FROM t", "aggregate sum(DISTINCT a) is not served"),
        ("SELECT count(DISTINCT bare) FROM t", "is a numeric that may be rounded\nHINT: Declare"),
        ("SELECT pg_column_size(brand), count(*) FROM t GROUP BY 1", "as pg_column_size does"),
        ("SELECT DISTINCT ON (a) a, b FROM t", "this form of GROUP BY or DISTINCT"),
        ("SELECT note, count(*) FROM t GROUP BY id, ROLLUP (a)", "grouping sets"),
        ("SELECT count(*) FROM (SELECT a FROM t OFFSET 0) s", "over a subquery or CTE"),
        (
            "WITH c AS MATERIALIZED (SELECT a FROM t) SELECT count(*) FROM c",
            "over a subquery or CTE",
        ),
        ("SELECT a, rank() OVER (ORDER BY b) FROM t", "a window other than OVER ()"),
        ("SELECT generate_series(1, a), count(*) FROM t GROUP BY 1", "set-returning function"),
        (
            "SELECT count(*) FROM t JOIN small s ON s.id < a",
            "joined to the largest by one equality",
        ),
        ("SELECT count(*) FROM t JOIN large USING (a)", "unless its largest table has a bsi index"),
        (
            "SELECT count(*) FROM t JOIN (SELECT id FROM small LIMIT 5) s ON s.id = a",
            "a join with a subquery",
        ),
        (
            "SELECT sum(b + kind * id) FROM t JOIN (SELECT id AS k, kind FROM small) s ON k = a",
            r#"column "id" is"#,
        ),
        ("SELECT sum(b / kind) FROM t JOIN small s ON s.id = a", "or columns of several tables"),
        ("SELECT count(DISTINCT a) FROM p", r#"table "p": this aggregation cannot be combined"#),
        ("SELECT sum(DISTINCT a), max(note) FROM t", "aggregate sum(DISTINCT a)"),
        ("SELECT bit_xor(a) FROM p", "aggregate bit_xor(a) is"),
        ("SELECT grouping(note) FROM t GROUP BY ROLLUP (note)", "USING bsi (note, a, "),
        ("SELECT sum(note) FROM p", "CREATE INDEX ON p USING bsi (note, a, b);"),
        (
            &format!("SELECT GREATEST({}) FROM t GROUP BY b", many.join(", ")),
            "so many keys and aggregates",
        ),
        (
            "SELECT (SELECT count(DISTINCT a) + s.id FROM t HAVING count(*) NOT IN (SELECT id FROM small)) FROM small s",
            "cannot be kept to fall back on",
        ),
    ];
    assert_each_refused(&mut listener, "Aggregate", &cases);

    let total = "SELECT a, count(*) OVER () FROM t LIMIT 3";
    if listener.session.number("SHOW server_version_num") >= 180_000 {
        assert_refused(&mut listener, "Aggregate", total, "on this version of PostgreSQL");
    }
    listener.session.run("RESET bsi.force_pushdown; SET work_mem = '64kB'");
    let sql = "SELECT ratio, count(DISTINCT a) FROM t GROUP BY 1";
    assert_refused(&mut listener, "Aggregate", sql, "to fit in work_mem\nHINT: Raise work_mem.");
}

#[test]
fn a_set_operation_that_is_not_served_is_named() {
    let (_database, mut listener) = listener("");
    let cases = [
        ("SELECT id FROM t WHERE a = 1 EXCEPT SELECT id FROM t WHERE b = 1", "unless it has ALL"),
        ("SELECT b FROM t WHERE a = 1 EXCEPT ALL SELECT b FROM t WHERE a = 2", "the primary key"),
        (
            "SELECT sum(id) FROM (SELECT id FROM t WHERE a = 1 UNION ALL SELECT id FROM t WHERE b = 1) u",
            "unless it is count(*)",
        ),
    ];
    assert_each_refused(&mut listener, "Multiset", &cases);
}

#[test]
fn a_node_that_loses_on_cost_gives_both_costs() {
    let (_database, mut listener) = listener("CREATE INDEX ON t (b)");
    listener.session.run("RESET bsi.force_pushdown");
    let cases = [
        ("Scan", "SELECT * FROM t WHERE a >= 0"),
        ("Scan", "SELECT * FROM t WHERE id = 7"),
        ("Top-K", "SELECT * FROM t ORDER BY b LIMIT 1"),
        ("Aggregate", "SELECT min(b) FROM t"),
    ];
    for (node, sql) in cases {
        let notice = assert_refused(&mut listener, node, sql, "it lost on cost, ");
        let costs = notice.lines().next().unwrap().rsplit_once(", ").unwrap().1;
        let (own, rival) = costs.split_once(" against ").unwrap();
        let [own, rival] = [own, rival].map(|cost| cost.parse::<f64>().unwrap());
        let plan = listener.session.row(&format!("EXPLAIN (FORMAT JSON) {sql}"));
        assert!(
            own > rival && plan.contains(&format!("\"Total Cost\": {rival:.2}")),
            "{notice}\n{plan}"
        );
    }
}

#[test]
fn a_node_that_falls_back_says_so_once() {
    let (_database, mut listener) = listener("SET work_mem = '64kB'");
    let sql = "SELECT (SELECT count(DISTINCT ratio + s.id) FROM t GROUP BY b LIMIT 1) FROM small s";
    let expected = "BSI Aggregate on table \"t\" fell back to PostgreSQL's own plan: \
        the groups do not fit in memory\nHINT: Raise work_mem.";
    assert_eq!(listener.notices(sql), [expected]);
    listener.session.run("RESET bsi.explain_pushdown");
    assert_eq!(listener.notices(sql), [""; 0]);
}

#[test]
fn a_query_that_is_served_or_has_no_index_gets_no_notice() {
    let (database, mut listener) = listener("");
    let quiet = [
        "SELECT a, count(*) FROM t WHERE b > 5 GROUP BY 1 ORDER BY 1",
        "SELECT * FROM t WHERE a = 1 ORDER BY b LIMIT 3",
        "SELECT * FROM t WHERE a = 1 AND note = 2",
        "SELECT * FROM t LIMIT 1",
        "WITH RECURSIVE r AS (SELECT a FROM t WHERE b = 1 UNION ALL SELECT a + 1 FROM r WHERE a < 3) TABLE r",
        "SELECT kind, count(*) FROM small WHERE id > 2 GROUP BY 1",
    ];
    quiet.iter().for_each(|sql| assert_eq!(listener.notices(sql), [""; 0], "{sql}"));

    // It is off by default, and works for the query that loads the library.
    let refused = "SELECT max(note) FROM t";
    assert_eq!(database.listener().notices(refused), [""; 0]);
    let mut first = database.listener();
    assert_eq!(first.notices(&format!("SET bsi.explain_pushdown = on; {refused}")).len(), 1);

    // A plan that is used again is not explained again.
    first.session.run(&format!("PREPARE again AS {refused}"));
    assert_eq!([(); 2].map(|()| first.notices("EXECUTE again").len()), [1, 0]);
}

#[test]
fn a_character_that_the_client_lacks_is_replaced() {
    let (_database, mut listener) = listener("SET client_encoding = 'LATIN1'");
    let notices = listener.notices(r"SELECT length(string_agg(brand, U&'\4e2d')) FROM t");
    assert!(notices[0].contains("string_agg(brand, '?'::text)"), "{notices:?}");
}

#[test]
fn a_notice_reveals_nothing_that_explain_would_not() {
    let (database, mut listener) = listener(
        "CREATE FUNCTION hidden() RETURNS bigint SECURITY DEFINER LANGUAGE sql AS 'SELECT sum(note) FROM t';
         CREATE FUNCTION opened(c refcursor) RETURNS void SECURITY DEFINER LANGUAGE plpgsql
         AS 'BEGIN OPEN c FOR SELECT ratio, count(*) FROM t GROUP BY 1; END'; SET work_mem = '64kB'",
    );
    let role = format!("{}_reader", database.name);
    listener
        .session
        .run(&format!("CREATE ROLE {role}; SET ROLE {role}; SET bsi.explain_pushdown = on"));
    listener.session.error("SELECT sum(note) FROM t");
    assert_eq!(listener.heard(), [""; 0]);
    assert_eq!(listener.notices("SELECT hidden()"), [""; 0]);
    assert_eq!(listener.notices("BEGIN; SELECT opened('c'); FETCH c; COMMIT"), [""; 0]);

    listener.session.run(&format!(
        "RESET ROLE; GRANT SELECT ON t TO {role}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
         CREATE POLICY some_rows ON t USING (note = 1 OR a = 2); SET ROLE {role}"
    ));
    let cases = [("Top-K", "SELECT * FROM t ORDER BY a + b LIMIT 3")];
    for (node, sql) in cases {
        assert_refused(&mut listener, node, sql, "row security");
    }
    listener
        .session
        .run(&format!("RESET ROLE; ALTER POLICY some_rows ON t USING (a = 2); SET ROLE {role}"));
    assert_refused(
        &mut listener,
        "Aggregate",
        "SELECT count(*) FROM t WHERE b + 1 = 3",
        "row security",
    );
}
