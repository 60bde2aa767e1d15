//! The Looped algorithm: for each count, it keeps a bitmap of the rows that have reached that
//! count.
//!
//! A count matters only while the remaining inputs could raise it to the threshold. So for T of N
//! inputs at most `min(T, N - T + 1)` bitmaps are kept, and the search ends when the lowest of them
//! is empty.

use super::ThresholdQuery;
use crate::Result;
use crate::bits::{Bitmap, Fragment, kernels};

pub fn at_least(query: &ThresholdQuery) -> Result<Bitmap> {
    let ThresholdQuery { inputs, order, threshold, mask } = query;

    // How many inputs a row may miss.
    let spare = order.len() - threshold;
    if spare == 0 {
        return intersection(query);
    }
    // The rows that have reached each count that matters, lowest first.
    let mut reached: Vec<Bitmap> = Vec::new();
    for (seen, input) in order.iter().enumerate() {
        inputs.with_fragment(input.index(), &mut |input| {
            if seen == 0 {
                return reached.push(Bitmap::of(input, mask.rows()));
            }
            if seen < *threshold {
                reached.push(Bitmap::none(mask.rows()));
            }

            // Move the input's rows up by one count, highest count first.
            for count in (1..reached.len()).rev() {
                let (lower, higher) = reached.split_at_mut(count);
                promote(&mut higher[0], &lower[count - 1], input);
            }
            if seen <= spare {
                reached[0].or(input);
            }
        })?;
        // No new row can qualify from here on, so applying a small mask now may end the search
        // sooner.
        if seen == spare && spare + 4 < order.len() && mask.count() * 8 < mask.rows() {
            reached.iter_mut().for_each(|rows| rows.and(*mask));
        }

        // The lowest count can no longer reach the threshold.
        if seen > spare {
            reached.remove(0);
            if reached[0].is_empty() {
                break;
            }
        }
    }
    let mut rows = reached.swap_remove(0);
    rows.and(*mask);
    Ok(rows)
}

/// Answers a query whose threshold is the number of its inputs.
fn intersection(query: &ThresholdQuery) -> Result<Bitmap> {
    let ThresholdQuery { inputs, order, mask, .. } = query;
    let mut rows: Option<Bitmap> = None;
    for (seen, input) in order.iter().enumerate() {
        inputs.with_fragment(input.index(), &mut |input| match &mut rows {
            Some(rows) => rows.and(input),
            None => rows = Some(Bitmap::of(input, mask.rows())),
        })?;
        // Apply the mask only after the two smallest inputs, whose intersection is often empty
        // already.
        if let Some(rows) = rows.as_mut().filter(|_| seen > 0 || order.len() == 1) {
            if rows.is_empty() {
                break;
            }
            if seen <= 1 {
                rows.and(*mask);
            }
        }
    }
    Ok(rows.expect("a query has an input"))
}

/// Adds to `higher` the rows of `lower` that `input` holds.
fn promote(higher: &mut Bitmap, lower: &Bitmap, input: Fragment) {
    let rows = lower.rows();
    let (higher, lower) = (higher.words_mut(), lower.words());
    match input {
        Fragment::Dense(words) => kernels::or_and(higher, lower, words),
        Fragment::Ranges(ranges) => {
            for &range in ranges {
                super::ripple::words_of(range, |at, bits| higher[at] |= lower[at] & bits);
            }
        }
        other => other.for_each(rows, |row| higher[row / 64] |= lower[row / 64] & 1 << (row % 64)),
    }
}
