//! The short work that inserts may have to wait for: sealing the tail, which turns its rows into a
//! run, and merging small runs.

use super::format::{MAX_RUNS, Meta, Owner};
use super::run::{Regrouping, RunReader, RunWriter, merge};
use super::{Builder, Lock, Memory, Storage, directory, policy, tail};
use crate::{Error, Result};

/// Proof that the seal lock is held. The runs that its holder is writing have numbers from
/// [`Meta::unpublished`] on, which keeps their pages from counting as free.
pub(super) struct Sealer<'a> {
    storage: &'a dyn Storage,
    memory: usize,
}

impl<'a> Sealer<'a> {
    /// Waits for the seal lock and runs `f`, whose work keeps within `memory` bytes.
    pub fn with<T>(
        storage: &'a dyn Storage,
        memory: usize,
        f: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        storage.locked(Lock::Seal, || f(&Self { storage, memory }))
    }

    /// Runs `f` if the seal lock is free, and otherwise returns false.
    pub fn if_free(
        storage: &'a dyn Storage,
        memory: usize,
        f: impl FnOnce(&Self) -> Result<bool>,
    ) -> Result<bool> {
        storage.try_locked(Lock::Seal, || f(&Self { storage, memory })).unwrap_or(Ok(false))
    }

    /// If the tail has at least `pages` pages, seals those before its last. Tells whether it sealed
    /// any.
    pub fn seal_from(&self, pages: u64) -> Result<bool> {
        let (_, tail) = Meta::read_front(self.storage)?;
        Ok(tail.pages() >= pages && self.seal_front(tail.last)?)
    }

    /// Seals the tail's pages before `end`, or as many as go into one run. Tells whether there were
    /// any.
    pub fn seal_front(&self, end: Owner) -> Result<bool> {
        let Meta { tail, runs, .. } = Meta::read(self.storage)?;
        if tail.first >= end {
            return Ok(false);
        }

        // Make room in the directory for the new run.
        if runs.len() == MAX_RUNS && !self.merge_unclaimed()? {
            return Err(Error::Full);
        }

        // Write the rows as a run. A crash from here on leaves unpublished pages, which VACUUM
        // frees.
        let scratch = Memory::default();
        // The pages are few, so their rows need no limit on memory.
        let mut builder = Builder::new(&scratch, usize::MAX);
        let count = policy::SEAL_PAGES.min(end.0 - tail.first.0);
        let front = tail::read_front(self.storage, tail, count, |row| builder.push(row))?;
        let new = builder.write_with(self.memory, &|| self.writer())?;

        // One WAL record adds the run and removes its rows from the tail, so no scan sees a row
        // twice.
        directory::publish(self.storage, &new, &[], |meta| {
            meta.retire(tail.first, tail.first.plus(front.pages - 1), front.last_block);
            meta.tail.first = tail.first.plus(front.pages);
            meta.tail.first_block = front.next_block;
            meta.unpublished = meta.next_run;
        })?;
        Ok(true)
    }

    /// Does a merge that is due among the runs that maintenance has not claimed, and tells whether
    /// there was one.
    pub fn merge_unclaimed(&self) -> Result<bool> {
        let old = policy::unclaimed(&Meta::read(self.storage)?);
        if old.is_empty() {
            return Ok(false);
        }
        let how = Regrouping { memory: self.memory, thorough: false, discard: None };
        let new = merge(&RunReader::for_runs(self.storage, &old), how, self.writer()?)?;
        directory::publish(self.storage, new.as_slice(), &old, |meta| {
            meta.unpublished = meta.next_run
        })?;
        Ok(true)
    }

    fn writer(&self) -> Result<RunWriter<'a>> {
        directory::begin_run(self.storage, |_, _| {})
    }
}
