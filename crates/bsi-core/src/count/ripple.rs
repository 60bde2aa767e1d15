//! Counting sparse inputs directly in slices, with a ripple carry. This is BSTM, or Algorithm 3.1
//! of Rinfret et al., applied to only the words that an input touches.

use crate::bits::{Bitmap, Fragment};

/// The slices of the counts. A slice is added when a carry first reaches it.
pub struct Ripple {
    lowest: Bitmap,
    higher: Vec<Bitmap>,
}

impl Ripple {
    pub fn new(rows: usize) -> Self {
        Self { lowest: Bitmap::none(rows), higher: Vec::new() }
    }

    pub fn add(&mut self, input: Fragment) {
        let rows = self.lowest.rows();
        let lowest = self.lowest.words_mut();
        let mut add = |at, bits| add_word(lowest, &mut self.higher, rows, at, bits);
        match input {
            Fragment::Ranges(ranges) => ranges.iter().for_each(|&range| words_of(range, &mut add)),
            other => other.for_each(rows, |row| add(row / 64, 1 << (row % 64))),
        }
    }

    /// The slices, lowest first.
    pub fn finish(self) -> impl Iterator<Item = Bitmap> {
        [self.lowest].into_iter().chain(self.higher)
    }
}

/// Adds one to the count of each row that `bits` has in word `at`.
#[inline(always)]
fn add_word(lowest: &mut [u64], higher: &mut Vec<Bitmap>, rows: usize, at: usize, bits: u64) {
    let carry = lowest[at] & bits;
    lowest[at] ^= bits;
    if carry != 0 {
        propagate(higher, rows, at, carry);
    }
}

/// Ripples a carry in word `at` up through the slices.
fn propagate(slices: &mut Vec<Bitmap>, rows: usize, at: usize, mut carry: u64) {
    for slice in slices.iter_mut() {
        let word = &mut slice.words_mut()[at];
        (*word, carry) = (*word ^ carry, *word & carry);
        if carry == 0 {
            return;
        }
    }
    slices.push_mut(Bitmap::none(rows)).words_mut()[at] = carry;
}

/// Calls `each` with the index of every word that a range touches, and with the range's bits in
/// that word.
#[inline]
pub fn words_of([first, last]: [u16; 2], mut each: impl FnMut(usize, u64)) {
    let end = usize::from(last / 64);
    let mut bits = !0 << (first % 64);
    for at in usize::from(first / 64)..end {
        each(at, std::mem::replace(&mut bits, !0));
    }
    each(end, bits & !0 >> (63 - last % 64));
}
