//! Counting ranges by their edges, after RBMrg: a count changes only where a range starts or ends.
//!
//! The paper orders the edges with a priority queue, which needs all inputs at once. A segment is
//! small enough to note each change at its row instead, and to add all changes up in one sweep.

use std::iter::zip;

use super::scratch::{Scratch, padded};
use crate::bits::{Bitmap, Fragment};
use crate::slices::width;

/// The most inputs in one sweep: a difference between two counts must fit a signed byte.
pub const CAPACITY: usize = 127;

/// A one in each byte.
const ONES: u64 = u64::MAX / 255;

/// 128 in each byte, which keeps a signed byte from borrowing from its neighbour.
const BIAS: u64 = 128 * ONES;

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

    /// The slices of the counts, lowest first.
    pub fn finish(mut self) -> Vec<Bitmap> {
        sweep(&mut self.changes.words()[..padded(self.rows) / 8]);
        self.changes.slices(self.rows, width(0, self.inputs as i128))
    }
}

/// The running sums of eight changes, each plus 128 so that it does not borrow from the next.
#[inline(always)]
fn running_sums(changes: u64) -> u64 {
    changes.wrapping_mul(ONES).wrapping_add(BIAS)
}

kernel! {
    /// Turns the changes into a count in each byte. Of the three steps, only the second is
    /// sequential, and it handles eight words at a time.
    fn sweep(words: &mut [u64]) {
        let mut bytes = [0u8; 512];
        let mut count = 0u64;
        for words in words.chunks_mut(bytes.len()) {
            // The net change over each word.
            for (word, net) in zip(&mut *words, &mut bytes) {
                *word = running_sums(*word);
                *net = (*word >> 56) as u8;
            }
            // The count before each word.
            for eight in bytes[..words.len()].as_chunks_mut().0 {
                let sums = running_sums(u64::from_le_bytes(*eight).wrapping_sub(BIAS));
                let after = sums.wrapping_sub(BIAS).wrapping_add(count.wrapping_mul(ONES));
                *eight = (after << 8 | count).to_le_bytes();
                count = count.wrapping_add(sums >> 56).wrapping_sub(128);
            }

            // The count of each row.
            for (word, &before) in zip(words, &bytes) {
                *word = word.wrapping_sub(BIAS).wrapping_add(u64::from(before) * ONES).to_le();
            }
        }
    }
}
