//! Indexes and values survive a new release of the extension, pg_dump with pg_restore, and
//! pg_upgrade.

use std::ops::Range;

use bsi_cluster::{SUPERUSER, run};

use crate::harness::route::{AGGREGATE, BITMAP, Route, TOP_K};
use crate::harness::{
    Database, Session, catalogs, environment, items, private_server, server_of, shared_server,
};

const SNAPSHOT: &str = "SELECT v, bsi_send(v) FROM kept WHERE id < 4000 ORDER BY id;
    SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1";

const QUERIES: [(Route, &str); 11] = [
    (TOP_K, "SELECT id FROM kept ORDER BY bsi_dot(v, '{1:2,7:-1}') DESC, id LIMIT 9"),
    (TOP_K, "SELECT id FROM kept WHERE day > '2020-03-01' ORDER BY ratio DESC, id LIMIT 9"),
    (AGGREGATE, "SELECT size, count(*) FROM kept WHERE size <> 'large' GROUP BY size"),
    (AGGREGATE, "SELECT sum(cost), min(day), count(DISTINCT key) FROM kept WHERE doc @@ '1 | 9'"),
    (BITMAP, "SELECT id FROM kept WHERE title LIKE '%c4c%'"),
    (BITMAP, "SELECT id FROM kept WHERE tags @> '{5}'"),
    (BITMAP, "SELECT id FROM kept WHERE words @@ '5 & 0'"),
    (BITMAP, "SELECT id FROM kept WHERE price < 70"),
    (BITMAP, "SELECT id FROM kept WHERE note = 3"),
    (BITMAP, "SELECT id FROM kept WHERE id BETWEEN 2900 AND 4100"),
    (BITMAP, "SELECT id FROM kept WHERE upper(brand) = 'B3' AND in_stock"),
];

/// Every form of index, with rows in runs and in the tail, and dead rows that VACUUM has and has
/// not seen. Returns what must not change.
fn fill(database: &Database) -> Vec<String> {
    let mut session = items::load(database, 1000);
    session.run(
        "CREATE TYPE size AS ENUM ('small', 'medium', 'large');
         CREATE VIEW source AS
         SELECT id, bsi_build(tags::bigint[]) AS v, (enum_range(NULL::size))[id % 4] AS size,
                md5(id::text) AS title, tags, price, note, brand, in_stock,
                (price / 8.0)::numeric(8, 2) AS cost, price / 7::float8 AS ratio,
                date '2020-01-01' + note AS day, md5(brand)::uuid AS key,
                array_to_tsvector(tags::text[]) AS doc, array_to_tsvector(tags::text[]) AS words
         FROM items;
         CREATE TABLE kept AS TABLE source;
         CREATE INDEX exact_bsi ON kept USING bsi (v, size, cost, ratio, day, key, doc);
         CREATE INDEX partial_bsi ON kept USING bsi (upper(brand)) WHERE in_stock;
         CREATE INDEX signed_bsi ON kept USING bsi (title text_signature_ops,
             tags array_signature_ops (bits = 64), words tsvector_signature_ops (block_map = on));
         CREATE INDEX binned_bsi ON kept USING bsi (price) WITH (bins = 8);
         CREATE INDEX paged_bsi ON kept USING bsi (note) WITH (pages_per_bit = 2);
         CREATE INDEX coarse_bsi ON kept USING bsi (id) WITH (pages_per_bit = 3, bins = 16);
         INSERT INTO kept (id, v)
         VALUES (-1, '{}'), (-2, '{-9223372036854775808:9223372036854775807}'),
                (-3, (SELECT bsi_agg(i * 9, i % 1001 - 500) FROM generate_series(1, 9000) i))",
    );
    remove(&mut session, "id % 50 = 7");
    session.run("VACUUM (INDEX_CLEANUP ON) items, kept");
    add(&mut session, 1000..3100);
    remove(&mut session, "id % 10 = 8");
    let is_varied = "SELECT bool_and(runs > 1 AND tail_rows > 0 AND dead_rows > 0)
                     FROM bsi_index_info('exact_bsi')";
    assert!(session.holds(is_varied), "{:#?}", session.rows("SELECT bsi_index_info('exact_bsi')"));
    session.rows(SNAPSHOT)
}

fn add(session: &mut Session, ids: Range<i32>) {
    let first = ids.start;
    session.run(&items::insert(ids));
    session.run(&format!("INSERT INTO kept SELECT * FROM source WHERE id >= {first}"));
}

fn remove(session: &mut Session, condition: &str) {
    session
        .run(&format!("DELETE FROM items WHERE {condition}; DELETE FROM kept WHERE {condition}"));
}

fn read(session: &mut Session, snapshot: &[String]) {
    assert!(session.rows(SNAPSHOT) == snapshot, "values or index definitions have changed");
    items::verify(session);
    for (route, sql) in QUERIES {
        session.agree_with_heap(route, sql);
    }
    session.run("SELECT bsi_check(indexrelid) FROM pg_index WHERE indrelid = 'kept'::regclass");
}

/// Reads the indexes as they were left, after writes of rows with these ids, and after VACUUM.
fn exercise(session: &mut Session, snapshot: &[String], ids: Range<i32>) {
    read(session, snapshot);
    add(session, ids);
    session.run("UPDATE kept SET price = price + 1, note = note + 1 WHERE id % 10 = 1");
    remove(session, "id >= 4000 AND id % 3 = 0");
    read(session, snapshot);
    session.run("VACUUM (INDEX_CLEANUP ON) items, kept");
    read(session, snapshot);
}

/// An index of format 1 declines what it cannot know, until it is rebuilt.
fn read_what_format_2_adds(session: &mut Session) {
    let known = [
        "SELECT max(bsi_jaccard(tags, '{1,2}')), count(*) FROM items",
        "SELECT lexeme, count(*) FROM kept, unnest(doc) GROUP BY 1",
    ];
    let unknown = [
        "SELECT tag, count(*) FROM items, unnest(tags) tag GROUP BY 1",
        "SELECT sum(cardinality(tags)) FROM items",
        "SELECT count(*) FROM kept WHERE bsi_cosine(doc, '1 2') > 0.3",
    ];
    known.iter().for_each(|sql| session.agree_with_heap(AGGREGATE, sql));
    let declined = AGGREGATE.showing(&[]).without(&["(BSI Aggregate)"]);
    unknown.iter().for_each(|sql| session.agree_with_heap(declined, sql));
    session.run("REINDEX INDEX items_bsi; REINDEX INDEX exact_bsi");
    unknown.iter().for_each(|sql| session.agree_with_heap(AGGREGATE, sql));
}

#[test]
fn the_data_of_the_first_release_works_before_and_after_the_update() {
    let Some(released) = environment::other_installation("BSI_RELEASED_PG_CONFIG") else {
        return environment::announce_skip("BSI_RELEASED_PG_CONFIG");
    };
    let mut server = server_of(released).start().unwrap();
    let used = Database::on(&server);
    let unused = Database::on(&server);
    let snapshot = fill(&used);
    server.stop().unwrap();
    server.switch_to(environment::installation());
    server.start().unwrap();

    let version = "SELECT extversion FROM pg_extension WHERE extname = 'bsi'";
    let mut session = used.session();
    assert_eq!(session.row(version), "0.1.0");
    exercise(&mut session, &snapshot, 4000..5500);
    session.run("ALTER EXTENSION bsi UPDATE");
    assert_eq!(session.row(version), env!("CARGO_PKG_VERSION"));
    exercise(&mut session, &snapshot, 6000..7500);
    session.run("SELECT bsi_compact(indexrelid) FROM pg_index WHERE indrelid = 'kept'::regclass");
    read(&mut used.session(), &snapshot);
    read_what_format_2_adds(&mut session);

    let new = catalogs::additions(&mut Database::on(&server).session());
    let mut session = unused.session();
    assert!(catalogs::additions(&mut session) != new, "the comparison is blind to the version");
    session.run("ALTER EXTENSION bsi UPDATE");
    let updated = catalogs::additions(&mut session);
    let missing: Vec<_> = new.difference(&updated).collect();
    let extra: Vec<_> = updated.difference(&new).collect();
    assert!(new == updated, "only when new: {missing:#?}\nonly when updated: {extra:#?}");
}

#[test]
fn the_comparison_of_catalogs_notices_each_kind_of_change() {
    let database = Database::new();
    let mut session = database.session();
    let original = catalogs::additions(&mut session);
    assert!(original == catalogs::additions(&mut Database::new().session()));
    for change in [
        "ALTER FUNCTION bsi_check PARALLEL SAFE",
        "ALTER FUNCTION bsi_matches COST 6",
        "REVOKE EXECUTE ON FUNCTION bsi_compact FROM PUBLIC",
        "ALTER EXTENSION bsi DROP FUNCTION bsi_compact",
        "COMMENT ON TYPE bsi IS 'another'",
        "ALTER OPERATOR + (bsi, bsi) OWNER TO pg_monitor",
        "ALTER OPERATOR FAMILY integer_ops USING bsi DROP OPERATOR 6 (int2, int8)",
        "ALTER OPERATOR CLASS uuid_ops USING bsi RENAME TO other_ops",
        "UPDATE pg_aggregate SET aggcombinefn = 0 WHERE aggfnoid = 'bsi_agg(bigint)'::regprocedure",
    ] {
        session.run(&format!("BEGIN; {change}"));
        assert!(catalogs::additions(&mut session) != original, "unnoticed: {change}");
        session.run("ROLLBACK");
    }
}

#[test]
fn a_dump_restores_every_form_of_index_and_every_value() {
    let (source, target) = (Database::new(), Database::bare(""));
    let snapshot = fill(&source);
    let server = shared_server();
    let dump = server.socket_dir().join(format!("{}.dump", source.name));
    run(server
        .client_command("pg_dump", &source.name)
        .args(["--format=custom", "--file"])
        .arg(&dump))
    .unwrap();
    let mut restore = server.client_command("pg_restore", &target.name);
    run(restore.args(["--exit-on-error", "--dbname", &target.name]).arg(&dump)).unwrap();
    exercise(&mut target.session(), &snapshot, 4000..5500);
}

#[test]
fn pg_upgrade_carries_indexes_over_as_they_are() {
    let old = environment::other_installation("BSI_OLD_PG_CONFIG")
        .unwrap_or_else(environment::installation);
    // Both sides must agree on checksums, whose default changed in PostgreSQL 18.
    let mut old = server_of(old).initdb_arg("--data-checksums").start().unwrap();
    let mut new = private_server().initdb_arg("--data-checksums").create().unwrap();
    let database = Database::on(&old);
    let snapshot = fill(&database);
    // PostgreSQL 15.20 keeps a version of its own among a column's options. The pg_dump of 18.6 is
    // older than that, and would pass it on to a server that refuses it.
    database.session().run(
        "UPDATE pg_attribute SET attoptions = nullif(ARRAY(
             SELECT o FROM unnest(attoptions) o WHERE o NOT LIKE 'pg\\_attver=%'), '{}')
         WHERE attoptions IS NOT NULL",
    );
    old.stop().unwrap();

    let mut upgrade = new.server_command("pg_upgrade");
    upgrade.args(["--no-sync", "--username", SUPERUSER]).arg("--socketdir").arg(new.socket_dir());
    upgrade.arg("--old-bindir").arg(old.installation().bin_dir());
    upgrade.arg("--old-datadir").arg(old.data_dir()).arg("--new-datadir").arg(new.data_dir());
    if let Err(error) = run(&mut upgrade) {
        // The cause is in a log that it names in quotes, and that goes with the server.
        let report = error.to_string();
        let logs = report.split('"').filter(|part| part.ends_with(".log"));
        panic!("{report}{}", logs.flat_map(std::fs::read_to_string).collect::<String>());
    }
    new.start().unwrap();
    exercise(&mut database.copy_on(&new).session(), &snapshot, 4000..5500);
}
