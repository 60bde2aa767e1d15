//! What CREATE INDEX refuses, with a message that names it.

use crate::harness::sqlstate::{INVALID_PARAMETER, NOT_SUPPORTED};
use crate::harness::{Database, Session};
use postgres::error::SqlState;

const TABLE: &str =
    "CREATE TABLE t (n integer, word text, tags integer[], doc tsvector, spot point,
                                     spots point[], spans interval[])";

#[track_caller]
fn refused(session: &mut Session, state: SqlState, definition: &str, culprit: &str) {
    let error = session.fails(state, &format!("CREATE INDEX ON t USING bsi {definition}"));
    assert!(error.message().contains(culprit), "{definition}: {error}");
}

#[test]
fn unsupported_types_are_named() {
    let database = Database::new();
    let mut session = database.session();
    session.run(TABLE);
    refused(&mut session, SqlState::UNDEFINED_OBJECT, "(n, spot)", "point");
    refused(&mut session, NOT_SUPPORTED, "(n, spots)", "point");
    refused(&mut session, NOT_SUPPORTED, "(spans)", "interval");
    refused(&mut session, NOT_SUPPORTED, "(spots array_signature_ops)", "point");
    refused(&mut session, SqlState::DATATYPE_MISMATCH, "(n text_signature_ops)", "integer");
}

#[test]
fn options_are_taken_up_to_their_bounds_and_no_further() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&format!("{TABLE}; INSERT INTO t (n, tags) VALUES (1, '{{1}}')"));
    for (definition, name, least, most) in [
        ("(n) WITH (bins = ?)", "bins", 2, 4096),
        ("(n) WITH (pages_per_bit = ?)", "pages_per_bit", 1, 1024),
        ("(tags array_signature_ops (bits = ?))", "bits", 8, 8192),
        ("(tags array_signature_ops (bits = 512, bits_per_term = ?))", "bits_per_term", 1, 32),
    ] {
        let with = |value: i32| definition.replace('?', &value.to_string());
        for value in [least, most] {
            session.run(&format!("CREATE INDEX ON t USING bsi {}", with(value)));
        }
        for value in [least - 1, most + 1] {
            refused(&mut session, INVALID_PARAMETER, &with(value), name);
        }
    }
}

#[test]
fn unknown_and_senseless_options_are_named() {
    let database = Database::new();
    let mut session = database.session();
    session.run(TABLE);
    for (definition, culprit) in [
        ("(n) WITH (fillfactor = 50)", "fillfactor"),
        ("(n) WITH (bins = 'many')", "bins"),
        ("(word) WITH (bins = 8)", "bins"),
        ("(n, tags) WITH (pages_per_bit = 4)", "pages_per_bit"),
        ("(doc) WITH (pages_per_bit = 4)", "pages_per_bit"),
        ("(tags array_signature_ops (width = 8))", "width"),
        ("(tags array_signature_ops (bits = 8, bits_per_term = 9))", "bits_per_term"),
    ] {
        refused(&mut session, INVALID_PARAMETER, definition, culprit);
    }
}

#[test]
fn what_only_a_btree_does_is_refused() {
    let database = Database::new();
    let mut session = database.session();
    session.run(&format!("{TABLE}; CREATE INDEX t_bsi ON t USING bsi (n)"));
    for sql in [
        "CREATE UNIQUE INDEX ON t USING bsi (n)",
        "CREATE INDEX ON t USING bsi (n DESC)",
        "CREATE INDEX ON t USING bsi (n) INCLUDE (word)",
        "ALTER TABLE t ADD EXCLUDE USING bsi (n WITH =)",
        "CLUSTER t USING t_bsi",
    ] {
        session.fails(NOT_SUPPORTED, sql);
    }
}
