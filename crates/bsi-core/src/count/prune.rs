//! Pruning, with an idea from each of three algorithms.
//!
//! As in MergeOpt, the largest inputs are set aside and only searched. As in DivideSkip, fewer than
//! `T - 1` are, so that a row must recur among the others to be a candidate. As in w2CtI, a
//! candidate is dropped once it cannot reach the threshold, and with the last one the search ends.

use super::tally::{RowCounts, Tally};
use super::{Input, Routes, ThresholdQuery, choose};
use crate::Result;
use crate::bits::{Bitmap, Fragment};

/// A list is made dense for more candidates than this share of its length.
const SEARCH_RATIO: usize = 10;

struct Candidate {
    row: u16,
    /// How many more inputs must hold it.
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
            // The inputs are alike, or clustered: more rows recur than chance would have it.
            _ => tally.resume(counts),
        }
        goal = (counted.max(spare) + counted.saturating_sub(spare).max(2)).min(order.len());
    }
}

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

/// Credits the candidates that an input holds, and keeps those that `left` more could satisfy.
/// Unlike `retain`, it has no branch to mispredict.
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
