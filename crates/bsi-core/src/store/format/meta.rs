//! The metapage, which lists the runs and the ends of the tail.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Block, Format, NO_BLOCK, Owner, Page, PageKind, Retired};
use crate::store::{Pages, Storage};
use crate::{Error, Result, codec};

pub const META_BLOCK: Block = 0;

/// The most runs in an index. This many, and [`super::MAX_RETIRED`] retired entries, fill the
/// metapage.
pub const MAX_RUNS: usize = 224;

const MAGIC: [u8; 4] = *b"BSI\0";

/// The contents of the metapage. A scan works from a copy of it, which is called its view.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meta {
    pub format: Format,
    /// The vacuum counter, which is raised after every pass that marks dead rows. A scan that finds
    /// it changed cannot trust the visibility map for the rows that it has read.
    pub vacuums: u64,
    pub tail: Tail,
    /// The number of the next run to be written.
    pub next_run: Owner,
    /// The holder of the seal lock may be writing runs from this number on, so their pages are not
    /// free.
    pub unpublished: Owner,
    /// The directory: the runs that make up the index.
    pub runs: Vec<Run>,
    /// The owners whose pages wait to be freed, in order of retirement, and maintenance's claim.
    pub retired: Vec<Retired>,
}

/// The ends of the tail, which is what GIN calls its pending list. The owner of each page is one
/// more than the owner of the page before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tail {
    pub first_block: Block,
    pub first: Owner,
    pub last_block: Block,
    pub last: Owner,
}

/// The metapage's entry for a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub owner: Owner,
    /// The root of the dictionary.
    pub root: Block,
    /// The page allocated last, from which `chain` links lead through all the others.
    pub chain: Block,
    pub pages: u32,
    /// How many rows it has, dead ones included.
    pub rows: u32,
    pub dead: u32,
    pub segments: u8,
}

impl Tail {
    pub fn pages(self) -> u64 {
        self.last.0.saturating_sub(self.first.0).saturating_add(1)
    }
}

impl Meta {
    pub fn read(pages: &dyn Pages) -> Result<Self> {
        pages.read(META_BLOCK, decode_front)
    }

    /// Reads only the vacuum counter and the tail, which saves decoding the list of runs.
    pub fn read_front(pages: &dyn Pages) -> Result<(u64, Tail)> {
        let (_, vacuums, tail): (Format, _, _) = pages.read(META_BLOCK, decode_front)?;
        Ok((vacuums, tail))
    }

    /// Reads only the format version.
    pub fn read_format(pages: &dyn Pages) -> Result<Format> {
        pages.read(META_BLOCK, decode_front)
    }

    pub fn from_page(page: &Page) -> Result<Self> {
        decode_front(page)
    }

    pub fn write_to(&self, page: &mut Page) {
        page.reset(PageKind::Meta, Owner::INDEX, NO_BLOCK);
        page.append(&MAGIC);
        page.append(&codec::encode(self));
        page.finish();
    }

    /// Applies `f` to the metapage under its exclusive lock, and writes any change in one WAL
    /// record.
    pub fn edit<T>(storage: &dyn Storage, f: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let mut result = None;
        storage.update(&[META_BLOCK], |pages| {
            let before = Self::from_page(pages[0])?;
            let mut after = before.clone();
            result = Some(f(&mut after));
            Ok((after != before).then(|| after.write_to(pages[0])))
        })?;
        Ok(result.expect("the edit has run"))
    }

    /// Whether the pages of `owner` can be reused. A free owner never comes into use again, so a
    /// true answer holds even if this copy of the metapage is old.
    pub fn is_free(&self, owner: Owner) -> bool {
        let live = if owner >= Owner::FIRST_TAIL {
            owner >= self.tail.first
        } else {
            owner == Owner::INDEX
                || owner >= self.unpublished
                || self.runs.iter().any(|run| run.owner == owner)
        };
        !live && !self.retired.iter().any(|retired| retired.covers(owner))
    }
}

/// Decodes [`Meta`], or some of its first fields.
fn decode_front<T: DeserializeOwned>(page: &Page) -> Result<T> {
    // Check the magic and the version before all else. They keep their place in every version of
    // the format, which the checksum might not.
    let wrong = || Error::damaged("the metapage has a wrong magic number");
    let rest = page.body().strip_prefix(&MAGIC).ok_or_else(wrong)?;
    Format::try_from(*rest.first_chunk::<4>().ok_or_else(wrong)?)?;
    page.verify(META_BLOCK, PageKind::Meta, Owner::INDEX)?;
    codec::decode(rest)
}
