//! Damaged pages give the right answer or an error that names the index, and REINDEX mends them.

use std::fs;
use std::path::PathBuf;

use bsi_cluster::Cluster;
use fastrand::Rng;
use postgres::Error;

use crate::harness::churn::{COMPACT, VACUUM};
use crate::harness::items::{self, PROBES};
use crate::harness::route::HEAP;
use crate::harness::sqlstate::{CORRUPTED, NOT_SUPPORTED};
use crate::harness::{Database, Order, Session, environment, first_difference, private_server};

const PAGE: usize = 8192;
/// PostgreSQL checks the page header itself.
const HEADER: usize = 24;
const VERSION_AT: usize = 64;
const CHECK: &str = "SELECT bsi_check('items_bsi')";

/// With checksums, PostgreSQL would catch the damage before the extension saw it.
fn server_without_checksums() -> Cluster {
    match environment::installation().major_version() {
        ..18 => private_server(),
        _ => private_server().initdb_arg("--no-data-checksums"),
    }
    .start()
    .unwrap()
}

fn index_file(server: &Cluster, session: &mut Session) -> PathBuf {
    server.data_dir().join(session.row("SELECT pg_relation_filepath('items_bsi')"))
}

fn damage(rng: &mut Rng, file: &mut Vec<u8>, manner: usize) {
    let pages = file.len() / PAGE;
    let start = if rng.u8(..6) == 0 { 0 } else { rng.usize(..pages) * PAGE };
    let page = &mut file[start..start + PAGE];
    match manner % 7 {
        0 => page[rng.usize(HEADER..HEADER + 80)] ^= 1 << rng.u8(..8),
        1 => (0..30).for_each(|_| page[rng.usize(HEADER..PAGE)] = rng.u8(..)),
        2 => rng.fill(&mut page[HEADER..]),
        3 => page[HEADER..].fill(0xff),
        4 => page.fill(0),
        5 => {
            let other = rng.usize(..pages) * PAGE;
            file.copy_within(other..other + PAGE, start);
        }
        _ => file.truncate(start),
    }
}

/// Whether `result` is a report of damage. Any other error fails the test.
#[track_caller]
fn reports_damage<T>(result: &Result<T, Error>, context: &str) -> bool {
    let Err(error) = result else { return false };
    let error = error.as_db_error().unwrap_or_else(|| panic!("{context}: {error:?}"));
    // Damage to the version number looks like a later format.
    let is_version = error.code() == &NOT_SUPPORTED && error.message().contains("version");
    let has_hint = error.hint().is_some_and(|hint| hint.contains("REINDEX"));
    assert!(is_version || (error.code() == &CORRUPTED && has_hint), "{context}: {error:?}");
    assert!(error.message().contains("items_bsi"), "{context}: {error}");
    true
}

#[test]
fn random_damage_is_harmless_or_reported() {
    const COPIES: usize = 28;
    let mut server = server_without_checksums();
    let database = Database::on(&server);
    let mut session = database.session();
    let mut files = Vec::new();
    for copy in 0..COPIES {
        session.run(&format!("CREATE SCHEMA copy{copy}; SET search_path = copy{copy}, public"));
        session.run(&format!("{}; {}", items::table(3000), items::INDEX));
        session.run("DELETE FROM items WHERE id % 50 = 0");
        session.run(VACUUM);
        session.run(&items::insert(3000..3300));
        files.push(index_file(&server, &mut session));
    }
    session.run(&HEAP.settings());
    let expected = PROBES.map(|(_, sql)| session.rows(sql));

    server.stop().unwrap();
    let mut rng = Rng::with_seed(environment::seed());
    for (copy, path) in files.iter().enumerate() {
        let mut file = fs::read(path).unwrap();
        damage(&mut rng, &mut file, copy);
        fs::write(path, file).unwrap();
    }
    server.start().unwrap();

    let mut session = database.session();
    let mut noticed = 0;
    for copy in 0..COPIES {
        let context = |sql| format!("BSI_SEED={}, copy {copy}, {sql}", environment::seed());
        session.run(&format!("SET search_path = copy{copy}, public"));
        let is_damaged = reports_damage(&session.try_rows(CHECK), &context(CHECK));
        noticed += usize::from(is_damaged);
        for ((route, sql), expected) in PROBES.into_iter().zip(&expected) {
            session.run(&route.settings());
            let found = session.try_rows(sql);
            assert!(
                !reports_damage(&found, &context(sql)) || is_damaged,
                "unchecked: {}",
                context(sql)
            );
            if let Ok(found) = found {
                assert_eq!(
                    first_difference(&found, expected, Order::of(sql)),
                    None,
                    "{}",
                    context(sql)
                );
            }
        }
        let insert = items::insert(4000..4100);
        for sql in ["SELECT bsi_index_info('items_bsi')", &insert, VACUUM, COMPACT] {
            reports_damage(&session.try_rows(sql), &format!("{}: {sql}", context("then")));
        }
        session.run("REINDEX INDEX items_bsi");
        items::verify(&mut session);
    }
    assert!(noticed >= COPIES / 3, "only {noticed} of {COPIES} were noticed");
}

#[test]
fn a_later_format_is_refused_until_reindex() {
    let mut server = server_without_checksums();
    let database = Database::on(&server);
    let path = index_file(&server, &mut items::load(&database, 500));
    server.stop().unwrap();
    let mut file = fs::read(&path).unwrap();
    assert_eq!(file[VERSION_AT..][..4], 2_u32.to_le_bytes());
    file[VERSION_AT] = 3;
    fs::write(&path, file).unwrap();
    server.start().unwrap();

    let mut session = database.session();
    session.run(&PROBES[0].0.settings());
    for sql in [PROBES[0].1, CHECK, &items::insert(500..501)] {
        let error = session.fails(NOT_SUPPORTED, sql);
        assert!(error.message().contains("items_bsi"), "{error}");
    }
    session.run("REINDEX INDEX items_bsi");
    items::verify(&mut session);
}

#[test]
fn bsi_check_finds_a_row_that_the_index_lacks() {
    let database = Database::new();
    let mut session = items::load(&database, 500);
    let set_ready = |ready| {
        format!("UPDATE pg_index SET indisready = {ready} WHERE indexrelid = 'items_bsi'::regclass")
    };
    session.run(&set_ready(false));
    database.session().run(&items::insert(500..501));
    session.run(&set_ready(true));
    assert!(reports_damage(&session.try_rows(CHECK), CHECK));
}
