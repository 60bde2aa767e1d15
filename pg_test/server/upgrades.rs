//! Indexes and values survive pg_dump with pg_restore, and pg_upgrade.

use bsi_cluster::{Installation, SUPERUSER, run};

use crate::harness::route::{AGGREGATE, BITMAP, Route, TOP_K};
use crate::harness::{
    Database, Session, environment, items, private_server, server_of, shared_server,
};

const SNAPSHOT: &str = "SELECT v FROM kept ORDER BY id;
    SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1";

const QUERIES: [(Route, &str); 6] = [
    (TOP_K, "SELECT id FROM kept ORDER BY bsi_dot(v, '{1:2,7:-1}') DESC, id LIMIT 9"),
    (AGGREGATE, "SELECT size, count(*) FROM kept WHERE size <> 'large' GROUP BY size"),
    (BITMAP, "SELECT id FROM kept WHERE title LIKE '%c4c%'"),
    (BITMAP, "SELECT id FROM kept WHERE tags @> '{5}'"),
    (BITMAP, "SELECT id FROM kept WHERE price < 70"),
    (BITMAP, "SELECT id FROM kept WHERE note = 3"),
];

/// Every form of index, with rows in a run and in the tail. Returns what must not change.
fn fill(database: &Database) -> Vec<String> {
    let mut session = items::load(database, 3000);
    session.run(
        "CREATE TYPE size AS ENUM ('small', 'medium', 'large');
         CREATE VIEW source AS
         SELECT id, bsi_build(tags::bigint[]) AS v, (enum_range(NULL::size))[id % 4] AS size,
                md5(id::text) AS title, tags, price, note FROM items;
         CREATE TABLE kept AS TABLE source;
         CREATE INDEX exact_bsi ON kept USING bsi (v, size);
         CREATE INDEX signed_bsi ON kept USING bsi (title text_signature_ops,
         tags array_signature_ops (bits = 64));
         CREATE INDEX binned_bsi ON kept USING bsi (price) WITH (bins = 8);
         CREATE INDEX paged_bsi ON kept USING bsi (note) WITH (pages_per_bit = 2)",
    );
    session.run(&items::insert(3000..3100));
    session.run(
        "INSERT INTO kept SELECT * FROM source WHERE id >= 3000;
         INSERT INTO kept (id, v)
         VALUES (-1, '{}'), (-2, '{-9223372036854775808:9223372036854775807}')",
    );
    session.rows(SNAPSHOT)
}

fn verify(mut session: Session, snapshot: &[String]) {
    assert!(session.rows(SNAPSHOT) == snapshot, "values or index definitions have changed");
    session.run(&items::insert(4000..7000));
    session.run("INSERT INTO kept SELECT * FROM source WHERE id >= 4000");
    items::verify(&mut session);
    for (route, sql) in QUERIES {
        session.agree_with_heap(route, sql);
    }
    session.run("SELECT bsi_check(indexrelid) FROM pg_index WHERE indrelid = 'kept'::regclass");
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
    verify(target.session(), &snapshot);
}

#[test]
fn pg_upgrade_carries_indexes_over_as_they_are() {
    let old = match std::env::var_os("BSI_OLD_PG_CONFIG").filter(|path| !path.is_empty()) {
        Some(pg_config) => Installation::new(pg_config).unwrap(),
        None => environment::installation(),
    };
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
    verify(database.copy_on(&new).session(), &snapshot);
}
