//! Maintenance: the work that may take long, such as VACUUM and large merges. No insert waits for
//! it.
//!
//! Maintenance *claims* the runs that exist, so that no insert merges them. Meanwhile, inserts go
//! on sealing the tail and merging the newer runs.

use super::format::{Meta, Run, Tid};
use super::policy::{self, Policy};
use super::run::{Regrouping, RunReader, RunWriter, merge};
use super::seal::Sealer;
use super::{Lock, Storage, directory, tail};
use crate::Result;

/// Proof that the maintenance lock is held. The work that needs the lock is in its methods.
pub struct Maintenance<'a> {
    pub(super) storage: &'a dyn Storage,
    pub(super) memory: usize,
}

impl<'a> Maintenance<'a> {
    /// Waits for the maintenance lock and runs `f`, whose work keeps within `memory` bytes.
    pub fn with<T>(
        storage: &'a dyn Storage,
        memory: usize,
        f: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        storage.locked(Lock::Maintenance, || Self { storage, memory }.run(f))
    }

    /// Runs `f` if the maintenance lock is free, and otherwise returns `None`.
    pub(super) fn if_free<T>(
        storage: &'a dyn Storage,
        memory: usize,
        f: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<Option<T>> {
        storage.try_locked(Lock::Maintenance, || Self { storage, memory }.run(f)).transpose()
    }

    /// Runs `f`. Before it, clears what an interrupted holder of the lock left in the metapage, and
    /// after it, what `f` left.
    fn run<T>(self, f: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        self.clear_leftovers()?;
        let result = f(&self)?;
        self.clear_leftovers().map(|()| result)
    }

    /// Drops the claim, which abandons any unpublished run that was begun under it. Also stamps the
    /// retired entries that a crash left without a stamp.
    fn clear_leftovers(&self) -> Result<()> {
        Meta::edit(self.storage, |meta| {
            meta.drop_claim();
            directory::stamp_retired(self.storage, meta);
        })
    }

    pub(super) fn meta(&self) -> Result<Meta> {
        Meta::read(self.storage)
    }

    /// Changes the metapage under the seal lock, when no insert can be writing a run. Any
    /// unpublished run of an insert must then have been interrupted, and its pages become free.
    pub(super) fn edit_between_seals<T>(&self, f: impl FnOnce(&mut Meta) -> T) -> Result<T> {
        Sealer::with(self.storage, self.memory, |_| {
            Meta::edit(self.storage, |meta| {
                meta.unpublished = meta.next_run;
                f(meta)
            })
        })
    }

    /// Claims all the runs and returns them. No insert merges them until the claim is dropped, as
    /// the next [`Maintenance::publish`] does.
    pub(super) fn claim(&self) -> Result<Vec<Run>> {
        self.edit_between_seals(|meta| {
            meta.make_claim();
            meta.runs.clone()
        })
    }

    /// Begins a run. The claim covers it, which keeps its pages from counting as free.
    pub(super) fn writer(&self) -> Result<RunWriter<'a>> {
        directory::begin_run(self.storage, |meta, owner| {
            meta.extend_claim(owner);

            // If no insert has begun a run, move the mark past ours, so that only the claim
            // protects it.
            if meta.unpublished == owner {
                meta.unpublished = meta.next_run;
            }
        })
    }

    /// Puts the `new` runs in place of the `old` ones, which must have been claimed, and drops the
    /// claim.
    pub fn publish(&self, new: &[Run], old: &[Run]) -> Result<()> {
        directory::publish(self.storage, new, old, Meta::drop_claim)
    }

    /// Moves every row that is in the tail now into runs.
    pub fn seal(&self) -> Result<()> {
        let end = tail::close_last_page(self.storage)?.last;
        while Sealer::with(self.storage, self.memory, |sealer| sealer.seal_front(end))? {
            self.merge_all(policy::after_seal, false)?;
        }
        Ok(())
    }

    /// Does the merges that `policy` chooses, until it chooses none. Runs that inserts add
    /// meanwhile are left out, or the work might never end. For `thorough`, see [`Regrouping`].
    pub(super) fn merge_all(&self, policy: Policy, thorough: bool) -> Result<()> {
        let mut ours: Vec<_> = self.meta()?.runs.iter().map(|run| run.owner).collect();
        loop {
            let choose = |runs: &[Run], total| {
                let runs = runs.iter().filter(|run| ours.contains(&run.owner));
                policy(&runs.copied().collect::<Vec<_>>(), total)
            };
            let Some(new) = self.merge_chosen(choose, thorough)? else { return Ok(()) };
            ours.extend(new.iter().map(|run| run.owner));
        }
    }

    /// Merges the runs that `choose` picks, and returns the run that replaces them, if any row is
    /// left. Returns `None` if `choose` picks none.
    pub(super) fn merge_chosen(
        &self,
        choose: impl Fn(&[Run], usize) -> Vec<Run>,
        thorough: bool,
    ) -> Result<Option<Vec<Run>>> {
        let choose = |runs: Vec<Run>| Some(choose(&runs, runs.len())).filter(|old| !old.is_empty());

        // Look first without a claim, which takes the seal lock and a WAL record.
        if choose(self.meta()?.runs).is_none() {
            return Ok(None);
        }
        self.release_retired()?;

        // Choose again under the claim, since an insert may have merged some runs meanwhile.
        let Some(old) = choose(self.claim()?) else { return Ok(None) };
        let new = Vec::from_iter(self.merge(&old, thorough, None)?);
        self.publish(&new, &old)?;
        Ok(Some(new))
    }

    /// Writes the rows of `runs` as one run, which the caller must then publish. For `thorough` and
    /// `discard`, see [`Regrouping`].
    pub(super) fn merge(
        &self,
        runs: &[Run],
        thorough: bool,
        discard: Option<&dyn Fn(Tid) -> bool>,
    ) -> Result<Option<Run>> {
        let readers = RunReader::for_runs(self.storage, runs);
        merge(&readers, Regrouping { memory: self.memory, thorough, discard }, self.writer()?)
    }

    pub(super) fn release_retired(&self) -> Result<()> {
        directory::release_retired(self.storage)
    }
}
