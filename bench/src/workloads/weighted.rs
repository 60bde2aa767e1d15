//! Ranking with small integer weights, by cosine (Rinfret et al., section 7.2) and by BM25: its speed
//! and its quality.

use std::collections::HashMap;

use anyhow::Result;
use postgres::Row;

use crate::data::gcide;
use crate::index::Index;
use crate::plan::{self, TOP_K};
use crate::race::{Agreement, Contender, QUERIES, Race, as_contender};
use crate::report::{Bar, Value};
use crate::server::Server;

/// A tsvector's lexemes and how often each occurs.
const FREQUENCIES: &str = "SELECT array_agg(lexeme), array_agg(cardinality(positions))";

/// An index of a table's weights, and the queries that go with it.
pub struct Weighting {
    pub index: Index,
    /// The indexed expression.
    document: String,
    /// The function that weighs a query.
    function: &'static str,
}

impl Weighting {
    fn new(table: &str, name: &str, document: String, function: &'static str) -> Self {
        Self { index: Index::new(table, name, &format!("bsi ({document})")), document, function }
    }

    fn cosine() -> Self {
        Self::new("gcide_full", "bsi", "bsi_weights(body)".into(), "bsi_query_weights")
    }

    pub fn bm25(server: &mut Server, table: &str) -> Result<Self> {
        let average: f64 = server.value(&format!(
            "SELECT sum(cardinality(positions))::float8 / (SELECT count(*) FROM {table})
             FROM {table}, unnest(body)"
        ))?;
        let document = format!("bsi_bm25_weights(body, {average})");
        Ok(Self::new(table, "bm25_bsi", document, "bsi_bm25_query_weights"))
    }

    /// The same with the weights in a column, as the recipes have them.
    pub fn stored(self, server: &mut Server) -> Result<Self> {
        let Self { document, index: Index { table, .. }, function } = self;
        server.execute(&format!(
            "ALTER TABLE {table} ADD IF NOT EXISTS weights bsi GENERATED ALWAYS AS ({document}) STORED"
        ))?;
        server.execute(&format!("VACUUM (FREEZE, ANALYZE) {table}"))?;
        Ok(Self::new(&table, "bm25_bsi", "weights".into(), function))
    }

    pub fn top_ten(&self, probe: &str) -> String {
        self.top_ten_by(&self.weights(probe))
    }

    pub fn oracle(&self, probes: &[String]) -> Contender {
        // The subquery keeps the weights from being computed again for each row.
        let query = |probe: &String| self.top_ten_by(&format!("(SELECT {})", self.weights(probe)));
        Contender::oracle(&probes.iter().map(query).collect::<Vec<_>>())
            .seeing(&self.index)
            .after("SET LOCAL bsi.enable_pushdown = off")
    }

    fn weights(&self, probe: &str) -> String {
        format!("{}('{}', {probe})", self.function, self.index.name)
    }

    fn top_ten_by(&self, weights: &str) -> String {
        let Self { document, index: Index { table, .. }, .. } = self;
        format!("SELECT bsi_dot({document}, {weights}), id FROM {table} ORDER BY 1 DESC LIMIT 10")
    }
}

pub fn weighted(server: &mut Server) -> Result<()> {
    gcide::load(server)?;
    let cosine = Weighting::cosine();
    let probes = gcide::probes(server, "gcide_full", QUERIES)?;
    let bsi: Vec<_> = probes.iter().map(|probe| cosine.top_ten(probe)).collect();
    let mut gin = Vec::new();
    for probe in &probes {
        let any = gcide::any_lexeme_of(server, probe)?;
        gin.push(format!(
            "SELECT ts_rank(body, {any}), id FROM gcide_full WHERE body @@ {any} ORDER BY 1 DESC LIMIT 10"
        ));
    }
    let gin_index = Index::new("gcide_full", "gin", "gin (body)");
    let field = [
        Contender::bsi(&cosine.index, TOP_K, &bsi),
        cosine.oracle(&probes),
        Contender::peer("GIN with ts_rank", &[gin_index], &gin).incomparable(),
    ];
    let race = Race { case: "weighted", table: "gcide_full", agreement: Agreement::Scores };
    race.run(server, &field)?.require_over_best_peer(server, 20.0);
    Ok(())
}

pub fn cosine(server: &mut Server) -> Result<()> {
    gcide::load(server)?;
    let corpus = Corpus::of_gcide(server)?;
    let norm = |counts: &Vec<f64>| counts.iter().map(|f| f.ln_1p().powi(2)).sum::<f64>().sqrt();
    let norms: Vec<f64> = corpus.counts.iter().map(norm).collect();
    // The paper's formula 7.1.
    let exact = |hit: Hit| {
        hit.in_query.ln_1p() * (corpus.rows() / hit.rows).ln_1p() * hit.in_row.ln_1p()
            / norms[hit.id]
    };
    let probes = gcide::probes(server, "gcide_full", 100)?;
    let scores = |terms: &Terms| corpus.scores(terms, exact);
    share_found(server, "cosine, 20 to 40 words", &Weighting::cosine(), &probes, scores).map(drop)
}

pub fn bm25(server: &mut Server) -> Result<()> {
    const K1: f64 = 1.2;
    const B: f64 = 0.75;
    gcide::load(server)?;
    let corpus = Corpus::of_gcide(server)?;
    let lengths: Vec<f64> = corpus.counts.iter().map(|counts| counts.iter().sum()).collect();
    let average = lengths.iter().sum::<f64>() / corpus.rows();
    let exact = |hit: Hit| {
        let rarity = ((corpus.rows() - hit.rows + 0.5) / (hit.rows + 0.5)).ln_1p();
        let damping = K1 * (1.0 - B + B * lengths[hit.id] / average);
        rarity * hit.in_row * (K1 + 1.0) / (hit.in_row + damping)
    };
    let bm25 = Weighting::bm25(server, "gcide_full")?;
    for size in gcide::PHRASE_SIZES {
        let case = format!("BM25, {size}-word queries");
        let phrases = gcide::phrases(server, size, 100)?;
        let probes: Vec<_> = phrases.iter().map(|phrase| gcide::vector(phrase)).collect();
        let scores = |terms: &Terms| corpus.scores(terms, exact);
        let share = share_found(server, &case, &bm25, &probes, scores)?;
        let what = format!("{case}: share of the exact top 10");
        server.report.bars.push(Bar::at_least(&what, Value::Share, Some(share), 0.95));
    }
    Ok(())
}

/// The mean share of the exact top 10 that the index finds. A row that ties with the tenth counts.
fn share_found(
    server: &mut Server,
    case: &str,
    weighting: &Weighting,
    probes: &[String],
    exact_scores: impl Fn(&Terms) -> Vec<f64>,
) -> Result<f64> {
    let shares = as_contender(server, &Contender::bsi(&weighting.index, TOP_K, &[]), |server| {
        let share = |probe: &String| {
            let row = server.db.query_one(&format!("{FREQUENCIES} FROM unnest({probe})"), &[])?;
            let scores = exact_scores(&terms(&row));
            let tenth = *scores.clone().select_nth_unstable_by(9, |a, b| b.total_cmp(a)).1;

            let query = weighting.top_ten(probe);
            plan::expect(server, &query, &[TOP_K.into()])?;
            let ids = server.db.query(&query, &[])?.into_iter().map(|row| row.get::<_, i32>(1));
            Ok(ids.filter(|&id| scores[id as usize] >= tenth - 1e-9).count() as f64 / 10.0)
        };
        probes.iter().map(share).collect::<Result<Vec<f64>>>()
    })?;
    let mean = shares.iter().sum::<f64>() / shares.len() as f64;
    let figures = [
        ("Queries", Value::Count(shares.len() as f64)),
        ("Mean share found", Value::Share(mean)),
        ("Lowest share", Value::Share(shares.iter().copied().fold(1.0, f64::min))),
    ];
    server.report.record(case, "integer weights", figures);
    Ok(mean)
}

/// Lexemes, and how often each occurs.
type Terms = Vec<(String, f64)>;

/// Reads a row that starts with `FREQUENCIES`.
fn terms(row: &Row) -> Terms {
    let lexemes = row.get::<_, Option<Vec<String>>>(0).unwrap_or_default();
    let counts = row.get::<_, Option<Vec<i32>>>(1).unwrap_or_default();
    lexemes.into_iter().zip(counts.into_iter().map(f64::from)).collect()
}

/// A lexeme that a query and a row share.
struct Hit {
    id: usize,
    in_row: f64,
    in_query: f64,
    /// How many rows have it.
    rows: f64,
}

/// The dictionary, for scoring in floating point.
struct Corpus {
    /// For each lexeme, the ids that have it and how often.
    postings: HashMap<String, Vec<(usize, f64)>>,
    /// For each id, how often each of its lexemes occurs. Ids count from 1.
    counts: Vec<Vec<f64>>,
}

impl Corpus {
    fn of_gcide(server: &mut Server) -> Result<Self> {
        let sql = format!(
            "SELECT f.* FROM gcide_full, LATERAL ({FREQUENCIES} FROM unnest(body)) f ORDER BY id"
        );
        let mut corpus = Self { postings: HashMap::new(), counts: vec![Vec::new()] };
        for (id, row) in (1..).zip(server.db.query(&sql, &[])?) {
            let terms = terms(&row);
            corpus.counts.push(terms.iter().map(|(_, count)| *count).collect());
            for (lexeme, count) in terms {
                corpus.postings.entry(lexeme).or_default().push((id, count));
            }
        }
        Ok(corpus)
    }

    fn rows(&self) -> f64 {
        (self.counts.len() - 1) as f64
    }

    /// Each row's score, by id.
    fn scores(&self, query: &Terms, score: impl Fn(Hit) -> f64) -> Vec<f64> {
        let mut scores = vec![0.0; self.counts.len()];
        for &(ref lexeme, in_query) in query {
            let postings = &self.postings[lexeme];
            for &(id, in_row) in postings {
                scores[id] += score(Hit { id, in_row, in_query, rows: postings.len() as f64 });
            }
        }
        scores
    }
}
