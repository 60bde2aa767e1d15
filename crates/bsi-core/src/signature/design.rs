//! Choosing the bands of a signature, from a model of what a query that matches no row costs on a
//! sample of rows.
//!
//! The textbook optimum, half of the bits set, holds only if all rows have equally many terms. Long
//! rows fill their signatures and make most of the false candidates, so the model treats each
//! length of row separately.

use std::iter::zip;

use super::{MAX_BITS, MAX_BITS_PER_TERM, MIN_BITS, SLICE_COST};
use crate::bits::SEGMENT_ROWS;

/// The default bits of signature for each term of the mean row: a byte, less the share that page
/// headers take.
const BITS_PER_STORED_TERM: f64 = 7.875;

/// The terms per row that are assumed if the sample is empty or has no terms.
const TYPICAL_LENGTHS: [u32; 4] = [16, 28, 36, 48];

/// The ratios of the widest band to the narrowest that are tried.
const GRADES: [f64; 6] = [1.0, 1.5, 2.0, 3.0, 5.0, 8.0];

/// How much slower a query of one term may be made for the sake of long queries.
const TOLERANCE: f64 = 1.02;

/// How many terms a long query has, such as the trigrams of a word.
const LONG_QUERY: usize = 6;

/// The rows of about one length: their mean number of terms, and how many of them a segment has.
struct LengthClass {
    terms: f64,
    rows: f64,
}

/// A size of signature, larger than the default, for a sample in which many terms occur only once.
/// `None` if the sample has no terms.
///
/// An exact index would spend some 20 bytes of dictionary on each distinct term. A quarter of that
/// goes to the signature instead. The limit is two bytes for each term of a row, at which one row
/// in two thousand is a false candidate.
pub fn bits_for_rare_terms(terms_per_row: &[u32], distinct_terms: usize) -> Option<u16> {
    let terms = terms_per_row.iter().map(|&terms| f64::from(terms)).sum::<f64>();
    let per_term = (BITS_PER_STORED_TERM + 40.0 * distinct_terms as f64 / terms).min(16.0);
    (terms > 0.0).then(|| (per_term * terms / terms_per_row.len() as f64) as u16)
}

/// Chooses the width of each band, widest first. The arguments are those of
/// [`super::Scheme::choose`].
pub fn bands(bits: Option<u16>, bits_per_term: Option<u8>, terms_per_row: &[u32]) -> Vec<u16> {
    // Decide the size of the signature, and the range of band counts to try.
    let classes = classify(terms_per_row);
    let mean = classes.iter().map(|c| c.terms * c.rows).sum::<f64>() / SEGMENT_ROWS as f64;
    let per_term = bits_per_term.map(|count| u16::from(count.clamp(1, MAX_BITS_PER_TERM)));
    let default = match per_term {
        Some(count) => ((mean * f64::from(count) / std::f64::consts::LN_2) as u16).max(2 * count),
        None => (mean * BITS_PER_STORED_TERM) as u16,
    };
    let bits = bits.unwrap_or(default).clamp(MIN_BITS, MAX_BITS);
    let (fewest, most) = per_term.map_or((1, MAX_BITS_PER_TERM.into()), |count| (count, count));

    // Price each count of bands, at each grade, for a query of one term.
    let designs: Vec<(f64, Vec<u16>)> = (fewest.min(bits)..=most.min(bits))
        .flat_map(|count| GRADES.map(|grade| graded(bits, count, grade)))
        .map(|bands| (cost(&bands, 1, &classes), bands))
        .collect();

    // Among the designs that are nearly the cheapest, take the best for a long query.
    let least = designs.iter().map(|(cost, _)| *cost).fold(f64::INFINITY, f64::min);
    let good = designs.into_iter().filter(|(cost, _)| *cost <= least * TOLERANCE);
    let long = good.map(|(_, bands)| (cost(&bands, LONG_QUERY, &classes), bands));
    long.min_by(|a, b| a.0.total_cmp(&b.0)).expect("the cheapest design is good").1
}

/// Groups the sample's rows by length, to within a tenth, so that the search takes no longer for a
/// larger sample.
fn classify(terms_per_row: &[u32]) -> Vec<LengthClass> {
    let informative = terms_per_row.iter().any(|&terms| terms > 0);
    let sample = if informative { terms_per_row } else { &TYPICAL_LENGTHS };
    let mut groups = [(0u64, 0u64); 256];
    for &terms in sample {
        let (rows, total) = &mut groups[(f64::from(terms).ln_1p() * 10.0) as usize];
        (*rows, *total) = (*rows + 1, *total + u64::from(terms));
    }
    let class = |&(rows, total): &(u64, u64)| LengthClass {
        terms: total as f64 / rows as f64,
        rows: rows as f64 / sample.len() as f64 * SEGMENT_ROWS as f64,
    };
    groups.iter().filter(|(_, total)| *total > 0).map(class).collect()
}

/// Shares `bits` among `count` bands whose widths fall geometrically, so that the first is about
/// `grade` times as wide as the last.
fn graded(bits: u16, count: u16, grade: f64) -> Vec<u16> {
    let weight = |band: u16| grade.powf(-f64::from(band) / f64::from(count.max(2) - 1));
    let unit = f64::from(bits - count) / (0..count).map(weight).sum::<f64>();
    let mut bands: Vec<u16> = (0..count).map(|band| 1 + (unit * weight(band)) as u16).collect();
    let spare = bits - bands.iter().sum::<u16>();
    bands[..spare.into()].iter_mut().for_each(|width| *width += 1);
    bands
}

/// The cost of a query on one segment, in rechecks of one row, if the query stops reading slices at
/// the best moment.
fn cost(bands: &[u16], query_terms: usize, classes: &[LengthClass]) -> f64 {
    let mut candidates: Vec<f64> = classes.iter().map(|class| class.rows).collect();
    let mut reading = 0.0;
    let mut least = f64::INFINITY;
    for &width in bands {
        let missed = 1.0 - 1.0 / f64::from(width);
        for _ in 0..query_terms.min(width.into()) {
            zip(&mut candidates, classes).for_each(|(rows, c)| *rows *= 1.0 - missed.powf(c.terms));
            reading += SLICE_COST;
            least = least.min(reading + candidates.iter().sum::<f64>());
        }
    }
    // A band that no query reaches still has to be written.
    least + bands.len() as f64 * SLICE_COST / 16.0
}
