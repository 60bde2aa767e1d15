//! Thresholds and aggregates over the census.

use anyhow::Result;

use crate::data::census::{self, COLUMNS};
use crate::plan::AGGREGATE;
use crate::race::{Agreement, Contender, QUERIES, Race};
use crate::server::{Server, literal};

const THRESHOLDS: [u32; QUERIES] = [16, 19, 22, 25, 28, 30];

/// What to select, the conditions, and any grouping. Each keeps 1 to 20% of the rows.
const AGGREGATES: [(&str, &str, &str); QUERIES] = [
    ("count(*)", "sex = 'Female' AND age BETWEEN 30 AND 45", ""),
    (
        "count(*)",
        "race = 'White' AND marital_status = 'Divorced' AND age > 40 AND weeks_worked >= 40",
        "",
    ),
    ("sum(weeks_worked)", "education = 'High school graduate' AND sex = 'Male' AND age < 50", ""),
    ("sum(hourly_wage)", "occupation IN ('Sales', 'Other service') AND weeks_worked > 26", ""),
    ("education, count(*)", "age >= 65 AND sex = 'Female'", "GROUP BY education"),
    (
        "marital_status, count(*), sum(weeks_worked)",
        "race = 'Black' AND age BETWEEN 18 AND 64 AND hourly_wage < 1000",
        "GROUP BY marital_status",
    ),
];

/// The queries for census50, or a table like it.
pub fn aggregates(table: &str) -> Vec<String> {
    let query =
        |(select, filter, group)| format!("SELECT {select} FROM {table} WHERE {filter} {group}");
    AGGREGATES.map(query).to_vec()
}

pub fn similar(server: &mut Server) -> Result<()> {
    census::load(server)?;
    let models =
        server.rows(&format!("SELECT * FROM census ORDER BY md5(ctid::text) LIMIT {QUERIES}"))?;
    let (mut matches, mut sums) = (Vec::new(), Vec::new());
    for (model, threshold) in models.iter().zip(THRESHOLDS) {
        let criteria = COLUMNS.iter().zip(model.split('|')).map(|(column, value)| {
            format!(
                "{} = {}",
                column.name,
                if column.is_text { literal(value) } else { value.into() }
            )
        });
        let criteria: Vec<String> = criteria.collect();
        let count = |score| format!("SELECT count(*) FROM census WHERE {score} >= {threshold}");
        matches.push(count(format!("bsi_matches({})", criteria.join(", "))));
        sums.push(count(format!("({})::int", criteria.join(")::int + ("))));
    }
    let field = [
        Contender::bsi(&census::bsi(), AGGREGATE, &matches),
        Contender::scan(&sums),
        Contender::duckdb(&sums),
        Contender::duckdb_with_enums(&sums),
    ];
    let race = Race { case: "similar", table: "census", agreement: Agreement::Sequence };
    let standings = race.run(server, &field)?;
    standings.require_over_best_peer(server, 50.0);
    standings.require(server, "bsi", "DuckDB", 10.0);
    standings.require(server, "bsi", "DuckDB, enums", 10.0);
    Ok(())
}

pub fn aggregate(server: &mut Server) -> Result<()> {
    census::load_fiftyfold(server)?;
    let queries = aggregates("census50");
    let field = [
        Contender::bsi(&census::eight_column_bsi("census50"), AGGREGATE, &queries),
        Contender::scan(&queries),
        Contender::peer("eight b-trees", &census::eight_btrees(), &queries),
        Contender::duckdb(&queries),
        Contender::duckdb_with_enums(&queries),
    ];
    let race = Race { case: "aggregate", table: "census50", agreement: Agreement::Multiset };
    let standings = race.run(server, &field)?;
    standings.require_over_best_peer(server, 50.0);
    standings.require(server, "bsi", "DuckDB", 5.0);
    standings.require(server, "bsi", "DuckDB, enums", 5.0);
    Ok(())
}
