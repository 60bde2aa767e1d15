//! The work that may take long, and that no insert waits for.
//!
//! It claims the runs that there are, and then leaves inserts to seal and merge newer ones beside it.

use super::format::{Meta, Run, Tid};
use super::policy::{self, Policy};
use super::run::{Regrouping, RunReader, RunWriter, merge};
use super::seal::Sealer;
use super::{Lock, Storage, directory, tail};
use crate::Result;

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
        storage.locked(Lock::Maintenance, || Self { storage, memory }.run(f))
    }

    /// Runs `f` if the lock is free.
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

    /// Gives up the claim, with any run begun under it, and stamps what a crash left unstamped.
    fn clear_leftovers(&self) -> Result<()> {
        Meta::edit(self.storage, |meta| {
            meta.drop_claim();
            directory::stamp_retired(self.storage, meta);
        })
    }

    pub(super) fn meta(&self) -> Result<Meta> {
        Meta::read(self.storage)
    }

    /// Changes the metapage while no insert is writing a run. One that was begun is given up.
    pub(super) fn edit_between_seals<T>(&self, f: impl FnOnce(&mut Meta) -> T) -> Result<T> {
        Sealer::with(self.storage, self.memory, |_| {
            Meta::edit(self.storage, |meta| {
                meta.unpublished = meta.next_run;
                f(meta)
            })
        })
    }

    /// Returns the runs, which nobody else will merge until the next publication.
    pub(super) fn claim(&self) -> Result<Vec<Run>> {
        self.edit_between_seals(|meta| {
            meta.make_claim();
            meta.runs.clone()
        })
    }

    /// Begins a run.
    pub(super) fn writer(&self) -> Result<RunWriter<'a>> {
        directory::begin_run(self.storage, |meta, owner| {
            meta.extend_claim(owner);
            if meta.unpublished == owner {
                meta.unpublished = meta.next_run;
            }
        })
    }

    /// Puts the `new` runs in place of the `old` ones, which must have been claimed.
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

    /// Does the merges that `policy` chooses. It passes over the runs that inserts add meanwhile,
    /// which might never let it end.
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

    /// Merges the runs that `choose` picks, if any, and returns those that have taken their place.
    pub(super) fn merge_chosen(
        &self,
        choose: impl Fn(&[Run], usize) -> Vec<Run>,
        thorough: bool,
    ) -> Result<Option<Vec<Run>>> {
        let choose = |runs: Vec<Run>| Some(choose(&runs, runs.len())).filter(|old| !old.is_empty());
        if choose(self.meta()?.runs).is_none() {
            return Ok(None);
        }
        self.release_retired()?;
        let Some(old) = choose(self.claim()?) else { return Ok(None) };
        let new = Vec::from_iter(self.merge(&old, thorough, None)?);
        self.publish(&new, &old)?;
        Ok(Some(new))
    }

    /// Writes the rows of `runs` as a run, which is yet to be published.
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
