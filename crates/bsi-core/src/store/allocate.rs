//! Finding a page to write.

use super::Storage;
use super::format::{Block, Meta, NO_BLOCK, Owner, PageKind};
use crate::Result;

/// Takes a free page for `owner`, or a new one. `meta` may be out of date, and is read again
/// before a suggestion is thrown away.
///
/// The free space map only suggests a page. What makes it ours is changing its owner under its lock,
/// so two processes that get the same suggestion cannot both have it. That goes for a new page too,
/// which VACUUM may have seen and suggested.
pub(super) fn allocate(storage: &dyn Storage, meta: &mut Meta, owner: Owner) -> Result<Block> {
    loop {
        let suggested = storage.pop_free().filter(|&block| block < storage.size());
        let block = suggested.unwrap_or_else(|| storage.extend());
        if take(storage, meta, block, owner)? {
            return Ok(block);
        }
        *meta = Meta::read(storage)?;
        if take(storage, meta, block, owner)? {
            return Ok(block);
        }
        storage.check_interrupts();
    }
}

fn take(storage: &dyn Storage, meta: &Meta, block: Block, owner: Owner) -> Result<bool> {
    let taken = storage.update(&[block], |pages| {
        Ok(meta
            .is_free(pages[0].owner)
            .then(|| pages[0].reset(PageKind::Allocated, owner, NO_BLOCK)))
    })?;
    Ok(taken.is_some())
}
