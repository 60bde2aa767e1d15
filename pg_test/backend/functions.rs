//! The functions on values, against what PostgreSQL computes from rows.

#[pgrx::pg_schema]
mod tests {
    use pgrx::pg_test;

    use crate::backend::*;

    /// Makes the multisets `x` and `y` as rows, with dense and scattered keys, and `v` with both as
    /// values.
    fn create_multisets() {
        run("SELECT setseed(0.5);
             CREATE TABLE x AS SELECT (random() ^ 6 * 300000)::bigint - 50 AS key
                               FROM generate_series(1, 30000);
             CREATE TABLE y AS SELECT (random() ^ 5 * 300000)::bigint AS key
                               FROM generate_series(1, 20000);
             CREATE TABLE v AS SELECT (SELECT bsi_agg(key) FROM x) a, (SELECT bsi_agg(key) FROM y) b;
             CREATE TABLE counts AS SELECT key, count(*) AS value FROM x GROUP BY key");
    }

    #[track_caller]
    fn assert_same_entries(value: &str, rows: &str) {
        let ours = format!("SELECT array_agg(e) FROM v, bsi_iterate({value}) e");
        let theirs = format!("SELECT array_agg(e ORDER BY e) FROM ({rows}) e");
        assert!(eval(&ours) == eval(&theirs), "{value} differs from {rows}");
    }

    #[pg_test]
    fn multisets_agree_with_set_operations() {
        create_multisets();
        for operation in ["union", "except", "intersect"] {
            let rows =
                format!("SELECT key, count(*) FROM (TABLE x {operation} ALL TABLE y) s GROUP BY 1");
            assert_same_entries(&format!("bsi_{operation}_all(a, b)"), &rows);
        }
    }

    #[pg_test]
    fn selections_agree_with_where() {
        create_multisets();
        for (function, condition) in [
            ("bsi_eq(a, 2)", "value = 2"),
            ("bsi_neq(a, 2)", "value <> 2"),
            ("bsi_lt(a, 2)", "value < 2"),
            ("bsi_le(a, 2)", "value <= 2"),
            ("bsi_gt(a, 2)", "value > 2"),
            ("bsi_ge(a, 2)", "value >= 2"),
            ("bsi_range(a, 2, 4)", "value BETWEEN 2 AND 4"),
            ("bsi_filter(a, b)", "key IN (TABLE y)"),
        ] {
            assert_same_entries(function, &format!("SELECT * FROM counts WHERE {condition}"));
        }
    }

    #[pg_test]
    fn summaries_agree_with_aggregates() {
        create_multisets();
        assert_same_entries(
            "bsi_transpose_with_count(a)",
            "SELECT value, count(*) FROM counts GROUP BY 1",
        );
        assert_same_entries(
            "bsi_histogram(a, '{2,2,5,100}')",
            "SELECT width_bucket(value, '{2,2,5,100}'::bigint[]), count(*) FROM counts GROUP BY 1",
        );
        for fraction in ["0", "0.7", "0.9", "0.999", "1"] {
            let rows = format!(
                "SELECT percentile_disc({fraction}) WITHIN GROUP (ORDER BY value) FROM counts"
            );
            assert_eq!(eval(&format!("SELECT bsi_percentile(a, {fraction}) FROM v")), eval(&rows));
        }
        assert_eq!(
            eval("SELECT array_agg(t) FROM v, bsi_topk(a, 900) t"),
            eval("SELECT array_agg(t) FROM (TABLE counts ORDER BY value DESC, key LIMIT 900) t"),
        );
        assert_eq!(
            eval("SELECT (bsi_count(a), bsi_sum(a), bsi_dot(a, b)) FROM v"),
            eval(
                "SELECT (count(*), sum(value), (SELECT sum(value) FROM counts JOIN y USING (key))) FROM counts"
            ),
        );
    }

    #[pg_test]
    fn edge_cases_have_their_stated_results() {
        assert_evals(&[
            ("bsi_build('{3,1,3,NULL}')", "{1:1,3:2}"),
            ("bsi_build('{{3,1},{3,NULL}}', '{5,NULL,-5,1}')", "{3:0}"),
            ("bsi_build('{}')", "{}"),
            ("'{1:5}'::bsi - '{1:5,2:3}'", "{1:0,2:-3}"),
            ("2 * ('{1:5}'::bsi * -3)", "{1:-30}"),
            ("bsi_min('{1:5,2:-1}', '{2:3}')", "{1:0,2:-1}"),
            ("bsi_max(a => '{1:-5,2:-1}', b => '{2:3}')", "{1:0,2:3}"),
            ("bsi_product('{1:5,2:-3,4:0}', '{2:4,3:1,4:9}')", "{2:-12,4:0}"),
            ("bsi_quotient('{1:5,2:-7,4:1}', '{2:2,3:0,4:9}')", "{2:-3,4:0}"),
            ("bsi_union_all('{1:-5,2:0}', '{1:2}')", "{1:2}"),
            ("bsi_lt('{1:-9223372036854775808}', -9223372036854775808)", "{}"),
            ("bsi_gt('{1:9223372036854775807}', 9223372036854775807)", "{}"),
            ("bsi_sum('{1:9223372036854775807,2:9223372036854775807}')", "18446744073709551614"),
            (
                "bsi_count('{}'), bsi_sum('{}'), bsi_get('{}', 1), bsi_percentile('{}', 1)",
                "(0,0,,)",
            ),
            ("bsi_add('{}', NULL)", "NULL"),
            ("bsi_dot(NULL, '{1:1}'), bsi_dot('{1:1}', NULL)", "(0,0)"),
            ("SELECT count(*) FROM bsi_topk(NULL, 1)", "0"),
            ("SELECT array_agg(key) FROM bsi_topk('{1:1,2:7,3:7}', 1, with_ties => true)", "{2,3}"),
            ("SELECT bsi_iterate('{1:2,3:4}') LIMIT 1", "(1,2)"),
        ]);
    }

    #[pg_test]
    fn bad_arguments_have_their_sqlstates() {
        assert_raises(&[
            ("'{4:9223372036854775807}'::bsi + '{4:1}'", "22003 value for key 4 is out of range"),
            ("bsi_subtract('{}', '{4:-9223372036854775808}')", "22003"),
            ("bsi_multiply('{4:-9223372036854775808}'::bsi, -1)", "22003"),
            ("bsi_dot('{1:4294967296}', '{1:4294967296}')", "22003"),
            ("bsi_product('{1:4294967296}', '{1:4294967296}')", "22003"),
            ("bsi_quotient('{1:5}', '{1:0}')", "22012 division by zero for key 1"),
            ("bsi_build('{1,2}', '{1}')", "2202E"),
            ("bsi_topk('{}', -1)", "22023"),
            ("bsi_percentile('{}', 1.5)", "22003"),
            ("bsi_percentile('{}', 'NaN')", "22003"),
            ("bsi_histogram('{}', '{2,1}')", "22023"),
            ("bsi_histogram('{}', '{NULL}')", "22004"),
            ("bsi_qgrams('a', 0)", "22023"),
        ]);
    }

    #[pg_test]
    fn text_becomes_weights_and_qgrams() {
        assert_evals(&[
            ("bsi_weights('tent')", "{-3411233715330347278:63}"),
            ("bsi_weights('')", "{}"),
            ("bsi_weights('a:1 bb:2 ccc') = bsi_weights('a bb ccc')", "true"),
            ("bsi_transpose_with_count(bsi_weights('a:1,2,3 b c:4 d e f g h i j'))", "{24:9,49:1}"),
            ("bsi_qgrams('abab', 2)", r#"{" a",ab,ba,"b "}"#),
            ("cardinality(bsi_qgrams('año')) = length('año') + 2", "true"),
            ("bsi_qgrams('', 1)", "{}"),
        ]);
    }

    #[pg_test]
    fn the_core_notices_a_cancel() {
        // Nothing but the function itself runs between the signal and the error of its input.
        let input = "CASE WHEN pg_cancel_backend(pg_backend_pid()) THEN '{1:' END";
        assert_raises(&[(&format!("({input})::bsi"), "57014")]);
    }
}
