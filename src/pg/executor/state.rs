//! What a custom scan has of the executor: `CustomScanState`.

use std::ffi::c_int;

use pgrx::pg_sys::{self, CustomScanState, Oid};

use super::{Child, Compiled, ExprContext, History, Slot};
use crate::pg::catalog::relation::Relation;
use crate::pg::heap::fetcher::Fetcher;
use crate::pg::heap::visible::Visible;
use crate::pg::nodes::expr::{Expr, Search};
use crate::pg::nodes::list;
use crate::pg::planner::Payload;
use crate::pg::storage::pages::IndexPages;
use crate::pg::types::values::DatumArena;
use crate::pg::{catalog, memory};

/// A handle to one plan node, from its beginning to its end.
pub struct ScanState {
    pub(in crate::pg) raw: *mut CustomScanState,
    flags: c_int,
    /// The context in which the node's filter and projection are evaluated.
    pub row: ExprContext,
    opened: Vec<Relation>,
}

impl ScanState {
    /// # Safety
    /// The executor must have set up the node, from a plan of [`crate::pg::planner::CustomScan`].
    pub(super) unsafe fn new(raw: *mut CustomScanState, flags: c_int) -> Self {
        // SAFETY: the caller's promise.
        let row = ExprContext(unsafe { (*raw).ss.ps.ps_ExprContext });
        Self { raw, flags, row, opened: Vec::new() }
    }

    fn scan(&self) -> &pg_sys::ScanState {
        // SAFETY: the promise made to `new`.
        unsafe { &(*self.raw).ss }
    }

    fn plan(&self) -> &pg_sys::CustomScan {
        // SAFETY: the promise made to `new`.
        unsafe { &*self.scan().ps.plan.cast() }
    }

    fn snapshot(&self) -> pg_sys::Snapshot {
        // SAFETY: the query's state outlives its nodes.
        unsafe { (*self.scan().ps.state).es_snapshot }
    }

    pub fn payload(&self) -> Payload {
        // SAFETY: the promise made to `new`.
        unsafe { Payload::of(self.plan()) }
    }

    /// The columns of the node's scan tuple. There are none if its rows are heap tuples.
    fn columns(&self) -> Vec<Expr> {
        // SAFETY: a target list holds target entries.
        unsafe {
            let entries = list::pointers::<pg_sys::TargetEntry>(self.plan().custom_scan_tlist);
            entries.map(|entry| Expr::new((*entry).expr)).collect()
        }
    }

    /// The columns of the scan tuple that the node's target list uses.
    pub fn projected_columns(&self) -> Vec<Expr> {
        // SAFETY: a target list holds target entries.
        unsafe {
            let entries = list::pointers::<pg_sys::TargetEntry>(self.plan().scan.plan.targetlist);
            entries.flat_map(|entry| Expr::new((*entry).expr).columns()).collect()
        }
    }

    pub fn yields_heap_tuples(&self) -> bool {
        self.plan().custom_scan_tlist.is_null()
    }

    /// Compiles an expression of the node's plan. This checks privileges, so it must be done as the
    /// query begins: later, another user may be fetching from a cursor.
    pub fn compile(&self, expr: Expr) -> Compiled {
        // SAFETY: the query's state outlives its nodes.
        unsafe { memory::within((*self.scan().ps.state).es_query_cxt, || Compiled::new(expr)) }
    }

    /// Raises the error that compiling the node's columns would, if the user may not call one of
    /// their functions.
    pub fn check_privileges(&self) {
        for expr in self.columns() {
            expr.any(|part| {
                part.function().into_iter().for_each(catalog::check_execute);
                Search::Enter
            });
        }
    }

    /// Sets up one of the node's children, to be read forwards, as a part of the tree that EXPLAIN
    /// shows.
    pub fn shown_child(&self, position: usize) -> Child {
        let flags = self.flags & !(pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK) as c_int;
        self.child(position, flags).shown()
    }

    /// Sets up the child that the node may fall back to. EXPLAIN does not show it.
    pub fn hidden_child(&self, position: usize) -> Child {
        self.child(position, self.flags)
    }

    fn child(&self, position: usize, flags: c_int) -> Child {
        // SAFETY: the plans are the node's own.
        unsafe {
            let plan = list::pointers(self.plan().custom_plans).nth(position);
            Child::new(plan.expect("the planner made it"), self.raw.cast(), flags)
        }
    }

    /// A store for the rows that the node yields, if the executor may ask it to go backward.
    ///
    /// # Safety
    /// The table must be the one given to [`ScanState::read`], and the node be beginning.
    pub unsafe fn history(&self, table: Relation) -> Option<History> {
        let heap = self.yields_heap_tuples().then(|| (table.as_ptr(), self.snapshot()));
        // SAFETY: the slot is the node's, and nodes begin in the query's memory.
        self.may_go_back().then(|| unsafe { History::new(self.slot(), self.columns(), heap) })
    }

    pub fn may_go_back(&self) -> bool {
        self.flags & pg_sys::EXEC_FLAG_BACKWARD as c_int != 0
    }

    pub fn is_forward(&self) -> bool {
        // SAFETY: the query's state outlives its nodes.
        unsafe {
            (*self.scan().ps.state).es_direction != pg_sys::ScanDirection::BackwardScanDirection
        }
    }

    /// Opens a relation for reading, until [`ScanState::end`].
    pub fn open(&mut self, id: Oid) -> Relation {
        // SAFETY: the relation is a handle that comes from the node, and ends with it.
        let relation = unsafe { Relation::open(id, pg_sys::AccessShareLock) };
        self.opened.push(relation);
        relation
    }

    /// The pages of an index, to be read under the query's snapshot.
    ///
    /// # Safety
    /// As for [`IndexPages::new`].
    pub unsafe fn pages(&self, index: Relation) -> IndexPages {
        // SAFETY: the query's snapshot outlives its nodes.
        unsafe { IndexPages::new(index).for_scan(self.snapshot()) }
    }

    /// Prepares to read a table under the query's snapshot. Its tuples go to the node's own slot,
    /// unless the node has other columns. Also returns the context in which expressions see those
    /// tuples.
    ///
    /// # Safety
    /// The relation must be the table that the plan scans, and the node be beginning.
    pub unsafe fn read(&mut self, table: Relation) -> (Visible, ExprContext) {
        // SAFETY: all are the query's, and the slot is made for the table.
        unsafe {
            let is_own = self.yields_heap_tuples();
            let scan = &mut (*self.raw).ss;
            let estate = scan.ps.state;
            let slot = if is_own {
                // This node yields heap tuples in their buffers, as an index scan does.
                let operations = pg_sys::table_slot_callbacks(table.as_ptr());
                pg_sys::ExecInitScanTupleSlot(estate, scan, table.data().rd_att, operations);
                scan.ss_ScanTupleSlot
            } else {
                pg_sys::table_slot_create(table.as_ptr(), &mut (*estate).es_tupleTable)
            };
            self.row.set_row(Slot(scan.ss_ScanTupleSlot));
            let mut context = ExprContext(pg_sys::CreateExprContext(estate));
            context.set_row(Slot(slot));
            let fetcher = Fetcher::new(table, self.snapshot(), slot);
            (Visible::new(fetcher), context)
        }
    }

    /// A new expression context, for rows other than the node's.
    pub fn new_context(&self) -> ExprContext {
        // SAFETY: the query's state outlives its nodes.
        ExprContext(unsafe { pg_sys::CreateExprContext(self.scan().ps.state) })
    }

    /// A new arena, which lasts as long as the query.
    pub fn new_arena(&self) -> DatumArena {
        // SAFETY: the query's state outlives its nodes.
        unsafe { DatumArena::new((*self.scan().ps.state).es_query_cxt) }
    }

    /// The slot in which the node puts its scan tuple.
    pub fn slot(&self) -> Slot {
        Slot(self.scan().ss_ScanTupleSlot)
    }

    /// The node's filter (its plan's `qual`), if it has one.
    pub fn filter(&self) -> Option<Compiled> {
        let state = self.scan().ps.qual;
        // SAFETY: there is a list of conditions if they have been compiled.
        (!state.is_null())
            .then(|| unsafe { Compiled::of_filter(Expr::new(self.plan().scan.plan.qual), state) })
    }

    /// Whether the row in the slot passes the node's filter. EXPLAIN counts the rows that do not.
    ///
    /// # Safety
    /// The node's slot must hold a row. [`ScanState::recompile`] must have run since
    /// [`ScanState::read`].
    #[inline]
    pub unsafe fn passes_filter(&mut self) -> bool {
        let state = &self.scan().ps;
        // SAFETY: the filter was compiled for the slot.
        unsafe {
            let passes = state.qual.is_null() || pg_sys::ExecQual(state.qual, self.row.0);
            if let Some(counts) = state.instrument.as_mut().filter(|_| !passes) {
                counts.nfiltered1 += 1.0;
            }
            passes
        }
    }

    /// The node's result for the row in the slot.
    ///
    /// # Safety
    /// As for [`ScanState::passes_filter`]. Any slot that `recompile` returned must hold its value.
    #[inline]
    pub unsafe fn project(&mut self) -> Slot {
        match self.scan().ps.ps_ProjInfo {
            projection if projection.is_null() => self.slot(),
            // SAFETY: the projection was compiled for the slot.
            projection => Slot(unsafe { pg_sys::ExecProject(projection) }),
        }
    }

    /// Copies a child's row into the node's result slot.
    ///
    /// # Safety
    /// The slot must hold a row with the columns of the node's result.
    pub unsafe fn pass_on(&mut self, row: Slot) -> Slot {
        // SAFETY: every node has a slot for its results.
        Slot(unsafe { pg_sys::ExecCopySlot(self.scan().ps.ps_ResultTupleSlot, row.0) })
    }

    /// Closes the relations.
    ///
    /// # Safety
    /// No relation from [`ScanState::open`], and nothing made from one, may be used again.
    pub unsafe fn end(&mut self) {
        // SAFETY: they were opened here, and the executor calls a node no more after its end.
        self.opened.drain(..).for_each(|relation| unsafe { relation.close() });
    }
}
