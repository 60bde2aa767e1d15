//! Numerics near the limits of their type.

use crate::harness::Twin;
use crate::harness::route::{AGGREGATE, ANY};

#[test]
fn a_declared_scale_may_be_as_great_as_the_type_allows() {
    for scale in [63, 64, 70, 300, 1000] {
        let mut twin = Twin::new(
            &format!(
                "CREATE TABLE t AS SELECT id, (id % 100 / 4.0)::numeric(10, 2) AS price,
                     ((id % 10 - 3) * 1e-{})::numeric(5, {scale}) AS tiny
                 FROM generate_series(1, 3000) id; ANALYZE t",
                scale - 2
            ),
            "CREATE INDEX ON t USING bsi (id, price, tiny)",
        );
        let cast = format!("price::numeric(1000, {})", scale.min(990));
        twin.serve_around_vacuum(&[
            (AGGREGATE, format!("SELECT sum({cast}) FROM t")),
            (AGGREGATE, "SELECT sum(tiny) FROM t".into()),
            (AGGREGATE, "SELECT min(tiny), max(tiny), avg(tiny) FROM t".into()),
            (AGGREGATE, "SELECT tiny, count(*) FROM t GROUP BY 1".into()),
            (ANY, format!("SELECT {cast}, count(*) FROM t GROUP BY 1")),
            (ANY, "SELECT sum(tiny * tiny), sum(tiny * price), var_pop(tiny) FROM t".into()),
            (ANY, "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY tiny) FROM t".into()),
            (ANY, "SELECT id, tiny * 2 FROM t WHERE tiny > 0 ORDER BY 2 DESC, id LIMIT 5".into()),
            (ANY, "SELECT sum(hashtext(tiny::text || id)) FROM t".into()),
        ]);
    }
}

#[test]
fn only_the_result_of_a_total_need_fit_in_a_numeric() {
    let mut twin = Twin::new(
        "CREATE TABLE t AS SELECT id, id % 9 * 0.25 AS u FROM generate_series(1, 2000) id;
         INSERT INTO t VALUES (-1, 1e70000), (-2, -1e70000), (-3, 1e-9000), (-4, 3e-9000),
                              (-7, 9e131071), (-8, 9e131071), (-9, -9e131071); ANALYZE t",
        "CREATE INDEX ON t USING bsi (id, u)",
    );
    let totals = [
        ("stddev(u)", "-1, -2"),
        ("sum(u)", "-7, -8, -9"),
        ("avg(u)", "-7, -8, -9"),
        ("sum(u)", "-7, -8, -9, 1, 2"),
        ("var_pop(u)", "-3, -4"),
        ("stddev_samp(u)", "-3, -4, 9"),
        ("sum(u) FILTER (WHERE id <> -1)", "-1, -3, -4, 5"),
    ];
    twin.agree_on(&totals.map(|(total, ids)| {
        let text = format!("({total})::text");
        (AGGREGATE, format!("SELECT length({text}), md5({text}) FROM t WHERE id IN ({ids})"))
    }));
}
