//! Adding one row.

use super::format::{Meta, RowRef};
use super::policy::{self, MAX_TAIL_PAGES, TAIL_PAGES};
use super::seal::Sealer;
use super::tail::{self, Appended};
use super::{Maintenance, Storage, directory};
use crate::{Error, Result};

/// Appends a row to the tail. If that makes the tail long and nobody else is sealing, seals it and
/// does one bounded merge, within `memory` bytes. If the tail is at its limit, waits for a seal.
pub fn insert(storage: &dyn Storage, row: RowRef, memory: usize) -> Result<()> {
    let record = row.to_record();
    // One page is left for VACUUM, which closes the last.
    let mut limit = MAX_TAIL_PAGES - 1;
    loop {
        let appended = tail::append(storage, &record, limit)?;
        let sealed = match appended {
            Appended::Refused => Sealer::with(storage, memory, |sealer| sealer.seal_from(limit)),
            Appended::Grown(pages) if pages > TAIL_PAGES => {
                Sealer::if_free(storage, memory, |sealer| sealer.seal_from(TAIL_PAGES + 1))
            }
            Appended::Grown(_) | Appended::InPlace => Ok(false),
        };
        match sealed.and_then(|sealed| if sealed { follow_seal(storage, memory) } else { Ok(()) }) {
            // With no room for another run, the tail takes any number of rows.
            Err(Error::Full) => limit = u64::MAX,
            outcome => outcome?,
        }
        if appended != Appended::Refused {
            return Ok(());
        }
    }
}

/// Frees what it can, and does a merge if one is due: beside further seals if the maintenance lock
/// is free, and otherwise in their stead.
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
