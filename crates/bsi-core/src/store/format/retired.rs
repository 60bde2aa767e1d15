//! The metapage's list of owners that are not part of the index, and whose pages are not free.

use serde::{Deserialize, Serialize};

use super::{Block, Meta, NO_BLOCK, Owner, Run};

/// With [`super::MAX_RUNS`], as many as the metapage holds.
pub const MAX_RETIRED: usize = 48;

/// The stamp of the claim, which no horizon passes.
const NEVER: u64 = u64::MAX;

/// Owners that are gone from the index, whose pages a scan may still be reading.
///
/// One entry may instead be the claim of whoever holds the maintenance lock. It covers the runs
/// that are being written under it, if any, and keeps inserts from merging those before them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retired {
    pub first: Owner,
    pub last: Owner,
    /// Leads through the pages, or through some of them; VACUUM finds the rest.
    pub chain: Block,
    /// Taken after they were gone; zero until then.
    pub stamp: u64,
}

impl Retired {
    pub fn covers(self, owner: Owner) -> bool {
        (self.first..=self.last).contains(&owner)
    }

    pub fn is_claim(self) -> bool {
        self.stamp == NEVER
    }
}

impl Meta {
    pub(crate) fn retire(&mut self, first: Owner, last: Owner, chain: Block) {
        push(&mut self.retired, Retired { first, last, chain, stamp: 0 });
    }

    /// Claims all the runs.
    pub(crate) fn make_claim(&mut self) {
        self.set_claim(self.next_run, Owner::INDEX);
    }

    /// Has the claim cover a new run.
    pub(crate) fn extend_claim(&mut self, owner: Owner) {
        let begun = self.claim().filter(|claim| claim.first <= claim.last);
        self.set_claim(begun.map_or(owner, |claim| claim.first), owner);
    }

    pub(crate) fn drop_claim(&mut self) {
        self.retired.retain(|retired| !retired.is_claim());
    }

    pub(crate) fn unclaimed_runs(&self) -> Vec<Run> {
        let first = self.claim().map_or(Owner::FIRST_RUN, |claim| claim.first);
        self.runs.iter().copied().filter(|run| run.owner >= first).collect()
    }

    fn claim(&self) -> Option<Retired> {
        self.retired.iter().copied().find(|retired| retired.is_claim())
    }

    fn set_claim(&mut self, first: Owner, last: Owner) {
        self.drop_claim();
        push(&mut self.retired, Retired { first, last, chain: NO_BLOCK, stamp: NEVER });
    }
}

/// A long scan can make the list overflow. Then the two entries of one kind that were retired
/// closest in time become one, which protects more owners for longer than needed.
fn push(list: &mut Vec<Retired>, entry: Retired) {
    list.push(entry);
    if list.len() <= MAX_RETIRED {
        return;
    }
    let kind = |at: usize| (list[at].first >= Owner::FIRST_TAIL, list[at].is_claim());
    let time = |at: usize| list[at].stamp.wrapping_sub(1);
    let next_of_its_kind = |a| Some((a, (a + 1..list.len()).find(|&b| kind(a) == kind(b))?));
    let pairs = (0..list.len()).filter_map(next_of_its_kind);
    let (a, b) = pairs.min_by_key(|&(a, b)| time(b).abs_diff(time(a))).expect("the kinds are few");
    let earlier = list.remove(a);
    let later = &mut list[b - 1];
    later.first = later.first.min(earlier.first);
    later.last = later.last.max(earlier.last);
}
