//! Superimposed signatures, after Kocberber and Can, "Incremental Query Evaluation for Vertically
//! Partitioned Signature Files in Very Large Databases".
//!
//! A term sets a few bits of its row's signature, as in a Bloom filter, and each bit of the
//! signature is stored as a slice. The rows that have every bit of a query's terms are candidates,
//! which need a recheck.
//!
//! - This file: [`Scheme`], which says which bits a term sets.
//! - `design`: choosing a scheme from a sample of rows.
//! - `map`: block maps, which let a query skip the segments that lack a term.

mod design;
mod map;

pub use design::bits_for_rare_terms;
pub use map::{MapProbe, map_parts};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::Error;

/// The fewest bits in a signature.
pub const MIN_BITS: u16 = 8;
/// The most bits in a signature.
pub const MAX_BITS: u16 = 8192;
/// The most bits that a term sets.
pub const MAX_BITS_PER_TERM: u8 = 32;

/// The cost of reading one slice of a segment, in rechecks of one row.
const SLICE_COST: f64 = 0.5;

/// Which bits of a signature each term sets.
///
/// The signature is cut into bands, and a term sets one bit in each. A wider band has sparser slices,
/// so bands of unequal width are the paper's "fragments" of different density.
///
/// The widths and the hashes are part of the storage format. How the widths are chosen is not.
///
/// ```
/// use bsi_core::signature::Scheme;
///
/// let scheme = Scheme::choose(Some(300), Some(10), &[]);
/// let mut bits = Vec::new();
/// scheme.positions(b"retrieval", |bit| bits.push(bit));
/// assert!(bits.len() == 10 && bits.is_sorted() && bits[9] < 300);
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<u16>")]
pub struct Scheme {
    bands: Vec<u16>,
}

impl Scheme {
    /// Chooses a scheme for a sample of rows, given as the number of distinct terms in each row.
    ///
    /// `bits` and `bits_per_term` are the user's options. With neither, a signature takes just
    /// under a byte for each term of the mean row, which is half of what exact lists of rows take.
    /// Each option is clamped to its range, and `bits_per_term` also to `bits`.
    pub fn choose(bits: Option<u16>, bits_per_term: Option<u8>, terms_per_row: &[u32]) -> Self {
        Self { bands: design::bands(bits, bits_per_term, terms_per_row) }
    }

    /// How many bits a signature has.
    pub fn bits(&self) -> u16 {
        self.bands.iter().sum()
    }

    /// How many bits a term sets, which is the number of bands.
    pub fn bits_per_term(&self) -> u8 {
        self.bands.len() as u8
    }

    /// Calls `each` with the bits that `term` sets, which are distinct and ascending.
    #[inline]
    pub fn positions(&self, term: &[u8], mut each: impl FnMut(u16)) {
        let digest = xxh3_64(term).to_le_bytes();
        let mut start = 0;
        for (seed, &width) in (0..).zip(&self.bands) {
            let hash = xxh3_64_with_seed(&digest, seed) >> 32;
            each(start + ((hash * u64::from(width)) >> 32) as u16);
            start += width;
        }
    }
}

/// Makes the scheme whose bands have the given widths, if they are within the limits.
impl TryFrom<Vec<u16>> for Scheme {
    type Error = Error;

    fn try_from(bands: Vec<u16>) -> Result<Self, Error> {
        let bits = bands.iter().fold(0u16, |bits, &width| bits.saturating_add(width));
        let sound = (MIN_BITS..=MAX_BITS).contains(&bits)
            && bands.len() <= MAX_BITS_PER_TERM.into()
            && !bands.contains(&0);
        sound.then_some(Self { bands }).ok_or_else(|| Error::damaged("invalid signature scheme"))
    }
}

/// Whether reading one more slice of a segment is cheaper than rechecking the candidates that it
/// would remove. `density` is the share of the segment's rows that the slice holds.
pub fn worth_reading(candidates: usize, density: f64) -> bool {
    candidates as f64 * (1.0 - density) > SLICE_COST
}
