//! Ordinary bitmap scans.

#![allow(unsafe_code)]

use std::ffi::c_int;

use bsi_core::eval::{Match, Needs, Walk};
use bsi_core::expr::Condition;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexScanDesc, TIDBitmap};

use crate::column::{Budget, Quantifier, Strategy};
use crate::index::Index;
use crate::pg::access::bitmap_scan::{ScanKey, TidBitmap};
use crate::pg::catalog::relation::Relation;
use crate::pg::compat;
use crate::pg::memory;
use crate::pg::storage::pages::IndexPages;
use crate::pg::types::values::DatumArena;

struct BitmapScan {
    index: Index,
    /// Memory for turning the scan's keys into a condition.
    scratch: DatumArena,
}

#[pg_guard]
pub unsafe extern "C-unwind" fn begin(
    index: pg_sys::Relation,
    keys: c_int,
    orders: c_int,
) -> IndexScanDesc {
    // SAFETY: these are the server's arguments.
    unsafe { pg_sys::RelationGetIndexScan(index, keys, orders) }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn rescan(
    scan: IndexScanDesc,
    keys: pg_sys::ScanKey,
    _key_count: c_int,
    _orders: pg_sys::ScanKey,
    _order_count: c_int,
) {
    // SAFETY: the scan has room for as many keys as it began with.
    unsafe {
        if !keys.is_null() && (*scan).numberOfKeys > 0 {
            std::ptr::copy(keys, (*scan).keyData, (*scan).numberOfKeys as usize);
        }
    }
}

/// A scan holds nothing between calls but memory, which goes with its context.
#[pg_guard]
pub unsafe extern "C-unwind" fn end(_scan: IndexScanDesc) {}

#[pg_guard]
pub unsafe extern "C-unwind" fn get_bitmap(scan: IndexScanDesc, bitmap: *mut TIDBitmap) -> i64 {
    // SAFETY: the scan has its snapshot and its keys. Its index and its memory outlast it.
    unsafe {
        if (*scan).opaque.is_null() {
            let relation = Relation::new((*scan).indexRelation);
            let index = Index::on(IndexPages::new(relation).for_scan((*scan).xs_snapshot));
            let context = pg_sys::GetMemoryChunkContext(scan.cast());
            let scratch = DatumArena::new(context);
            (*scan).opaque = memory::keep(context, BitmapScan { index, scratch }).cast();
        }
        compat::count_search(&mut *scan);
        (*(*scan).opaque.cast::<BitmapScan>())
            .fill(ScanKey::all(&*scan), &mut TidBitmap::new(bitmap))
    }
}

impl BitmapScan {
    /// Adds the rows that meet all the keys, and returns how many there are.
    fn fill<'a>(&self, keys: impl Iterator<Item = ScanKey<'a>>, bitmap: &mut TidBitmap) -> i64 {
        let index = &self.index;
        index.relation.count_scans(1, 0, 0);
        let budget = Budget::default();
        let all = || Condition::and(keys.map(|key| condition(index, key, &budget)));
        // SAFETY: a condition is wholly in Rust's memory.
        let condition = unsafe { self.scratch.run_and_clear(all) };
        let add = if index.schema.pages_per_bit.is_some() { add_pages } else { add_tuples };
        index.with_metapage_pinned(|index| {
            let mut view = index.view(Needs::of(&condition));
            let mut walk = Walk::repeating(&view);
            let mut next = || walk.next(&mut view, |segment| segment.matches(&condition));
            std::iter::from_fn(|| index.or_raise(next()))
                .map(|rows| add(index, &rows, bitmap))
                .sum()
        })
    }
}

/// The rows that meet one scan key.
fn condition(index: &Index, key: ScanKey, budget: &Budget) -> Condition {
    let column = index.column(key.column());
    if key.has(pg_sys::SK_SEARCHNULL) {
        return column.is_null();
    } else if key.has(pg_sys::SK_SEARCHNOTNULL) {
        return !column.is_null();
    }
    // SAFETY: the class comes from the input type of the column's operator class.
    let comparand = unsafe { key.comparand(column.class().value_type()) };
    if !budget.admits(column, comparand) {
        return Condition::ALL.lossy();
    }
    let quantifier =
        if key.has(pg_sys::SK_SEARCHARRAY) { Quantifier::Any } else { Quantifier::Plain };
    let strategy =
        Strategy::from_number(key.strategy().into()).expect("the strategy is a known one");
    column.test(strategy, quantifier, comparand).yes
}

fn add_tuples(_: &Index, rows: &[Match], bitmap: &mut TidBitmap) -> i64 {
    for alike in rows.chunk_by(|a, b| a.needs_recheck == b.needs_recheck) {
        bitmap.add_tuples(alike.iter().map(|row| row.tid), alike[0].needs_recheck);
    }
    rows.len() as i64
}

/// Like BRIN, this counts ten tuples for a page, and leaves out pages that the table does not have.
fn add_pages(index: &Index, rows: &[Match], bitmap: &mut TidBitmap) -> i64 {
    let table = index.relation.index_form().indrelid;
    // SAFETY: only a number is kept of the table.
    let end = unsafe { Relation::with(table, pg_sys::AccessShareLock, Relation::blocks) };
    let groups = rows.iter().filter_map(|row| index.schema.row_blocks(row.tid));
    let blocks = groups.flat_map(|blocks| blocks.start..blocks.end.min(end));
    10 * blocks.map(|block| bitmap.add_page(block)).count() as i64
}
