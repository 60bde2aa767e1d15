//! Removing rows, and reclaiming the space that they and crashes leave.

use std::collections::HashSet;

use zerocopy::IntoBytes;

use super::format::{Block, Meta, Run, Tid};
use super::run::RunReader;
use super::{Builder, Maintenance, Pages, Storage, policy};
use crate::Result;

/// The pages of an index, by what they are used for.
#[derive(Debug, Default)]
pub struct PageCounts {
    pub total: u32,
    /// Out of use, and possibly still being read.
    pub retired: u32,
    pub free: u32,
}

impl Maintenance<'_> {
    /// Asks `is_dead` about every row not yet marked, and returns how many it condemned.
    ///
    /// The vacuum counter goes up last, and always: an earlier pass may have marked rows and been
    /// cancelled. Only after that may the caller let their TIDs be reused.
    pub fn delete(&self, mut is_dead: impl FnMut(Tid) -> bool) -> Result<u64> {
        self.release_retired()?;
        self.seal()?;
        let mut removed = 0;
        let mut runs = self.claim()?;
        for run in &mut runs {
            let reader = RunReader { pages: self.storage, run: *run };
            run.dead = 0;
            for segment in reader.segments()? {
                self.storage.check_interrupts();
                let mut dead = reader.dead_rows(&segment)?;
                let before = dead.count();
                let mut live = dead.clone();
                live.not();
                let tids = reader.tids(&segment)?;
                tids.select(&live)
                    .filter(|row| is_dead(row.1))
                    .for_each(|(row, _)| dead.insert(row));
                if dead.count() > before {
                    self.storage.update(&[segment.dead.block()], |pages| {
                        pages[0].set_item(segment.dead.offset(), dead.words().as_bytes());
                        Ok(Some(()))
                    })?;
                }
                removed += (dead.count() - before) as u64;
                run.dead += dead.count() as u32;
            }
        }
        Meta::edit(self.storage, |meta| {
            for run in &mut meta.runs {
                *run = *runs.iter().find(|counted| counted.owner == run.owner).unwrap_or(run);
            }
            meta.drop_claim();
            meta.vacuums += 1;
            removed
        })
    }

    /// In one step, drops the stale rows and adds the fresh ones. This is how a page-level index,
    /// whose rows stand for many tuples, forgets values.
    ///
    /// Only rows from before the call of `summarize` are dropped. A tuple is in the heap before it
    /// is in the index, so the heap then has all of theirs.
    pub fn refresh<'b>(
        &self,
        summarize: impl FnOnce() -> (HashSet<Tid>, Builder<'b>),
    ) -> Result<()> {
        self.seal()?;
        let old = self.claim()?;
        let (stale, fresh) = summarize();
        if stale.is_empty() {
            return Ok(());
        }
        self.sweep()?;
        let mut new = fresh.write(self)?;
        for &run in &old {
            new.extend(self.merge(&[run], true, Some(&|tid| stale.contains(&tid)))?);
        }
        self.publish(&new, &old)?;
        self.merge_all(policy::after_seal, false)
    }

    /// Frees what it can, seals the tail, and does the merges that are due. The counts are from
    /// before the merges.
    pub fn clean_up(&self) -> Result<PageCounts> {
        let counts = self.reclaim()?;
        self.seal()?;
        self.merge_all(policy::in_vacuum, false)?;
        self.rewrite(policy::is_wasteful, false)?;
        self.release_retired()?;
        Ok(counts)
    }

    /// Seals the tail, merges as far as runs can grow, and drops every dead row.
    pub fn compact(&self) -> Result<()> {
        self.reclaim()?;
        self.seal()?;
        self.merge_all(policy::everything, true)?;
        // A merge repacks only as many rows as fit its memory, so it may take several.
        let mut before = u64::MAX;
        loop {
            let dead = self.meta()?.runs.iter().map(|run| u64::from(run.dead)).sum();
            if dead == 0 || dead >= std::mem::replace(&mut before, dead) {
                return self.release_retired();
            }
            self.rewrite(|run| run.dead > 0, true)?;
        }
    }

    /// Merges each of some runs by itself.
    fn rewrite(&self, is_due: fn(&Run) -> bool, thorough: bool) -> Result<()> {
        for due in self.meta()?.runs.into_iter().filter(is_due) {
            let if_still_there =
                |runs: &[Run], _| Vec::from_iter(runs.contains(&due).then_some(due));
            self.merge_chosen(if_still_there, thorough)?;
        }
        Ok(())
    }

    /// Finds the pages of work that was cut short. That comes before any more is written, or a
    /// VACUUM that is cancelled again and again would take new pages each time.
    fn reclaim(&self) -> Result<PageCounts> {
        self.edit_between_seals(|_| {})?;
        self.sweep()
    }

    /// Enters every free page in the free space map, whether it was retired or leaked.
    fn sweep(&self) -> Result<PageCounts> {
        self.release_retired()?;
        let mut free = Vec::new();
        let counts = count_pages(self.storage, |block| free.push(block))?;
        self.storage.push_free(&free);
        Ok(counts)
    }
}

/// Reads every page, and calls `on_free` with those that can be reused.
pub fn count_pages(storage: &dyn Storage, mut on_free: impl FnMut(Block)) -> Result<PageCounts> {
    let pages: &dyn Pages = storage;
    let mut meta = Meta::read(pages)?;
    let retired = std::mem::take(&mut meta.retired);
    let mut counts = PageCounts { total: storage.size(), ..PageCounts::default() };
    for block in 0..counts.total {
        pages.check_interrupts();
        let owner = pages.read(block, |page| Ok(page.owner))?;
        if !meta.is_free(owner) {
            continue;
        }
        if retired.iter().any(|retired| retired.covers(owner)) {
            counts.retired += 1;
        } else {
            counts.free += 1;
            on_free(block);
        }
    }
    Ok(counts)
}
