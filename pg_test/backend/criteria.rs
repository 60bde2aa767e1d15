//! `bsi_union_all_count`.

#[pgrx::pg_schema]
mod tests {
    use pgrx::pg_test;

    use crate::backend::*;

    fn create_products() {
        run(r#"
            CREATE TYPE colour AS ENUM ('red', 'green');
            CREATE DOMAIN paint AS colour;
            CREATE DOMAIN code AS char(2) CHECK (VALUE <> 'no');
            CREATE DOMAIN labels AS varchar(3)[];
            CREATE TABLE products (
                id int, brand text, price numeric(5, 1), tags text[], words tsvector, paint paint,
                code code, codes code[], labels labels, extra jsonb, place point);
            INSERT INTO products VALUES
                (1, 'Acme', 9.5, '{{tent,light},{tent,x}}', 'big tent', 'red', 'ab', '{ab}', '{abc}',
                 '{"a": [1]}'),
                (2, 'Acme', 20, '{tarp,light}', 'big:1 tarp:2', 'green', 'a', '{a,b}', '{}', '"s"'),
                (3, NULL, 20, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
                (NULL, 'Acme', 1, '{tent}', '', 'red', 'ab', '{}', '{}', '1')"#);
    }

    fn call(criteria: &str) -> String {
        format!("bsi_union_all_count('products', 'id', $json${criteria}$json$)")
    }

    #[track_caller]
    fn assert_counts(cases: &[(&str, &str)]) {
        cases.iter().for_each(|(criteria, counts)| assert_evals(&[(&call(criteria), counts)]));
    }

    #[pg_test]
    fn each_distinct_criterion_counts_once() {
        create_products();
        assert_counts(&[
            (r#"{"tags": ["tent", "light", "tent"], "brand": "Acme"}"#, "{1:3,2:2}"),
            (r#"{"price": [20, 20.00, "20"], "brand": [null, null, "x"]}"#, "{2:1,3:2}"),
            (r#"{"tags": "tarp", "words": ["big tarp:5", "big"]}"#, "{1:1,2:3}"),
            (r#"{"tags": null, "words": null, "extra": ["s", {"a": [1.0]}]}"#, "{1:1,2:1,3:2}"),
            (
                r#"{"paint": ["green", "green"], "code": "ab", "codes": "a", "labels": "abc"}"#,
                "{1:2,2:2}",
            ),
            (r#"{"brand": "nobody", "tags": [], "words": ""}"#, "{}"),
            ("{}", "{}"),
        ]);
        let like_first = "SELECT bsi_union_all_count('products', 'id', to_jsonb(p) - 'id')
                          FROM products p WHERE id = 1";
        assert_eq!(eval(like_first), "{1:13,2:4,3:1}");
    }

    #[pg_test]
    fn a_value_is_never_rounded_or_cut_into_a_match() {
        create_products();
        let near = r#"{"price": 9.54, "code": ["no", "abc"], "codes": "abc", "labels": "abc  "}"#;
        assert_counts(&[(near, "{}"), (r#"{"price": 9.500000000000000000001}"#, "{}")]);
    }

    #[pg_test]
    fn bad_criteria_have_their_sqlstates() {
        create_products();
        assert_raises(&[
            (
                &call(r#"{"size": []}"#),
                r#"42703 column "size" of relation "products" does not exist"#,
            ),
            (&call(r#"{"ctid": "(0,1)"}"#), "42703"),
            (&call(r#"{"price": "cheap"}"#), "22P02"),
            (&call(r#"{"brand": {"a": 1}}"#), "22023"),
            (&call(r#"{"brand": [["a"]]}"#), "22023"),
            (&call(r#"{"tags": [[[[[[["a"]]]]]]]}"#), "54000"),
            (&call(r#"{"place": "(1,2)"}"#), "42883"),
            (&call("[]"), "22023"),
            ("bsi_union_all_count('products', 'brand', '{}')", "42804"),
            ("bsi_union_all_count(1::oid, 'id', '{}')", "42P01"),
        ]);
    }

    #[pg_test]
    fn names_and_values_are_never_sql() {
        run(r#"CREATE SCHEMA "a ""b";
               CREATE TABLE "a ""b"."select" ("the key" int2, "x"";--" text);
               INSERT INTO "a ""b"."select" VALUES (1, $$' OR true --$$), (1, '\'), (2, 'y');
               SET LOCAL search_path = ''"#);
        let criteria = r#"{"x\";--": ["' OR true --", "\\"]}"#;
        let call =
            format!(r#"public.bsi_union_all_count('"a ""b"."select"', 'the key', $${criteria}$$)"#);
        assert_eq!(eval(&call), "{1:2}");
    }

    #[pg_test]
    fn more_columns_than_a_function_has_arguments_are_counted() {
        let columns: Vec<_> = (1..1600).map(|n| format!("c{n} bool DEFAULT true")).collect();
        run(&format!(
            "CREATE TABLE wide (id int, {}); INSERT INTO wide VALUES (7)",
            columns.join(",")
        ));
        let call = "SELECT bsi_union_all_count('wide', 'id', to_jsonb(wide) - 'id') FROM wide";
        assert_eq!(eval(call), "{7:1599}");
    }

    #[pg_test]
    fn privileges_and_row_security_are_the_callers() {
        create_products();
        let acme = call(r#"{"brand": "Acme"}"#);
        run("CREATE ROLE shopper; SET ROLE shopper");
        assert_raises(&[(&acme, "42501"), (&call("{}"), "42501")]);
        run("RESET ROLE; GRANT SELECT (id, brand) ON products TO shopper; SET ROLE shopper");
        assert_eq!(eval(&acme), "{1:1,2:1}");
        assert_raises(&[(&call(r#"{"price": 20}"#), "42501")]);
        run("RESET ROLE; ALTER TABLE products ENABLE ROW LEVEL SECURITY;
             CREATE POLICY second ON products USING (id = 2); SET ROLE shopper");
        assert_eq!(eval(&acme), "{2:1}");
    }
}
