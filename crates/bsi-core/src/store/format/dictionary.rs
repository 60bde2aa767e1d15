//! One page of a run's dictionary, which is a B-tree written bottom up.
//!
//! The body is a count n, then 2n + 1 boundaries, then the bytes that they delimit: the first key,
//! its value, the second key, and so on. The count and the boundaries have 16 bits each. On an
//! inner page, a value is the block number of a child, and its key is the first key of that child.

use zerocopy::{FromBytes, IntoBytes};

use super::{BODY_SIZE, Block, Owner, Page, PageKind};
use crate::{Error, Result};

/// The entries of a dictionary page that has been verified.
pub struct DictionaryPage<'a> {
    boundaries: &'a [u16],
    bytes: &'a [u8],
}

impl<'a> DictionaryPage<'a> {
    /// Checks that `page` is an intact dictionary page of `owner`, and returns its entries.
    pub fn verify(page: &'a Page, block: Block, owner: Owner) -> Result<Self> {
        page.verify(block, PageKind::Dictionary, owner)?;
        Self::of(page).ok_or_else(|| Error::damaged(format!("block {block} has no entries")))
    }

    /// The entries of a page that has been verified before.
    pub fn of(page: &'a Page) -> Option<Self> {
        let (count, rest) = u16::read_from_prefix(page.body()).ok()?;
        let count = usize::from(count);
        let (boundaries, bytes) = <[u16]>::ref_from_prefix_with_elems(rest, 2 * count + 1).ok()?;
        (count > 0).then_some(Self { boundaries, bytes })
    }

    pub fn count(&self) -> usize {
        self.boundaries.len() / 2
    }

    pub fn key(&self, index: usize) -> &'a [u8] {
        self.piece(2 * index)
    }

    pub fn value(&self, index: usize) -> &'a [u8] {
        self.piece(2 * index + 1)
    }

    /// The bytes between two boundaries. Damaged boundaries give no bytes, which no parser accepts.
    fn piece(&self, index: usize) -> &'a [u8] {
        let range = self.boundaries[index].into()..self.boundaries[index + 1].into();
        self.bytes.get(range).unwrap_or_default()
    }

    /// The index of `key`, or else the index at which it would be inserted.
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        // The standard library's binary search is slower here: it has no branches, so each
        // comparison of keys must wait for the one before.
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = low.midpoint(high);
            match self.key(middle).cmp(key) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(middle),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    /// The child of an inner page under which `key` belongs.
    pub fn child(&self, key: &[u8]) -> Result<Block> {
        let index = self.search(key).unwrap_or_else(|after| after.saturating_sub(1));
        Block::read_from_bytes(self.value(index))
            .map_err(|_| Error::damaged("a dictionary page has a malformed link"))
    }
}

/// The entries of a page that is being filled.
#[derive(Default)]
pub struct DictionaryPageBuilder {
    ends: Vec<u16>,
    bytes: Vec<u8>,
}

impl DictionaryPageBuilder {
    /// Adds an entry if it fits on the page, and tells whether it did.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> bool {
        // The count and the first boundary, the ends so far, and the two ends of this entry.
        let numbers = 2 + self.ends.len() + 2;
        if 2 * numbers + self.bytes.len() + key.len() + value.len() > BODY_SIZE {
            return false;
        }
        for piece in [key, value] {
            self.bytes.extend_from_slice(piece);
            self.ends.push(self.bytes.len() as u16);
        }
        true
    }

    pub fn first_key(&self) -> &[u8] {
        &self.bytes[..self.ends[0].into()]
    }

    pub fn write_to(&self, page: &mut Page) {
        page.append([self.ends.len() as u16 / 2, 0].as_bytes());
        page.append(self.ends.as_bytes());
        page.append(&self.bytes);
    }
}
