//! The layout common to all pages, and the items of a data page.

use std::mem::offset_of;

use serde::{Deserialize, Serialize};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use super::checksum::checksum;
use crate::{Error, Result};

/// A page's number in its relation: PostgreSQL's `BlockNumber`.
pub type Block = u32;

pub const NO_BLOCK: Block = Block::MAX;
pub const PAGE_SIZE: usize = 8192;
pub const BODY_SIZE: usize = PAGE_SIZE - BODY_START;

/// Chosen so that the first item's bytes begin on a cache line.
const BODY_START: usize = 60;
/// An item's length and checksum, of 16 bits each.
const ITEM_HEADER: usize = 4;

/// What a page belongs to: a run, by its number, or one position in the tail.
///
/// No such number is ever published twice. So a reader can tell from a page's owner whether the
/// page has been reused, and an allocator can tell from the metapage whether the page is free.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    FromBytes,
    IntoBytes,
    Immutable,
)]
#[repr(transparent)]
pub struct Owner(pub u64);

impl Owner {
    /// The owner of the metapage and the schema. Zero is left for a page of zeros.
    pub const INDEX: Self = Self(1);
    pub const FIRST_RUN: Self = Self(2);
    pub const FIRST_TAIL: Self = Self(1 << 63);

    pub fn plus(self, count: u64) -> Self {
        Self(self.0.wrapping_add(count))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u16)]
pub enum PageKind {
    Meta = 1,
    /// Part of a serialized value: in an index, of its schema.
    Document = 2,
    Tail = 3,
    /// Items: fragments, TID maps and dead rows.
    Data = 4,
    Dictionary = 5,
    /// Allocated, and not yet written.
    Allocated = 6,
}

/// A page of the index, laid out as it is on disk.
#[derive(Clone, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Page {
    // PostgreSQL's `PageHeaderData`, of which `server` is the LSN, checksum and flags. Generic WAL
    // skips the gap from `lower` to `upper`.
    server: [u32; 3],
    lower: u16,
    upper: u16,
    special: u16,
    size_and_version: u16,
    prune_xid: u32,

    /// Covers everything after it, up to `lower`. On a data page it covers only the rest of the
    /// header.
    checksum: u32,
    kind: u16,
    /// On a dictionary page, its height above the leaves. On a tail page, 1 if the row on it goes on
    /// in the next page.
    pub level: u16,
    pub owner: Owner,
    /// The page to the right, in the tail or among the leaves of a dictionary.
    pub next: Block,
    /// The page allocated before this one, to the same run or to the tail.
    pub chain: Block,
    reserved: [u8; 12],
    body: [u8; BODY_SIZE],
}

const _: () = assert!(size_of::<Page>() == PAGE_SIZE);
const _: () = assert!(offset_of!(Page, checksum) == 24 && offset_of!(Page, body) == BODY_START);
const _: () = assert!(ITEM_HEADER + crate::bits::SEGMENT_ROWS / 8 <= BODY_SIZE);

impl Page {
    pub fn zeroed() -> Box<Self> {
        Box::new(Self::new_zeroed())
    }

    pub fn new(kind: PageKind, owner: Owner, chain: Block) -> Box<Self> {
        let mut page = Self::zeroed();
        page.reset(kind, owner, chain);
        page
    }

    /// Makes this an empty page.
    pub fn reset(&mut self, kind: PageKind, owner: Owner, chain: Block) {
        const LAYOUT_VERSION: u16 = 4;
        self.as_mut_bytes()[offset_of!(Self, lower)..].fill(0);
        (self.lower, self.upper) = (BODY_START as u16, PAGE_SIZE as u16);
        (self.special, self.size_and_version) = (self.upper, self.upper | LAYOUT_VERSION);
        (self.kind, self.owner, self.next, self.chain) = (kind as u16, owner, NO_BLOCK, chain);
        self.finish();
    }

    /// The part of the body that is in use, unverified.
    pub fn body(&self) -> &[u8] {
        &self.body[..usize::from(self.lower).clamp(BODY_START, PAGE_SIZE) - BODY_START]
    }

    /// How many more bytes the body can take.
    pub fn room(&self) -> usize {
        BODY_SIZE - self.body().len()
    }

    pub fn append(&mut self, bytes: &[u8]) {
        let used = self.body().len();
        self.body[used..used + bytes.len()].copy_from_slice(bytes);
        self.lower = (BODY_START + used + bytes.len()) as u16;
    }

    /// Sets the checksum, after the last change.
    pub fn finish(&mut self) {
        self.checksum = self.expected_checksum();
    }

    fn expected_checksum(&self) -> u32 {
        let covered = if self.kind == PageKind::Data as u16 { 0 } else { self.body().len() };
        checksum(&self.as_bytes()[offset_of!(Self, kind)..BODY_START + covered]) as u32
    }

    /// Checks the header and the body. On a data page it checks only the header, since each item
    /// has a checksum of its own.
    pub fn verify_checksum(&self, block: Block) -> Result<()> {
        let wrong = || Error::damaged(format!("block {block} has a wrong checksum"));
        if self.checksum == self.expected_checksum() { Ok(()) } else { Err(wrong()) }
    }

    /// Checks that this is an intact page of the given kind and owner, and returns its body.
    pub fn verify(&self, block: Block, kind: PageKind, owner: Owner) -> Result<&[u8]> {
        if self.owner != owner {
            return Err(Error::Overtaken(block));
        }
        if self.kind != kind as u16 {
            return Err(Error::damaged(format!("block {block} is not a {kind:?} page")));
        }
        if kind != PageKind::Data {
            self.verify_checksum(block)?;
        }
        Ok(self.body())
    }

    /// Appends an item if there is room, and returns its offset. Its bytes begin at a multiple of
    /// `align`, after their length and checksum.
    pub fn add_item(&mut self, bytes: &[u8], align: usize) -> Option<u16> {
        let start = (usize::from(self.lower) + ITEM_HEADER).next_multiple_of(align);
        if start + bytes.len() > PAGE_SIZE {
            return None;
        }
        self.lower = (start + bytes.len()) as u16;
        self.set_item(start as u16, bytes);
        Some(start as u16)
    }

    /// Overwrites an item with bytes of the same length.
    pub fn set_item(&mut self, offset: u16, bytes: &[u8]) {
        let header = [bytes.len() as u16, checksum(bytes) as u16];
        let (before, after) = self.as_mut_bytes().split_at_mut(offset.into());
        before[usize::from(offset) - ITEM_HEADER..].copy_from_slice(header.as_bytes());
        after[..bytes.len()].copy_from_slice(bytes);
    }

    /// The verified bytes of an item of a data page.
    pub fn item(&self, block: Block, owner: Owner, offset: u16) -> Result<&[u8]> {
        let body = self.verify(block, PageKind::Data, owner)?;
        let item = || {
            let header = body.get(usize::from(offset).checked_sub(BODY_START + ITEM_HEADER)?..)?;
            let ([length, sum], rest) = <[u16; 2]>::read_from_prefix(header).ok()?;
            rest.get(..length.into()).filter(|bytes| checksum(bytes) as u16 == sum)
        };
        item().ok_or_else(|| Error::damaged(format!("block {block} has a bad item at {offset}")))
    }
}
