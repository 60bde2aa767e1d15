//! Adding one row.

use super::format::RowRef;
use super::{Maintenance, Storage, policy, tail};
use crate::{Error, Result};

/// Appends a row to the tail. If that fills the tail and nobody else is at work on the index, seals
/// it and does one bounded merge, within `memory` bytes.
pub fn insert(storage: &dyn Storage, row: RowRef, memory: usize) -> Result<()> {
    let grown = tail::append(storage, &row.to_record())?;
    if grown.is_none_or(|tail| tail.pages() <= policy::TAIL_PAGES) {
        return Ok(());
    }
    let outcome = Maintenance::if_free(storage, memory, |maintenance| {
        maintenance.release_retired()?;
        maintenance.seal_full_tail()?;
        maintenance.merge_next(policy::after_seal).map(drop)
    });
    match outcome {
        // The row is safe in the tail, which takes any number.
        Err(Error::Full) => Ok(()),
        outcome => outcome,
    }
}
