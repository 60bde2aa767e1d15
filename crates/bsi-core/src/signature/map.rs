//! Block maps, which tell which segments may have a term, after section 5.3 of Kocberber and Can.
//!
//! The paper keeps a map for each discriminating term, which needs a dictionary of terms. Here each
//! segment has a Bloom filter of its terms instead. The filter is divided into parts, each stored
//! like a fragment of a full segment, and all of a term's bits are in one part. The number of parts
//! is fixed for the index, so a merge can join two maps with OR.

use xxhash_rust::xxh3::xxh3_128;

use crate::bits::SEGMENT_ROWS;

/// The bits of map for each distinct term of a full segment. A term sets three of them, so 3% of
/// absent terms are false positives.
const BITS_PER_TERM: f64 = 8.0;

/// The most parts in a map, which make 8 MB for each segment.
const MAX_PARTS: f64 = 1024.0;

/// The part of a block map, and the three bits in it, that a term sets. The hash is part of the
/// storage format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MapProbe {
    pub part: u16,
    bits: [u16; 3],
}

/// How many parts a map needs, if a sample of `rows` rows has `distinct_terms` distinct terms.
pub fn map_parts(rows: usize, distinct_terms: usize) -> u16 {
    let per_row = distinct_terms.max(1) as f64 / rows.max(1) as f64;
    (per_row * BITS_PER_TERM).ceil().min(MAX_PARTS) as u16
}

impl MapProbe {
    pub fn new(term: &[u8], parts: u16) -> Self {
        let hash = xxh3_128(term);
        let draw = |at: u32, below: usize| {
            ((u64::from((hash >> (32 * at)) as u32) * below as u64) >> 32) as u16
        };
        Self { part: draw(0, parts.into()), bits: [1, 2, 3].map(|at| draw(at, SEGMENT_ROWS)) }
    }

    pub fn bits(self) -> impl Iterator<Item = usize> {
        self.bits.into_iter().map(|bit| usize::from(bit) % SEGMENT_ROWS)
    }

    /// The probe as a cell of a row stores it: the part and then the bits, big-endian.
    pub fn to_bytes(self) -> [u8; 8] {
        let [a, b, c] = self.bits;
        zerocopy::transmute!([self.part, a, b, c].map(u16::to_be_bytes))
    }

    pub fn from_bytes(bytes: [u8; 8]) -> Self {
        let pairs: [[u8; 2]; 4] = zerocopy::transmute!(bytes);
        let [part, bits @ ..] = pairs.map(u16::from_be_bytes);
        Self { part: part % MAX_PARTS as u16, bits }
    }
}
