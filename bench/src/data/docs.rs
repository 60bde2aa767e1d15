//! Generated documents of about 40 out of 10,000 terms, with the 70-30 skew of Rinfret et al.

use std::collections::BTreeSet;

use anyhow::Result;
use fastrand::Rng;
use postgres::types::Type;

use super::{copy_into, ensure_table};
use crate::index::Index;
use crate::race::QUERIES;
use crate::server::Server;

pub const ROWS: usize = 1_000_000;
pub const TERMS: i32 = 10_000;
const SKEW: f64 = 3.376;

fn draw(rng: &mut Rng, skew: f64) -> i32 {
    (f64::from(TERMS) * rng.f64().powf(skew)) as i32
}

fn draw_distinct(rng: &mut Rng, skew: f64, size: usize) -> Vec<i32> {
    let mut terms = BTreeSet::new();
    while terms.len() < size {
        terms.insert(draw(rng, skew));
    }
    terms.into_iter().collect()
}

/// The same endless sequence each time.
pub fn documents() -> impl Iterator<Item = (i32, Vec<i32>)> {
    let mut rng = Rng::with_seed(1);
    (1..).map(move |id| {
        let mut terms: Vec<i32> = (0..43).map(|_| draw(&mut rng, SKEW)).collect();
        terms.sort_unstable();
        terms.dedup();
        (id, terms)
    })
}

/// Sets of `size` distinct terms, each of which is in about 1% of the rows.
pub fn query_terms(size: usize) -> Vec<Vec<i32>> {
    let mut rng = Rng::with_seed(2);
    (0..QUERIES).map(|_| draw_distinct(&mut rng, 1.5, size)).collect()
}

pub fn array(terms: &[i32]) -> String {
    let terms: Vec<String> = terms.iter().map(i32::to_string).collect();
    format!("'{{{}}}'::int[]", terms.join(","))
}

pub fn load(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(ROWS);
    ensure_table(server, "docs", |server| {
        fill(server, "TABLE", "docs", rows)?;
        server.execute("ALTER TABLE docs ADD PRIMARY KEY (id)")
    })
}

/// Loads the first `rows` documents into the schema `scratch`. `kind` is TABLE or UNLOGGED TABLE.
pub fn load_scratch(server: &mut Server, kind: &str, table: &str, rows: usize) -> Result<()> {
    let table = format!("scratch.{table}");
    ensure_table(server, &table, |server| fill(server, kind, &table, rows))
}

/// Loads documents of exactly 50 terms into the schema `scratch`.
pub fn load_long_ones(server: &mut Server, table: &str) -> Result<()> {
    let table = format!("scratch.{table}");
    let rows = server.options.scaled(ROWS / 10) as i32;
    let mut rng = Rng::with_seed(11);
    ensure_table(server, &table, |server| {
        server.execute(&format!("CREATE TABLE {table} (id int PRIMARY KEY, terms int[])"))?;
        copy_into(server, &table, |copy| {
            for id in 1..=rows {
                let terms = draw_distinct(&mut rng, SKEW, 50).into_iter();
                copy.row(2)?.int(id).array(&Type::INT4, terms.map(i32::to_be_bytes));
            }
            Ok(())
        })
    })
}

fn fill(server: &mut Server, kind: &str, table: &str, rows: usize) -> Result<()> {
    server.execute(&format!("CREATE {kind} {table} (id int NOT NULL, terms int[] NOT NULL)"))?;
    copy_into(server, table, |copy| {
        for (id, terms) in documents().take(rows) {
            copy.row(2)?.int(id).array(&Type::INT4, terms.iter().map(|term| term.to_be_bytes()));
        }
        Ok(())
    })
}

/// Loads docs_terms, which has a row for each term of each document, in the order of its index.
pub fn load_side_table(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(ROWS);
    ensure_table(server, "docs_terms", |server| {
        let mut postings = vec![Vec::new(); TERMS as usize];
        for (id, terms) in documents().take(rows) {
            terms.iter().for_each(|&term| postings[term as usize].push(id));
        }
        server.execute("CREATE UNLOGGED TABLE docs_terms (term int NOT NULL, id int NOT NULL)")?;
        copy_into(server, "docs_terms", |copy| {
            for (term, ids) in (0..).zip(postings) {
                for id in ids {
                    copy.row(2)?.int(term).int(id);
                }
            }
            Ok(())
        })
    })
}

pub fn bsi(table: &str) -> Index {
    Index::new(table, "bsi", "bsi (terms)")
}

pub fn bsi_with_id() -> Index {
    Index::new("docs", "id_bsi", "bsi (terms, id)")
}

pub fn gin(table: &str) -> Index {
    Index::new(table, "gin", "gin (terms)")
}

pub fn rum(table: &str) -> Index {
    Index::new(table, "rum", "rum (terms)")
}

pub fn side_index() -> Index {
    Index::new("docs_terms", "btree", "btree (term, id)")
}
