//! How the values of each column are stored, and so how they are asked for.
//!
//! The caller turns a value into a number that keeps its order, or into terms. Here they become the
//! cells of a row, and questions about them become conditions. Both directions of each encoding are
//! side by side, since they must agree.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::expr::{Condition, Score};
use crate::signature::{MapProbe, Scheme};
use crate::store::format::{Format, Key, Mark, Row, Space, Tid};

/// Fixed when the index is built, and stored in it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    /// An index must be given no cell that its format lacks, and cannot be asked about one.
    pub format: Format,
    pub columns: Vec<ColumnSchema>,
    /// If set, a row of the index stands for all the tuples on this many heap pages.
    pub pages_per_bit: Option<u16>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnSchema {
    pub encoding: Encoding,
    /// For a numeric column whose numbers are fixed-point, the decimal places that they keep.
    pub scale: Option<i16>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Encoding {
    /// The slices of a number.
    Slices,
    /// The slices of a bin: how many of these ascending bounds are at or below the number.
    Bins(Vec<i64>),
    /// A fragment for each term. A value of many terms may also have a number: how many they are.
    Terms,
    /// A fragment for each bit of a superimposed signature, and a block map unless it has no parts.
    Signature { scheme: Scheme, map_parts: u16 },
    /// For each key of a `bsi` value, a fragment for each bit of its magnitude under either sign.
    Weights,
}

/// The last byte of a weighted column's term: a bit number, that plus `NEGATIVE`, or `PRESENT`.
const NEGATIVE: u8 = 64;
const PRESENT: u8 = u8::MAX;

/// An array has fewer elements than this many bits can count.
const MAX_REPEAT_BITS: u8 = 20;

/// The groups of heap pages that one block number stands for, in a page-level index.
const GROUPS_PER_BLOCK: u32 = 1 << 15;

impl Encoding {
    /// Bins of equal depth for numbers like these. A frequent number gets a bin to itself.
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
    /// For a new index with a row for each tuple.
    pub fn new(columns: Vec<ColumnSchema>) -> Self {
        Self { format: Format::LATEST, columns, pages_per_bit: None }
    }

    /// Whether conditions on the column are answered without doubt.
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

    /// The TID under which a tuple is indexed. Groups of pages are numbered so that they form spans.
    pub fn row_tid(&self, tid: Tid) -> Tid {
        let Some(pages) = self.pages_per_bit else { return tid };
        let group = tid.block / u32::from(pages);
        Tid { block: group / GROUPS_PER_BLOCK, offset: (group % GROUPS_PER_BLOCK) as u16 }
    }

    /// The heap pages that a row of a page-level index stands for.
    pub fn row_blocks(&self, tid: Tid) -> Option<std::ops::Range<u32>> {
        let pages = u32::from(self.pages_per_bit?);
        let group = tid.block.saturating_mul(GROUPS_PER_BLOCK).saturating_add(tid.offset.into());
        Some(group.saturating_mul(pages)..group.saturating_add(1).saturating_mul(pages))
    }

    pub fn is_null(&self, column: usize) -> Condition {
        self.for_rows(Condition::Has(Key::mark(column, Mark::Null)))
    }

    pub fn has_null_element(&self, column: usize) -> Condition {
        Condition::Has(Key::mark(column, Mark::NullElement))
    }

    /// The rows whose other cells do not spell out their value.
    pub fn is_unusual(&self, column: usize) -> Condition {
        Condition::Has(Key::mark(column, Mark::Unusual))
    }

    /// What is true of a group of pages is in doubt for each tuple on them.
    fn for_rows(&self, condition: Condition) -> Condition {
        if self.pages_per_bit.is_some() { condition.lossy() } else { condition }
    }

    pub fn put_number(&self, row: &mut Row, column: usize, number: i64) {
        let number = match &self.columns[column].encoding {
            Encoding::Bins(bounds) => bin(bounds, number),
            _ => number,
        };
        // A group of pages has many numbers, so each is a term.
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
                let cuts_first = low > i64::MIN && bin(bounds, low - 1) == first;
                let cuts_last = high < i64::MAX && bin(bounds, high + 1) == last;
                let whole = stored(first + i64::from(cuts_first), last - i64::from(cuts_last));
                Condition::or([whole, stored(first, last).lossy()])
            }
            _ => stored(low, high),
        }
    }

    /// The rows whose number is one of these.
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

    /// The rows that have a term that begins with `prefix`. No term may be a long one.
    pub fn has_prefix(&self, column: usize, prefix: &[u8]) -> Condition {
        if !self.is_exact(column) {
            return (!self.is_null(column)).lossy();
        }
        let key = Key::term(column, prefix);
        Condition::HasAny(key.clone(), key.prefix_end())
    }

    /// Records a term of an array, or its NULL, which it has so many times.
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

    /// The rows whose array has no element but those that these conditions, one each, ask for.
    pub fn only_has(
        &self,
        column: usize,
        elements: impl IntoIterator<Item = Condition>,
    ) -> Condition {
        if !self.is_exact(column) {
            return (!self.is_null(column)).lossy();
        }
        let shared = Score::count(elements);
        Condition::score_between(shared.difference(Score::Column(column)).into(), 0, 0)
    }
}

/// What can stand for a long text, which is these parts joined.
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

/// The key of the rows whose `bsi` value has `key`.
pub fn weight_presence(column: usize, key: i64) -> Key {
    Key::term(column, &weight_term(key, PRESENT))
}

/// The range of keys that hold the bits of the values under `key`.
pub(crate) fn weight_bits(column: usize, key: i64) -> (Key, Key) {
    (Key::term(column, &weight_term(key, 0)), weight_presence(column, key))
}

/// What a key in that range adds to a value.
pub(crate) fn weight_of_bit(key: &[u8]) -> i128 {
    let last = key.last().copied().unwrap_or_default();
    (if last < NEGATIVE { 1 } else { -1 }) << (last % NEGATIVE)
}

fn weight_term(key: i64, last: u8) -> [u8; 9] {
    let mut term = [last; 9];
    term[..8].copy_from_slice(&sortable(key));
    term
}

fn bin(bounds: &[i64], number: i64) -> i64 {
    bounds.partition_point(|&bound| bound <= number) as i64
}

/// Bytes that sort as the numbers do.
pub(crate) fn sortable(number: i64) -> [u8; 8] {
    (number ^ i64::MIN).to_be_bytes()
}
