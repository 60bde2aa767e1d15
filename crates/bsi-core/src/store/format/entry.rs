//! The values of a run's dictionary, and the spans of a TID map.

use zerocopy::native_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Block, Tid};
use crate::bits::{Form, SEGMENT_ROWS, Shape};
use crate::slices::stepped_width;
use crate::{Error, Result};

/// The address of an item: a data page, and an offset in it.
#[derive(Debug, Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct Place {
    block: U32,
    offset: U16,
}

impl Place {
    pub fn new(block: Block, offset: u16) -> Self {
        Self { block: block.into(), offset: offset.into() }
    }

    pub fn block(self) -> Block {
        self.block.get()
    }

    pub fn offset(self) -> u16 {
        self.offset.get()
    }
}

/// Describes a stored fragment: its segment, its form, its row count and where its bytes are.
///
/// The dictionary's value for a term is one locator for each segment that has the term, in order of
/// segment.
#[derive(Debug, Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct Locator {
    pub segment: u8,
    form: u8,
    count: U16,
    /// The address of the fragment's item. If [`Locator::is_inline`], these bytes are instead the
    /// list of rows itself.
    pub place: Place,
}

impl Locator {
    pub fn new(segment: u8, shape: Shape) -> Self {
        Self { segment, form: shape.form as u8, count: shape.count.into(), place: Place::default() }
    }

    /// Views a dictionary value as locators.
    pub fn parse(value: &[u8]) -> Result<&[Self]> {
        let sound = |all: &&[Self]| all.iter().all(|one| Form::from_byte(one.form).is_some());
        <[Self]>::ref_from_bytes(value).ok().filter(sound).ok_or_else(malformed)
    }

    /// The locator for `segment`, or the locator of an empty fragment if the segment has none.
    pub fn find(locators: &[Self], segment: u8) -> Self {
        let found = locators.binary_search_by_key(&segment, |locator| locator.segment);
        found.map_or_else(|_| Self::default(), |at| locators[at])
    }

    pub fn shape(self) -> Shape {
        Shape { form: Form::from_byte(self.form).unwrap_or_default(), count: self.count.get() }
    }

    /// Whether the fragment fits in the locator, and so has no item: it has no rows, all rows, or a
    /// list of at most three.
    pub fn is_inline(self) -> bool {
        match self.shape() {
            Shape { form: Form::None | Form::All, .. } => true,
            Shape { form: Form::List, count } => usize::from(count) <= size_of::<Place>() / 2,
            _ => false,
        }
    }
}

/// The numbers of one column in one segment: their bounds, their step unless it is 1, and a locator
/// for each slice of `(number - min) / step`. A segment in which no row has a number has no entry.
#[derive(Debug, Clone)]
pub struct NumberEntry {
    pub min: i64,
    pub max: i64,
    /// Always 1 in format 1.
    pub step: u64,
    pub slices: Vec<Locator>,
}

impl Default for NumberEntry {
    fn default() -> Self {
        Self { min: 0, max: 0, step: 1, slices: Vec::new() }
    }
}

impl NumberEntry {
    pub fn parse(value: &[u8]) -> Result<Self> {
        let ([min, max], rest) = <[i64; 2]>::read_from_prefix(value).map_err(|_| malformed())?;
        // A step is shorter than a locator, so the length tells whether there is one.
        let (step, rest) = match rest.len() % size_of::<Locator>() {
            0 => (1, rest),
            _ => u64::read_from_prefix(rest).map_err(|_| malformed())?,
        };
        let slices = Locator::parse(rest)?.to_vec();
        let spread = max.abs_diff(min);
        let sound = min <= max
            && spread.checked_rem(step) == Some(0)
            && slices.len() == stepped_width(min.into(), max.into(), step.into());
        sound.then_some(Self { min, max, step, slices }).ok_or_else(malformed)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let step = if self.step == 1 { &[] } else { self.step.as_bytes() };
        [[self.min, self.max].as_bytes(), step, self.slices.as_bytes()].concat()
    }
}

/// A segment's own entry in the dictionary: its row count, the first and last heap block of its
/// rows, and where its dead rows and its TID map are.
#[derive(Debug, Clone)]
pub struct SegmentEntry {
    pub rows: usize,
    pub first_block: u32,
    pub last_block: u32,
    /// The dead rows, as a dense fragment. It is the only item of a run that is ever changed.
    pub dead: Place,
    /// The items whose [`Span`]s, in order, are the TID map.
    pub spans: Vec<Place>,
}

impl SegmentEntry {
    pub fn parse(value: &[u8]) -> Result<Self> {
        let (numbers, rest) = <[u32; 3]>::read_from_prefix(value).map_err(|_| malformed())?;
        let [rows, first_block, last_block] = numbers;
        match <[Place]>::ref_from_bytes(rest) {
            Ok([dead, spans @ ..]) if (1..=SEGMENT_ROWS).contains(&(rows as usize)) => {
                let rows = rows as usize;
                let spans = spans.to_vec();
                Ok(Self { rows, first_block, last_block, dead: *dead, spans })
            }
            _ => Err(malformed()),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let numbers = [self.rows as u32, self.first_block, self.last_block];
        [numbers.as_bytes(), self.dead.as_bytes(), self.spans.as_bytes()].concat()
    }
}

/// Consecutive rows whose TIDs are consecutive on one heap page. The fields are the TID and the
/// number of the first row. A span ends where the next begins.
#[derive(Debug, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Span {
    pub block: u32,
    pub offset: u16,
    pub row: u16,
}

impl Span {
    /// The TID of a row, assuming that the row is in this span.
    pub fn tid(self, row: usize) -> Tid {
        Tid { block: self.block, offset: self.offset.wrapping_add(row as u16 - self.row) }
    }

    /// The TID of a row, or `None` if the row comes before the first span. The row must not lie
    /// past the end of the last span.
    pub fn search(spans: &[Self], row: usize) -> Option<Tid> {
        let has_begun = |span: &Self| usize::from(span.row) <= row;
        let span = spans[..spans.partition_point(has_begun)].last().filter(|span| has_begun(span));
        span.map(|span| span.tid(row))
    }
}

fn malformed() -> Error {
    Error::damaged("a dictionary entry is malformed")
}
