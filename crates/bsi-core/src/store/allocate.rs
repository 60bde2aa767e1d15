//! Finding a page to write.

use super::Storage;
use super::format::{Block, Meta, NO_BLOCK, Owner, PageKind};
use crate::Result;

/// Gives `owner` a free page, or else a new one. `meta` may be out of date: it is read again before
/// a suggested page is rejected.
///
/// The free space map only suggests a page. The page becomes ours when we change its owner under
/// its buffer lock, so two processes that get the same suggestion cannot both have it. A newly
/// added page is taken in the same way, since VACUUM may already have entered it in the map.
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

/// Makes `owner` the owner of a page if the page is free, and tells whether it was.
fn take(storage: &dyn Storage, meta: &Meta, block: Block, owner: Owner) -> Result<bool> {
    let taken = storage.update(&[block], |pages| {
        Ok(meta
            .is_free(pages[0].owner)
            .then(|| pages[0].reset(PageKind::Allocated, owner, NO_BLOCK)))
    })?;
    Ok(taken.is_some())
}
