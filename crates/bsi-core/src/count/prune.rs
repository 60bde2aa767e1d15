//! Answering a threshold of T by pruning: count the smallest inputs, then search the others for
//! only the rows that can still reach T.
//!
//! It takes an idea from each of three algorithms. As in MergeOpt, the largest inputs are set aside
//! and only searched. As in DivideSkip, fewer than `T - 1` inputs are set aside, so that a row must
//! occur in several of the counted inputs to be a candidate. As in w2CtI, a candidate is dropped
//! once it cannot reach the threshold, and the search ends when no candidate is left.

use super::tally::{RowCounts, Tally};
use super::{Input, Routes, ThresholdQuery, choose};
use crate::Result;
use crate::bits::{Bitmap, Fragment};

/// A binary search of a list costs about as much as expanding this many of its rows into a bitmap.
const SEARCH_RATIO: usize = 10;

struct Candidate {
    row: u16,
    /// How many more inputs must hold the row for it to reach the threshold.
    lacking: u32,
}

/// RowCounts at least the `first` smallest inputs, and more while too many candidates are left.
pub fn at_least(query: &ThresholdQuery, routes: Routes, first: usize) -> Result<Bitmap> {
    let ThresholdQuery { inputs, order, threshold, mask } = query;
    let spare = order.len() - threshold;
    let mut tally = Tally::new(*inputs, routes);
    let mut counted = 0;
    let mut goal = first.min(order.len());
    loop {
        order[counted..goal].iter().try_for_each(|input| tally.add(input.index()))?;
        counted = goal;
        let counts = tally.take();
        let rest = &order[counted..];
        let candidates = counts.at_least(counted.saturating_sub(spare), mask);
        if rest.is_empty() {
            return Ok(candidates);
        }
        match candidates.count() {
            0 => return Ok(candidates),
            few if choose::worth_searching(few, rest, mask.rows()) => {
                return search(query, rest, &counts, &candidates, few);
            }
            // Too many candidates are left, because the inputs are correlated or clustered. Count
            // some more inputs.
            _ => tally.resume(counts),
        }
        goal = (counted.max(spare) + counted.saturating_sub(spare).max(2)).min(order.len());
    }
}

/// Searches the inputs in `rest` for the `count` candidates in `rows`, and returns the candidates
/// that reach the threshold.
fn search(
    query: &ThresholdQuery,
    rest: &[Input],
    counts: &RowCounts,
    rows: &Bitmap,
    count: usize,
) -> Result<Bitmap> {
    let mut candidates = Vec::with_capacity(count);
    candidates.extend(rows.iter().take(count).map(|row| Candidate {
        row: row as u16,
        lacking: query.threshold.saturating_sub(counts.get(row)) as u32,
    }));
    for (done, input) in rest.iter().enumerate() {
        let left = (rest.len() - done - 1) as u32;
        let candidates = &mut candidates;

        // Search a sparse input in place for a few candidates, and expand it to a bitmap for many.
        query.inputs.with_fragment(input.index(), &mut |input| match input {
            Fragment::Dense(words) => sift(candidates, left, |row| holds(words, row)),
            Fragment::List(list) if candidates.len() * SEARCH_RATIO < list.len() + 100 => {
                sift(candidates, left, |row| list.binary_search(&row).is_ok());
            }
            Fragment::Ranges(ranges) if candidates.len() < ranges.len() + 20 => {
                sift(candidates, left, |row| {
                    let next = ranges.partition_point(|&[_, last]| last < row);
                    ranges.get(next).is_some_and(|&[first, _]| first <= row)
                });
            }
            other => {
                let dense = Bitmap::of(other, rows.rows());
                let words = dense.words();
                sift(candidates, left, |row| holds(words, row));
            }
        })?;
        if candidates.is_empty() {
            break;
        }
    }
    let mut found = Bitmap::none(rows.rows());
    candidates.iter().for_each(|candidate| found.insert(candidate.row.into()));
    Ok(found)
}

fn holds(words: &[u64], row: u16) -> bool {
    words[usize::from(row / 64)] >> (row % 64) & 1 != 0
}

/// Credits the candidates that an input holds, and keeps only the candidates that `left` more
/// inputs could bring to the threshold. Unlike `retain`, it has no branch to mispredict.
#[inline]
fn sift(candidates: &mut Vec<Candidate>, left: u32, held: impl Fn(u16) -> bool) {
    let mut kept = 0;
    for at in 0..candidates.len() {
        let Candidate { row, lacking } = candidates[at];
        let lacking = lacking.saturating_sub(held(row).into());
        candidates[kept] = Candidate { row, lacking };
        kept += usize::from(lacking <= left);
    }
    candidates.truncate(kept);
}
