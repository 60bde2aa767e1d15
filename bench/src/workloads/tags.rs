//! Facets, similarity and jsonb over tags, and fuzzy search over trigrams.

use anyhow::Result;

use super::footprint;
use crate::data::{gcide, items};
use crate::index::Index;
use crate::race::suite::{Suite, Times, geometric_mean, parse};
use crate::race::{Agreement, Contender, QUERIES, Race, Role};
use crate::report::{Bar, Value};
use crate::server::{Server, literal};

pub fn tags(server: &mut Server) -> Result<()> {
    items::load(server)?;
    let mut suite = Suite {
        name: "tags",
        tables: &["items", "coded_items"],
        btrees: Vec::new(),
        bsi: vec![
            items::bsi(),
            Index::new("items", "document_bsi", "bsi (attrs, brand, price)"),
            Index::new("coded_items", "bsi", "bsi (price, codes, words)"),
        ],
        queries: parse(include_str!("../../queries/tags.sql")),
        agreement: Agreement::Multiset,
        parallel: true,
        duckdb: false,
        floor: 10.0,
    };
    let mean = geometric_mean(&suite.run(server)?, Times::over_plain);
    suite.require(server, "geometric mean over plain", mean, 25.0);
    Ok(())
}

pub fn jsonb(server: &mut Server) -> Result<()> {
    items::load(server)?;
    let index =
        |method| [Index::new("items", &format!("attrs_{method}"), &format!("{method} (attrs)"))];
    let bsi = footprint::record(server, "attrs of items", "bsi", &index("bsi"))?;
    if server.options.peers {
        let gin = footprint::record(server, "attrs of items", "GIN", &index("gin"))?;
        let size = Some(bsi.bytes / gin.bytes);
        server.report.bars.push(Bar::at_most("jsonb: size against GIN", Value::Ratio, size, 1.0));
    }
    Ok(())
}

pub fn fuzzy(server: &mut Server) -> Result<()> {
    gcide::load(server)?;
    let misspelt = server.rows(&format!(
        "SELECT overlay(headword PLACING 'e' FROM 4) FROM gcide
         WHERE length(headword) BETWEEN 7 AND 14 ORDER BY md5(id::text) LIMIT {QUERIES}"
    ))?;
    let top_ten = |score: &str, order: &str| -> Vec<String> {
        let query = format!("SELECT {score}, headword FROM gcide ORDER BY 1 {order} LIMIT 10");
        misspelt.iter().map(|word| query.replace("$1", &literal(word))).collect()
    };
    let ours = top_ten("bsi_jaccard(bsi_qgrams(headword), bsi_qgrams($1))", "DESC");
    let theirs = top_ten("headword <-> $1", "ASC");
    let gist = |bytes: u32| {
        let definition = format!("gist (headword gist_trgm_ops (siglen = {bytes}))");
        let index = Index::new("gcide", &format!("trigrams{bytes}"), &definition);
        // pg_trgm folds case and splits words, so its scores differ.
        Contender::peer(&format!("pg_trgm GiST, siglen {bytes}"), &[index], &theirs).incomparable()
    };
    let index = Index::new("gcide", "qgrams_bsi", "bsi (bsi_qgrams(headword))");
    let bsi = Contender::new(Role::Bsi, "bsi", &ours).seeing(&index);
    let field = [bsi, Contender::oracle(&ours), gist(12), gist(256)];
    let race = Race { case: "fuzzy", table: "gcide", agreement: Agreement::Scores };
    race.run(server, &field)?.require_over_best_peer(server, 10.0);
    Ok(())
}
