//! Changing the set of runs: sealing, merging, and giving pages back.
//!
//! New pages are written first and published by one change to the metapage, which also retires what
//! they replace. An error or a crash before that leaves only pages that nothing refers to.

use super::allocate::allocate;
use super::format::{MAX_RETIRED, MAX_RUNS, Meta, Owner, Page, Retired, Run, Tid};
use super::policy::{self, Policy};
use super::run::{Regrouping, RunReader, RunWriter, merge};
use super::{Builder, Lock, Memory, Pages, Storage, tail};
use crate::{Error, Result};

/// Proof that the maintenance lock is held.
pub struct Maintenance<'a> {
    pub(super) storage: &'a dyn Storage,
    pub(super) memory: usize,
}

impl<'a> Maintenance<'a> {
    /// Waits for the lock and runs `f`, whose work keeps within `memory` bytes.
    pub fn with<T>(
        storage: &'a dyn Storage,
        memory: usize,
        f: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        storage.lock(Lock::Maintenance);
        Self { storage, memory }.finish_with(f)
    }

    /// Runs `f` if the lock is free.
    pub(super) fn if_free(
        storage: &'a dyn Storage,
        memory: usize,
        f: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<()> {
        if !storage.try_lock(Lock::Maintenance) {
            return Ok(());
        }
        Self { storage, memory }.finish_with(f)
    }

    fn finish_with<T>(self, f: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let result = self.settle().and_then(|()| f(&self));
        self.storage.unlock(Lock::Maintenance);
        result
    }

    /// Stamps what has been retired, and gives up runs that were begun and not published.
    ///
    /// The stamp is taken after the record that retired the pages, so that no scan that began
    /// after the stamp can know of them.
    fn settle(&self) -> Result<()> {
        let stamp = self.storage.stamp();
        Meta::edit(self.storage, |meta| {
            meta.unpublished = meta.next_run;
            meta.retired.iter_mut().filter(|r| r.stamp == 0).for_each(|r| r.stamp = stamp);
            Ok(())
        })
    }

    pub(super) fn meta(&self) -> Result<Meta> {
        Meta::read(self.storage)
    }

    pub(super) fn reader(&self, run: Run) -> RunReader<'a> {
        RunReader { pages: self.storage, run }
    }

    /// Begins a run.
    pub(super) fn writer(&self) -> Result<RunWriter<'a>> {
        let storage = self.storage;
        let (owner, meta) = Meta::edit(storage, |meta| {
            let owner = meta.next_run;
            meta.next_run = owner.plus(1);
            Ok((owner, meta.clone()))
        })?;
        Ok(RunWriter::new(storage, meta.format, owner, move || allocate(storage, &meta, owner)))
    }

    /// Puts the `new` runs in place of the `old` ones.
    pub fn publish(&self, new: &[Run], old: &[Run]) -> Result<()> {
        self.publish_with(new, |meta| {
            meta.runs.retain(|run| old.iter().all(|old| old.owner != run.owner));
            old.iter().for_each(|run| retire(meta, run.owner, run.owner, run.chain));
        })
    }

    fn publish_with(&self, new: &[Run], remove: impl FnOnce(&mut Meta)) -> Result<()> {
        Meta::edit(self.storage, |meta| {
            remove(meta);
            meta.runs.extend(new);
            meta.unpublished = meta.next_run;
            if meta.runs.len() > MAX_RUNS { Err(Error::Full) } else { Ok(()) }
        })?;
        self.settle()
    }

    /// Moves every row that is in the tail now into runs.
    pub fn seal(&self) -> Result<()> {
        let end = tail::close_last_page(self.storage)?.last;
        while self.seal_front(end)? {
            while self.merge_next(policy::after_seal)? {}
        }
        Ok(())
    }

    /// Seals the closed pages of a tail that is too long, or as many as one run takes.
    pub(super) fn seal_full_tail(&self) -> Result<()> {
        let (_, tail) = Meta::read_front(self.storage)?;
        if tail.pages() > policy::TAIL_PAGES {
            self.seal_front(tail.last)?;
        }
        Ok(())
    }

    /// Makes one run of pages before `end`, and tells whether there were any.
    fn seal_front(&self, end: Owner) -> Result<bool> {
        let Meta { tail, runs, .. } = self.meta()?;
        if tail.first >= end {
            return Ok(false);
        }
        if runs.len() == MAX_RUNS && !self.merge_next(policy::after_seal)? {
            return Err(Error::Full);
        }
        let scratch = Memory::default();
        // The pages are few, so their rows need no limit on memory.
        let mut builder = Builder::new(&scratch, usize::MAX);
        let count = policy::SEAL_PAGES.min(end.0 - tail.first.0);
        let front = tail::read_front(self.storage, tail, count, |row| builder.push(row))?;
        self.publish_with(&builder.write(self)?, |meta| {
            retire(meta, tail.first, tail.first.plus(front.pages - 1), front.last_block);
            meta.tail.first = tail.first.plus(front.pages);
            meta.tail.first_block = front.next_block;
        })?;
        Ok(true)
    }

    /// Does the merge that `policy` chooses, and tells whether there was one.
    pub(super) fn merge_next(&self, policy: Policy) -> Result<bool> {
        let runs = policy(&self.meta()?.runs);
        if !runs.is_empty() {
            self.replace(&runs, false)?;
        }
        Ok(!runs.is_empty())
    }

    /// Puts one run in place of `runs`.
    pub(super) fn replace(&self, runs: &[Run], thorough: bool) -> Result<()> {
        self.release_retired()?;
        self.publish(self.merge(runs, thorough, None)?.as_slice(), runs)
    }

    /// Writes the rows of `runs` as a run, which is yet to be published.
    pub(super) fn merge(
        &self,
        runs: &[Run],
        thorough: bool,
        discard: Option<&dyn Fn(Tid) -> bool>,
    ) -> Result<Option<Run>> {
        let readers: Vec<_> = runs.iter().map(|&run| self.reader(run)).collect();
        merge(&readers, Regrouping { memory: self.memory, thorough, discard }, self.writer()?)
    }

    /// Frees the retired pages that no scan can reach any more.
    pub(super) fn release_retired(&self) -> Result<()> {
        let mut released = self.meta()?.retired;
        released.retain(|retired| self.storage.has_passed(retired.stamp));
        if released.is_empty() {
            return Ok(());
        }
        Meta::edit(self.storage, |meta| {
            meta.retired.retain(|retired| !released.contains(retired));
            Ok(())
        })?;
        let pages: &dyn Pages = self.storage;
        let size = self.storage.size();
        for retired in released {
            let (mut blocks, mut block) = (Vec::new(), retired.chain);
            while block < size && blocks.len() < size as usize {
                pages.check_interrupts();
                let ours = |page: &Page| Ok(retired.covers(page.owner).then_some(page.chain));
                let Some(before) = pages.read(block, ours)? else { break };
                blocks.push(std::mem::replace(&mut block, before));
            }
            self.storage.push_free(&blocks);
        }
        Ok(())
    }
}

/// Adds to the list of retired owners.
///
/// A long scan can make the list overflow. Then the two entries of one kind that were retired
/// closest in time become one, which protects more owners for longer than needed.
fn retire(meta: &mut Meta, first: Owner, last: Owner, chain: u32) {
    let list = &mut meta.retired;
    list.push(Retired { first, last, chain, stamp: 0 });
    if list.len() <= MAX_RETIRED {
        return;
    }
    let is_tail = |at: usize| list[at].first >= Owner::FIRST_TAIL;
    let time = |at: usize| list[at].stamp.wrapping_sub(1);
    let next_of_its_kind = |a| Some((a, (a + 1..list.len()).find(|&b| is_tail(a) == is_tail(b))?));
    let pairs = (0..list.len()).filter_map(next_of_its_kind);
    let (a, b) =
        pairs.min_by_key(|&(a, b)| time(b).abs_diff(time(a))).expect("there are two kinds");
    let earlier = list.remove(a);
    let later = &mut list[b - 1];
    (later.first, later.last) = (later.first.min(earlier.first), later.last.max(earlier.last));
}
