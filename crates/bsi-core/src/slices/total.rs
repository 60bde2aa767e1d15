//! Weighted sums: addition, subtraction and multiplication by a constant, all at once.

use super::{Adder, Slices, gcd, stepped_width};
use crate::bits::{Bitmap, Fragment};

/// Builds the row-by-row sum of constants, weighted fragments and weighted slices.
pub struct SlicedSum {
    rows: usize,
    min: i128,
    max: i128,
    step: u128,
    adder: Adder,
    /// How much the adder's total exceeds each row's true offset, modulo 2^128. It comes from
    /// negative weights, and is subtracted at the end.
    excess: u128,
}

impl SlicedSum {
    /// An empty sum that counts in units of `step`. Each addend's weight times its own step must be
    /// a multiple of `step`.
    pub fn in_steps(rows: usize, step: u128) -> Self {
        Self { rows, min: 0, max: 0, step: step.max(1), adder: Adder::new(rows), excess: 0 }
    }

    /// The sum of the given slices, each times its weight.
    pub fn of<const N: usize>(rows: usize, terms: [(i128, &Slices); N]) -> Slices {
        let steps = terms.iter().map(|(weight, slices)| weight.unsigned_abs() * slices.grain());
        let mut total = Self::in_steps(rows, steps.fold(0, gcd));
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
            self.add_shifted(weight.unsigned_abs() / self.step, weight < 0, 0, fragment);
        }
    }

    /// Adds `weight` times each row's value. If the slices need no scaling, they are moved and not
    /// copied.
    pub fn add_owned(&mut self, weight: i128, slices: Slices) {
        if weight <= 0 || weight.unsigned_abs() * slices.step != self.step {
            return self.add_slices(weight, &slices);
        }
        self.min += slices.min * weight;
        self.max += slices.max * weight;
        (0..).zip(slices.slices).for_each(|(bit, slice)| self.adder.add_bitmap(bit, slice));
    }

    /// Adds `weight` times each row's value. For a negative weight it adds the complement of each
    /// slice.
    pub fn add_slices(&mut self, weight: i128, slices: &Slices) {
        let ends = [slices.min * weight, slices.max * weight];
        self.min += ends[0].min(ends[1]);
        self.max += ends[0].max(ends[1]);
        let factor = weight.unsigned_abs() * slices.grain() / self.step;
        for (bit, slice) in slices.slices.iter().enumerate() {
            self.add_shifted(factor, weight < 0, bit, slice.into());
        }
        if weight < 0 {
            // The complement is the distance below an offset of all ones, which may be above the
            // maximum.
            let all_ones = u128::MAX.unbounded_shr(128 - slices.slices.len() as u32);
            let gap = all_ones - slices.max.abs_diff(slices.min) / slices.step;
            self.excess = self.excess.wrapping_add(gap.wrapping_mul(factor));
        }
    }

    /// Adds `(a - a.min) * (b - b.min)` for each row.
    pub(super) fn add_offset_products(&mut self, a: &Slices, b: &Slices) {
        self.max += (a.max - a.min) * (b.max - b.min);
        let factor = a.grain() * b.grain() / self.step;
        for (i, a) in a.slices.iter().enumerate() {
            for (j, b) in b.slices.iter().enumerate() {
                self.add_shifted(factor, false, i + j, (&a.intersection(b)).into());
            }
        }
    }

    /// Adds `factor << shift` to each row of `input`, or to each other row if `negate` is set. It
    /// takes one addition for each set bit of `factor`.
    fn add_shifted(&mut self, mut factor: u128, negate: bool, shift: usize, input: Fragment) {
        let complement = negate.then(|| Bitmap::all(self.rows).difference(input));
        let input = complement.as_ref().map_or(input, Fragment::from);
        while factor != 0 {
            self.adder.add(shift + factor.trailing_zeros() as usize, input);
            factor &= factor - 1;
        }
    }

    pub fn finish(self) -> Slices {
        let slices = self.adder.finish(stepped_width(self.min, self.max, self.step));
        let mut sum = Slices::stepped(self.rows, self.min, self.max, self.step, slices);
        sum.add_to_offsets(self.excess.wrapping_neg());
        sum
    }
}
