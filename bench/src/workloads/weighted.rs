//! Cosine ranking with weights of six bits (Rinfret et al., section 7.2): its speed and its quality.

use std::collections::HashMap;

use anyhow::Result;

use crate::data::gcide;
use crate::index::Index;
use crate::plan::{self, TOP_K};
use crate::race::{Agreement, Contender, QUERIES, Race, as_contender};
use crate::report::Value;
use crate::server::Server;

/// A tsvector's lexemes and how often each occurs.
const FREQUENCIES: &str = "SELECT array_agg(lexeme), array_agg(cardinality(positions))";

fn index() -> Index {
    Index::new("gcide_full", "bsi", "bsi (bsi_weights(body))")
}

fn query_weights(probe: &str) -> String {
    format!("bsi_query_weights('{}', {probe})", index().name)
}

fn top_ten(weights: &str) -> String {
    format!(
        "SELECT bsi_dot(bsi_weights(body), {weights}), id FROM gcide_full ORDER BY 1 DESC LIMIT 10"
    )
}

pub fn weighted(server: &mut Server) -> Result<()> {
    gcide::load(server)?;
    let (mut bsi, mut plain, mut gin) = (vec![], vec![], vec![]);
    for probe in gcide::probes(server, "gcide_full", QUERIES)? {
        let (weights, any) = (query_weights(&probe), gcide::any_lexeme_of(server, &probe)?);
        bsi.push(top_ten(&weights));
        // Or else they would be computed again for each row.
        plain.push(top_ten(&format!("(SELECT {weights})")));
        gin.push(format!(
            "SELECT ts_rank(body, {any}), id FROM gcide_full WHERE body @@ {any} ORDER BY 1 DESC LIMIT 10"
        ));
    }
    let gin_index = Index::new("gcide_full", "gin", "gin (body)");
    let field = [
        Contender::bsi(&index(), TOP_K, &bsi),
        Contender::oracle(&plain).seeing(&index()).after("SET LOCAL bsi.enable_pushdown = off"),
        Contender::peer("GIN with ts_rank", &[gin_index], &gin).incomparable(),
    ];
    let race = Race { case: "weighted", table: "gcide_full", agreement: Agreement::Scores };
    race.run(server, &field)?.require_over_best_peer(server, 20.0);
    Ok(())
}

/// The share of the exact top 10 that the index finds. A row that ties with the tenth counts.
pub fn cosine(server: &mut Server) -> Result<()> {
    gcide::load(server)?;
    let probes = gcide::probes(server, "gcide_full", 100)?;
    let exact = ExactCosine::of_gcide(server)?;
    let shares = as_contender(server, &Contender::bsi(&index(), TOP_K, &[]), |server| {
        let share_found = |probe: &String| {
            let row = server.db.query_one(&format!("{FREQUENCIES} FROM unnest({probe})"), &[])?;
            let scores = exact.scores(&row.get::<_, Vec<String>>(0), &row.get::<_, Vec<i32>>(1));
            let tenth = *scores.clone().select_nth_unstable_by(9, |a, b| b.total_cmp(a)).1;

            let query = top_ten(&query_weights(probe));
            plan::expect(server, &query, &[TOP_K.into()])?;
            let ids = server.db.query(&query, &[])?.into_iter().map(|row| row.get::<_, i32>(1));
            Ok(ids.filter(|&id| scores[id as usize] >= tenth - 1e-9).count() as f64 / 10.0)
        };
        probes.iter().map(share_found).collect::<Result<Vec<f64>>>()
    })?;
    let figures = [
        ("Queries", Value::Count(shares.len() as f64)),
        ("Mean share found", Value::Share(shares.iter().sum::<f64>() / shares.len() as f64)),
        ("Lowest share", Value::Share(shares.iter().copied().fold(1.0, f64::min))),
    ];
    server.report.record("exact top 10", "6-bit weights", figures);
    Ok(())
}

/// The paper's formula 7.1 in floating point.
struct ExactCosine {
    /// For each lexeme, the ids that have it and its normalized weight in each.
    postings: HashMap<String, Vec<(usize, f64)>>,
    rows: usize,
}

impl ExactCosine {
    fn of_gcide(server: &mut Server) -> Result<Self> {
        let sql =
            format!("SELECT id, f.* FROM gcide_full, LATERAL ({FREQUENCIES} FROM unnest(body)) f");
        let rows = server.db.query(&sql, &[])?;
        let mut postings: HashMap<String, Vec<_>> = HashMap::new();
        for row in &rows {
            let id = row.get::<_, i32>(0) as usize;
            let lexemes = row.get::<_, Option<Vec<String>>>(1).unwrap_or_default();
            let counts = row.get::<_, Option<Vec<i32>>>(2).unwrap_or_default();
            let weights: Vec<f64> =
                counts.into_iter().map(|count| f64::from(count).ln_1p()).collect();
            let norm = weights.iter().map(|weight| weight * weight).sum::<f64>().sqrt();
            for (lexeme, weight) in lexemes.into_iter().zip(weights) {
                postings.entry(lexeme).or_default().push((id, weight / norm));
            }
        }
        Ok(Self { postings, rows: rows.len() })
    }

    /// Each row's score, by id. Ids count from 1.
    fn scores(&self, lexemes: &[String], counts: &[i32]) -> Vec<f64> {
        let mut scores = vec![0.0; self.rows + 1];
        for (lexeme, &count) in lexemes.iter().zip(counts) {
            let postings = &self.postings[lexeme];
            let rarity = (self.rows as f64 / postings.len() as f64).ln_1p();
            for &(id, weight) in postings {
                scores[id] += f64::from(count).ln_1p() * rarity * weight;
            }
        }
        scores
    }
}
