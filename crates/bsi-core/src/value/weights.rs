//! Small integer weights for the lexemes of documents and queries, whose dot product ranks text.
//! The cosine measure uses six bits, as in section 7.2 of Rinfret, O'Neil and O'Neil, and BM25 uses
//! fixed point.

use std::iter::zip;

use super::{Entry, Error, Result, Value};

const MAX_WEIGHT: f64 = 63.0;

/// The length to which a document's vector is scaled, before its weights are rounded and capped.
///
/// Few lexemes make up nearly all of a vector's length, so a scale above 63 gains more in precision
/// than the cap loses. This is the greatest scale that still ranks a document of one lexeme above a
/// document of two.
const DOCUMENT_SCALE: f64 = 88.0;

/// BM25's weights are multiplied by these before rounding: one scale for documents, one for
/// queries.
const BM25_DOCUMENT_SCALE: f64 = 128.0;
const BM25_QUERY_SCALE: f64 = 32.0;

const MAX_K1: f64 = 1000.0;

/// The parameters of BM25.
#[derive(Debug, Clone, Copy)]
pub struct Bm25 {
    pub average_length: f64,
    /// How slowly a lexeme's weight levels off as it is repeated.
    pub k1: f64,
    /// How much a document's length counts against it.
    pub b: f64,
}

impl Bm25 {
    fn check(self) -> Result<()> {
        let problem = if !(self.average_length > 0.0 && self.average_length.is_finite()) {
            "average_length must be positive and finite".into()
        } else if !(0.0..=MAX_K1).contains(&self.k1) {
            format!("k1 must be between 0 and {MAX_K1}")
        } else if !(0.0..=1.0).contains(&self.b) {
            "b must be between 0 and 1".into()
        } else {
            return Ok(());
        };
        Err(Error::Argument(problem))
    }
}

/// The key of a lexeme in UTF-8. Stored weights depend on it, so it must never change.
pub fn lexeme_key(lexeme: &[u8]) -> i64 {
    xxhash_rust::xxh3::xxh3_64(lexeme) as i64
}

/// How often each lexeme occurs in a document or a query, by key ascending.
pub struct Frequencies(Vec<Entry>);

impl Frequencies {
    /// Takes the key and frequency of each lexeme. Lexemes that share a key count as one.
    pub fn new(mut lexemes: Vec<Entry>) -> Self {
        lexemes.sort_unstable();
        let by_key = lexemes.chunk_by(|a, b| a.0 == b.0);
        Self(by_key.map(|same| (same[0].0, same.iter().map(|entry| entry.1).sum())).collect())
    }

    pub fn keys(&self) -> Vec<i64> {
        self.0.iter().map(|entry| entry.0).collect()
    }

    fn logarithms(&self) -> impl Iterator<Item = (i64, f64)> {
        self.0.iter().map(|&(key, frequency)| (key, (frequency as f64 + 1.0).ln()))
    }

    /// A document's weights for the cosine measure: `ln(1 + frequency)` for each lexeme, divided by
    /// the length of the vector of all those weights.
    pub fn document_weights(&self) -> Result<Value<'static>> {
        let weights: Vec<_> = self.logarithms().collect();
        let length = weights.iter().map(|(_, weight)| weight * weight).sum::<f64>().sqrt();
        quantize(&weights, DOCUMENT_SCALE / length)
    }

    /// `ln(1 + frequency) * ln(1 + documents / holders)` for each lexeme, scaled to fill six bits.
    ///
    /// `holders` gives the number of documents that hold each key. A lexeme that none holds cannot
    /// add to a score, and is left out.
    pub fn query_weights(&self, documents: u64, holders: &[u64]) -> Result<Value<'static>> {
        assert_eq!(holders.len(), self.0.len());
        let rarity = |holders: u64| (documents.max(holders) as f64 / holders as f64 + 1.0).ln();
        let weights: Vec<_> = zip(self.logarithms(), holders)
            .filter(|(_, holders)| **holders > 0)
            .map(|((key, weight), &holders)| (key, weight * rarity(holders)))
            .collect();
        let greatest = weights.iter().map(|(_, weight)| *weight).fold(0.0, f64::max);
        quantize(&weights, MAX_WEIGHT / greatest)
    }

    /// BM25's factor for the frequency of each lexeme.
    pub fn bm25_document_weights(&self, parameters: Bm25) -> Result<Value<'static>> {
        parameters.check()?;
        let Bm25 { average_length, k1, b } = parameters;
        let length = self.0.iter().map(|entry| entry.1).sum::<i64>() as f64;
        let damping = k1 * (1.0 - b) + k1 * b * length / average_length;
        let weight = |frequency: f64| frequency * (k1 + 1.0) / (frequency + damping);
        let entry = |&(key, frequency): &Entry| {
            (key, round(weight(frequency as f64) * BM25_DOCUMENT_SCALE))
        };
        Value::from_entries(self.0.iter().map(entry).collect())
    }

    /// BM25's inverse document frequency of each lexeme, from the same counts as
    /// [`Frequencies::query_weights`].
    pub fn bm25_query_weights(&self, documents: u64, holders: &[u64]) -> Result<Value<'static>> {
        assert_eq!(holders.len(), self.0.len());
        let entry = |(&(key, _), &holders): (&Entry, &u64)| {
            let odds = (documents.saturating_sub(holders) as f64 + 0.5) / (holders as f64 + 0.5);
            (key, round(odds.ln_1p() * BM25_QUERY_SCALE))
        };
        Value::from_entries(zip(&self.0, holders).map(entry).collect())
    }
}

/// Rounds a weight, but never to 0, so that a lexeme that is present always counts.
fn round(weight: f64) -> i64 {
    weight.round().max(1.0) as i64
}

/// Rounds scaled weights to 1..=63.
fn quantize(weights: &[(i64, f64)], scale: f64) -> Result<Value<'static>> {
    let entry = |&(key, weight): &(i64, f64)| (key, round((weight * scale).min(MAX_WEIGHT)));
    Value::from_entries(weights.iter().map(entry).collect())
}
