//! Summing lists that each have their own weight, with a 32-bit counter for each row.
//!
//! The carry-save adder takes a pass over the segment for each bit of a weight, however short the
//! list is. Here a list costs one addition for each of its rows.

use std::cell::Cell;
use std::iter::zip;

use zerocopy::IntoBytes;

use super::scratch::{Scratch, padded};
use crate::bits::Bitmap;
use crate::slices::{Slices, width};

/// If the lists have at most this many rows in all, slicing just those rows is faster than
/// transposing every counter.
const FEW_ROWS: usize = 3000;

/// A counter for any 16-bit row number.
type WideCounters = Box<[u32; 1 << 16]>;

thread_local! {
    /// Counters for the next sum to reuse, all zero. A sum that is dropped unfinished does not
    /// return its counters.
    static SPARE: Cell<Option<WideCounters>> = const { Cell::new(None) };
}

/// For each row, the sum of the weights of the lists that hold it.
pub struct WeightedSum {
    rows: usize,
    counters: WideCounters,
    /// The sum of the weights, which no counter exceeds.
    bound: u32,
    /// The rows of all lists so far, or `None` once there are more than [`FEW_ROWS`].
    few: Option<Vec<u16>>,
}

impl WeightedSum {
    pub fn new(rows: usize) -> Self {
        let fresh = || vec![0; 1 << 16].try_into().expect("it has that length");
        Self { rows, counters: SPARE.take().unwrap_or_else(fresh), bound: 0, few: Some(Vec::new()) }
    }

    /// Adds `weight` to each row of `list`. Returns false, and adds nothing, if the weight is
    /// negative or a counter might overflow.
    pub fn try_add(&mut self, weight: i128, list: &[u16]) -> bool {
        let Some(weight) = u32::try_from(weight).ok().filter(|&w| w <= u32::MAX - self.bound)
        else {
            return false;
        };
        self.bound += weight;
        let counters = &mut *self.counters;
        for row in list.iter().map(|&row| usize::from(row)) {
            counters[row] = counters[row].wrapping_add(weight);
        }
        self.few.take_if(|few| few.len() + list.len() > FEW_ROWS);
        self.few.iter_mut().for_each(|few| few.extend_from_slice(list));
        true
    }

    pub fn finish(mut self) -> Slices {
        let slices = match self.few.take() {
            Some(rows) => self.slice_rows(&rows),
            None => self.transpose(),
        };
        SPARE.set(Some(self.counters));
        let most = ((1 << slices.len()) - 1).min(self.bound.into());
        Slices::new(self.rows, 0, most, slices)
    }

    /// Turns the counters of `rows` into slices, and resets them. A row may be listed more than
    /// once.
    fn slice_rows(&mut self, rows: &[u16]) -> Vec<Bitmap> {
        let mut sums = vec![(0, 0); rows.len()];
        let mut count = 0;
        // The OR of all sums, which tells how many slices they need.
        let mut all = 0;
        for &row in rows {
            let sum = std::mem::take(&mut self.counters[usize::from(row)]);
            sums[count] = (usize::from(row), sum);
            count += usize::from(sum != 0);
            all |= sum;
        }
        let slice = |bit| {
            let mut slice = Bitmap::none(self.rows);
            let words = slice.words_mut();
            for &(row, sum) in &sums[..count] {
                words[row / 64] |= u64::from(sum >> bit & 1) << (row % 64);
            }
            slice
        };
        (0..width(0, all.into())).map(slice).collect()
    }

    /// Turns all counters into slices, a byte at a time, and resets them.
    fn transpose(&mut self) -> Vec<Bitmap> {
        let mut slices = Vec::new();
        loop {
            let mut scratch = Scratch::zeroed(0);
            let counters = &mut self.counters[..padded(self.rows)];
            let all = take_low_bytes(counters, scratch.words().as_mut_bytes());
            slices.extend(scratch.slices(self.rows, width(0, all.into()).min(8)));
            if all >> 8 == 0 {
                return slices;
            }
        }
    }
}

kernel! {
    /// Shifts the lowest byte of each counter out into `bytes`. Returns the OR of the counters
    /// before the shift.
    fn take_low_bytes(counters: &mut [u32], bytes: &mut [u8]) -> u32 {
        let mut all = 0;
        for (counter, byte) in zip(counters, bytes) {
            all |= *counter;
            (*byte, *counter) = (*counter as u8, *counter >> 8);
        }
        all
    }
}
