//! Six-bit weights for the cosine measure: section 7.2 of Rinfret, O'Neil and O'Neil.

use std::iter::zip;

use super::{Entry, Result, Value};

const MAX_WEIGHT: f64 = 63.0;

/// The length of a document's vector, before its weights are rounded and capped.
///
/// Few weights come near 1, so a scale above 63 gains more in precision than the cap loses. This is
/// the greatest that still ranks a document of one lexeme above a document of two.
const DOCUMENT_SCALE: f64 = 88.0;

/// The key of a lexeme in UTF-8. Stored weights depend on it, so it must never change.
pub fn lexeme_key(lexeme: &[u8]) -> i64 {
    xxhash_rust::xxh3::xxh3_64(lexeme) as i64
}

/// How often each lexeme occurs in a document or a query, by key ascending.
pub struct Frequencies(Vec<Entry>);

impl Frequencies {
    /// From the key and frequency of each lexeme. Lexemes that share a key count as one.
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

    /// `ln(1 + frequency)` for each lexeme, over the length of the vector of them all.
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
}

/// Rounds scaled weights to 1..=63: a lexeme that is there always counts for something.
fn quantize(weights: &[(i64, f64)], scale: f64) -> Result<Value<'static>> {
    let round = |weight: f64| (weight * scale).round().clamp(1.0, MAX_WEIGHT) as i64;
    Value::from_entries(weights.iter().map(|&(key, weight)| (key, round(weight))).collect())
}
