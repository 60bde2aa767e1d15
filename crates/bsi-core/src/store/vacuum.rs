//! VACUUM and `bsi_compact`: marking dead rows, and reclaiming the space that dead rows and crashes
//! leave.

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
    /// No longer part of the index, but a scan may still be reading them.
    pub retired: u32,
    pub free: u32,
}

impl Maintenance<'_> {
    /// Asks `is_dead` about every row that is not yet marked dead, marks those for which it returns
    /// true, and returns their count. This is `ambulkdelete`.
    ///
    /// The vacuum counter goes up last. It goes up even if no row was marked, since an earlier pass
    /// may have marked rows and been cancelled. Only after that may the caller let the TIDs be
    /// reused.
    pub fn delete(&self, mut is_dead: impl FnMut(Tid) -> bool) -> Result<u64> {
        self.release_retired()?;

        // Move the tail's rows into runs, where they can be marked, and keep merges off those runs.
        self.seal()?;
        let mut removed = 0;
        let mut runs = self.claim()?;
        for run in &mut runs {
            let reader = RunReader { pages: self.storage, run: *run };
            run.dead = 0;
            for segment in reader.segments()? {
                self.storage.check_interrupts();

                // Update the segment's bitmap of dead rows in place. After a crash, the marks are
                // ahead of the counts in the metapage until the next pass.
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

        // Record the counts, drop the claim and raise the vacuum counter, in one WAL record.
        Meta::edit(self.storage, |meta| {
            for run in &mut meta.runs {
                *run = *runs.iter().find(|counted| counted.owner == run.owner).unwrap_or(run);
            }
            meta.drop_claim();
            meta.vacuums += 1;
            removed
        })
    }

    /// Replaces rows of a page-level index, in one change to the metapage. Such a row stands for
    /// many tuples, so this is the only way for the index to forget a value.
    ///
    /// `summarize` reads the heap, and returns the TIDs of the stale rows and a builder with their
    /// replacements. Only rows that were in the index before it was called are dropped. A tuple
    /// reaches the heap before the index, so `summarize` sees every tuple that those rows stood
    /// for.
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

        // Write the fresh rows, and rewrite each old run without its stale rows.
        self.sweep()?;
        let mut new = fresh.write(self)?;
        for &run in &old {
            new.extend(self.merge(&[run], true, Some(&|tid| stale.contains(&tid)))?);
        }
        self.publish(&new, &old)?;
        self.merge_all(policy::after_seal, false)
    }

    /// Frees what it can, seals the tail, and does the merges that are due. This is
    /// `amvacuumcleanup`. The page counts that it returns are from before the merges.
    pub fn clean_up(&self) -> Result<PageCounts> {
        let counts = self.reclaim()?;
        self.seal()?;
        self.merge_all(policy::in_vacuum, false)?;
        self.rewrite(policy::is_wasteful, false)?;
        self.release_retired()?;
        Ok(counts)
    }

    /// Seals the tail, merges the runs into as few as possible, and drops every dead row.
    pub fn compact(&self) -> Result<()> {
        self.reclaim()?;
        self.seal()?;
        self.merge_all(policy::everything, true)?;
        // A merge drops dead rows from only as many segments as fit in memory, so repeat it for as
        // long as that helps.
        let mut before = u64::MAX;
        loop {
            let dead = self.meta()?.runs.iter().map(|run| u64::from(run.dead)).sum();
            if dead == 0 || dead >= std::mem::replace(&mut before, dead) {
                return self.release_retired();
            }
            self.rewrite(|run| run.dead > 0, true)?;
        }
    }

    /// Rewrites each run for which `is_due` is true, by merging it alone, to drop its dead rows.
    fn rewrite(&self, is_due: fn(&Run) -> bool, thorough: bool) -> Result<()> {
        for due in self.meta()?.runs.into_iter().filter(is_due) {
            let if_still_there =
                |runs: &[Run], _| Vec::from_iter(runs.contains(&due).then_some(due));
            self.merge_chosen(if_still_there, thorough)?;
        }
        Ok(())
    }

    /// Frees the pages of work that was interrupted. This must come before anything more is
    /// written, or a VACUUM that is cancelled again and again would take new pages each time.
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
