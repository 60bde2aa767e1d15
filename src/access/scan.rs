//! Ordinary bitmap scans.

use std::ffi::c_int;

use bsi_core::eval::{Match, Needs};
use bsi_core::expr::Condition;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexScanDesc, ScanKey, ScanKeyData, TIDBitmap};

use crate::column::{Budget, Quantifier, Strategy};
use crate::index::Index;
use crate::pg::compat;
use crate::pg::datum::{Type, Typed};
use crate::pg::memory::{self, RowContext};
use crate::pg::relation::{Relation, ScanCounts, to_pointer};

struct Scan {
    index: Index,
    context: RowContext,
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
    keys: ScanKey,
    _key_count: c_int,
    _orders: ScanKey,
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
    let (Scan { index, context }, keys) = unsafe {
        if (*scan).opaque.is_null() {
            let index = Index::for_scan(Relation::new((*scan).indexRelation), (*scan).xs_snapshot);
            let context = pg_sys::GetMemoryChunkContext(scan.cast());
            (*scan).opaque =
                memory::keep(context, Scan { index, context: RowContext::new(context) }).cast();
        }
        compat::count_search(&mut *scan);
        let keys = (0..(*scan).numberOfKeys as usize).map(move |at| &*(*scan).keyData.add(at));
        (&*(*scan).opaque.cast::<Scan>(), keys)
    };
    index.relation.count(ScanCounts { scans: 1, ..ScanCounts::default() });
    let budget = Budget::default();
    let condition = context.run(|| Condition::and(keys.map(|key| condition(index, key, &budget))));
    index.watching(|index| {
        let view = index.view(Needs::of(&condition));
        let mut found = 0;
        for id in index.or_raise(view.segments()) {
            let rows = view.segment(id).and_then(|segment| segment.matches(&condition));
            let add = if index.schema.pages_per_bit.is_some() { add_pages } else { add_tuples };
            found += add(index, &index.or_raise(rows), bitmap);
        }
        found
    })
}

fn condition(index: &Index, key: &ScanKeyData, budget: &Budget) -> Condition {
    let column = index.column(key.sk_attno as usize - 1);
    let has = |flag: u32| key.sk_flags as u32 & flag != 0;
    if has(pg_sys::SK_SEARCHNULL) {
        return column.is_null();
    } else if has(pg_sys::SK_SEARCHNOTNULL) {
        return !column.is_null();
    }
    let (quantifier, of) = match key.sk_subtype {
        _ if has(pg_sys::SK_SEARCHARRAY) => (Quantifier::Any, Type::Array),
        pg_sys::Oid::INVALID => (Quantifier::Plain, column.class().value_type()),
        subtype => (Quantifier::Plain, Type::of(subtype)),
    };
    // SAFETY: a key's argument is of its operator's right type, or an array of that.
    let comparand = (!has(pg_sys::SK_ISNULL)).then(|| unsafe { Typed::new(key.sk_argument, of) });
    let strategy =
        Strategy::from_number(key.sk_strategy.into()).expect("the strategy is a known one");
    if !budget.admits(column, comparand) {
        return Condition::ALL.maybe();
    }
    column.test(strategy, quantifier, comparand).yes
}

fn add_tuples(_: &Index, rows: &[Match], bitmap: *mut TIDBitmap) -> i64 {
    let mut tids = Vec::new();
    for alike in rows.chunk_by(|a, b| a.in_doubt == b.in_doubt) {
        tids.clear();
        tids.extend(alike.iter().map(|row| to_pointer(row.tid)));
        // SAFETY: the bitmap is the executor's, and the TIDs are only read.
        unsafe {
            pg_sys::tbm_add_tuples(
                bitmap,
                tids.as_mut_ptr(),
                tids.len() as c_int,
                alike[0].in_doubt,
            )
        };
    }
    rows.len() as i64
}

/// Like BRIN, this counts ten tuples for a page, and leaves out pages that the table does not have.
fn add_pages(index: &Index, rows: &[Match], bitmap: *mut TIDBitmap) -> i64 {
    let end = Relation::with(
        index.relation.index_form().indrelid,
        pg_sys::AccessShareLock,
        Relation::blocks,
    );
    let groups = rows.iter().filter_map(|row| index.schema.row_blocks(row.tid));
    let blocks = groups.flat_map(|blocks| blocks.start..blocks.end.min(end));
    // SAFETY: the bitmap is the executor's.
    10 * blocks.map(|block| unsafe { pg_sys::tbm_add_page(bitmap, block) }).count() as i64
}
