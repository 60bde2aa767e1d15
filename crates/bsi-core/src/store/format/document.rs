//! A document: a serialized value on consecutive pages. The schema is stored as one.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{BODY_SIZE, Block, NO_BLOCK, Owner, Page, PageKind};
use crate::store::{Pages, WritablePages};
use crate::{Result, codec};

/// Appends pages that hold `value`, and returns the first. No other process may be adding pages.
pub fn write_document(pages: &dyn WritablePages, value: &impl Serialize) -> Block {
    let bytes = codec::encode(value);
    let blocks: Vec<Block> = bytes.chunks(BODY_SIZE).map(|_| pages.extend()).collect();
    for (at, chunk) in bytes.chunks(BODY_SIZE).enumerate() {
        let mut page = Page::new(PageKind::Document, Owner::INDEX, NO_BLOCK);
        page.append(chunk);
        page.next = blocks.get(at + 1).copied().unwrap_or(NO_BLOCK);
        page.finish();
        pages.write(blocks[at], &page);
    }
    blocks[0]
}

/// Reads the value that [`write_document`] wrote from block `first` on.
pub fn read_document<T: DeserializeOwned>(pages: &dyn Pages, first: Block) -> Result<T> {
    let mut bytes = Vec::new();
    for block in first.. {
        let next = pages.read(block, |page| {
            bytes.extend_from_slice(page.verify(block, PageKind::Document, Owner::INDEX)?);
            Ok(page.next)
        })?;
        if next == NO_BLOCK {
            break;
        }
    }
    codec::decode(&bytes)
}
