//! What the extension puts in the catalogs.

use crate::harness::route::TOP_K;
use crate::harness::{Database, items};

const FUNCTIONS: &str = "pg_proc WHERE oid IN (
    SELECT objid FROM pg_depend WHERE classid = 'pg_proc'::regclass AND deptype = 'e'
    AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'bsi'))";

const NONE: [&str; 0] = [];

#[test]
fn every_function_has_a_comment() {
    let database = Database::new();
    let mut session = database.session();
    assert!(session.number(&format!("SELECT count(*) FROM {FUNCTIONS}")) > 30);
    let bare = format!(
        "SELECT oid::regprocedure FROM {FUNCTIONS} AND obj_description(oid, 'pg_proc') IS NULL"
    );
    assert_eq!(session.rows(&bare), NONE);
}

#[test]
fn scores_are_immutable_parallel_safe_and_never_null() {
    let database = Database::new();
    let mut session = database.session();
    let traits = format!(
        "SELECT DISTINCT provolatile, proparallel FROM {FUNCTIONS}
         AND proname IN ('bsi_overlap', 'bsi_matches', 'bsi_dot')"
    );
    assert_eq!(session.row(&traits), "i|s");
    let of_nulls = "SELECT bsi_overlap(NULL::int[], '{1}'), bsi_overlap('a'::tsvector, NULL),
                           bsi_matches(NULL, NULL), bsi_matches(VARIADIC NULL::boolean[]),
                           bsi_dot(NULL, '{1:1}')";
    assert_eq!(session.row(of_nulls), "0|0|0|0|0");
}

/// The other tests take these functions as the truth, so here they are held to plain SQL.
#[test]
fn scores_count_what_they_are_said_to() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&items::table(500));
    let wrong = "SELECT id FROM items, LATERAL (
            SELECT count(DISTINCT tag) AS shared FROM unnest(tags) tag WHERE tag IN (0, 1, 2, 5)) s
        WHERE bsi_overlap(tags || NULL::int, '{0,1,1,2,5,NULL}') <> shared
           OR bsi_overlap(array_to_tsvector(tags::text[]), '0 1 2 5') <> shared
           OR bsi_matches(in_stock, price < 500, true)
              <> (in_stock IS TRUE)::int + (price < 500 IS TRUE)::int + 1";
    assert_eq!(session.rows(wrong), NONE);
}

#[test]
fn every_operator_class_is_valid() {
    let database = Database::new();
    let validity =
        "SELECT bool_and(amvalidate(c.oid)) FROM pg_opclass c JOIN pg_am a ON a.oid = opcmethod
                    WHERE amname = 'bsi'";
    assert!(database.session().holds(validity));
}

#[test]
fn the_extension_can_be_dropped_and_created_again_in_one_session() {
    let database = Database::new();
    let mut session = items::load(&database, 500);
    session.agree_with_heap(TOP_K, items::RANKING);
    session.run("DROP EXTENSION bsi CASCADE");
    session.run(&TOP_K.settings());
    assert_eq!(session.number("SELECT count(*) FROM items WHERE id < 9"), 9);
    session.run(&format!("CREATE EXTENSION bsi; {}", items::INDEX));
    items::verify(&mut session);
}
