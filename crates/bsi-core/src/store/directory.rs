//! Changing the directory, which is the metapage's list of runs, and freeing the pages of old runs.
//!
//! New pages are written first, and then published by one change to the metapage. That change also
//! *retires* the pages that they replace, which are freed once no scan can reach them. An error or
//! a crash before the change leaves only pages that nothing refers to.

use super::allocate::allocate;
use super::format::{MAX_RUNS, Meta, Owner, Page, Run};
use super::run::RunWriter;
use super::{Pages, Storage};
use crate::{Error, Result};

/// Gives a new run its number, and returns a writer for it. `note` may record the number in the
/// same change to the metapage.
pub(super) fn begin_run<'a>(
    storage: &'a dyn Storage,
    note: impl FnOnce(&mut Meta, Owner),
) -> Result<RunWriter<'a>> {
    let (owner, mut meta) = Meta::edit(storage, |meta| {
        let owner = meta.next_run;
        meta.next_run = owner.plus(1);
        note(meta, owner);
        (owner, meta.clone())
    })?;
    Ok(RunWriter::new(storage, meta.format, owner, move || allocate(storage, &mut meta, owner)))
}

/// Puts the `new` runs in place of the `old` ones, and retires those. `also` makes further changes
/// in the same WAL record.
pub(super) fn publish(
    storage: &dyn Storage,
    new: &[Run],
    old: &[Run],
    also: impl FnOnce(&mut Meta),
) -> Result<()> {
    Meta::edit(storage, |meta| {
        let kept = meta.runs.iter().filter(|run| old.iter().all(|old| old.owner != run.owner));
        let runs: Vec<Run> = kept.chain(new).copied().collect();
        if runs.len() > MAX_RUNS {
            return Err(Error::Full);
        }
        also(meta);
        old.iter().for_each(|run| meta.retire(run.owner, run.owner, run.chain));
        meta.runs = runs;
        Ok(())
    })??;
    // The stamp needs a second WAL record, since it must be taken after the first has hidden the
    // old runs. After a crash between the two, the next maintenance stamps them.
    Meta::edit(storage, |meta| stamp_retired(storage, meta))
}

/// Stamps the retired entries that have no stamp yet. Earlier WAL records must have retired them,
/// so that a scan that begins after the stamp cannot know of their pages.
pub(super) fn stamp_retired(storage: &dyn Storage, meta: &mut Meta) {
    for retired in meta.retired.iter_mut().filter(|retired| retired.stamp == 0) {
        retired.stamp = storage.stamp();
    }
}

/// Frees the retired pages that no scan can reach any more. The caller need hold no lock.
pub(super) fn release_retired(storage: &dyn Storage) -> Result<()> {
    let retired = Meta::read(storage)?.retired.into_iter().filter(|retired| !retired.is_claim());
    let released: Vec<_> = retired
        .take_while(|retired| retired.stamp != 0 && storage.has_passed(retired.stamp))
        .collect();
    if released.is_empty() {
        return Ok(());
    }

    // This change is what frees the pages. After a crash here, the next VACUUM enters them in the
    // free space map.
    Meta::edit(storage, |meta| meta.retired.retain(|retired| !released.contains(retired)))?;

    // Follow each entry's chain to list its pages for the free space map. Stop at a page that has
    // already been reused.
    let pages: &dyn Pages = storage;
    let size = storage.size();
    let mut blocks = Vec::new();
    for retired in released {
        let mut block = retired.chain;
        while block < size && blocks.len() < size as usize {
            pages.check_interrupts();
            let ours = |page: &Page| Ok(retired.covers(page.owner).then_some(page.chain));
            let Some(before) = pages.read(block, ours)? else { break };
            blocks.push(std::mem::replace(&mut block, before));
        }
    }
    storage.push_free(&blocks);
    Ok(())
}
