//! Adding one row.

use super::format::{Meta, RowRef};
use super::policy::{self, MAX_TAIL_PAGES, TAIL_PAGES};
use super::seal::Sealer;
use super::tail::{self, Appended};
use super::{Maintenance, Storage, directory};
use crate::{Error, Result};

/// Appends a row to the tail. If that makes the tail long and no other process is sealing, it seals
/// the tail and does at most one small merge, within `memory` bytes. If the tail is at its limit,
/// it first waits until the tail has been sealed.
pub fn insert(storage: &dyn Storage, row: RowRef, memory: usize) -> Result<()> {
    let record = row.to_record();
    // Leave one page for VACUUM, which adds a page to the tail in order to seal all the others.
    let mut limit = MAX_TAIL_PAGES - 1;
    loop {
        let appended = tail::append(storage, &record, limit)?;

        // A full tail must be sealed before the row is tried again. A tail that is only long is
        // sealed if that needs no wait.
        let sealed = match appended {
            Appended::Refused => Sealer::with(storage, memory, |sealer| sealer.seal_from(limit)),
            Appended::Grown(pages) if pages > TAIL_PAGES => {
                Sealer::if_free(storage, memory, |sealer| sealer.seal_from(TAIL_PAGES + 1))
            }
            Appended::Grown(_) | Appended::InPlace => Ok(false),
        };
        match sealed.and_then(|sealed| if sealed { follow_seal(storage, memory) } else { Ok(()) }) {
            // If the metapage has no room for another run, let the tail grow without limit.
            Err(Error::Full) => limit = u64::MAX,
            outcome => outcome?,
        }
        if appended != Appended::Refused {
            return Ok(());
        }
    }
}

/// After a seal, frees the retired pages that it can, and does a merge if one is due.
///
/// The merge runs under the maintenance lock if that is free, so that other inserts can go on
/// sealing. Otherwise it runs under the seal lock, on runs that maintenance has not claimed.
fn follow_seal(storage: &dyn Storage, memory: usize) -> Result<()> {
    directory::release_retired(storage)?;
    let meta = Meta::read(storage)?;
    if policy::after_seal(&meta.runs, meta.runs.len()).is_empty() {
        return Ok(());
    }
    let merge = |maintenance: &Maintenance| maintenance.merge_chosen(policy::after_seal, false);
    let is_done = Maintenance::if_free(storage, memory, merge)?.is_some();
    if !is_done && !policy::unclaimed(&meta).is_empty() {
        Sealer::with(storage, memory, |sealer| sealer.merge_unclaimed())?;
    }
    Ok(())
}
