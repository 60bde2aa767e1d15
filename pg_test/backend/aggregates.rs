//! `bsi_agg` and `bsi_add_agg`, in every kind of plan.

#[pgrx::pg_schema]
mod tests {
    use pgrx::pg_test;

    use crate::backend::*;

    #[pg_test]
    fn aggregates_skip_nulls_and_add_up_repeats() {
        run("CREATE TABLE t (key int, value bigint);
             INSERT INTO t VALUES (NULL, 1), (1, 5), (2, NULL), (1, 3)");
        assert_evals(&[
            ("SELECT bsi_agg(key, value) FROM t", "{1:8}"),
            ("SELECT bsi_agg(key) FROM t", "{1:2,2:1}"),
            ("SELECT bsi_agg(key, value) FROM t WHERE key = 2", "NULL"),
            ("SELECT bsi_agg(key) FROM t WHERE false", "NULL"),
            ("SELECT bsi_add_agg(b) FROM unnest('{NULL,\"{1:2}\",\"{1:3}\"}'::bsi[]) b", "{1:5}"),
            ("SELECT bsi_add_agg('{}')", "{}"),
            ("SELECT bsi_add_agg(NULL)", "NULL"),
        ]);
        assert_raises(&[("bsi_agg(1, 9223372036854775807) FROM t", "22003")]);
    }

    #[pg_test]
    fn a_window_function_leaves_its_state_intact() {
        let over = |frame: &str| {
            eval(&format!(
                "SELECT string_agg(b::text, ' ') FROM
                 (SELECT bsi_agg(n % 2, n) OVER (ORDER BY n {frame}) b FROM generate_series(1, 4) n) s"
            ))
        };
        assert_eq!(over(""), "{1:1} {0:2,1:1} {0:2,1:4} {0:6,1:4}");
        assert_eq!(over("ROWS 1 PRECEDING"), "{1:1} {0:2,1:1} {0:2,1:3} {0:4,1:3}");
    }

    #[pg_test]
    fn partial_sums_outside_bigint_combine_across_workers() {
        run("CREATE TABLE parts (part int, key bigint, value bigint) PARTITION BY LIST (part);
             CREATE TABLE high PARTITION OF parts FOR VALUES IN (1);
             CREATE TABLE low PARTITION OF parts FOR VALUES IN (-1);
             CREATE TABLE neither PARTITION OF parts DEFAULT;
             INSERT INTO parts SELECT part, n % 5000, part * 9223372036854775800 + 1
             FROM generate_series(1, 20000) n, unnest('{1,-1}'::int[]) part;
             ANALYZE parts;
             SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0;
             SET LOCAL min_parallel_table_scan_size = 0;
             SET LOCAL parallel_leader_participation = off");
        for partitionwise in ["off", "on"] {
            run(&format!("SET LOCAL enable_partitionwise_aggregate = {partitionwise}"));
            for sum in ["bsi_agg(key, value)", "bsi_add_agg(bsi_build(ARRAY[key], ARRAY[value]))"] {
                let plan = plan_of(&format!("CREATE TABLE total AS SELECT {sum} b FROM parts"));
                assert!(
                    plan.contains(r#""Partial Mode":"Partial""#) && plan.contains("Gather"),
                    "{plan}"
                );
                assert_eq!(eval("SELECT bsi_transpose_with_count(b) FROM total"), "{8:5000}");
                run("DROP TABLE total");
            }
        }
    }

    #[pg_test]
    fn hash_aggregation_counts_the_states_towards_work_mem() {
        run("CREATE TABLE grouped AS SELECT n / 4000 AS g, n AS key FROM generate_series(0, 199999) n;
             ANALYZE grouped;
             SET LOCAL work_mem = '512kB'; SET LOCAL enable_sort = off;
             SET LOCAL max_parallel_workers_per_gather = 0");
        let spills = |aggregate: &str| {
            let plan = plan_of(&format!("SELECT {aggregate} FROM grouped GROUP BY g"));
            assert!(plan.contains("HashAgg Batches"), "{plan}");
            !plan.contains(r#""Disk Usage":0"#)
        };
        assert!(spills("bsi_agg(key)") && !spills("sum(key)"));
        let sums = "SELECT sum(bsi_sum(b)) FROM (SELECT bsi_agg(key) b FROM grouped GROUP BY g) s";
        assert_eq!(eval(sums), "200000");
    }
}
