//! The metapage's list of retired owners: runs and tail pages that are no longer part of the index,
//! and whose pages are not yet free. The list also holds maintenance's claim on runs.

use serde::{Deserialize, Serialize};

use super::{Block, Meta, NO_BLOCK, Owner, Run};

/// The most retired entries. This many, and [`super::MAX_RUNS`] runs, fill the metapage.
pub const MAX_RETIRED: usize = 48;

/// The stamp that identifies the claim. It never passes, so the claim is never freed.
const NEVER: u64 = u64::MAX;

/// The owners `first..=last`, which are gone from the index but whose pages a scan may still read.
///
/// One entry may instead be the claim of the process that holds the maintenance lock. The runs
/// before `first` are claimed, and inserts do not merge them. `first..=last` are the runs that are
/// being written under the claim; the range is empty until one is begun.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retired {
    pub first: Owner,
    pub last: Owner,
    /// The page from which `chain` links lead through the owners' pages. They may miss some, which
    /// VACUUM finds.
    pub chain: Block,
    /// When the owners were known to be gone, from [`crate::store::Storage::stamp`]. It is zero
    /// until they are stamped.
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
    /// Adds the owners `first..=last` to the list, with no stamp yet.
    pub(crate) fn retire(&mut self, first: Owner, last: Owner, chain: Block) {
        push(&mut self.retired, Retired { first, last, chain, stamp: 0 });
    }

    /// Claims all the runs that exist. The claim covers no new run yet, so its range is empty.
    pub(crate) fn make_claim(&mut self) {
        self.set_claim(self.next_run, Owner::INDEX);
    }

    /// Extends the claim, or makes one, to cover a new run that maintenance is about to write.
    pub(crate) fn extend_claim(&mut self, owner: Owner) {
        let begun = self.claim().filter(|claim| claim.first <= claim.last);
        self.set_claim(begun.map_or(owner, |claim| claim.first), owner);
    }

    pub(crate) fn drop_claim(&mut self) {
        self.retired.retain(|retired| !retired.is_claim());
    }

    /// The runs that inserts may merge: those that are newer than the claim, or all if there is
    /// none.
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

/// Adds an entry to the list, which a long scan can make overflow. Then two entries of one kind
/// (runs, or tail pages) are joined: the two that were retired closest in time. That is safe, since
/// it only protects more owners for longer than needed.
fn push(list: &mut Vec<Retired>, entry: Retired) {
    list.push(entry);
    if list.len() <= MAX_RETIRED {
        return;
    }
    let kind = |at: usize| (list[at].first >= Owner::FIRST_TAIL, list[at].is_claim());

    // An entry with no stamp yet wraps around, and so counts as the latest.
    let time = |at: usize| list[at].stamp.wrapping_sub(1);
    let next_of_its_kind = |a| Some((a, (a + 1..list.len()).find(|&b| kind(a) == kind(b))?));
    let pairs = (0..list.len()).filter_map(next_of_its_kind);
    let (a, b) = pairs.min_by_key(|&(a, b)| time(b).abs_diff(time(a))).expect("the kinds are few");
    let earlier = list.remove(a);
    let later = &mut list[b - 1];
    later.first = later.first.min(earlier.first);
    later.last = later.last.max(earlier.last);
}
