//! `bsi_check`.
//!
//! The core verifies the structure as it reads every row. Here those rows are compared with the
//! ones that the heap would give, under one snapshot.

#![allow(unsafe_code)]

use bsi_core::Error;
use bsi_core::store::check::{Auditor, audit, row_digests};
use bsi_core::store::format::{Row, Tid};
use pgrx::{pg_extern, pg_sys};

use super::access::{Right, with_index};
use crate::index::{Index, IndexLayout};
use crate::pg::access::tuples::TupleSource;
use crate::pg::catalog::relation::{Relation, pack_tid};
use crate::pg::catalog::rights::as_owner;
use crate::pg::heap::visible::Visible;
use crate::settings;

/// Into how many ranges of blocks the heap is divided, so that an error can say where a difference
/// is.
const BLOCK_RANGES: u32 = 4096;

/// A digest that stands for the presence of a row, which may have no cells.
const PRESENT: u64 = 0;

#[pg_extern(sql = false)]
fn bsi_check(index: pg_sys::Oid) {
    with_index(index, Right::Own, pg_sys::AccessShareLock, |index, table| {
        // A new snapshot, since an old one might see tuples from before the index was built.
        // SAFETY: the table is the index's, and nothing is kept.
        as_owner(table, || unsafe {
            Visible::with(table, true, |visible| {
                index.with_metapage_pinned(|index| compare(index, table, visible))
            })
        });
    });
}

fn compare(index: &Index, table: Relation, visible: &mut Visible) {
    // Read the schema again: the backend may have cached it before its pages were damaged.
    IndexLayout::read(&index.pages);
    let scope = visible.fetcher.scope();
    let memory = settings::maintenance_memory() / 2;
    let mut digests_seen = match index.schema.pages_per_bit {
        None => CellDigests::Sums {
            visible,
            sums: vec![0; BLOCK_RANGES as usize + 1],
            range_blocks: table.blocks() / BLOCK_RANGES + 1,
        },
        Some(_) => {
            CellDigests::Seen(vec![0; (memory / 8).min(index.relation.blocks() as usize * 8192)])
        }
    };
    // Verify the index's structure, and enter the cells of its rows.
    index.or_raise(audit(&*index.pages, &index.meta(), memory, &mut digests_seen));

    // Enter the cells that the heap's tuples would have.
    let mut row = Row::default();
    // SAFETY: the table is the index's, `visible` keeps the snapshot alive, and only digests are
    // kept.
    unsafe {
        TupleSource::of(table, index.relation).scan(scope, |tid, tuple| {
            index.encode(tid, tuple, &mut row);
            let mut digests =
                index.or_raise(row_digests(row.as_ref())).into_iter().chain([PRESENT]);
            if !digests.all(|digest| digests_seen.add_heap_cell(row.as_ref().tid, digest)) {
                let what = format!("it lacks a value of tuple ({},{})", tid.block, tid.offset);
                index.or_raise(Err(Error::damaged(what)))
            }
        });
    }
    if let CellDigests::Sums { sums, range_blocks, .. } = digests_seen
        && let Some(at) = sums.iter().position(|&sum| sum != 0)
    {
        let first = at as u32 * range_blocks;
        let last = first + range_blocks - 1;
        let what = format!("it differs from the tuples on heap pages {first} to {last}");
        index.or_raise(Err(Error::damaged(what)))
    }
}

/// Compares the cells of the index with those of the heap, by their hashes.
enum CellDigests<'a> {
    /// The index and the heap must have the same cells. The index's visible rows add their hashes
    /// to a sum for each range of blocks, and the heap's tuples subtract theirs.
    Sums { visible: &'a mut Visible, sums: Vec<u64>, range_blocks: u32 },
    /// A page-level index may have more cells than the heap. It sets a bit for the hash of each
    /// cell, which the heap's cells then test.
    Seen(Vec<u64>),
}

impl CellDigests<'_> {
    /// The word that a cell is entered in, and the value to add to it or the bit to set.
    fn word(&mut self, tid: Tid, digest: u64) -> (&mut u64, u64) {
        let place = pack_tid(tid).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let product = u128::from(place ^ digest) * 0xD6E8_FEB8_6659_FD93;
        let hash = product as u64 ^ (product >> 64) as u64;
        match self {
            Self::Sums { sums, range_blocks, .. } => {
                (&mut sums[(tid.block / *range_blocks).min(BLOCK_RANGES) as usize], hash)
            }
            Self::Seen(words) => {
                let count = words.len();
                (&mut words[(hash >> 6) as usize % count], 1 << (hash % 64))
            }
        }
    }

    /// Enters a cell of the heap, and returns false if the index is known to lack it.
    fn add_heap_cell(&mut self, tid: Tid, digest: u64) -> bool {
        let is_sum = matches!(self, Self::Sums { .. });
        let (word, value) = self.word(tid, digest);
        if is_sum {
            *word = word.wrapping_sub(value);
        }
        is_sum || *word & value != 0
    }
}

impl Auditor for CellDigests<'_> {
    fn row(&mut self, tid: Tid) -> bool {
        let is_wanted =
            if let Self::Sums { visible, .. } = self { visible.fetcher.fetch(tid) } else { true };
        if is_wanted {
            self.cell(tid, PRESENT);
        }
        is_wanted
    }

    fn cell(&mut self, tid: Tid, digest: u64) {
        let is_sum = matches!(self, Self::Sums { .. });
        let (word, value) = self.word(tid, digest);
        *word = if is_sum { word.wrapping_add(value) } else { *word | value };
    }
}
