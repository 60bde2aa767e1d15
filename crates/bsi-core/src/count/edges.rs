//! A run merge after RBMrg: counts change only where a range starts or ends.
//!
//! The paper orders those edges with a heap, which needs every input at hand at once. A segment is
//! small enough to note each change at its row instead, and to add them all up in one sweep.

use zerocopy::IntoBytes;

use super::scratch::{Scratch, clear_padding, padded};
use super::transpose;
use crate::bits::{Bitmap, Fragment};
use crate::slices::width;

/// The most inputs in one sweep: a difference between two counts must fit a signed byte.
pub const CAPACITY: usize = 127;

/// A one in each byte.
const ONES: u64 = u64::MAX / 255;

pub struct Edges {
    rows: usize,
    /// For each eight rows, the sum of `change * 256^(row % 8)`.
    changes: Scratch,
    inputs: usize,
}

impl Edges {
    pub fn new(rows: usize) -> Self {
        Self { rows, changes: Scratch::zeroed(padded(rows)), inputs: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.inputs == CAPACITY
    }

    pub fn add(&mut self, input: Fragment) {
        self.inputs += 1;
        let words = self.changes.words();
        let mut change = |row: u16, by: i64| {
            let word = &mut words[usize::from(row / 8)];
            *word = word.wrapping_add_signed(by << (row % 8 * 8));
        };
        let mut range = |[first, last]: [u16; 2]| {
            change(first, 1);
            change(last + 1, -1);
        };
        match input {
            Fragment::Ranges(ranges) => ranges.iter().copied().for_each(range),
            other => other.for_each(self.rows, |row| range([row as u16; 2])),
        }
    }

    /// The slices, lowest first.
    pub fn finish(mut self) -> Vec<Bitmap> {
        let words = &mut self.changes.words()[..padded(self.rows) / 8];
        sweep(words);
        let mut slices = Vec::new();
        slices.resize_with(width(0, self.inputs as i128), || Bitmap::none(self.rows));
        let mut vectors: Vec<_> =
            slices.iter_mut().map(|slice| slice.words_mut().as_chunks_mut().0).collect();
        transpose::blocks(words.as_bytes(), |at, planes| {
            vectors.iter_mut().zip(planes).for_each(|(slice, plane)| slice[at] = *plane);
        });
        slices.iter_mut().for_each(clear_padding);
        slices
    }
}

/// Turns changes into a count in each byte.
fn sweep(words: &mut [u64]) {
    // The count at the end of the previous word, less the bias.
    let mut before = 0u64.wrapping_sub(128);
    for word in words {
        // The product has the running sums of the word's changes. Biased, none borrows from the next.
        let sums = word.wrapping_mul(ONES).wrapping_add(128 * ONES);
        *word = sums.wrapping_add(before.wrapping_mul(ONES)).to_le();
        before = before.wrapping_add(sums >> 56).wrapping_sub(128);
    }
}
