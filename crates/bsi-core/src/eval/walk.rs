//! Going through the segments of a view, each row once, even if the view has to be renewed.
//!
//! On a standby, replay may reuse pages that a view still refers to. The walk then takes a new view.
//! That has every row which the query's snapshot sees, but seals and merges have put some of those
//! that are done with into new segments. So on a standby the walk keeps the TIDs of the segments that
//! it has finished, and leaves those rows out.

use super::{Segment, SegmentId, View};
use crate::store::format::{META_BLOCK, Owner, Run};
use crate::store::run::TidSet;
use crate::{Error, Result};

/// One pass over a view.
#[derive(Default)]
pub struct Walk {
    /// The segments to visit, last first.
    pending: Vec<SegmentId>,
    supply: Supply,
    is_reversed: bool,
    /// Whether a row may come again after a renewal, which spares remembering TIDs.
    may_repeat: bool,
    /// How often the view had been renewed when `pending` was listed.
    renewals: u64,
    /// What has been finished of the runs of the view, and of its tail.
    finished: Vec<Finished>,
    /// The rows that were finished in runs and tails which have since been replaced.
    moved: TidSet,
}

/// Where more segments come from.
#[derive(Default)]
enum Supply {
    /// Every segment of the view that the walk has not finished.
    #[default]
    Rest,
    /// Each call gives a number that no other process gets: that of a stored segment, or the one
    /// after them, which stands for the tail.
    Shared(Box<dyn FnMut() -> usize>),
    Nowhere,
}

struct Finished {
    /// `None` for the tail.
    run: Option<Run>,
    /// The numbers of the finished segments.
    segments: Vec<u8>,
    /// `None` if they were given up for lack of memory.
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
    /// The TIDs of finished segments may take this much, or the view's memory if that is more.
    const LEAST_MEMORY: usize = 16 << 20;

    pub fn new(view: &View) -> Self {
        Self { renewals: view.renewals, ..Self::default() }
    }

    /// For a consumer that does not mind meeting a row twice.
    pub fn repeating(view: &View) -> Self {
        Self { may_repeat: true, ..Self::new(view) }
    }

    /// One process's part in a walk of several, who have the same view and count with `take_next` from 0.
    ///
    /// Nobody could tell which rows another's segments had once those are gone. So where a view may
    /// be overtaken, the first to claim does all the work.
    pub fn shared(view: &View, mut take_next: Box<dyn FnMut() -> usize>) -> Self {
        let supply = match view.may_be_overtaken() {
            false => Supply::Shared(take_next),
            true if take_next() == 0 => Supply::Rest,
            true => Supply::Nowhere,
        };
        Self { supply, ..Self::new(view) }
    }

    /// Starts with the newest rows.
    pub(super) fn reversed(self, is_reversed: bool) -> Self {
        Self { is_reversed, ..self }
    }

    /// Calls `visit` with the next segment, if there is one.
    ///
    /// If `visit` fails it must have changed nothing, for it may be called again with the same rows.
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
        let tids = (view.may_be_overtaken() && !self.may_repeat).then(|| segment.tids());
        let tids = tids.transpose()?;
        segment.finished = tids.as_ref().and_then(|tids| self.moved.rows_of(tids));
        // The TID of a dead row may be that of a live one in another segment.
        let live = tids.is_some().then(|| segment.live_rows()).transpose()?;
        let result = visit(&segment)?;
        self.pending.pop();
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

    /// Catches up with a view that has been renewed, by this walk or by another.
    fn follow(&mut self, view: &View) -> Result<()> {
        if self.renewals == view.renewals {
            return Ok(());
        }
        let is_gone = |finished: &mut Finished| {
            view.meta().runs.iter().all(|run| Some(run.owner) != finished.owner())
        };
        for finished in self.finished.extract_if(.., is_gone) {
            self.moved.merge(finished.tids.ok_or(Error::Overtaken(META_BLOCK))?);
        }
        if !std::mem::take(&mut self.pending).is_empty() {
            self.supply = Supply::Rest;
        }
        self.renewals = view.renewals;
        Ok(())
    }

    fn finished_of(&mut self, run: Option<Run>) -> &mut Finished {
        let owner = run.map(|run| run.owner);
        if self.finished.last().is_none_or(|last| last.owner() != owner) {
            let tids = Some(TidSet::default());
            self.finished.push(Finished { run, segments: Vec::new(), tids });
        }
        self.finished.last_mut().expect("there is one now")
    }

    /// Gives up the TIDs of the largest runs, which are the least likely to be replaced: inserts
    /// merge only small ones.
    fn keep_within(&mut self, memory: usize) {
        while self.finished.iter().map(Finished::memory).sum::<usize>() > memory {
            let holding = self.finished.iter_mut().filter(|finished| finished.memory() > 0);
            let largest = holding.max_by_key(|finished| finished.run.map(|run| run.pages));
            largest.expect("some hold memory").tids = None;
        }
    }
}
