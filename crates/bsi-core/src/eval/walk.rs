//! Visiting the segments of a view so that each row comes once, even if the view has to be renewed.
//!
//! On a standby, WAL replay may reuse pages that a view still refers to. The walk then takes a new
//! view. The new view has every row that the query's snapshot sees, but seals and merges may have
//! moved rows that the walk has already visited into new segments. So on a standby the walk keeps
//! the TIDs of the segments that it has finished, and leaves those rows out.

use super::{Segment, SegmentId, View};
use crate::store::format::{META_BLOCK, Owner, Run};
use crate::store::run::TidSet;
use crate::{Error, Result};

/// One pass over the segments of a view. [`View`] has an example.
#[derive(Default)]
pub struct Walk {
    /// The segments still to visit, with the next one at the end.
    pending: Vec<SegmentId>,
    supply: Supply,
    is_reversed: bool,
    /// Whether a row may come again after a renewal, in which case no TIDs need be kept.
    may_repeat: bool,
    /// How often the view had been renewed when `pending` was listed.
    renewals: u64,
    /// The progress through each run of the view, and through its tail. Kept only on a standby.
    finished: Vec<Finished>,
    /// The rows that were visited in runs or tails that have since been replaced.
    moved: TidSet,
}

/// Where the walk gets more segments when `pending` is empty.
#[derive(Default)]
enum Supply {
    /// Every segment of the view that the walk has not finished.
    #[default]
    Rest,
    /// A counter that is shared by the processes of a parallel scan. Each call returns a number
    /// that no other process gets: the index of a stored segment, or the number after the last of
    /// those, which stands for the tail.
    Shared(Box<dyn FnMut() -> usize>),
    /// No segments are left.
    Nowhere,
}

/// The walk's progress through one run, or through the tail.
struct Finished {
    /// `None` for the tail.
    run: Option<Run>,
    /// The numbers of the finished segments.
    segments: Vec<u8>,
    /// The TIDs of the finished segments, or `None` if they were dropped for lack of memory.
    tids: Option<TidSet>,
}

impl Finished {
    fn owner(&self) -> Option<Owner> {
        self.run.map(|run| run.owner)
    }

    fn memory(&self) -> usize {
        self.tids.as_ref().map_or(0, TidSet::memory)
    }
}

impl Walk {
    /// The TIDs of finished segments may take this many bytes, or the view's memory if that is
    /// more.
    const LEAST_MEMORY: usize = 16 << 20;

    pub fn new(view: &View) -> Self {
        Self { renewals: view.renewals, ..Self::default() }
    }

    /// A walk for a caller that does not mind meeting a row twice after a renewal.
    pub fn repeating(view: &View) -> Self {
        Self { may_repeat: true, ..Self::new(view) }
    }

    /// One process's share of a parallel walk. All processes have the same view, and `take_next`
    /// increments their shared counter, which starts at 0.
    ///
    /// After a renewal, no process could tell which rows the others had already visited. So on a
    /// standby, the first process to take a number does all the work.
    pub fn shared(view: &View, mut take_next: Box<dyn FnMut() -> usize>) -> Self {
        let supply = match view.may_be_overtaken() {
            false => Supply::Shared(take_next),
            true if take_next() == 0 => Supply::Rest,
            true => Supply::Nowhere,
        };
        Self { supply, ..Self::new(view) }
    }

    /// Makes the walk start with the newest segment, if `is_reversed`.
    pub(super) fn reversed(self, is_reversed: bool) -> Self {
        Self { is_reversed, ..self }
    }

    /// Calls `visit` with the next segment, and returns its result. `None` if no segment is left.
    ///
    /// If `visit` fails it must have changed nothing, because it may be called again with the same
    /// rows.
    pub fn next<T>(
        &mut self,
        view: &mut View,
        mut visit: impl FnMut(&Segment) -> Result<T>,
    ) -> Result<Option<T>> {
        loop {
            self.follow(view)?;
            let outcome = self.step(view, &mut visit);
            if !view.renew_after(&outcome)? {
                return outcome;
            }
        }
    }

    /// One attempt to visit the next segment.
    fn step<T>(
        &mut self,
        view: &View,
        visit: &mut impl FnMut(&Segment) -> Result<T>,
    ) -> Result<Option<T>> {
        if self.pending.is_empty() {
            self.list(view)?;
        }
        let Some(&id) = self.pending.last() else { return Ok(None) };
        let mut segment = view.segment(id)?;

        // On a standby, leave out the rows that were visited before a renewal.
        let tids = (view.may_be_overtaken() && !self.may_repeat).then(|| segment.tids());
        let tids = tids.transpose()?;
        segment.finished = tids.as_ref().and_then(|tids| self.moved.rows_of(tids));
        // Only the TIDs of live rows are kept, since a dead row's TID may belong to a live row in
        // another segment.
        let live = tids.is_some().then(|| segment.live_rows()).transpose()?;
        let result = visit(&segment)?;
        self.pending.pop();

        // On a standby, record the segment as finished.
        if view.may_be_overtaken() {
            let finished = self.finished_of(view.run_of(id));
            finished.segments.push(id.number);
            if let (Some(set), Some(tids), Some(live)) = (&mut finished.tids, &tids, &live) {
                set.add(tids, live);
            }
            let memory = view.memory.max(Self::LEAST_MEMORY);
            self.keep_within(memory.saturating_sub(self.moved.memory()));
        }
        Ok(Some(result))
    }

    /// Refills `pending` from the supply.
    fn list(&mut self, view: &View) -> Result<()> {
        match &mut self.supply {
            Supply::Nowhere => return Ok(()),
            Supply::Rest => {
                self.pending = view.segments()?;
                self.pending.retain(|&id| {
                    let owner = view.run_of(id).map(|run| run.owner);
                    let mut finished = self.finished.iter();
                    !finished.any(|run| run.owner() == owner && run.segments.contains(&id.number))
                });
            }
            Supply::Shared(take_next) => {
                let number = take_next();
                if let Some(id) = view.stored_segments().nth(number) {
                    self.pending.push(id);
                    return Ok(());
                } else if number == view.stored_segments().count() {
                    self.pending.extend(view.tail_segments()?);
                }
            }
        }
        self.supply = Supply::Nowhere;
        if !self.is_reversed {
            self.pending.reverse();
        }
        Ok(())
    }

    /// Catches up with a view that has been renewed, by this walk or by another walk.
    fn follow(&mut self, view: &View) -> Result<()> {
        if self.renewals == view.renewals {
            return Ok(());
        }

        // The rows that were visited in a replaced run or tail may now be in any segment.
        let is_gone = |finished: &mut Finished| {
            view.meta().runs.iter().all(|run| Some(run.owner) != finished.owner())
        };
        for finished in self.finished.extract_if(.., is_gone) {
            self.moved.merge(finished.tids.ok_or(Error::Overtaken(META_BLOCK))?);
        }

        // The pending ids refer to the old view, so they must be listed again.
        if !std::mem::take(&mut self.pending).is_empty() {
            self.supply = Supply::Rest;
        }
        self.renewals = view.renewals;
        Ok(())
    }

    /// The progress through a run, or through the tail if `run` is `None`.
    fn finished_of(&mut self, run: Option<Run>) -> &mut Finished {
        let owner = run.map(|run| run.owner);
        if self.finished.last().is_none_or(|last| last.owner() != owner) {
            let tids = Some(TidSet::default());
            self.finished.push(Finished { run, segments: Vec::new(), tids });
        }
        self.finished.last_mut().expect("there is one now")
    }

    /// Drops TIDs until the rest fit in `memory`. It starts with the largest runs, which are the
    /// least likely to be replaced, since inserts merge only small runs.
    fn keep_within(&mut self, memory: usize) {
        while self.finished.iter().map(Finished::memory).sum::<usize>() > memory {
            let holding = self.finished.iter_mut().filter(|finished| finished.memory() > 0);
            let largest = holding.max_by_key(|finished| finished.run.map(|run| run.pages));
            largest.expect("some hold memory").tids = None;
        }
    }
}
