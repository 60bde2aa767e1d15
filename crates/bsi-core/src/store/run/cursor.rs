//! Walking dictionaries in key order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::RunReader;
use crate::store::format::{DictionaryPage, Key, NO_BLOCK, Page, Space};
use crate::{Error, Result};

/// A position in a run's dictionary. It works on a copy of the leaf page, and so holds no lock.
pub struct DictionaryCursor<'a> {
    reader: RunReader<'a>,
    leaf: Box<Page>,
    at: usize,
}

impl<'a> DictionaryCursor<'a> {
    /// A cursor at the first entry whose key is at least `key`.
    pub(super) fn seek(reader: RunReader<'a>, key: &[u8]) -> Result<Self> {
        let (leaf, at) = reader.with_leaf(key, |page, node| {
            Ok((Box::new(page.clone()), node.search(key).unwrap_or_else(|at| at)))
        })?;
        let mut cursor = Self { reader, leaf, at };
        cursor.leave_if_past_the_leaf()?;
        Ok(cursor)
    }

    /// The key and value here, or `None` at the end.
    pub fn entry(&self) -> Option<(&[u8], &[u8])> {
        let node = self.node();
        (self.at < node.count()).then(|| (node.key(self.at), node.value(self.at)))
    }

    pub fn advance(&mut self) -> Result<()> {
        self.at += 1;
        self.leave_if_past_the_leaf()
    }

    fn node(&self) -> DictionaryPage<'_> {
        DictionaryPage::of(&self.leaf).expect("the leaf was verified")
    }

    /// Moves to the next leaf, if there is one and this leaf has no more entries.
    fn leave_if_past_the_leaf(&mut self) -> Result<()> {
        let block = self.leaf.next;
        if self.at < self.node().count() || block == NO_BLOCK {
            return Ok(());
        }
        let RunReader { pages, run } = self.reader;
        pages.check_interrupts();
        pages.read(block, |page| {
            // Each leaf must begin with a greater key, which also rules out a cycle of damaged
            // links.
            if DictionaryPage::verify(page, block, run.owner)?.key(0) <= self.node().key(0) {
                return Err(Error::damaged(format!("block {block} is out of order")));
            }
            self.leaf.as_mut().clone_from(page);
            self.at = 0;
            Ok(())
        })
    }
}

/// A dictionary entry, as [`walk_together`] yields it.
pub struct RunEntry<'a> {
    /// The position of its run among those that are walked.
    pub run: usize,
    pub key: &'a [u8],
    pub column: usize,
    pub space: Space,
    pub value: &'a [u8],
    /// Whether no later run has the key.
    pub is_last: bool,
}

/// Calls `f` with every entry of every run, in order of key and then of run. The entries of the
/// segments themselves are left out.
pub fn walk_together(runs: &[RunReader], mut f: impl FnMut(RunEntry) -> Result<()>) -> Result<()> {
    let start = Key::new(0, Space::Mark, &[]);
    let seek = |&run| DictionaryCursor::seek(run, start.bytes());
    let mut cursors = runs.iter().map(seek).collect::<Result<Vec<_>>>()?;
    let head = |(run, cursor): (usize, &DictionaryCursor)| {
        Some(Reverse((cursor.entry()?.0.to_vec(), run)))
    };
    let mut queue: BinaryHeap<_> = cursors.iter().enumerate().filter_map(head).collect();
    while let Some(Reverse((mut key, run))) = queue.pop() {
        let cursor = &mut cursors[run];
        let (_, value) = cursor.entry().expect("a queued cursor has an entry");
        let (column, space, _) =
            Key::split(&key).ok_or_else(|| Error::damaged("a key is malformed"))?;
        let is_last = queue.peek().is_none_or(|Reverse((next, _))| *next != key);
        f(RunEntry { run, key: &key, column, space, value, is_last })?;
        cursor.advance()?;
        if let Some((next, _)) = cursor.entry() {
            next.clone_into(&mut key);
            queue.push(Reverse((key, run)));
        }
    }
    Ok(())
}
