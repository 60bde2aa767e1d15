//! The values that the server gives an index: one tuple's, or all those of some heap pages.

use std::ffi::c_void;
use std::ops::Range;
use std::ptr::null_mut;

use bsi_core::schema::Schema;
use bsi_core::store::format::{Row, Tid};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum};

use crate::column::{Column, Definition};
use crate::pg::datum::Typed;
use crate::pg::memory::RowContext;
use crate::pg::relation::{Relation, to_tid};

/// The values of an index's columns for one heap tuple.
pub struct Tuple {
    values: *mut Datum,
    nulls: *mut bool,
}

impl Tuple {
    /// # Safety
    /// They must be the arrays that the server formed for the index whose definitions are used.
    pub unsafe fn new(values: *mut Datum, nulls: *mut bool) -> Self {
        Self { values, nulls }
    }

    pub fn encode(&self, schema: &Schema, definitions: &[Definition], tid: Tid, row: &mut Row) {
        row.start(schema.row_tid(tid));
        for (position, definition) in definitions.iter().enumerate() {
            // SAFETY: the promise made to `new`.
            let value = unsafe {
                let datum = *self.values.add(position);
                (!*self.nulls.add(position))
                    .then(|| Typed::new(datum, definition.class.value_type()))
            };
            Column { position, definition, schema }.encode(value, row);
        }
    }
}

/// Which tuples a scan takes.
#[derive(Clone)]
pub enum Scope {
    /// Those that a build must index, on some pages or on all, reporting its progress if asked to.
    Build { blocks: Option<Range<u32>>, progress: bool },
    /// Those of some pages that anyone might see, without waiting for their transactions.
    AnyVisible(Range<u32>),
    /// Those that a snapshot sees.
    Snapshot(pg_sys::Snapshot),
}

/// A table, seen through the expressions and the predicate of an index.
pub struct TupleSource {
    pub table: Relation,
    pub index: Relation,
    pub info: *mut pg_sys::IndexInfo,
    context: RowContext,
}

type Visitor<'a> = &'a mut dyn FnMut(Tid, &Tuple);

impl TupleSource {
    /// # Safety
    /// `info` must describe the index. It and the current memory context must outlive the result.
    pub unsafe fn with_info(
        table: Relation,
        index: Relation,
        info: *mut pg_sys::IndexInfo,
    ) -> Self {
        // SAFETY: the caller's promise.
        let context = unsafe { RowContext::new(pg_sys::CurrentMemoryContext) };
        Self { table, index, info, context }
    }

    /// # Safety
    /// The current memory context must outlive the result.
    pub unsafe fn new(table: Relation, index: Relation) -> Self {
        // SAFETY: the index is open.
        unsafe { Self::with_info(table, index, pg_sys::BuildIndexInfo(index.as_ptr())) }
    }

    /// Calls `f` with each tuple and the root of its HOT chain, so TIDs do not ascend within a page.
    /// What `f` allocates is freed after each call. Returns the number of live tuples.
    pub fn scan(&self, scope: Scope, mut f: impl FnMut(Tid, &Tuple)) -> f64 {
        let mut visitor: Visitor = &mut |tid, tuple| self.context.run(|| f(tid, tuple));
        let (table, index) = (self.table.as_ptr(), self.index.as_ptr());
        // SAFETY: the callback gets the visitor back, and the scan is ended by the server.
        unsafe {
            let (blocks, any_visible, progress, scan) = match scope {
                Scope::Build { blocks, progress } => (blocks, false, progress, null_mut()),
                Scope::AnyVisible(blocks) => (Some(blocks), true, false, null_mut()),
                Scope::Snapshot(snapshot) => {
                    (*self.info).ii_Concurrent = true;
                    (
                        None,
                        false,
                        false,
                        pg_sys::table_beginscan_strat(table, snapshot, 0, null_mut(), true, false),
                    )
                }
            };
            let (first, count) =
                blocks.map_or((0, pg_sys::InvalidBlockNumber), |b| (b.start, b.end - b.start));
            let state = (&raw mut visitor).cast();
            pg_sys::table_index_build_range_scan(
                table,
                index,
                self.info,
                false,
                any_visible,
                progress,
                first,
                count,
                Some(visit),
                state,
                scan,
            )
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn visit(
    _index: pg_sys::Relation,
    tid: pg_sys::ItemPointer,
    values: *mut Datum,
    nulls: *mut bool,
    _is_alive: bool,
    state: *mut c_void,
) {
    // SAFETY: the state is the visitor of `scan`, and the rest is what the server formed.
    unsafe { (*state.cast::<Visitor>())(to_tid(*tid), &Tuple::new(values, nulls)) }
}
