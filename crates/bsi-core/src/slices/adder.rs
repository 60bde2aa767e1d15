//! A carry-save adder of bitmaps.

use crate::bits::{Bitmap, Fragment, kernels};

/// Adds up bitmaps that are each worth a power of two, giving the slices of each row's total.
///
/// Algorithm 3.1 ripples a carry through every slice for each input. Here a carry waits at its
/// position until a second carry arrives, so an input costs one full addition on average, however
/// wide the sum has grown.
pub struct Adder {
    rows: usize,
    positions: Vec<Position>,
}

/// The bitmaps, at most two, that are worth one power of two.
#[derive(Default)]
struct Position {
    sum: Option<Bitmap>,
    waiting: Option<Bitmap>,
}

impl Adder {
    pub fn new(rows: usize) -> Self {
        Self { rows, positions: Vec::new() }
    }

    /// Adds `2^position` to each row of `input`.
    pub fn add(&mut self, position: usize, input: Fragment) {
        match input {
            Fragment::None => {}
            Fragment::Dense(words) if let Some(carry) = self.absorb(position, words) => {
                self.add_bitmap(position + 1, carry);
            }
            _ => self.add_bitmap(position, Bitmap::of(input, self.rows)),
        }
    }

    /// Adds `2^position` to each row of `input`, taking over the bitmap to save a copy.
    pub fn add_bitmap(&mut self, mut position: usize, mut input: Bitmap) {
        while let Some(carry) = self.absorb(position, input.words()) {
            (position, input) = (position + 1, carry);
        }
        if position >= self.positions.len() {
            self.positions.resize_with(position + 1, Position::default);
        }
        let Position { sum, waiting } = &mut self.positions[position];
        *(if sum.is_none() { sum } else { waiting }) = Some(input);
    }

    /// If two bitmaps are at `position`, adds them and `input`, and returns the carry.
    fn absorb(&mut self, position: usize, input: &[u64]) -> Option<Bitmap> {
        let Position { sum, waiting } = self.positions.get_mut(position)?;
        let (sum, mut carry) = (sum.as_mut()?, waiting.take()?);
        kernels::full_add(sum.words_mut(), carry.words_mut(), input);
        Some(carry)
    }

    /// The lowest `width` slices of the sum, without any empty slices at the top.
    pub fn finish(mut self, width: usize) -> Vec<Bitmap> {
        let mut slices = Vec::with_capacity(width);
        for position in 0..width {
            let Some(here) = self.positions.get_mut(position).map(std::mem::take) else { break };
            let mut sum = here.sum.unwrap_or_else(|| Bitmap::none(self.rows));
            if let Some(mut carry) = here.waiting {
                kernels::half_add(sum.words_mut(), carry.words_mut());
                self.add_bitmap(position + 1, carry);
            }
            slices.push(sum);
        }
        while slices.pop_if(|slice| slice.is_empty()).is_some() {}
        slices
    }
}
