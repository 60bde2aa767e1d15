//! A count in progress, which sends each input down the route for its form.

use std::convert::Infallible;

use super::counters::Counters;
use super::edges::Edges;
use super::ripple::Ripple;
use super::{Inputs, Route, Routes};
use crate::Result;
use crate::bits::{Bitmap, Fragment, kernels};
use crate::slices::{Adder, Sliced, Slices, width};

pub struct Tally<'a> {
    inputs: &'a dyn Inputs,
    routes: Routes,
    /// How many inputs have been added.
    added: usize,
    /// Takes the dense inputs, and in the end the slices that each of the other routes has
    /// produced.
    adder: Adder,
    ripple: Option<Ripple>,
    counters: Option<Counters>,
    edges: Option<Edges>,
}

impl<'a> Tally<'a> {
    pub fn new(inputs: &'a dyn Inputs, routes: Routes) -> Self {
        let adder = Adder::new(inputs.rows());
        Self { inputs, routes, added: 0, adder, ripple: None, counters: None, edges: None }
    }

    /// Counts the input that has this index.
    pub fn add(&mut self, index: usize) -> Result<()> {
        let rows = self.inputs.rows();
        self.added += 1;
        self.inputs.with_fragment(index, &mut |input| {
            let route = match input {
                Fragment::List(_) => self.routes.lists,
                Fragment::Ranges(_) => self.routes.ranges,
                _ => Route::Adder,
            };
            match route {
                Route::Adder => self.adder.add(0, input),
                Route::Ripple => self.ripple.get_or_insert_with(|| Ripple::new(rows)).add(input),
                Route::Nibbles => {
                    self.counters.get_or_insert_with(|| Counters::nibbles(rows)).add(input)
                }
                Route::Bytes => {
                    self.counters.get_or_insert_with(|| Counters::bytes(rows)).add(input)
                }
                Route::Edges => self.edges.get_or_insert_with(|| Edges::new(rows)).add(input),
            }
        })?;

        // Move narrow counters into the adder before they can overflow.
        if let Some(counters) = self.counters.take_if(|counters| counters.is_full()) {
            self.add_slices(counters.finish());
        }
        if let Some(edges) = self.edges.take_if(|edges| edges.is_full()) {
            self.add_slices(edges.finish());
        }
        Ok(())
    }

    /// Puts back counts that [`Tally::take`] returned, so that more inputs can be added to them.
    pub fn resume(&mut self, counts: RowCounts) {
        self.added += counts.most;
        self.add_slices(counts.slices);
    }

    fn add_slices(&mut self, slices: impl IntoIterator<Item = Bitmap>) {
        let occupied = slices.into_iter().enumerate().filter(|(_, slice)| !slice.is_empty());
        occupied.for_each(|(position, slice)| self.adder.add_bitmap(position, slice));
    }

    /// Returns the counts so far, and leaves the tally empty.
    pub fn take(&mut self) -> RowCounts {
        if let Some(counters) = self.counters.take() {
            self.add_slices(counters.finish());
        }
        if let Some(ripple) = self.ripple.take() {
            self.add_slices(ripple.finish());
        }
        if let Some(edges) = self.edges.take() {
            self.add_slices(edges.finish());
        }
        let rows = self.inputs.rows();
        let added = std::mem::take(&mut self.added);
        let adder = std::mem::replace(&mut self.adder, Adder::new(rows));
        let slices = adder.finish(width(0, added as i128));
        RowCounts { rows, most: added.min((1 << slices.len()) - 1), slices }
    }
}

/// A count for each row.
pub struct RowCounts {
    rows: usize,
    /// An upper bound on the counts.
    most: usize,
    /// The slices of the counts, lowest first. The highest is not empty.
    slices: Vec<Bitmap>,
}

impl RowCounts {
    #[inline]
    pub fn get(&self, row: usize) -> usize {
        self.slices.iter().rev().fold(0, |count, slice| count << 1 | slice.contains(row) as usize)
    }

    pub fn at_least(&self, threshold: usize, mask: &Bitmap) -> Bitmap {
        let Ok(rows) = self.between(threshold as i128, i128::MAX, mask);
        rows
    }

    /// The counts plus `base`, as [`Slices`] whose upper bound is the greatest of those values.
    pub fn into_slices(self, base: i128) -> Slices {
        let words: Vec<&[u64]> = self.slices.iter().map(Bitmap::words).collect();
        let greatest = kernels::greatest(&words, self.most as u64);
        Slices::new(self.rows, base, base + i128::from(greatest), self.slices)
    }
}

impl Sliced for RowCounts {
    type Error = Infallible;

    fn bounds(&self) -> (i128, i128) {
        (0, self.most as i128)
    }

    fn with_slice(&self, bit: usize, f: &mut dyn FnMut(Fragment)) -> Result<(), Infallible> {
        f((&self.slices[bit]).into());
        Ok(())
    }
}
