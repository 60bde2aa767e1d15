//! How the values of each column are stored, and which conditions find them.
//!
//! The caller turns a SQL value into a number that keeps its order, or into terms. Here the `put_*`
//! functions make those the cells of a [`Row`], and the other functions make the [`Condition`]s and
//! [`Score`]s that read the cells. Both directions of each encoding are side by side, since they
//! must agree.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::expr::{Condition, Score};
use crate::signature::{MapProbe, Scheme};
use crate::store::format::{Format, Key, Mark, Row, Space, Tid};

/// How an index stores its columns. It is fixed when the index is built, and stored in it.
///
/// ```
/// use bsi_core::schema::{ColumnSchema, Encoding, Schema};
/// use bsi_core::store::Memory;
///
/// let column = |encoding| ColumnSchema { encoding, scale: None };
/// let schema = Schema::new(vec![column(Encoding::Terms), column(Encoding::Bins(vec![10, 100]))]);
/// // Bins are lossy: a row in a bin that a range only partly covers needs a recheck.
/// assert!(schema.is_exact(0) && !schema.is_exact(1));
///
/// let pages = Memory::default();
/// schema.create(&pages);
/// assert_eq!(Schema::read(&pages), Ok(schema));
/// ```
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    /// The version of the storage format. Rows must have no cell that this version lacks, and
    /// conditions must not look for one.
    pub format: Format,
    pub columns: Vec<ColumnSchema>,
    /// If set, the index is *page-level*: each of its rows stands for all the tuples in a group of
    /// this many heap pages.
    pub pages_per_bit: Option<u16>,
}

/// How one column is stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnSchema {
    pub encoding: Encoding,
    /// For a numeric column whose numbers are fixed-point, the decimal places that they keep.
    pub scale: Option<i16>,
}

/// Which fragments a column's values go into.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Encoding {
    /// A slice for each bit of a number.
    Slices,
    /// A slice for each bit of a bin's number, which is how many of these ascending bounds are at
    /// or below the value. It is lossy.
    Bins(Vec<i64>),
    /// A fragment for each term. An array or a `tsvector` may also have a number: how many distinct
    /// terms it has.
    Terms,
    /// A fragment for each bit of a superimposed signature, and a block map of `map_parts` parts
    /// unless that is zero. It is lossy.
    Signature { scheme: Scheme, map_parts: u16 },
    /// For each key of a `bsi` value, a fragment for each bit of the magnitude of positive numbers,
    /// the like for negative numbers, and a fragment of the rows that have the key.
    Weights,
}

/// A term of a weighted column is a key and one more byte. That byte is a bit number, a bit number
/// plus `NEGATIVE`, or `PRESENT`.
const NEGATIVE: u8 = 64;
const PRESENT: u8 = u8::MAX;

/// The bits in a count of repeated elements. No indexed array has 2^20 elements.
const MAX_REPEAT_BITS: u8 = 20;

/// In a page-level index, how many groups of heap pages share the block number of their row's TID.
const GROUPS_PER_BLOCK: u32 = 1 << 15;

impl Encoding {
    /// Chooses at most `bins` bins that each hold an equal share of the sample. A frequent number
    /// gets a bin to itself.
    pub fn bins(mut sample: Vec<i64>, bins: usize) -> Self {
        sample.sort_unstable();
        let mut bounds = Vec::new();
        let mut rest = &sample[..];
        while !rest.is_empty() && bounds.len() + 1 < bins {
            let bound = rest[rest.len() / (bins - bounds.len())];
            let bound = if bound == rest[0] { bound.checked_add(1) } else { Some(bound) };
            let Some(bound) = bound else { break };
            rest = &rest[rest.partition_point(|&number| number < bound)..];
            bounds.push(bound);
        }
        Self::Bins(bounds)
    }
}

impl Schema {
    /// The schema of a new index, in the latest format, with a row for each heap tuple.
    pub fn new(columns: Vec<ColumnSchema>) -> Self {
        Self { format: Format::LATEST, columns, pages_per_bit: None }
    }

    /// Whether the column is stored without loss, so that its matches need no recheck.
    pub fn is_exact(&self, column: usize) -> bool {
        let lossy =
            matches!(self.columns[column].encoding, Encoding::Bins(_) | Encoding::Signature { .. });
        !lossy && self.pages_per_bit.is_none()
    }

    /// Whether the column records what format 1 does not: unusual values, display scales, repeated
    /// elements, and the number of a row's lexemes.
    #[inline]
    pub fn has_details(&self, column: usize) -> bool {
        self.format >= Format::Two && self.is_exact(column)
    }

    /// The TID under which a heap tuple is indexed. That is its own, unless the index is
    /// page-level. Then consecutive groups of pages get consecutive TIDs, which keeps the TID map
    /// small.
    pub fn row_tid(&self, tid: Tid) -> Tid {
        let Some(pages) = self.pages_per_bit else { return tid };
        let group = tid.block / u32::from(pages);
        Tid { block: group / GROUPS_PER_BLOCK, offset: (group % GROUPS_PER_BLOCK) as u16 }
    }

    /// The heap pages that a row of a page-level index stands for; `None` in any other index.
    pub fn row_blocks(&self, tid: Tid) -> Option<std::ops::Range<u32>> {
        let pages = u32::from(self.pages_per_bit?);
        let group = tid.block.saturating_mul(GROUPS_PER_BLOCK).saturating_add(tid.offset.into());
        Some(group.saturating_mul(pages)..group.saturating_add(1).saturating_mul(pages))
    }

    /// The rows in which the column is NULL.
    pub fn is_null(&self, column: usize) -> Condition {
        self.for_rows(Condition::Has(Key::mark(column, Mark::Null)))
    }

    /// The rows whose array has a NULL element.
    pub fn has_null_element(&self, column: usize) -> Condition {
        Condition::Has(Key::mark(column, Mark::NullElement))
    }

    /// The rows whose value cannot be decoded exactly from the index, such as a float's -0.
    pub fn is_unusual(&self, column: usize) -> Condition {
        Condition::Has(Key::mark(column, Mark::Unusual))
    }

    /// Makes a condition lossy in a page-level index, where a match means only that some tuple of
    /// the group matches, and so each of them needs a recheck.
    fn for_rows(&self, condition: Condition) -> Condition {
        if self.pages_per_bit.is_some() { condition.lossy() } else { condition }
    }

    /// Adds a number, or its bin, to the row's current column.
    pub fn put_number(&self, row: &mut Row, column: usize, number: i64) {
        let number = match &self.columns[column].encoding {
            Encoding::Bins(bounds) => bin(bounds, number),
            _ => number,
        };
        // A row of a page-level index has many numbers, which slices cannot hold, so each is a
        // term.
        if self.pages_per_bit.is_some() { row.term(&sortable(number)) } else { row.number(number) }
    }

    /// The rows whose number is in `low..=high`.
    pub fn between(&self, column: usize, low: i64, high: i64) -> Condition {
        let stored = |low: i64, high: i64| match self.pages_per_bit {
            _ if low > high => Condition::NONE,
            None => Condition::Between { column, low, high },
            Some(_) => Condition::SomeBetween { column, low, high },
        };
        match &self.columns[column].encoding {
            Encoding::Bins(bounds) if low <= high => {
                let (first, last) = (bin(bounds, low), bin(bounds, high));
                if self.pages_per_bit.is_some() {
                    return stored(first, last);
                }

                // A bin at either end may lie only partly in the range. Its rows need a recheck.
                let cuts_first = low > i64::MIN && bin(bounds, low - 1) == first;
                let cuts_last = high < i64::MAX && bin(bounds, high + 1) == last;
                let whole = stored(first + i64::from(cuts_first), last - i64::from(cuts_last));
                Condition::or([whole, stored(first, last).lossy()])
            }
            _ => stored(low, high),
        }
    }

    /// The rows whose number is one of `numbers`.
    pub fn one_of(&self, column: usize, mut numbers: Vec<i64>) -> Condition {
        if let Encoding::Bins(bounds) = &self.columns[column].encoding {
            numbers.iter_mut().for_each(|number| *number = bin(bounds, *number));
        }
        numbers.sort_unstable();
        numbers.dedup();
        let rows = if self.pages_per_bit.is_some() || numbers.is_empty() {
            Condition::or(numbers.iter().map(|&n| Condition::Has(Key::term(column, &sortable(n)))))
        } else {
            Condition::OneOf { column, numbers: numbers.into() }
        };
        if self.is_exact(column) { rows } else { rows.lossy() }
    }

    /// Adds a term, or the signature bits that it sets, to the row's current column.
    #[inline]
    pub fn put_term(&self, row: &mut Row, column: usize, term: &[u8]) {
        match &self.columns[column].encoding {
            Encoding::Signature { scheme, map_parts } => {
                scheme.positions(term, |bit| row.term(&bit.to_be_bytes()));
                if *map_parts > 0 {
                    row.mapped(MapProbe::new(term, *map_parts));
                }
            }
            _ => row.term(term),
        }
    }

    /// The rows that have a term.
    pub fn has(&self, column: usize, term: &[u8]) -> Condition {
        let Encoding::Signature { scheme, map_parts } = &self.columns[column].encoding else {
            return self.for_rows(Condition::Has(Key::term(column, term)));
        };
        let mut bits = Vec::new();
        scheme.positions(term, |bit| bits.push(Key::term(column, &bit.to_be_bytes())));
        let probe = (*map_parts > 0).then(|| (column, MapProbe::new(term, *map_parts)));
        Condition::Signature { bits: bits.into(), probes: probe.into_iter().collect() }
    }

    /// The rows that have a term that begins with `prefix`. The column must have no term so long
    /// that it is stored as a digest.
    pub fn has_prefix(&self, column: usize, prefix: &[u8]) -> Condition {
        if !self.is_exact(column) {
            return (!self.is_null(column)).lossy();
        }
        let key = Key::term(column, prefix);
        Condition::HasAny(key.clone(), key.prefix_end())
    }

    /// Adds an element that occurs `times` times in an array. `term` is `None` for a NULL element.
    #[inline]
    pub fn put_element(&self, row: &mut Row, column: usize, term: Option<&[u8]>, times: usize) {
        match term {
            Some(term) => self.put_term(row, column, term),
            None => row.mark(Mark::NullElement),
        }
        if times > 1 && self.has_details(column) {
            match term {
                Some(term) => row.repeat_term(term, times as u32 - 1),
                None => row.repeat_mark(Mark::NullElement, times as u32 - 1),
            }
        }
    }

    /// Records how many of an array's elements repeat an earlier one.
    pub fn put_repetitions(&self, row: &mut Row, column: usize, count: usize) {
        assert!(count >> MAX_REPEAT_BITS == 0);
        if count > 0 && self.has_details(column) {
            row.mark(Mark::Repetition);
            row.repeat_mark(Mark::Repetition, count as u32 - 1);
        }
    }

    /// How many elements an array has, repeats included.
    pub fn cardinality(&self, column: usize) -> Score {
        // The repeats are one `Repetition` mark, plus the bits of how often that mark occurs again.
        // The column's number, added last, is the count of distinct elements.
        let has = |key| Score::count([Condition::Has(key)]);
        let mut repetitions = has(Key::mark(column, Mark::Repetition));
        for bit in 0..MAX_REPEAT_BITS {
            let suffix = [bit, Space::Mark as u8, Mark::Repetition as u8];
            let key = Key::new(column, Space::Repeat, &suffix);
            repetitions = repetitions.add(1 << bit, has(key), i64::MIN..=i64::MAX);
        }
        repetitions.add(1, Score::Column(column), i64::MIN..=i64::MAX)
    }

    /// Records how many distinct elements a value has, NULL included.
    pub fn put_distinct_count(&self, row: &mut Row, column: usize, count: usize) {
        if self.is_exact(column) {
            row.number(count as i64);
        }
    }

    /// The rows whose array is contained in a set. `elements` has one condition for each distinct
    /// member of the set, which is true of the rows that have that member.
    pub fn only_has(
        &self,
        column: usize,
        elements: impl IntoIterator<Item = Condition>,
    ) -> Condition {
        if !self.is_exact(column) {
            return (!self.is_null(column)).lossy();
        }

        // An array is contained if it shares as many elements with the set as it has distinct ones.
        let shared = Score::count(elements);
        Condition::score_between(shared.difference(Score::Column(column)).into(), 0, 0)
    }
}

/// The SHA-256 of the parts joined, which stands for a text that is too long to store.
pub fn digest(parts: &[&[u8]]) -> [u8; 32] {
    parts.iter().fold(Sha256::new(), Sha256::chain_update).finalize().into()
}

/// Adds an entry of a `bsi` value to a weighted column.
pub fn put_weight(row: &mut Row, key: i64, value: i64) {
    let mut put = |last: u8| row.term(&weight_term(key, last));
    let sign = if value < 0 { NEGATIVE } else { 0 };
    crate::bits::Ones::new(&[value.unsigned_abs()]).for_each(|bit| put(sign + bit as u8));
    put(PRESENT);
}

/// The dictionary key of the rows whose `bsi` value has `key`.
pub fn weight_presence(column: usize, key: i64) -> Key {
    Key::term(column, &weight_term(key, PRESENT))
}

/// The range of dictionary keys whose fragments are the bits of the numbers under `key`.
pub(crate) fn weight_bits(column: usize, key: i64) -> (Key, Key) {
    (Key::term(column, &weight_term(key, 0)), weight_presence(column, key))
}

/// What a dictionary key from [`weight_bits`] adds to a row's number: plus or minus a power of two.
pub(crate) fn weight_of_bit(key: &[u8]) -> i128 {
    let last = key.last().copied().unwrap_or_default();
    (if last < NEGATIVE { 1 } else { -1 }) << (last % NEGATIVE)
}

fn weight_term(key: i64, last: u8) -> [u8; 9] {
    let mut term = [last; 9];
    term[..8].copy_from_slice(&sortable(key));
    term
}

/// The number of the bin that `number` falls into.
fn bin(bounds: &[i64], number: i64) -> i64 {
    bounds.partition_point(|&bound| bound <= number) as i64
}

/// Encodes a number so that the bytes sort in numeric order.
pub(crate) fn sortable(number: i64) -> [u8; 8] {
    (number ^ i64::MIN).to_be_bytes()
}
