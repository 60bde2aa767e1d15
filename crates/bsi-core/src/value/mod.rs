//! The `bsi` value: a map from 64-bit keys to 64-bit numbers, kept as bit slices.
//!
//! The keys are cut into *windows* of 32,768. A window that holds many keys is a segment of its
//! own, with a bitmap of them, and is computed on as slices. Sparser windows share a segment that
//! is a *list* of their keys. Lists are merged entry by entry, since lining up their slices would
//! cost more than the arithmetic. Equal maps have equal bytes; `docs/value-format.md` lays them
//! out.
//!
//! - This file: [`Value`], and checking its bytes.
//! - `segment` and `writer`: reading and writing the stored segments.
//! - `window`: a window in memory, where the slices of two values line up.
//! - `deposit`: moving a slice between its stored order and its window.
//! - `pairing`: walking two values together.
//! - `arithmetic` and `division`: operations that work key by key.
//! - `summary`: sums, top-k, percentiles and histograms.
//! - `accumulator`: adding up entries that come in any order, for aggregates.
//! - `text` and `interchange`: the text, JSON and Roaring forms.
//! - [`weights`], [`qgrams`] and `similarity`: scores for text search and for sets.
//! - [`criteria`]: parsing the argument of `bsi_union_all_count`.
//! - [`interrupt`] and `error`: cancelling, and what can go wrong.

mod accumulator;
mod arithmetic;
pub mod criteria;
mod deposit;
mod division;
mod error;
mod interchange;
pub mod interrupt;
mod pairing;
pub mod qgrams;
mod segment;
mod similarity;
mod summary;
mod text;
pub mod weights;
mod window;
mod writer;

use std::borrow::Cow;

pub use accumulator::Accumulator;
pub use arithmetic::Operation;
pub use error::{Error, Result};
pub use interchange::KeyWidth;
pub use similarity::SimilarityKind;
pub use text::Syntax;

use segment::StoredSegment;
use writer::Writer;

/// The first byte of every value.
pub const FORMAT_VERSION: u8 = 1;

/// The most keys in a value. An entry takes up to 42 bytes as text, so the text form of any value
/// stays below PostgreSQL's 1 GB, and whatever can be stored can be dumped.
pub const MAX_KEYS: usize = 20_000_000;

/// A key and its number.
pub type Entry = (i64, i64);

/// A map from keys to numbers, over owned or borrowed bytes.
///
/// ```
/// use bsi_core::value::{Operation, Syntax, Value};
///
/// let a = Value::parse(b"{7:-2, 1:5}", Syntax::Literal)?;
/// let b = Value::from_entries(vec![(7, 2), (9, 1)])?;
/// let sum = a.combine(Operation::Add, &b)?;
/// assert_eq!(sum.print(Syntax::Literal), b"{1:5,7:0,9:1}");
/// assert_eq!(sum.sum(), 6);
/// assert_eq!(sum.top(2, false), [(1, 5), (9, 1)]);
/// # Ok::<(), bsi_core::value::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Value<'a> {
    bytes: Cow<'a, [u8]>,
    len: usize,
}

impl Default for Value<'_> {
    fn default() -> Self {
        Self { bytes: Cow::Borrowed(&[FORMAT_VERSION]), len: 0 }
    }
}

impl<'a> Value<'a> {
    /// The value with these entries, which may come in any order but not repeat a key.
    pub fn from_entries(mut entries: Vec<Entry>) -> Result<Self> {
        interrupt::sort_by_key(&mut entries, |entry| entry.0);
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(Error::RepeatedKey(pair[0].0));
        }
        Self::from_sorted(&entries)
    }

    /// Builds a value from entries whose keys strictly ascend.
    fn from_sorted(entries: &[Entry]) -> Result<Self> {
        let mut writer = Writer::with_capacity(0);
        writer.entries(entries)?;
        Ok(writer.finish())
    }

    /// Borrows stored bytes as a value, after checking their version, lengths and keys.
    pub fn read(bytes: &'a [u8]) -> Result<Self> {
        let mut rest = match bytes {
            [FORMAT_VERSION, rest @ ..] => rest,
            [] | [0, ..] => return Err(Error::Malformed("there is no format version")),
            [later, ..] => return Err(Error::Version(*later)),
        };
        let mut len = 0;
        let mut last_window = None;
        while !rest.is_empty() {
            let segment = StoredSegment::take(&mut rest)?;
            if last_window >= Some(window::number(segment.first_key)) {
                return Err(Error::Malformed("the segments are out of order"));
            }
            last_window = Some(segment.check()?);
            len += segment.count;
            if len > MAX_KEYS {
                return Err(Error::TooManyKeys);
            }
        }
        Ok(Self { bytes: bytes.into(), len })
    }

    /// Borrows bytes that a client sent as a value. Values are compared by their bytes, so beyond
    /// the checks of [`Value::read`], the bytes must be exactly what writing their entries would
    /// produce.
    pub fn receive(bytes: &'a [u8]) -> Result<Self> {
        let value = Self::read(bytes)?;
        let mut writer = Writer::with_capacity(0);
        value.segments().try_for_each(|segment| writer.entries(&segment.entries()))?;
        if writer.finish() != value {
            return Err(Error::Malformed("the entries are not in their canonical form"));
        }
        Ok(value)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn into_owned(self) -> Value<'static> {
        Value { bytes: self.bytes.into_owned().into(), len: self.len }
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// A hash of the entries. Hash indexes and partitions store it, so it must never change.
    pub fn hash(&self, seed: u64) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(&self.bytes, seed)
    }

    /// The number under `key`, if the value has that key.
    pub fn get(&self, key: i64) -> Option<i64> {
        self.segments().take_while(|segment| segment.first_key <= key).last()?.get(key)
    }

    /// All entries, keys ascending.
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::with_capacity(self.len);
        self.segments().for_each(|segment| entries.extend(segment.entries()));
        entries
    }

    /// The entries, keys ascending, decoded a segment at a time.
    pub fn into_entries(self) -> impl Iterator<Item = Entry> + 'a {
        let mut at = 1;
        let segments = std::iter::from_fn(move || {
            let mut rest = &self.bytes[at..];
            let entries = next_segment(&mut rest)?.entries();
            at = self.bytes.len() - rest.len();
            Some(entries)
        });
        segments.flatten()
    }

    fn segments(&self) -> impl Iterator<Item = StoredSegment<'_>> {
        let mut rest = &self.bytes[1..];
        std::iter::from_fn(move || next_segment(&mut rest))
    }
}

fn next_segment<'a>(rest: &mut &'a [u8]) -> Option<StoredSegment<'a>> {
    interrupt::check();
    (!rest.is_empty())
        .then(|| StoredSegment::take(rest).expect("a value's bytes have been checked"))
}
