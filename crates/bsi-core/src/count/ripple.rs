//! BSTM for sparse inputs: Algorithm 3.1 of Rinfret et al., on only the words that an input touches.

use crate::bits::{Bitmap, Fragment};

/// Counts as slices, of which there are as many as a carry has reached.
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

#[inline(always)]
fn add_word(lowest: &mut [u64], higher: &mut Vec<Bitmap>, rows: usize, at: usize, bits: u64) {
    let carry = lowest[at] & bits;
    lowest[at] ^= bits;
    if carry != 0 {
        propagate(higher, rows, at, carry);
    }
}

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

/// Calls `each` with the number of every word that a range touches, and the bits that it holds there.
#[inline]
pub fn words_of([first, last]: [u16; 2], mut each: impl FnMut(usize, u64)) {
    let (end, mut bits) = (usize::from(last / 64), !0 << (first % 64));
    for at in usize::from(first / 64)..end {
        each(at, std::mem::replace(&mut bits, !0));
    }
    each(end, bits & !0 >> (63 - last % 64));
}
