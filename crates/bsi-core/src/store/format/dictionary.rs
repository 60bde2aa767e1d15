//! One page of a run's dictionary, which is a B-tree written bottom up.
//!
//! The body is a count n, then 2n + 1 boundaries, then the keys and values that they delimit, in
//! turn; the numbers are 16 bits wide. Above the leaves, a value is the block whose first key it has.

use zerocopy::{FromBytes, IntoBytes};

use super::{BODY_SIZE, Block, Kind, Owner, Page};
use crate::{Error, Result};

/// The entries of a verified page.
pub struct Node<'a> {
    boundaries: &'a [u16],
    bytes: &'a [u8],
}

impl<'a> Node<'a> {
    pub fn verify(page: &'a Page, block: Block, owner: Owner) -> Result<Self> {
        page.verify(block, Kind::Dictionary, owner)?;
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

    /// Boundaries that make no sense give an empty piece, which no parser accepts.
    fn piece(&self, index: usize) -> &'a [u8] {
        let range = self.boundaries[index].into()..self.boundaries[index + 1].into();
        self.bytes.get(range).unwrap_or_default()
    }

    /// The position of `key`, or where it would be.
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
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
pub struct NodeBuilder {
    ends: Vec<u16>,
    bytes: Vec<u8>,
}

impl NodeBuilder {
    /// Adds an entry if it fits.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> bool {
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
