//! A data directory that a release wrote, opened with the new library.

use super::kept::{exercise, fill, read};
use super::{Release, VERSION, for_each_release};
use crate::harness::route::AGGREGATE;
use crate::harness::{Database, catalogs, environment, items, server_of};

/// An index of format 1 declines what it cannot know, until it is rebuilt.
fn read_what_format_2_adds(database: &Database, format: i64) {
    let mut listener = database.listener();
    listener.session.run("SET bsi.explain_pushdown = on");
    let known = [
        "SELECT max(bsi_jaccard(tags, '{1,2}')), count(*) FROM items",
        "SELECT lexeme, count(*) FROM kept, unnest(doc) GROUP BY 1",
    ];
    let unknown = [
        "SELECT tag, count(*) FROM items, unnest(tags) tag GROUP BY 1",
        "SELECT sum(cardinality(tags)) FROM items",
        "SELECT count(*) FROM kept WHERE bsi_cosine(doc, '1 2') > 0.3",
    ];
    for sql in unknown {
        let notices = listener.notices(sql);
        assert_eq!(
            notices.iter().any(|notice| notice.contains("needs REINDEX")),
            format == 1,
            "{sql}"
        );
    }
    let session = &mut database.session();
    known.iter().for_each(|sql| session.agree_with_heap(AGGREGATE, sql));
    if format == 1 {
        let declined = AGGREGATE.showing(&[]).without(&["(BSI Aggregate)"]);
        unknown.iter().for_each(|sql| session.agree_with_heap(declined, sql));
        session.run("REINDEX INDEX items_bsi; REINDEX INDEX exact_bsi");
        assert_eq!(items::info(session, "format_version"), 2);
    }
    unknown.iter().for_each(|sql| session.agree_with_heap(AGGREGATE, sql));
}

#[test]
fn the_data_of_a_release_works_before_and_after_the_update() {
    for_each_release(open_the_data_of);
}

fn open_the_data_of(release: &Release) {
    let mut server = server_of(release.installation.clone()).start().unwrap();
    let used = Database::on(&server);
    let unused = Database::on(&server);
    let snapshot = fill(&used);
    server.stop().unwrap();
    server.switch_to(environment::installation());
    server.start().unwrap();

    let mut session = used.session();
    assert_eq!(session.row(VERSION), release.version);
    exercise(&mut session, &snapshot, 4000..5500);
    session.run("ALTER EXTENSION bsi UPDATE");
    assert_eq!(session.row(VERSION), env!("CARGO_PKG_VERSION"));
    exercise(&mut session, &snapshot, 6000..7500);
    session.run("SELECT bsi_compact(indexrelid) FROM pg_index WHERE indrelid = 'kept'::regclass");
    read(&mut used.session(), &snapshot);
    assert_eq!(items::info(&mut session, "format_version"), release.format());
    read_what_format_2_adds(&used, release.format());

    let new = catalogs::additions(&mut Database::on(&server).session());
    let mut session = unused.session();
    if release.version == "0.1.0" {
        assert!(catalogs::additions(&mut session) != new, "the comparison is blind to new objects");
    }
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
