//! Counting how many of N fragments hold each row, and finding the rows that at least T of them
//! hold.
//!
//! The count is the score behind ranking by shared terms. The threshold algorithms and their names
//! come from Kaser and Lemire, "Compressed bitmap indexes: beyond unions and intersections".
//! `docs/algorithms.md` compares them.
//!
//! [`count`] and [`at_least`] choose their method from the forms and sizes of the inputs.
//! [`count_by`] and [`at_least_by`] can be told a method, so that each can be tested and measured
//! alone.
//!
//! - `choose`: the cost model that picks a method.
//! - `tally`: a count in progress, which sends each input down the [`Route`] for its form.
//! - `ripple`, `counters`, `edges`: the routes for lists and ranges.
//! - `looped`, `prune`: threshold algorithms that avoid a full count.
//! - `weighted`: [`WeightedSum`], for lists that each have their own weight.
//! - `scratch`, `transpose`: a reusable byte for each row, and turning those bytes into slices.
//!
//! ```
//! use bsi_core::bits::{Bitmap, Fragment, Shape};
//! use bsi_core::count::{self, Inputs};
//!
//! /// Three fragments of a segment of five rows.
//! const TERMS: [Fragment; 3] =
//!     [Fragment::List(&[0, 2]), Fragment::Ranges(&[[1, 3]]), Fragment::List(&[2, 3])];
//!
//! struct Terms([Shape; 3]);
//!
//! impl Inputs for Terms {
//!     fn rows(&self) -> usize { 5 }
//!     fn shapes(&self) -> &[Shape] { &self.0 }
//!     fn with_fragment(&self, at: usize, f: &mut dyn FnMut(Fragment)) -> bsi_core::Result<()> {
//!         Ok(f(TERMS[at]))
//!     }
//! }
//!
//! let terms = Terms(TERMS.map(|term| term.shape(5)));
//! let all = Bitmap::all(5);
//! assert_eq!(count::count(&terms)?.values(&all), [1, 1, 3, 2, 0]);
//! assert_eq!(count::at_least(&terms, 2, &all)?.iter().collect::<Vec<_>>(), [2, 3]);
//! # Ok::<(), bsi_core::Error>(())
//! ```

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

/// The fragments to be counted, which all belong to one segment.
///
/// A stored fragment is lent while its page is locked, so only one can be seen at a time, and each
/// *look* at a fragment costs a page access. Its shape is known without a look.
pub trait Inputs {
    /// How many rows the segment has.
    fn rows(&self) -> usize;

    /// The shape of each fragment.
    fn shapes(&self) -> &[Shape];

    /// Lends a fragment to `f`.
    fn with_fragment(&self, index: usize, f: &mut dyn FnMut(Fragment)) -> Result<()>;
}

/// A way to add up lists or ranges. Dense words always go through the adder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// Expands the input to a bitmap, and feeds it to the carry-save adder.
    Adder,
    /// Adds the input to the slices word by word, with the carry rippling up. This is BSTM.
    Ripple,
    /// Increments a four-bit counter for each row. This is ScanCount.
    Nibbles,
    /// Increments a one-byte counter for each row. This is ScanCount too.
    Bytes,
    /// Notes only where each range starts and ends, and sums the changes in one sweep. This follows
    /// RBMrg.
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
    /// Counts every input, then compares the counts with the threshold.
    Sum(Routes),
    /// Keeps a bitmap of the rows that have reached each count, for the counts that can still reach
    /// the threshold.
    Looped,
    /// Counts the `first` smallest inputs, then searches the other inputs for only the rows that
    /// can still reach the threshold.
    Prune { routes: Routes, first: usize },
}

/// For each row, how many inputs hold it. The upper bound of the result is the greatest count.
pub fn count(inputs: &dyn Inputs) -> Result<Slices> {
    count_by(inputs, choose::routes(inputs.shapes(), inputs.rows()))
}

/// For each row, how many inputs hold it, counted by the given routes.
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

/// A threshold query that cannot be answered from the shapes of its inputs alone.
struct ThresholdQuery<'a> {
    inputs: &'a dyn Inputs,
    /// The inputs that are neither empty nor full, smallest first.
    order: Vec<Input>,
    /// How many of the inputs in `order` must hold a row: at least one, and at most all.
    threshold: usize,
    mask: &'a Bitmap,
}

#[derive(Clone, Copy)]
struct Input {
    /// The index among the [`Inputs`]. It has 32 bits so that sorting is faster.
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
    // Drop the empty inputs. A full input holds every row, and so just lowers the threshold.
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
