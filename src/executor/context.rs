//! What a node has of the executor: its index, its arguments, its slot and its filter.

#![allow(unsafe_code)]

use std::ptr::null_mut;
use std::rc::Rc;

use bsi_core::eval::{Needs, Statistics, View};
use bsi_core::store::format::Meta;
use pgrx::pg_sys::{self, CustomScanState, Datum, TupleTableSlot};

use super::heap::{Compiled, TableHeap};
use super::parallel::Shared;
use crate::index::Index;
use crate::pg::datum::{Type, Typed};
use crate::pg::memory;
use crate::pg::pages::Watch;
use crate::pg::relation::{Relation, ScanCounts};
use crate::planner::Private;
use crate::query::Binder;
use crate::settings;

pub struct Context {
    node: *mut CustomScanState,
    pub index: Index,
    table: Relation,
    pub heap: TableHeap,
    arguments: Vec<Compiled>,
    /// Held from the first view to the end.
    watch: Option<Watch>,
    pub statistics: Rc<Statistics>,
    scans: i64,
    /// What the processes of a parallel scan have in common, while it runs.
    pub shared: Option<&'static Shared>,
}

impl Context {
    /// # Safety
    /// The executor must have set up the node, and `private` be that of its plan. The result must not
    /// outlive the query's memory, which must be the current context.
    pub unsafe fn new(node: *mut CustomScanState, private: &Private) -> Self {
        let relation = Relation::open(private.recipe.index.into(), pg_sys::AccessShareLock);
        // SAFETY: the query's snapshot outlives its nodes.
        let index = unsafe { Index::for_scan(relation, (*(*node).ss.ps.state).es_snapshot) };
        let table = Relation::open(index.relation.index_form().indrelid, pg_sys::AccessShareLock);
        // SAFETY: the caller's promise.
        let heap = unsafe {
            let (scan, plan) = (&mut (*node).ss, &*(*node).ss.ps.plan.cast::<pg_sys::CustomScan>());
            let estate = scan.ps.state;
            let slot = if plan.custom_scan_tlist.is_null() {
                // The executor has compiled the filter and the projection for virtual tuples. This
                // node yields heap tuples in their buffers, as an index scan does.
                let operations = pg_sys::table_slot_callbacks(table.as_ptr());
                pg_sys::ExecInitScanTupleSlot(estate, scan, table.data().rd_att, operations);
                scan.ps.subPlan = null_mut();
                pg_sys::ExecAssignScanProjectionInfo(scan);
                scan.ps.qual = pg_sys::ExecInitQual(plan.scan.plan.qual, &mut scan.ps);
                scan.ss_ScanTupleSlot
            } else {
                pg_sys::table_slot_create(table.as_ptr(), &mut (*estate).es_tupleTable)
            };
            TableHeap::new(table, estate, slot, &private.sources)
        };
        let arguments = private.arguments.iter().copied().map(Compiled::new).collect();
        let (watch, statistics, scans, shared) = Default::default();
        Self { node, index, table, heap, arguments, watch, statistics, scans, shared }
    }

    fn scan(&self) -> &pg_sys::ScanState {
        // SAFETY: the promise made to `new`.
        unsafe { &(*self.node).ss }
    }

    /// Evaluates the arguments as `f` asks for them. Their values last until `f` returns.
    pub fn bind<T>(&self, f: impl FnOnce(&Binder) -> T) -> T {
        let row = self.scan().ps.ps_ExprContext;
        let argument = |at: usize| {
            let argument = &self.arguments[at];
            // SAFETY: an argument needs no tuple, and yields a datum of its type.
            unsafe {
                argument
                    .evaluate(row)
                    .map(|datum| Typed::new(datum, Type::of(argument.expr.type_id())))
            }
        };
        // SAFETY: the context lives as long as the node.
        unsafe { memory::within(self.row_memory(), || f(&Binder::new(&self.index, &argument))) }
    }

    fn row_memory(&self) -> pg_sys::MemoryContext {
        // SAFETY: the node's expression context lives as long as the node.
        unsafe { (*self.scan().ps.ps_ExprContext).ecxt_per_tuple_memory }
    }

    /// The state of the index, from which a view can be taken.
    pub fn meta(&mut self) -> Meta {
        if self.watch.is_none() {
            // The rows that are not fetched are read too, as far as serializability goes.
            self.heap.visible.fetcher.lock_predicate(self.table);
            self.heap.visible.fetcher.lock_predicate(self.index.relation);
            self.watch = Some(self.index.watch());
        }
        self.index.meta()
    }

    pub fn view(&mut self, needs: Needs) -> View {
        let own = self.meta();
        let meta = self.shared.map_or(own, Shared::meta);
        let mut view = View::of(self.index.pages.clone(), meta, needs, settings::query_memory());
        view.statistics = self.statistics.clone();
        self.scans += 1;
        view
    }

    /// Fills the slot of a node whose tuples are not the table's. `values` runs in memory that lasts until the next row.
    pub fn store<V: IntoIterator<Item = Option<Datum>>>(
        &mut self,
        values: impl FnOnce(&Index, &mut TableHeap) -> V,
    ) {
        let (slot, memory) = (self.scan().ss_ScanTupleSlot, self.row_memory());
        // SAFETY: such a node's slot is a virtual one, whose columns its recipe follows.
        unsafe { memory::within(memory, || fill(slot, values(&self.index, &mut self.heap))) };
    }

    /// Frees what was allocated for the row before.
    pub fn reset_row(&mut self) {
        // SAFETY: the node's expression context lives as long as the node.
        unsafe { pg_sys::MemoryContextReset(self.row_memory()) };
    }

    /// Whether the row in the slot passes the node's filter.
    pub fn passes_filter(&mut self) -> bool {
        let scan = self.scan();
        // SAFETY: the filter was compiled for the slot, which holds a row.
        unsafe {
            (*scan.ps.ps_ExprContext).ecxt_scantuple = scan.ss_ScanTupleSlot;
            let passes =
                scan.ps.qual.is_null() || pg_sys::ExecQual(scan.ps.qual, scan.ps.ps_ExprContext);
            scan.ps
                .instrument
                .as_mut()
                .filter(|_| !passes)
                .into_iter()
                .for_each(|counts| counts.nfiltered1 += 1.0);
            passes
        }
    }

    /// Has the heap pass over rows that fail the node's filter, when it computes a score in doubt.
    pub fn guard_scores(&mut self, recheck: usize) {
        self.heap.guard = Some((recheck, self.scan().ps.qual));
    }

    /// The node's result for the row that has just passed its filter.
    pub fn project(&mut self) -> *mut TupleTableSlot {
        match self.scan().ps.ps_ProjInfo {
            projection if projection.is_null() => self.scan().ss_ScanTupleSlot,
            // SAFETY: the projection was compiled for the slot, which holds a row.
            projection => unsafe { pg_sys::ExecProject(projection) },
        }
    }

    /// Empties the slot, so that WHERE CURRENT OF finds no row there.
    pub fn no_row(&mut self) -> *mut TupleTableSlot {
        // SAFETY: the slot lives as long as the node.
        unsafe { pg_sys::ExecClearTuple(self.scan().ss_ScanTupleSlot) };
        null_mut()
    }

    /// # Safety
    /// Nothing but `drop` may follow.
    pub unsafe fn end(&mut self) {
        let fetcher = &self.heap.visible.fetcher;
        let counts = ScanCounts {
            scans: self.scans,
            read: fetcher.fetched as i64,
            fetched: fetcher.found as i64,
        };
        self.index.relation.count(counts);
        self.heap.visible.end();
        self.watch.take().into_iter().for_each(Watch::end);
        // SAFETY: both were opened by `new`, and the caller's promise.
        unsafe {
            self.index.relation.close();
            self.table.close();
        }
    }
}

/// Stores as many values as a slot has room for.
///
/// # Safety
/// The slot must be a virtual one, and the values enough, and of its types.
pub unsafe fn fill(slot: *mut TupleTableSlot, values: impl IntoIterator<Item = Option<Datum>>) {
    // SAFETY: the caller's promise.
    unsafe {
        pg_sys::ExecClearTuple(slot);
        for (at, value) in (0..(*(*slot).tts_tupleDescriptor).natts as usize).zip(values) {
            *(*slot).tts_isnull.add(at) = value.is_none();
            *(*slot).tts_values.add(at) = value.unwrap_or(Datum::null());
        }
        pg_sys::ExecStoreVirtualTuple(slot);
    }
}
