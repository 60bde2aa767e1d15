//! Every SQL example in the README and under `docs` runs, and prints what the page shows.

use crate::harness::{Database, pages, shared_server};

#[test]
fn every_example_runs_and_prints_what_is_shown() {
    let mut failures = Vec::new();
    for (page, mut examples) in pages::read_all() {
        examples.retain(|example| example.needs.is_none());
        let database = match page.as_str() {
            "README.md" => {
                assert!(!examples.is_empty(), "the README has no example");
                Database::bare("")
            }
            _ if examples.is_empty() => continue,
            _ => Database::new(),
        };
        // Only the sharding test points foreign servers at servers of our own.
        let connects =
            examples.iter().any(|example| example.sql.to_uppercase().contains("CREATE SERVER"));
        assert!(
            !connects,
            "{page} creates a server in an example not marked as needing postgres_fdw"
        );
        if let Err(failure) = pages::try_run(shared_server(), &database.name, &examples) {
            failures.push(format!("{page}, {failure}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn a_wrong_example_is_noticed() {
    let database = Database::bare("");
    let run = |sql: &str, output: &str| {
        let page = format!(
            "```sql\nSET app.n = 2;\n```\nText.\n```sql\n{sql}\n```\n\n```text\n{output}\n```\n"
        );
        pages::try_run(shared_server(), &database.name, &pages::examples(&page))
    };
    let sql = "SELECT 1; -- not shown\nSELECT current_setting('app.n')\n  AS n;\n-- the end";
    assert_eq!(run(sql, " n\n---\n 2\n(1 row)"), Ok(()));
    assert_eq!(run(sql, " n\n---\n 2"), Ok(()));
    assert!(run(sql, " n\n---\n 3").unwrap_err().starts_with("line 5"));
    assert!(run("SELECT 1 / 0;", "").unwrap_err().starts_with("line 5"));
}
