//! Removing rows, and reclaiming the space that they and crashes leave.

use zerocopy::IntoBytes;

use super::format::{Block, Meta, Tid};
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
        let mut runs = self.meta()?.runs;
        for run in &mut runs {
            let reader = self.reader(*run);
            run.dead = 0;
            for segment in reader.segments()? {
                self.storage.check_interrupts();
                let mut dead = reader.dead_rows(&segment)?;
                let (mut live, before) = (dead.clone(), dead.count());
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
            meta.runs = runs;
            meta.vacuums += 1;
            Ok(removed)
        })
    }

    /// In one step, drops the rows that are `stale` and adds those in `fresh`. This is how a
    /// page-level index, whose rows stand for many tuples, forgets values.
    pub fn refresh(&self, stale: &dyn Fn(Tid) -> bool, fresh: Builder) -> Result<()> {
        let old = self.meta()?.runs;
        let mut new = fresh.write(self)?;
        for &run in &old {
            new.extend(self.merge(&[run], true, Some(stale))?);
        }
        self.publish(&new, &old)
    }

    /// Seals the tail, does the merges that are due, and frees what it can.
    pub fn clean_up(&self) -> Result<PageCounts> {
        self.release_retired()?;
        self.seal()?;
        while self.merge_next(policy::in_vacuum)? {}
        for run in self.meta()?.runs.into_iter().filter(policy::is_wasteful) {
            self.replace(&[run], false)?;
        }
        self.sweep()
    }

    /// Seals the tail, merges as far as runs can grow, and drops every dead row.
    pub fn compact(&self) -> Result<()> {
        self.sweep()?;
        self.seal()?;
        loop {
            let runs = policy::everything(&self.meta()?.runs);
            if runs.is_empty() {
                break;
            }
            self.replace(&runs, true)?;
        }
        // A merge repacks only as many rows as fit its memory, so it may take several.
        let mut before = u64::MAX;
        loop {
            let runs = self.meta()?.runs;
            let dead = runs.iter().map(|run| u64::from(run.dead)).sum();
            if dead == 0 || dead >= std::mem::replace(&mut before, dead) {
                return self.release_retired();
            }
            runs.iter()
                .filter(|run| run.dead > 0)
                .try_for_each(|&run| self.replace(&[run], true))?;
        }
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
