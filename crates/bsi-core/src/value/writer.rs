//! Writing a value. Every choice of form is made here, and from the entries alone, so that equal
//! maps get equal bytes however they were computed.

use std::iter::zip;

use zerocopy::IntoBytes;

use super::deposit::extract;
use super::segment::{BITMAP, Header, RANGE, StoredSegment};
use super::window::{self, KeyWindow, SPAN};
use super::{Entry, Error, FORMAT_VERSION, MAX_KEYS, Result, Value, interrupt};
use crate::bits::{Bitmap, kernels};
use crate::slices::{Order, Sliced, Slices};

/// A window with at least this many keys is a segment of its own. Its bitmap then costs at most two
/// bytes for each key.
const WINDOW_KEYS: usize = SPAN / 16;

/// A list ends with the window that brings it to this many keys.
const LIST_KEYS: usize = 4096;

/// Writes a value from entries in ascending order of key. Each window must come either whole or as
/// entries, not as both.
pub struct Writer {
    bytes: Vec<u8>,
    len: usize,
    /// Entries that are not yet written. Those before `open` are complete windows with few keys.
    waiting: Vec<Entry>,
    /// Where the last window in `waiting` begins. That window may still get more entries.
    open: usize,
}

impl Writer {
    pub fn with_capacity(capacity: usize) -> Self {
        let mut bytes = Vec::with_capacity(capacity);
        bytes.push(FORMAT_VERSION);
        Self { bytes, len: 0, waiting: Vec::new(), open: 0 }
    }

    /// Adds entries whose keys ascend.
    pub fn entries(&mut self, mut entries: &[Entry]) -> Result<()> {
        self.admit(entries.len())?;
        let window_of = |entry: &Entry| window::number(entry.0);
        while let Some(first) = entries.first().map(window_of) {
            let count = if self.waiting.last().map(window_of) == Some(first) {
                // Take the rest of the window that is open.
                entries.partition_point(|entry| window_of(entry) == first)
            } else {
                self.close_window();
                // Take a batch so small that no window that ends within it can be a segment of its
                // own, or end a list.
                (LIST_KEYS - self.waiting.len()).min(WINDOW_KEYS).min(entries.len())
            };
            let last = window_of(&entries[count - 1]);
            self.waiting.extend_from_slice(&entries[..count]);
            self.open = self.waiting.partition_point(|entry| window_of(entry) < last);
            entries = &entries[count..];
        }
        Ok(())
    }

    /// Adds a whole window, whose bounds must fit 64 bits.
    pub fn window(&mut self, number: i64, KeyWindow { keys, values }: &KeyWindow) -> Result<()> {
        let count = keys.count();
        if count < WINDOW_KEYS {
            let keys_and_values = zip(keys.iter(), values.values(keys));
            let entries = keys_and_values.map(|(row, value)| (window::key(number, row), value));
            return self.entries(&entries.collect::<Vec<_>>());
        }
        self.admit(count)?;
        self.flush();
        let mut values = tightened(values, keys);
        let (least, greatest) = values.bounds();

        // Stored slices have a row only for each key that is present.
        if count < SPAN {
            let packed = values.slices().iter().map(|slice| {
                let mut packed = Bitmap::none(count);
                extract(packed.words_mut(), slice.words(), keys.words());
                packed
            });
            values = Slices::new(count, least, greatest, packed.collect());
        }
        self.write_window(number, keys, &values);
        Ok(())
    }

    /// Adds a stored window without decoding it.
    pub fn copy(&mut self, window: StoredSegment) -> Result<()> {
        self.admit(window.count)?;
        self.flush();
        self.bytes.extend_from_slice(window.bytes);
        Ok(())
    }

    /// Adds a segment with the keys of a stored one and new numbers, whose bounds must be exact.
    pub fn renumber(&mut self, segment: StoredSegment, values: &Slices) -> Result<()> {
        self.admit(segment.count)?;
        self.flush();
        let write_keys = |bytes: &mut Vec<u8>| bytes.extend_from_slice(segment.key_bytes);
        self.write_segment(segment.first_key, segment.key_form, values, write_keys);
        Ok(())
    }

    pub fn finish(mut self) -> Value<'static> {
        self.flush();
        Value { bytes: self.bytes.into(), len: self.len }
    }

    /// Counts new keys against the limit on a value's size.
    fn admit(&mut self, keys: usize) -> Result<()> {
        self.len += keys;
        if self.len > MAX_KEYS { Err(Error::TooManyKeys) } else { Ok(()) }
    }

    /// Writes all the waiting entries.
    fn flush(&mut self) {
        self.close_window();
        self.write_waiting(self.waiting.len());
    }

    /// Ends the open window. It is written if it has enough keys to be a segment, or if it fills
    /// the list.
    #[inline]
    fn close_window(&mut self) {
        if self.waiting.len() - self.open >= WINDOW_KEYS {
            self.write_waiting(self.open);
        } else if self.waiting.len() >= LIST_KEYS {
            self.write_waiting(self.waiting.len());
        }
        self.open = self.waiting.len();
    }

    /// Writes the first `listed` waiting entries as a list, and the rest as a window.
    fn write_waiting(&mut self, listed: usize) {
        let mut waiting = std::mem::take(&mut self.waiting);
        let (list, rest) = waiting.split_at(listed);
        if !list.is_empty() {
            self.write_list(list);
        }
        if let Some(&(first_key, _)) = rest.first() {
            let mut keys = Bitmap::none(SPAN);
            let words = keys.words_mut();
            for group in rest.chunk_by(|a, b| a.0 >> 6 == b.0 >> 6) {
                let word = group.iter().fold(0, |word, entry| word | 1 << (entry.0 & 63));
                words[window::row(group[0].0) / 64] = word;
            }
            self.write_window(window::number(first_key), &keys, &slice_values(rest));
        }
        waiting.clear();
        (self.waiting, self.open) = (waiting, 0);
    }

    fn write_list(&mut self, list: &[Entry]) {
        let gaps = || list.windows(2).map(|pair| pair[1].0.abs_diff(pair[0].0) - 1);
        let size = 8 - gaps().fold(0, |all, gap| all | gap).leading_zeros() as usize / 8;
        self.write_segment(list[0].0, size as u8, &slice_values(list), |bytes| {
            // Each gap is written as 8 bytes, and the next gap overwrites those beyond `size`.
            let mut end = bytes.len();
            bytes.resize(end + list.len() * size + 8, 0);
            for gap in gaps() {
                bytes[end..end + 8].copy_from_slice(&gap.to_le_bytes());
                end += size;
            }
            bytes.truncate(end);
        });
    }

    fn write_window(&mut self, number: i64, keys: &Bitmap, values: &Slices) {
        let first_key = window::key(number, keys.iter().next().expect("a window has keys"));
        if kernels::count_ranges(keys.words()) == 1 {
            self.write_segment(first_key, RANGE, values, |_| {});
        } else {
            self.write_segment(first_key, BITMAP, values, |bytes| write_bits(bytes, keys));
        }
    }

    /// Writes a segment from values in key order, whose bounds are exact.
    fn write_segment(
        &mut self,
        first_key: i64,
        key_form: u8,
        values: &Slices,
        write_keys: impl FnOnce(&mut Vec<u8>),
    ) {
        interrupt::check();
        // Outliers leave the high slices nearly empty. Such a slice is stored as a list of rows if
        // that takes at most half the space.
        let is_thin = |slice: &&Bitmap| (slice.count() + 1) * 32 <= values.rows();
        let thin = values.slices().iter().rev().take_while(is_thin).count();
        let (dense, listed) = values.slices().split_at(values.slices().len() - thin);
        let (min, max) = values.bounds();
        let header = Header {
            count: (values.rows() as u16).into(),
            key_form,
            dense_slices: dense.len() as u8,
            first_key: first_key.into(),
            min: (min as i64).into(),
            max: (max as i64).into(),
        };
        self.bytes.extend_from_slice(header.as_bytes());
        write_keys(&mut self.bytes);
        dense.iter().for_each(|slice| write_bits(&mut self.bytes, slice));
        // At most 64 slices of fewer than 1,024 rows each: the ends fit 16 bits.
        let mut end = 0;
        for slice in listed {
            end += slice.count() as u16;
            self.bytes.extend(end.to_le_bytes());
        }
        for row in listed.iter().flat_map(Bitmap::iter) {
            self.bytes.extend((row as u16).to_le_bytes());
        }
    }
}

/// Rebases `values` so that its bounds are the least and the greatest number in `rows`.
pub fn tightened(values: &Slices, rows: &Bitmap) -> Slices {
    let Ok(least) = values.top(1, Order::Ascending, rows);
    let Ok(greatest) = values.top(1, Order::Descending, rows);
    values.rebase(least.value, greatest.value)
}

fn slice_values(entries: &[Entry]) -> Slices {
    let values: Vec<i64> = entries.iter().map(|entry| entry.1).collect();
    let (min, max) = kernels::bounds(&values);
    Slices::from_rows(&values, &Bitmap::all(values.len()), min, max)
}

/// Appends a bitmap, with one bit for each row, rounded up to whole bytes.
fn write_bits(bytes: &mut Vec<u8>, bitmap: &Bitmap) {
    let end = bytes.len() + bitmap.rows().div_ceil(8);
    bytes.extend(bitmap.words().iter().flat_map(|word| word.to_le_bytes()));
    bytes.truncate(end);
}
