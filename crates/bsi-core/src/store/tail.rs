//! The tail: a chain of pages to which inserts append rows. It is what GIN calls its pending list.
//!
//! A row lies within one page, unless it is larger than a page. Then it has pages of its own, all
//! but the last flagged as continued, and an empty page follows. So the last page of the tail
//! always begins with a whole row, and the pages before it can be sealed while inserts go on.

use super::allocate::allocate;
use super::format::{BODY_SIZE, Block, META_BLOCK, Meta, NO_BLOCK, Page, PageKind, RowRef, Tail};
use super::{Lock, Pages, Storage};
use crate::{Error, Result};

/// The outcome of [`append`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Appended {
    /// The record fitted on the last page.
    InPlace,
    /// The record went on new pages, and the tail now has this many.
    Grown(u64),
    /// The tail is at its limit, and the record was not appended.
    Refused,
}

/// Appends a record, unless it needs a new page and the tail already has `limit` pages.
pub(super) fn append(storage: &dyn Storage, record: &[u8], limit: u64) -> Result<Appended> {
    // Most records fit on the last page, which needs only that page's buffer lock.
    if append_in_place(storage, Meta::read_front(storage)?.1, record)? {
        return Ok(Appended::InPlace);
    }

    // Try again under the tail lock, since another insert may have added a page meanwhile.
    with_tail_lock(storage, |meta| {
        if append_in_place(storage, meta.tail, record)? {
            Ok(Appended::InPlace)
        } else if meta.tail.pages() >= limit {
            Ok(Appended::Refused)
        } else {
            Ok(Appended::Grown(grow(storage, meta, record)?.pages()))
        }
    })
}

/// Starts a new page unless the last is empty, so that every row so far lies before the last page.
pub(super) fn close_last_page(storage: &dyn Storage) -> Result<Tail> {
    with_tail_lock(storage, |meta| {
        let Tail { last_block, last, .. } = meta.tail;
        let is_empty = |page: &Page| Ok(page.verify(last_block, PageKind::Tail, last)?.is_empty());
        let pages: &dyn Pages = storage;
        if pages.read(last_block, is_empty)? { Ok(meta.tail) } else { grow(storage, meta, &[]) }
    })
}

/// Runs `f` under the tail lock, with a copy of the metapage that was read under the lock.
fn with_tail_lock<T>(storage: &dyn Storage, f: impl FnOnce(&mut Meta) -> Result<T>) -> Result<T> {
    storage.locked(Lock::Tail, || f(&mut Meta::read(storage)?))
}

/// Appends to the last page of `tail`, if that is still the last and has room. Tells whether it
/// did.
fn append_in_place(storage: &dyn Storage, tail: Tail, record: &[u8]) -> Result<bool> {
    let appended = storage.update(&[tail.last_block], |pages| {
        let page = &mut pages[0];
        if page.owner != tail.last || page.next != NO_BLOCK || page.room() < record.len() {
            return Ok(None);
        }
        page.verify(tail.last_block, PageKind::Tail, tail.last)?;
        page.append(record);
        page.finish();
        Ok(Some(()))
    })?;
    Ok(appended.is_some())
}

/// Writes `record` to new pages, then links them to the tail in one WAL record.
fn grow(storage: &dyn Storage, meta: &mut Meta, record: &[u8]) -> Result<Tail> {
    let old = meta.tail;

    // Cut the record into pages. One that needs several is followed by an empty page.
    let mut chunks: Vec<&[u8]> = record.chunks(BODY_SIZE).collect();
    if chunks.len() != 1 {
        chunks.push(&[]);
    }

    // Allocate and write the new pages. A crash here leaves pages that nothing links to, which
    // become free once sealing has passed their positions in the tail.
    let mut blocks = vec![old.last_block];
    for position in 1..=chunks.len() {
        storage.check_interrupts();
        blocks.push(allocate(storage, meta, old.last.plus(position as u64))?);
    }
    for (position, chunk) in (1..).zip(&chunks) {
        let mut page =
            Page::new(PageKind::Tail, old.last.plus(position as u64), blocks[position - 1]);
        page.append(chunk);
        page.next = blocks.get(position + 1).copied().unwrap_or(NO_BLOCK);
        page.level = chunks.get(position).is_some_and(|next| !next.is_empty()).into();
        page.finish();
        storage.write(blocks[position], &page);
    }

    // Link them to the old last page and record the new end, locking the metapage first.
    let linked = storage.update(&[META_BLOCK, old.last_block], |pages| {
        let mut meta = Meta::from_page(pages[0])?;
        pages[1].verify(old.last_block, PageKind::Tail, old.last)?;
        pages[1].next = blocks[1];
        pages[1].finish();
        meta.tail.last_block = blocks[chunks.len()];
        meta.tail.last = old.last.plus(chunks.len() as u64);
        meta.write_to(pages[0]);
        Ok(Some(meta.tail))
    })?;
    Ok(linked.expect("the link is always written"))
}

/// Calls `f` with each row of `tail`, with no page locked.
pub fn read_tail(pages: &dyn Pages, tail: Tail, f: impl FnMut(RowRef) -> Result<()>) -> Result<()> {
    read_front(pages, tail, tail.pages(), f).map(drop)
}

/// How far [`read_front`] read: how many pages, the last of them, and the page after it.
pub(super) struct Front {
    pub pages: u64,
    pub last_block: Block,
    pub next_block: Block,
}

/// Calls `f` with each row that begins in the first `count` pages of `tail`, with no page locked.
pub(super) fn read_front(
    pages: &dyn Pages,
    tail: Tail,
    count: u64,
    mut f: impl FnMut(RowRef) -> Result<()>,
) -> Result<Front> {
    let mut front = Front { pages: 0, last_block: NO_BLOCK, next_block: tail.first_block };
    let mut bytes = Vec::new();

    // `bytes` is not empty while a row continues on the next page.
    while front.pages < count || !bytes.is_empty() {
        pages.check_interrupts();
        let block = front.next_block;
        if block == NO_BLOCK {
            return Err(Error::damaged("the tail ends early"));
        }
        let (next_block, continued) = pages.read(block, |page| {
            let owner = tail.first.plus(front.pages);
            bytes.extend_from_slice(page.verify(block, PageKind::Tail, owner)?);
            Ok((page.next, page.level != 0))
        })?;
        front = Front { pages: front.pages + 1, last_block: block, next_block };
        if !continued {
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                f(RowRef::take_record(&mut rest)?)?;
            }
            bytes.clear();
        }
    }
    Ok(front)
}
