//! The values that the server gives an index: those of one inserted tuple, or of every tuple on
//! some heap pages.

use std::ffi::c_void;
use std::ops::Range;
use std::ptr::null_mut;

use bsi_core::store::format::Tid;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum};

use crate::pg::catalog::relation::{Relation, to_tid};
use crate::pg::internals::vacuum_page::HeapPage;
use crate::pg::nodes::expr::Expr;
use crate::pg::types::datum::{Type, Typed};
use crate::pg::types::values::DatumArena;

/// The values of an index's columns for one heap tuple.
pub struct Tuple {
    values: *mut Datum,
    nulls: *mut bool,
}

impl Tuple {
    /// # Safety
    /// They must be the arrays that the server formed for an index, and outlive the result.
    pub unsafe fn new(values: *mut Datum, nulls: *mut bool) -> Self {
        Self { values, nulls }
    }

    /// The value of a column, unless it is NULL.
    ///
    /// # Safety
    /// The index must have that column, and `of` be the input type of its operator class.
    #[inline]
    pub unsafe fn get(&self, position: usize, of: Type) -> Option<Typed<'_>> {
        // SAFETY: the promise made to `new`.
        unsafe { (!*self.nulls.add(position)).then(|| Typed::new(*self.values.add(position), of)) }
    }
}

/// Which tuples a scan takes.
#[derive(Clone)]
pub enum Scope {
    /// The tuples that a build must index. The scan reports its progress.
    Build,
    /// The tuples that a build must index, within a range of blocks.
    Blocks(Range<u32>),
    /// The tuples that a snapshot sees.
    Snapshot(pg_sys::Snapshot),
}

/// A table, seen through the expressions and the predicate of an index.
pub struct TupleSource {
    pub table: Relation,
    pub index: Relation,
    info: *mut pg_sys::IndexInfo,
    /// Memory for one tuple at a time.
    scratch: DatumArena,
}

type Visitor<'a> = &'a mut dyn FnMut(Tid, &Tuple);

impl TupleSource {
    /// # Safety
    /// The index must be one of the table, and `info` describe it. `info` and the current memory
    /// context must outlive the result.
    pub unsafe fn new(table: Relation, index: Relation, info: *mut pg_sys::IndexInfo) -> Self {
        // SAFETY: the caller's promise.
        let scratch = unsafe { DatumArena::new(pg_sys::CurrentMemoryContext) };
        Self { table, index, info, scratch }
    }

    /// Makes a source from the catalog. That simplifies the index's expressions, which may run
    /// them.
    ///
    /// # Safety
    /// The index must be one of the table, and the current memory context outlive the result.
    pub unsafe fn of(table: Relation, index: Relation) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(table, index, pg_sys::BuildIndexInfo(index.as_ptr())) }
    }

    pub fn is_concurrent(&self) -> bool {
        // SAFETY: the promise made to `new`.
        unsafe { (*self.info).ii_Concurrent }
    }

    /// Whether a build has left out a version of a row that an old snapshot may see.
    pub fn has_broken_hot_chain(&self) -> bool {
        // SAFETY: the promise made to `new`.
        unsafe { (*self.info).ii_BrokenHotChain }
    }

    pub fn note_broken_hot_chain(&self) {
        // SAFETY: the promise made to `new`.
        unsafe { (*self.info).ii_BrokenHotChain = true };
    }

    /// Calls `f` with each tuple, and the TID of the root of its HOT chain. So TIDs do not ascend
    /// within a page. What `f` allocates is freed after each call. Returns the number of live
    /// tuples.
    ///
    /// # Safety
    /// `f` must keep nothing that it allocates in the current memory context, and not scan this
    /// source. The scope's snapshot must be a live MVCC one, and the fields `table` and `index` be
    /// unchanged.
    pub unsafe fn scan(&self, scope: Scope, mut f: impl FnMut(Tid, &Tuple)) -> f64 {
        // SAFETY: the caller's promise.
        let mut visitor: Visitor =
            &mut |tid, tuple| unsafe { self.scratch.run_and_clear(|| f(tid, tuple)) };
        let table = self.table.as_ptr();
        let blocks = match &scope {
            Scope::Blocks(blocks) => blocks.clone(),
            _ => 0..pg_sys::InvalidBlockNumber,
        };
        // SAFETY: the callback gets the visitor back, and the scan is ended by the server.
        unsafe {
            let mut scan = null_mut();
            if let Scope::Snapshot(snapshot) = scope {
                (*self.info).ii_Concurrent = true;
                scan = pg_sys::table_beginscan_strat(table, snapshot, 0, null_mut(), true, false);
            }
            // The server asserts that `allow_sync` is set when it is given a scan, and otherwise
            // ignores it then.
            let allow_sync = !scan.is_null();
            pg_sys::table_index_build_range_scan(
                table,
                self.index.as_ptr(),
                self.info,
                allow_sync,
                false,
                matches!(scope, Scope::Build),
                blocks.start,
                blocks.end - blocks.start,
                Some(visit),
                (&raw mut visitor).cast(),
                scan,
            )
        }
    }

    /// The positions in the table of the columns of variable length that the index reads.
    fn toastable_inputs(&self) -> Vec<usize> {
        // SAFETY: the promise made to `new`.
        let info = unsafe { &*self.info };
        // SAFETY: both lists hold expressions.
        let exprs =
            unsafe { [Expr::all(info.ii_Expressions), Expr::all(info.ii_Predicate)] }.concat();
        let plain = &info.ii_IndexAttrNumbers[..info.ii_NumIndexAttrs as usize];
        let plain = plain.iter().filter(|&&number| number != 0);
        let in_exprs =
            exprs.into_iter().flat_map(Expr::columns).filter_map(Expr::as_var).map(|var| var.1);
        let read: Vec<i16> = plain.copied().chain(in_exprs).collect();
        // Attribute zero is the whole row.
        let is_read = |number: i16| read.contains(&number) || read.contains(&0);
        let attributes = self.table.attributes().into_iter();
        let toastable =
            attributes.filter(|attribute| attribute.attlen == -1 && is_read(attribute.attnum));
        toastable.map(|attribute| attribute.attnum as usize - 1).collect()
    }

    /// Runs `f` with an evaluator, which computes the index's values for the tuples of one page at
    /// a time.
    ///
    /// # Safety
    /// The fields `table` and `index` must be unchanged, and `f` must not use the source itself.
    pub unsafe fn with_evaluator<T>(&self, f: impl FnOnce(&PageEvaluator) -> T) -> T {
        // SAFETY: this is how a build sets up and ends its evaluation.
        unsafe {
            let state = pg_sys::CreateExecutorState();
            let slot = pg_sys::table_slot_create(self.table.as_ptr(), null_mut());
            (*pg_sys::MakePerTupleExprContext(state)).ecxt_scantuple = slot;
            let predicate = pg_sys::ExecPrepareQual((*self.info).ii_Predicate, state);
            let toastable = self.toastable_inputs();
            let result = f(&PageEvaluator { source: self, state, predicate, toastable });
            pg_sys::ExecDropSingleTupleTableSlot(slot);
            pg_sys::FreeExecutorState(state);
            (*self.info).ii_ExpressionsState = null_mut();
            result
        }
    }
}

/// Evaluates an index's expressions and predicate on the tuples of a pinned heap page.
pub struct PageEvaluator<'a> {
    source: &'a TupleSource,
    state: *mut pg_sys::EState,
    predicate: *mut pg_sys::ExprState,
    toastable: Vec<usize>,
}

impl PageEvaluator<'_> {
    /// Calls `f` with each of the page's tuples that meets the predicate, under its own TID.
    ///
    /// Returns false, perhaps partway, at a tuple that VACUUM cannot safely evaluate. One kind is
    /// described at [`HeapPage::has_unproven_tuple`]. The other has a value out of line: other
    /// transactions ignore a VACUUM's snapshot, so the tuple could be deleted and its TOAST rows
    /// removed before they are read.
    ///
    /// # Safety
    /// The page must be one of the source's table. `f` must keep nothing that it allocates in the
    /// current memory context, and not use this evaluator.
    pub unsafe fn scan(&self, page: &HeapPage, mut f: impl FnMut(Tid, &Tuple)) -> bool {
        // SAFETY: the promise made to `TupleSource::new`.
        let info = unsafe { &*self.source.info };
        if page.has_unproven_tuple
            && !(info.ii_Expressions.is_null() && info.ii_Predicate.is_null())
        {
            return false;
        }
        const COLUMNS: usize = pg_sys::INDEX_MAX_KEYS as usize;
        let mut values = [Datum::null(); COLUMNS];
        let mut nulls = [false; COLUMNS];
        for mut tuple in page.tuples.iter().copied() {
            // SAFETY: the page is pinned, and the slot lets go of the tuple before that is dropped.
            unsafe {
                let context = (*self.state).es_per_tuple_exprcontext;
                let slot = (*context).ecxt_scantuple;
                pg_sys::ExecStoreBufferHeapTuple(&mut tuple, slot, page.buffer);
                let is_out_of_line = |&column: &usize| {
                    let mut is_null = false;
                    let value = pg_sys::slot_getattr(slot, column as i32 + 1, &mut is_null);
                    !is_null && pgrx::varatt_is_1b_e(value.cast_mut_ptr())
                };
                if self.toastable.iter().any(is_out_of_line) {
                    pg_sys::ExecClearTuple(slot);
                    return false;
                }
                if pg_sys::ExecQual(self.predicate, context) {
                    let formed = Tuple::new(values.as_mut_ptr(), nulls.as_mut_ptr());
                    let info = self.source.info;
                    pg_sys::FormIndexDatum(info, slot, self.state, formed.values, formed.nulls);
                    self.source.scratch.run_and_clear(|| f(to_tid(tuple.t_self), &formed));
                }
                pg_sys::ExecClearTuple(slot);
                pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
            }
        }
        true
    }
}

/// Sets a figure of pg_stat_progress_create_index.
pub fn report_progress(parameter: u32, value: i64) {
    assert!(parameter < pg_sys::PGSTAT_NUM_PROGRESS_PARAM);
    // SAFETY: it only writes that figure of this process's own entry.
    unsafe { pg_sys::pgstat_progress_update_param(parameter as i32, value) };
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
