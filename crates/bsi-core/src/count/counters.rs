//! Counting lists with a small counter for each row, which is transposed into slices at the end.
//! This is ScanCount.

use zerocopy::IntoBytes;

use super::scratch::{Scratch, padded};
use super::transpose;
use crate::bits::{Bitmap, Fragment};
use crate::slices::width;

/// The most inputs that four-bit counters can take without overflowing.
pub const NIBBLE_CAPACITY: usize = 15;

/// The most inputs that one-byte counters can take without overflowing.
const BYTE_CAPACITY: usize = 255;

/// With four-bit counters, rows `r` and `r + HALF` share a byte. A list is sorted, so its first
/// part adds 1 to each byte and its second part adds 16.
const HALF: usize = 1 << 15;

pub struct Counters {
    rows: usize,
    scratch: Scratch,
    inputs: usize,
    capacity: usize,
}

impl Counters {
    /// Counters of four bits, which fit the first-level cache.
    pub fn nibbles(rows: usize) -> Self {
        let scratch = Scratch::zeroed(padded(rows).min(HALF));
        Self { rows, scratch, inputs: 0, capacity: NIBBLE_CAPACITY }
    }

    pub fn bytes(rows: usize) -> Self {
        Self { rows, scratch: Scratch::zeroed(padded(rows)), inputs: 0, capacity: BYTE_CAPACITY }
    }

    pub fn is_full(&self) -> bool {
        self.inputs == self.capacity
    }

    pub fn add(&mut self, input: Fragment) {
        self.inputs += 1;
        match input {
            Fragment::List(list) => self.add_list(list),
            other => other.for_each(self.rows, |row| self.add_list(&[row as u16])),
        }
    }

    fn add_list(&mut self, list: &[u16]) {
        let bytes = self.scratch.words().as_mut_bytes();
        let mut add = |at: usize, one: u8| bytes[at] = bytes[at].wrapping_add(one);
        if self.capacity == BYTE_CAPACITY {
            list.iter().for_each(|&row| add(row.into(), 1));
        } else {
            let (low, high) = list.split_at(list.partition_point(|&row| usize::from(row) < HALF));
            low.iter().for_each(|&row| add(row.into(), 1));
            high.iter().for_each(|&row| add(usize::from(row) % HALF, 16));
        }
    }

    /// The slices of the counts, lowest first.
    pub fn finish(mut self) -> Vec<Bitmap> {
        let width = width(0, self.inputs as i128);
        if self.capacity == BYTE_CAPACITY {
            return self.scratch.slices(self.rows, width);
        }

        // The low four bits of each byte belong to the first half of the rows, and the high four to
        // the second.
        let mut slices: [Bitmap; 4] = std::array::from_fn(|_| Bitmap::stale(self.rows));
        let mut vectors = slices.each_mut().map(|slice| slice.words_mut().as_chunks_mut().0);
        let bytes = &self.scratch.words().as_bytes()[..padded(self.rows).min(HALF)];
        transpose::blocks(bytes, |at, planes| {
            for (bit, slice) in vectors.iter_mut().enumerate() {
                slice[at] = planes[bit];
                if let Some(vector) = slice.get_mut(at + HALF / 512) {
                    *vector = planes[bit + 4];
                }
            }
        });
        slices.iter_mut().for_each(Bitmap::clear_padding);
        slices.into_iter().take(width).collect()
    }
}
