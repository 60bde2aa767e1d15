//! When to seal, and which runs to merge.
//!
//! Every query reads the whole tail and looks its terms up in every run, while every seal and merge
//! is paid for in WAL. The numbers here balance the two.

use super::format::{MAX_RUNS, MAX_SEGMENTS, Meta, Run};

/// An insert seals a tail that has grown past this many pages.
pub(super) const TAIL_PAGES: u64 = 16;

/// The most pages in the tail. Only a row that is larger than a page can take it past this.
pub const MAX_TAIL_PAGES: u64 = 32;

/// The most pages of the tail that go into one run.
pub(super) const SEAL_PAGES: u64 = 256;

/// Runs fall into tiers by size. This is the ratio of sizes between one tier and the next, and also
/// how many runs of a tier are merged at once.
const FAN_IN: u32 = 8;

/// The most pages that an insert merges, unless the directory is filling up.
const INSERT_MERGE_PAGES: u32 = 1024;

/// Runs of up to this many pages are always worth merging in a VACUUM.
const SMALL_RUN_PAGES: u32 = 128;

/// Runs of more pages than this gain little from merging, and are left alone while the directory has
/// room. That bounds the space that a merge needs.
const LARGE_RUN_PAGES: u32 = 8192;

/// Chooses the runs to merge next, or none. Its arguments are the runs that it may choose from, and
/// how many runs the index has in all.
pub(super) type Policy = fn(&[Run], usize) -> Vec<Run>;

/// The policy of inserts: from the lowest tier that has [`FAN_IN`] runs, as many runs as an insert
/// can afford to merge.
pub(super) fn after_seal(runs: &[Run], total: usize) -> Vec<Run> {
    let sorted = smallest_first(runs);

    // The directory is filling up, so merge the smallest runs whatever their sizes.
    if total > MAX_RUNS * 3 / 4 {
        return several(fitting(&sorted[..sorted.len().min(FAN_IN as usize)]));
    }
    let tier = |run: &Run| run.pages.max(1).ilog(FAN_IN);
    let mut tiers = sorted.chunk_by(|a, b| tier(a) == tier(b));
    let full = tiers.find_map(|tier| tier.get(..FAN_IN as usize)).unwrap_or_default();
    several(fitting(within(full, INSERT_MERGE_PAGES as usize, |run| run.pages as usize)))
}

/// What [`after_seal`] chooses among the runs that maintenance has not claimed.
pub(super) fn unclaimed(meta: &Meta) -> Vec<Run> {
    after_seal(&meta.unclaimed_runs(), meta.runs.len())
}

/// The policy of VACUUM: as many of the smallest runs as it can take while the largest of them is
/// no larger than the others together. A row is then rewritten only when its run doubles in size.
pub(super) fn in_vacuum(runs: &[Run], total: usize) -> Vec<Run> {
    let mut chosen = fitting(&smallest_first(runs));
    chosen.retain(|run| run.pages <= LARGE_RUN_PAGES || total > MAX_RUNS / 2);
    while let [others @ .., largest] = &chosen[..]
        && largest.pages > others.iter().map(|run| run.pages).sum::<u32>().max(SMALL_RUN_PAGES)
    {
        chosen.pop();
    }
    several(chosen)
}

/// The policy of `bsi_compact`: as many runs as fit into one, smallest first.
pub(super) fn everything(runs: &[Run], _total: usize) -> Vec<Run> {
    several(fitting(&smallest_first(runs)))
}

/// Whether a run has so many dead rows that VACUUM rewrites it even with nothing to merge it with.
pub(super) fn is_wasteful(run: &Run) -> bool {
    run.dead > run.rows / 5
}

fn smallest_first(runs: &[Run]) -> Vec<Run> {
    let mut runs = runs.to_vec();
    runs.sort_by_key(|run| run.pages);
    runs
}

/// The longest prefix of `runs` whose segments fit into one run.
fn fitting(runs: &[Run]) -> Vec<Run> {
    within(runs, MAX_SEGMENTS, |run| run.segments.into()).to_vec()
}

/// The longest prefix of `runs` whose sizes add up to at most `limit`.
fn within(runs: &[Run], limit: usize, size: impl Fn(&Run) -> usize) -> &[Run] {
    let mut total = 0;
    let too_much = runs.iter().position(|run| {
        total += size(run);
        total > limit
    });
    &runs[..too_much.unwrap_or(runs.len())]
}

/// The runs if there are at least two to merge, and otherwise none.
fn several(runs: Vec<Run>) -> Vec<Run> {
    if runs.len() > 1 { runs } else { Vec::new() }
}
