//! ScanCount, with counters of four bits.
//!
//! Byte counters for a segment would not fit the first-level cache. Here rows `r` and `r + HALF`
//! share a byte, and since a list ascends, each of its two parts adds a constant.

use zerocopy::IntoBytes;

use super::ripple::Ripple;
use super::scratch::{Scratch, clear_padding, padded};
use super::transpose;
use crate::bits::{Bitmap, Fragment};
use crate::slices::width;

const HALF: usize = 1 << 15;

/// The most that a counter holds.
const FULL: u8 = 15;

pub struct Counters {
    rows: usize,
    scratch: Scratch,
    inputs: usize,
    /// How often each counter has overflowed.
    sixteens: Option<Ripple>,
}

impl Counters {
    pub fn new(rows: usize) -> Self {
        Self { rows, scratch: Scratch::zeroed(padded(rows).min(HALF)), inputs: 0, sixteens: None }
    }

    pub fn add(&mut self, input: Fragment) {
        self.inputs += 1;
        match input {
            Fragment::List(list) => self.add_list(list),
            other => other.for_each(self.rows, |row| self.add_list(&[row as u16])),
        }
    }

    fn add_list(&mut self, list: &[u16]) {
        let (low, high) = list.split_at(list.partition_point(|&row| usize::from(row) < HALF));
        if self.inputs <= FULL.into() {
            self.increment::<1, false>(low);
            self.increment::<16, false>(high);
        } else {
            self.increment::<1, true>(low);
            self.increment::<16, true>(high);
        }
    }

    #[inline]
    fn increment<const ONE: u8, const MAY_OVERFLOW: bool>(&mut self, list: &[u16]) {
        let bytes = self.scratch.words().as_mut_bytes();
        let mut step = |row: u16| {
            let byte = &mut bytes[usize::from(row) % HALF];
            *byte = byte.wrapping_add(ONE);
            if MAY_OVERFLOW && *byte & (FULL * ONE) == 0 {
                *byte = byte.wrapping_sub(ONE.wrapping_mul(16));
                overflow(&mut self.sixteens, self.rows, row);
            }
        };
        let (fours, rest) = list.as_chunks::<4>();
        for &[a, b, c, d] in fours {
            step(a);
            step(b);
            step(c);
            step(d);
        }
        rest.iter().copied().for_each(step);
    }

    /// The slices, lowest first.
    pub fn finish(mut self) -> impl Iterator<Item = Bitmap> {
        let mut slices: [Bitmap; 4] = std::array::from_fn(|_| Bitmap::none(self.rows));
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
        slices.iter_mut().for_each(clear_padding);
        let sixteens = self.sixteens.into_iter().flat_map(Ripple::finish);
        slices.into_iter().chain(sixteens).take(width(0, self.inputs as i128))
    }
}

#[cold]
#[inline(never)]
fn overflow(sixteens: &mut Option<Ripple>, rows: usize, row: u16) {
    sixteens.get_or_insert_with(|| Ripple::new(rows)).add(Fragment::List(&[row]));
}
