//! Weighted sums: addition, subtraction and multiplication by a constant, all at once.

use super::{Adder, Slices, width};
use crate::bits::{Bitmap, Fragment};

/// A sum of constants, weighted fragments and weighted slices, being built.
pub struct Total {
    rows: usize,
    min: i128,
    max: i128,
    adder: Adder,
    /// How much more than `value - min` the adder holds, modulo 2^128.
    excess: u128,
}

impl Total {
    pub fn new(rows: usize) -> Self {
        Self { rows, min: 0, max: 0, adder: Adder::new(rows), excess: 0 }
    }

    /// The sum of the given slices, each times its weight.
    pub fn of<'a>(rows: usize, terms: impl IntoIterator<Item = (i128, &'a Slices)>) -> Slices {
        let mut total = Self::new(rows);
        terms.into_iter().for_each(|(weight, slices)| total.add_slices(weight, slices));
        total.finish()
    }

    pub fn add_constant(&mut self, constant: i128) {
        self.min += constant;
        self.max += constant;
    }

    /// Adds `weight` to each row of `fragment`.
    pub fn add_fragment(&mut self, weight: i128, fragment: Fragment) {
        if !matches!(fragment, Fragment::None) {
            self.min += weight.min(0);
            self.max += weight.max(0);
            self.add_shifted(weight, 0, fragment);
        }
    }

    /// As [`Total::add_slices`], but the slices of a plain addend are moved and not copied.
    pub fn add_owned(&mut self, weight: i128, slices: Slices) {
        if weight != 1 {
            return self.add_slices(weight, &slices);
        }
        self.min += slices.min;
        self.max += slices.max;
        (0..).zip(slices.slices).for_each(|(bit, slice)| self.adder.add_bitmap(bit, slice));
    }

    pub fn add_slices(&mut self, weight: i128, slices: &Slices) {
        let ends = [slices.min * weight, slices.max * weight];
        self.min += ends[0].min(ends[1]);
        self.max += ends[0].max(ends[1]);
        for (bit, slice) in slices.slices.iter().enumerate() {
            self.add_shifted(weight, bit, slice.into());
        }
        if weight < 0 {
            // The complement measures down from all ones, which may lie above the maximum.
            let all_ones = u128::MAX.unbounded_shr(128 - slices.slices.len() as u32);
            let gap = all_ones - slices.max.abs_diff(slices.min);
            self.excess = self.excess.wrapping_add(gap.wrapping_mul(weight.unsigned_abs()));
        }
    }

    /// Adds `input`, or for a negative weight its complement, once for each bit of the weight.
    fn add_shifted(&mut self, weight: i128, shift: usize, input: Fragment) {
        let complement = (weight < 0).then(|| Bitmap::all(self.rows).difference(input));
        let input = complement.as_ref().map_or(input, Fragment::from);
        let mut bits = weight.unsigned_abs();
        while bits != 0 {
            self.adder.add(shift + bits.trailing_zeros() as usize, input);
            bits &= bits - 1;
        }
    }

    pub fn finish(self) -> Slices {
        let slices = self.adder.finish(width(self.min, self.max));
        let mut sum = Slices::new(self.rows, self.min, self.max, slices);
        sum.add_to_offsets(self.excess.wrapping_neg());
        sum
    }
}
