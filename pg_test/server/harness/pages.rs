//! The SQL examples of the manual's pages, and running them through psql.

use std::fs;
use std::path::Path;

use bsi_cluster::{Cluster, run};

const MARK: &str = "--- mark ---";

#[derive(Clone, Debug, PartialEq)]
pub struct Example {
    pub line: usize,
    pub sql: String,
    /// What psql prints for the last statement, if the page shows it.
    pub output: Option<String>,
    /// The extension that a comment before it names, for which a test sets up servers.
    pub needs: Option<String>,
}

impl Example {
    pub fn needs(&self, extension: &str) -> bool {
        self.needs.as_deref() == Some(extension)
    }
}

/// The README and the pages under `docs`, by name, each with its examples.
pub fn read_all() -> Vec<(String, Vec<Example>)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut names: Vec<String> = fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| format!("docs/{}", entry.unwrap().file_name().display()))
        .filter(|name| name.ends_with(".md"))
        .chain(["README.md".to_owned()])
        .collect();
    names.sort();
    let read = |name: &str| examples(&fs::read_to_string(root.join(name)).unwrap());
    names.into_iter().map(|name| (name.clone(), read(&name))).collect()
}

pub fn examples(page: &str) -> Vec<Example> {
    let mut examples: Vec<Example> = Vec::new();
    let mut lines = page.lines().zip(1..);
    // The last line that was not blank, or the opening fence of the block that it closed.
    let mut previous = "";
    while let Some((text, line)) = lines.next() {
        let opening = text.trim();
        if opening.starts_with("```") {
            let indent = text.len() - text.trim_start().len();
            let body: String = (&mut lines)
                .take_while(|(text, _)| text.trim() != "```")
                .map(|(text, _)| format!("{}\n", text.get(indent..).unwrap_or("")))
                .collect();
            if opening == "```sql" {
                let is = |name: &&str| previous == format!("<!-- needs: {name} -->");
                let needs = ["postgres_fdw", "citus"].into_iter().find(is).map(String::from);
                examples.push(Example { line, sql: body, output: None, needs });
            } else if opening == "```text" && previous == "```sql" {
                examples.last_mut().unwrap().output = Some(body);
            }
        }
        if !opening.is_empty() {
            previous = opening;
        }
    }
    examples
}

/// Splits after each line that ends a statement. Comments go with the statement that follows.
pub fn statements(sql: &str) -> Vec<String> {
    let code = |line: &str| line.split("--").next().unwrap().trim().to_owned();
    let mut statements = vec![String::new()];
    for line in sql.lines() {
        let statement = statements.last_mut().unwrap();
        statement.extend([line, "\n"]);
        if code(line).ends_with(';') && statement.matches("$$").count().is_multiple_of(2) {
            statements.push(String::new());
        }
    }
    statements.retain(|statement| statement.lines().any(|line| !code(line).is_empty()));
    statements
}

/// Runs the examples in one psql session, and describes the first that goes wrong.
pub fn try_run(server: &Cluster, database: &str, examples: &[Example]) -> Result<(), String> {
    let mut script = String::new();
    for example in examples {
        let mut statements = statements(&example.sql);
        let last = statements.pop().unwrap_or_default();
        let (line, earlier) = (example.line, statements.concat());
        script += &format!("\\warn line {line}\n{earlier}\\echo {MARK}\n{last};\n\\echo {MARK}\n");
    }
    let file = server.socket_dir().join(format!("{database}.sql"));
    fs::write(&file, script).unwrap();
    let mut psql = server.client_command("psql", database);
    psql.env("PGCLIENTENCODING", "UTF8").args(["-X", "-v", "ON_ERROR_STOP=1", "-f"]).arg(file);
    let printed = run(&mut psql).map_err(|error| {
        let error = error.to_string();
        error[error.rfind("\nline ").unwrap_or(0)..].trim().to_owned()
    })?;
    let separator = format!("{MARK}\n");
    for (example, printed) in examples.iter().zip(printed.split(&separator).skip(1).step_by(2)) {
        if example.output.as_ref().is_some_and(|shown| !shows(shown, printed)) {
            return Err(format!("line {}: psql printed\n{printed}", example.line));
        }
    }
    Ok(())
}

/// A page may leave out trailing blanks and the count of rows.
fn shows(shown: &str, printed: &str) -> bool {
    let [shown, printed] =
        [shown, printed].map(|text| text.trim_end().lines().map(str::trim_end).collect::<Vec<_>>());
    let is_count = |line: &str| line.ends_with(" rows)") || line == "(1 row)";
    shown == printed
        || printed.split_last().is_some_and(|(last, rest)| is_count(last) && shown == rest)
}
