//! How many of N fragments hold each row: the sum behind term matching, and the threshold queries
//! of Kaser and Lemire, "Compressed bitmap indexes: beyond unions and intersections".
//!
//! [`count`] and [`at_least`] choose their method from the shapes of the inputs. [`count_by`] and
//! [`at_least_by`] are told it, so that each method can be tested and measured alone.

mod choose;
mod counters;
mod edges;
mod looped;
mod prune;
mod ripple;
mod scratch;
mod tally;
mod transpose;
mod weighted;

use crate::Result;
use crate::bits::{Bitmap, Form, Fragment, Shape};
use crate::slices::Slices;
use tally::Tally;
pub use weighted::WeightedSum;

/// The fragments to be counted, all of one segment.
///
/// A stored fragment is lent while its page is locked, so only one can be seen at a time, and each
/// look costs a page access. Its shape is free.
pub trait Inputs {
    /// The size of the segment.
    fn rows(&self) -> usize;

    /// The shape of each fragment.
    fn shapes(&self) -> &[Shape];

    /// Lends a fragment to `f`.
    fn with_fragment(&self, index: usize, f: &mut dyn FnMut(Fragment)) -> Result<()>;
}

/// A way to add up lists or ranges. Dense words always go through the adder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// Made dense, for the carry-save adder.
    Adder,
    /// Added to the slices word by word, with the carry rippling up: BSTM.
    Ripple,
    /// ScanCount, with four bits for each row.
    Nibbles,
    /// ScanCount, with a byte for each row.
    Bytes,
    /// Only the ends of each range are noted, then swept: a run merge after RBMrg.
    Edges,
}

/// The route for each sparse form.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Routes {
    pub lists: Route,
    pub ranges: Route,
}

/// A way to answer a threshold query.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    /// Counts every input, then compares.
    Sum(Routes),
    /// Keeps a bitmap for each count that still matters.
    Looped,
    /// Counts the `first` smallest inputs, and looks up the rows still in the running in the others.
    Prune { routes: Routes, first: usize },
}

/// For each row, how many inputs hold it. The upper bound of the result is the greatest count.
pub fn count(inputs: &dyn Inputs) -> Result<Slices> {
    count_by(inputs, choose::routes(inputs.shapes(), inputs.rows()))
}

/// As [`count`], by the given routes.
pub fn count_by(inputs: &dyn Inputs, routes: Routes) -> Result<Slices> {
    let mut tally = Tally::new(inputs, routes);
    let mut full = 0;
    for (index, shape) in inputs.shapes().iter().enumerate() {
        match shape.form {
            Form::None => {}
            Form::All => full += 1,
            _ => tally.add(index)?,
        }
    }
    Ok(tally.take().into_slices(full))
}

/// The rows of `mask` that at least `threshold` inputs hold.
pub fn at_least(inputs: &dyn Inputs, threshold: usize, mask: &Bitmap) -> Result<Bitmap> {
    at_least_by(inputs, threshold, mask, None)
}

/// A threshold query whose answer depends on what its inputs hold.
struct ThresholdQuery<'a> {
    inputs: &'a dyn Inputs,
    /// The inputs that are neither empty nor full, smallest first.
    order: Vec<Input>,
    /// How many of those must hold a row: at least one, and at most all.
    threshold: usize,
    mask: &'a Bitmap,
}

#[derive(Clone, Copy)]
struct Input {
    /// Narrow, for the sake of the sort.
    index: u32,
    shape: Shape,
}

impl Input {
    fn index(self) -> usize {
        self.index as usize
    }
}

/// The rows of `mask` that at least `threshold` inputs hold, found by the given algorithm, or by the
/// cheapest if none is given.
pub fn at_least_by(
    inputs: &dyn Inputs,
    mut threshold: usize,
    mask: &Bitmap,
    algorithm: Option<Algorithm>,
) -> Result<Bitmap> {
    let mut order = Vec::with_capacity(inputs.shapes().len());
    for (index, &shape) in inputs.shapes().iter().enumerate() {
        let index = u32::try_from(index).expect("fewer than 2^32 inputs");
        match shape.form {
            Form::None => {}
            Form::All => threshold = threshold.saturating_sub(1),
            _ => order.push(Input { index, shape }),
        }
    }
    if threshold == 0 {
        return Ok(mask.clone());
    }
    if threshold > order.len() {
        return Ok(Bitmap::none(mask.rows()));
    }
    order.sort_unstable_by_key(|input| input.shape.count);
    let query = ThresholdQuery { inputs, order, threshold, mask };
    match algorithm.unwrap_or_else(|| choose::algorithm(&query)) {
        Algorithm::Sum(routes) => {
            let mut tally = Tally::new(inputs, routes);
            query.order.iter().try_for_each(|input| tally.add(input.index()))?;
            Ok(tally.take().at_least(threshold, mask))
        }
        Algorithm::Looped => looped::at_least(&query),
        Algorithm::Prune { routes, first } => prune::at_least(&query, routes, first),
    }
}
