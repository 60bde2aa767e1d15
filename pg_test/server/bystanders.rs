//! Loading the library changes nothing for a query that has no bsi index.

use crate::harness::Database;

#[test]
fn queries_with_no_columns_or_no_tables_are_left_alone() {
    let database = Database::new();
    let mut session = database.session();
    session.run(
        "LOAD 'bsi'; CREATE TABLE bare (); INSERT INTO bare SELECT FROM generate_series(1, 4);
         CREATE TABLE keyed (id integer PRIMARY KEY); INSERT INTO keyed VALUES (1), (2), (3)",
    );
    for (query, rows) in [
        ("TABLE bare UNION TABLE bare", 1),
        ("TABLE bare UNION ALL SELECT FROM keyed", 7),
        ("TABLE bare INTERSECT ALL SELECT FROM keyed", 3),
        ("TABLE bare EXCEPT ALL SELECT FROM keyed WHERE id > 1", 2),
        ("SELECT FROM keyed EXCEPT SELECT", 0),
        ("SELECT INTERSECT SELECT", 1),
        ("(SELECT UNION ALL SELECT) EXCEPT ALL SELECT", 1),
        ("SELECT FROM keyed GROUP BY ()", 1),
        ("SELECT FROM bare GROUP BY GROUPING SETS ((), ())", 2),
        ("VALUES (1), (1) EXCEPT ALL SELECT id FROM keyed", 1),
    ] {
        assert_eq!(session.rows(query).len(), rows, "{query}");
        assert_eq!(session.row(&format!("SELECT count(*) FROM ({query}) s")), rows.to_string());
    }
}
