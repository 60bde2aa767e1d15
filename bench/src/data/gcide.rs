//! The GNU Collaborative International Dictionary of English, from Debian's dict-gcide.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::{copy_into, derive_table, ensure_table};
use crate::index::Index;
use crate::server::{Server, literal};

const DICTIONARY: &str = "/usr/share/dictd/gcide";

/// Loads gcide, whose tsvectors are stripped, and gcide_full, whose tsvectors have positions.
pub fn load(server: &mut Server) -> Result<()> {
    ensure_table(server, "gcide_full", |server| {
        load_raw(server)?;
        server.execute(
            "CREATE TABLE gcide_full AS
                 SELECT id, headword, length, to_tsvector('english', entry) AS body FROM raw;
             ALTER TABLE gcide_full ADD PRIMARY KEY (id);
             DROP TABLE raw",
        )
    })?;
    derive_table(
        server,
        "gcide",
        "CREATE TABLE gcide AS
             SELECT id, headword, length, strip(body) AS body FROM gcide_full ORDER BY id;
         ALTER TABLE gcide ADD PRIMARY KEY (id)",
    )
}

/// Loads gcide_text, which also has each entry's text.
pub fn load_text(server: &mut Server) -> Result<()> {
    ensure_table(server, "gcide_text", |server| {
        load_raw(server)?;
        server.execute(
            "CREATE TABLE gcide_text AS SELECT id, entry, to_tsvector('english', entry) AS body FROM raw;
             ALTER TABLE gcide_text ADD PRIMARY KEY (id);
             DROP TABLE raw",
        )
    })
}

fn load_raw(server: &mut Server) -> Result<()> {
    let unzipped = Command::new("gzip").arg("-dc").arg(format!("{DICTIONARY}.dict.dz")).output()?;
    ensure!(unzipped.status.success(), "could not read {DICTIONARY}.dict.dz");
    let entries = entries()?;
    let kept = server.options.scaled(entries.len());
    server.execute("CREATE TABLE scratch.raw (id int, headword text, length int, entry text)")?;
    copy_into(server, "raw", |copy| {
        for (id, ((offset, length), headword)) in (1..).zip(entries).take(kept) {
            let entry = unzipped.stdout.get(offset..offset + length).context("bad offset")?;
            let entry = String::from_utf8_lossy(entry);
            copy.row(4)?.int(id).bytes(headword).int(length as i32).bytes(&*entry);
        }
        Ok(())
    })
}

/// The first headword of each entry, by the entry's offset and length.
fn entries() -> Result<BTreeMap<(usize, usize), String>> {
    let index = fs::read(format!("{DICTIONARY}.index")).context("dict-gcide is not installed")?;
    let mut entries = BTreeMap::new();
    for line in String::from_utf8_lossy(&index).lines() {
        if let [headword, offset, length] = line.split('\t').collect::<Vec<_>>()[..] {
            entries.entry((number(offset)?, number(length)?)).or_insert_with(|| headword.into());
        }
    }
    Ok(entries)
}

/// dictd writes numbers with the digits of base64.
fn number(digits: &str) -> Result<usize> {
    const DIGITS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    digits.chars().try_fold(0, |number, digit| {
        Ok(number * 64 + DIGITS.find(digit).context("bad number in the dictionary's index")?)
    })
}

/// An arbitrary but fixed choice of entries with 20 to 40 lexemes, as tsvector constants.
pub fn probes(server: &mut Server, table: &str, count: usize) -> Result<Vec<String>> {
    let bodies = server.rows(&format!(
        "SELECT body FROM {table} WHERE length(body) BETWEEN 20 AND 40
         ORDER BY md5(id::text) LIMIT {count}"
    ))?;
    Ok(bodies.iter().map(|body| format!("{}::tsvector", literal(body))).collect())
}

/// A tsquery constant for any lexeme of a tsvector constant.
pub fn any_lexeme_of(server: &mut Server, probe: &str) -> Result<String> {
    let query: String = server.value(&format!(
        "SELECT string_agg(array_to_tsvector(ARRAY[lexeme])::text, ' | ') FROM unnest({probe})"
    ))?;
    Ok(format!("{}::tsquery", literal(&query)))
}

/// Lexemes made of letters. `choice` is the rest of a query on `word` and `ndoc`, its row count.
pub fn words(server: &mut Server, choice: &str) -> Result<Vec<String>> {
    count_words(server)?;
    server.rows(&format!("SELECT word FROM gcide_words {choice}"))
}

fn count_words(server: &mut Server) -> Result<()> {
    derive_table(
        server,
        "gcide_words",
        "CREATE TABLE gcide_words AS
         SELECT word, ndoc FROM ts_stat('SELECT body FROM gcide') WHERE word ~ '^[a-z]+$';
         ALTER TABLE gcide_words ADD PRIMARY KEY (word)",
    )
}

pub const PHRASE_SIZES: [usize; 3] = [1, 3, 25];

/// Searches of `size` words, each taken from one entry. Every word is in ten entries or more, and is
/// its own stem, so that all engines read it alike.
pub fn phrases(server: &mut Server, size: usize, count: usize) -> Result<Vec<String>> {
    count_words(server)?;
    server.rows(&format!(
        "SELECT array_to_string(words[:{size}], ' ')
         FROM (SELECT id, body FROM gcide WHERE length(body) >= 40 ORDER BY md5(id::text) LIMIT 1000) e,
             LATERAL (SELECT array_agg(word ORDER BY md5(word || id)) AS words
                      FROM gcide_words WHERE word = ANY (tsvector_to_array(body)) AND ndoc >= 10
                          AND length(word) > 2 AND ts_lexize('english_stem', word) = ARRAY[word]) w
         WHERE cardinality(words) >= {size} LIMIT {count}"
    ))
}

/// A phrase as a query's tsvector.
pub fn vector(phrase: &str) -> String {
    format!("to_tsvector('english', {})", literal(phrase))
}

pub fn bsi() -> Index {
    Index::new("gcide", "bsi", "bsi (body, length)")
}

pub fn gin() -> Index {
    Index::new("gcide", "gin", "gin (body)")
}
