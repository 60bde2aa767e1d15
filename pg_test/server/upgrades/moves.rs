//! pg_dump with pg_restore, and pg_upgrade.

use bsi_cluster::{SUPERUSER, run};

use super::kept::{exercise, fill};
use crate::harness::{Database, environment, private_server, server_of, shared_server};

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
