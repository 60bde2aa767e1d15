//! Rankings beside Tantivy, which runs in this process and so has no SQL and no round trip to pay for.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tantivy::collector::TopDocs;
use tantivy::indexer::NoMergePolicy;
use tantivy::query::{Bm25StatisticsProvider, BooleanQuery, ConstScoreQuery, Query, TermQuery};
use tantivy::schema::{FAST, Field, IndexRecordOption, Schema, TextFieldIndexing, TextOptions};
use tantivy::{Index, IndexWriter, Searcher, TantivyDocument, Term};

use super::ranking::{Ties, docs_by_bsi};
use crate::data::docs;
use crate::race::{Agreement, Race, TIME_BOX, repeat};
use crate::report::{Bar, Value};
use crate::server::{Rows, Server};

pub fn tantivy(server: &mut Server) -> Result<()> {
    for rows in [docs::ROWS, 10 * docs::ROWS].map(|rows| server.options.scaled(rows)) {
        let table = &format!("docs_{rows}");
        docs::load_scratch(server, "UNLOGGED TABLE", table, rows)?;
        let library = server.options.peers.then(|| Library::of_docs(rows)).transpose()?;
        for size in [10, 40] {
            let case = &format!("topk{size}, {rows} rows");
            let bsi = [docs_by_bsi(table, size, Ties::Arbitrary)];
            let race = Race { case, table, agreement: Agreement::Scores };
            let ours = race.run(server, &bsi)?.time_of("bsi");
            if let Some(library) = &library {
                let answers = bsi[0].queries.iter().map(|query| server.rows(query));
                let answers = answers.collect::<Result<Vec<_>>>()?;
                let theirs = time_both_ways(server, case, library, size, &answers)?;
                let gain = ours.map(|ours| theirs.div_duration_f64(ours));
                let what = format!("{case}: speed of bsi over Tantivy");
                server.report.bars.push(Bar::at_least(&what, Value::Ratio, gain, 5.0));
            }
        }
    }
    Ok(())
}

/// Returns the better time.
fn time_both_ways(
    server: &mut Server,
    case: &str,
    library: &Library,
    size: usize,
    answers: &[Rows],
) -> Result<Duration> {
    let mut best = Duration::MAX;
    for (name, prunes) in [("Tantivy, WAND", true), ("Tantivy, constant scores", false)] {
        let queries = docs::query_terms(size);
        let laps = repeat(&queries, TIME_BOX, |terms| library.top_ten(terms, prunes))?;
        let (times, found): (Vec<Duration>, Vec<Rows>) = laps.into_iter().unzip();
        let agrees = found.iter().zip(answers).all(|(a, b)| Agreement::Scores.holds(a, b));
        ensure!(agrees, "{case}: {name} disagrees with bsi");
        best = best.min(server.report.record_times(case, name, &times));
    }
    Ok(best)
}

/// The documents, in memory and merged into one segment.
struct Library {
    searcher: Searcher,
    terms: Field,
}

impl Library {
    fn of_docs(rows: usize) -> Result<Self> {
        let indexing = TextFieldIndexing::default()
            .set_tokenizer("raw")
            .set_index_option(IndexRecordOption::WithFreqs);
        let mut schema = Schema::builder();
        let id = schema.add_i64_field("id", FAST);
        let terms =
            schema.add_text_field("terms", TextOptions::default().set_indexing_options(indexing));
        let index = Index::create_in_ram(schema.build());

        let mut writer: IndexWriter = index.writer(1 << 30)?;
        writer.set_merge_policy(Box::new(NoMergePolicy));
        let names: Vec<String> = (0..docs::TERMS).map(|term| term.to_string()).collect();
        for (number, held) in docs::documents().take(rows) {
            let mut document = TantivyDocument::new();
            document.add_i64(id, number.into());
            held.iter().for_each(|&term| document.add_text(terms, &names[term as usize]));
            writer.add_document(document)?;
        }
        writer.commit()?;
        writer.merge(&index.searchable_segment_ids()?).wait()?;
        writer.wait_merging_threads()?;
        Ok(Self { searcher: index.reader()?.searcher(), terms })
    }

    /// Only BM25 lets Tantivy skip blocks of rows, so it `prunes` under statistics that turn BM25 into
    /// a multiple of the overlap.
    fn top_ten(&self, terms: &[i32], prunes: bool) -> Result<(Duration, Rows)> {
        let start = Instant::now();
        let clause = |term: &i32| -> Box<dyn Query> {
            let term = Term::from_field_text(self.terms, &term.to_string());
            if prunes {
                return Box::new(TermQuery::new(term, IndexRecordOption::WithFreqs));
            }
            let query = TermQuery::new(term, IndexRecordOption::Basic);
            Box::new(ConstScoreQuery::new(Box::new(query), EqualTerms::score()))
        };
        let query = BooleanQuery::union(terms.iter().map(clause).collect());
        let best = TopDocs::with_limit(10).order_by_score();
        let best = self.searcher.search_with_statistics_provider(&query, &best, &EqualTerms)?;
        let ids = self.searcher.segment_reader(0).fast_fields().i64("id")?;
        let rows = best.into_iter().map(|(score, address)| {
            let id = ids.first(address.doc_id).context("a document has no id")?;
            Ok(format!("{}|{id}", (score / EqualTerms::score()).round()))
        });
        let rows = rows.collect::<Result<Rows>>()?;
        Ok((start.elapsed(), rows))
    }
}

/// Every term is in one of two documents, and they are so long that no real length matters.
struct EqualTerms;

impl EqualTerms {
    /// What BM25, with k1 = 1.2 and b = 0.75, then gives for each term.
    fn score() -> f32 {
        std::f32::consts::LN_2 * 2.2 / (1.0 + 1.2 * 0.25)
    }
}

impl Bm25StatisticsProvider for EqualTerms {
    fn total_num_tokens(&self, _: Field) -> tantivy::Result<u64> {
        Ok(u64::MAX)
    }

    fn total_num_docs(&self) -> tantivy::Result<u64> {
        Ok(2)
    }

    fn doc_freq(&self, _: &Term) -> tantivy::Result<u64> {
        Ok(1)
    }
}
