//! What a node works with: its index, its table, its arguments and its slot.

#![allow(unsafe_code)]

use std::rc::Rc;

use bsi_core::eval::{Needs, Statistics, View, Walk};
use bsi_core::store::format::Meta;
use pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;

use super::heap::TableHeap;
use super::memoize::Memoizer;
use super::parallel::ParallelScan;
use crate::column::Column;
use crate::index::Index;
use crate::pg::catalog::relation::Relation;
use crate::pg::error::Report;
use crate::pg::executor::{Compiled, ScanState, Slot};
use crate::pg::planner::Payload;
use crate::pg::storage::pages::MetapagePin;
use crate::query::EvaluateWhen;
use crate::query::spec::{NodeSpec, PlanSpec};
use crate::settings;

pub struct Context {
    pub state: ScanState,
    pub index: Index,
    pub table: Relation,
    pub heap: TableHeap,
    /// The slot from which the projection takes a ranking's first key, instead of computing it
    /// again.
    pub score: Option<Slot>,
    pub memoizer: Memoizer,
    pub arguments: Vec<(Compiled, EvaluateWhen)>,
    /// The pin that keeps the pages of this node's views from being reused. It is held from the
    /// first view to the node's end.
    metapage_pin: Option<MetapagePin>,
    pub statistics: Rc<Statistics>,
    scans: i64,
    /// What the processes of a parallel scan have in common, while it runs.
    pub shared: Option<&'static ParallelScan>,
}

impl Context {
    pub fn new(mut state: ScanState, spec: &PlanSpec, payload: &Payload) -> Self {
        // Open the index and its table.
        let relation = state.open(spec.index.into());
        // SAFETY: the planner names only a bsi index in a plan spec.
        let index = Index::on(unsafe { state.pages(relation) });
        let table = state.open(relation.index_form().indrelid);
        // The planner's lock keeps the index from being rebuilt, except under a plan that a running
        // SQL function keeps.
        if !index.columns().map(Column::is_exact).eq(spec.exact.iter().copied()) {
            let message = format!("index \"{}\" has changed its form", relation.name());
            Report::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .hint("Run the statement again.")
                .raise();
        }
        state.check_privileges();
        if matches!(spec.node, NodeSpec::Aggregate(_) | NodeSpec::IndexOnlyScan(_)) {
            state.disown_table();
        }
        // Compile every expression now, which checks the privileges of the user who began the
        // query.
        // SAFETY: the node is beginning, and scans the table of its index.
        let heap = TableHeap::new(unsafe { state.read(table) }, &state, spec, payload);
        let score = match &spec.node {
            NodeSpec::TopK(node) if node.knows_score && !state.may_go_back() => {
                Some(payload.rechecks[node.ranked[0].recheck])
            }
            _ => None,
        };
        let score = state.recompile(score);
        let memoizer = Memoizer::new(spec, &state, &payload.rechecks);
        let arguments = payload.arguments.iter().map(|&argument| state.compile(argument));
        Self {
            heap,
            score,
            memoizer,
            arguments: arguments.zip(spec.evaluate_when.clone()).collect(),
            state,
            index,
            table,
            metapage_pin: None,
            statistics: Rc::default(),
            scans: 0,
            shared: None,
        }
    }

    /// Pins the metapage and takes the predicate locks, once. This must come before the index is
    /// read.
    pub fn pin_metapage(&mut self) {
        if self.metapage_pin.is_none() {
            // For serializability, the rows that are not fetched count as read too.
            self.heap.visible.fetcher.lock_predicate(self.table);
            self.heap.visible.fetcher.lock_predicate(self.index.relation);
            self.metapage_pin = Some(self.index.pin_metapage());
        }
    }

    /// A copy of the metapage, from which a view can be taken.
    pub fn meta(&mut self) -> Meta {
        self.pin_metapage();
        self.index.meta()
    }

    /// Takes a view of the index for one scan. The processes of a parallel scan all use the
    /// leader's metapage.
    pub fn view(&mut self, needs: Needs) -> View {
        let own = self.meta();
        let meta = self.shared.map_or(own, ParallelScan::meta);
        let mut view = View::of(self.index.pages.clone(), meta, needs, settings::query_memory());
        view.statistics = self.statistics.clone();
        self.scans += 1;
        view
    }

    /// A walk over a view's segments. In a parallel scan it gives only those that this process
    /// takes.
    pub fn walk(&self, view: &View) -> Walk {
        self.shared.map_or_else(
            || Walk::new(view),
            |shared| Walk::shared(view, Box::new(|| shared.take_next())),
        )
    }

    /// Frees the memory of the node's last row. A node calls this only between rows.
    #[inline]
    pub fn reset_row(&mut self) {
        // SAFETY: that memory holds only values for the slot's row, which is filled anew before it
        // is read again. No node calls this from within `allocating`.
        unsafe { self.state.row.reset() };
    }

    /// Whether the row in the slot passes the node's filter. If not, the row's memory is freed. The
    /// slot must hold a row.
    #[inline]
    pub fn accepts(&mut self) -> bool {
        pgrx::check_for_interrupts!();
        // SAFETY: the nodes ask only after they have filled the slot, and `new` has compiled the
        // filter.
        let passes = unsafe { self.state.passes_filter() };
        if !passes {
            self.reset_row();
        }
        passes
    }

    /// Reports the scan's statistics, and releases its children, pins and relations.
    ///
    /// # Safety
    /// The context must not be used again, except to be dropped.
    pub unsafe fn end(&mut self) {
        let fetcher = &self.heap.visible.fetcher;
        self.index.relation.count_scans(self.scans, fetcher.fetched as i64, fetcher.found as i64);
        // SAFETY: the caller's promise.
        unsafe {
            self.memoizer.children.drain(..).for_each(|child| child.end());
            self.heap.visible.end();
            self.metapage_pin.take().into_iter().for_each(MetapagePin::end);
            self.state.end();
        }
    }
}
