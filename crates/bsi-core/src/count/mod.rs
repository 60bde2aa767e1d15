//! How many of N fragments hold each row: the sum behind term matching, and the threshold queries
//! of Kaser and Lemire, "Compressed bitmap indexes: beyond unions and intersections".

use crate::Result;
use crate::bits::{Bitmap, Fragment, Shape};
use crate::slices::{Sliced, Slices, Total};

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

/// For each row, how many inputs hold it.
pub fn count(inputs: &dyn Inputs) -> Result<Slices> {
    let mut total = Total::new(inputs.rows());
    for index in 0..inputs.shapes().len() {
        inputs.with_fragment(index, &mut |fragment| total.add_fragment(1, fragment))?;
    }
    Ok(total.finish())
}

/// The rows of `mask` that at least `threshold` inputs hold.
pub fn at_least(inputs: &dyn Inputs, threshold: usize, mask: &Bitmap) -> Result<Bitmap> {
    let Ok(rows) = count(inputs)?.between(threshold as i128, i128::MAX, mask);
    Ok(rows)
}
