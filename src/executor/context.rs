//! What a node works with: its index, its table, its arguments and its slot.

use std::rc::Rc;

use bsi_core::eval::{Needs, Statistics, View, Walk};
use bsi_core::store::format::Meta;
use pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
use pgrx::pg_sys::Datum;

use super::heap::TableHeap;
use super::memoize::Memoizer;
use super::parallel::ParallelScan;
use crate::column::Column;
use crate::index::Index;
use crate::pg::catalog::relation::{Relation, ScanCounts};
use crate::pg::error::Report;
use crate::pg::executor::{Child, Compiled, ScanState, Slot};
use crate::pg::planner::Payload;
use crate::pg::storage::pages::MetapagePin;
use crate::query::EvaluateWhen;
use crate::query::spec::{NodeSpec, PlanSpec, RecheckExpr};
use crate::settings;

pub struct Context {
    pub state: ScanState,
    pub index: Index,
    pub table: Relation,
    pub heap: TableHeap,
    /// Where the projection looks for a ranking's first key, if it does not compute that.
    pub score: Option<Slot>,
    pub memoizer: Memoizer,
    pub arguments: Vec<(Compiled, EvaluateWhen)>,
    /// Held from the first view to the end.
    metapage_pin: Option<MetapagePin>,
    pub statistics: Rc<Statistics>,
    scans: i64,
    /// What the processes of a parallel scan have in common, while it runs.
    pub shared: Option<&'static ParallelScan>,
}

impl Context {
    pub fn new(mut state: ScanState, spec: &PlanSpec, payload: &Payload) -> Self {
        let relation = state.open(spec.index.into());
        let index = Index::on(relation, state.pages(relation));
        let table = state.open(relation.index_form().indrelid);
        // The planner's lock sees to this, but for a plan that a running SQL function keeps.
        if !index.columns().map(Column::is_exact).eq(spec.exact.iter().copied()) {
            let message = format!("index \"{}\" has changed its form", relation.name());
            Report::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .hint("Run the statement again.")
                .raise();
        }
        state.check_privileges();
        if matches!(spec.node, NodeSpec::Aggregate(_) | NodeSpec::Decode(_)) {
            state.disown_table();
        }
        let heap = TableHeap::new(
            &mut state,
            table,
            &payload.rechecks[..spec.memoizer.first_inner],
            &spec.unevaluated,
        );
        let score = match &spec.node {
            NodeSpec::TopK(node) if node.knows_score && !state.may_go_back() => {
                Some(payload.rechecks[node.ranked[0].recheck])
            }
            _ => None,
        };
        Self {
            heap,
            score: state.recompile(score),
            memoizer: Memoizer::new(&spec.memoizer, &state, &payload.rechecks),
            arguments: payload
                .arguments
                .iter()
                .map(|&argument| state.compile(argument))
                .zip(spec.evaluate_when.clone())
                .collect(),
            state,
            index,
            table,
            metapage_pin: None,
            statistics: Rc::default(),
            scans: 0,
            shared: None,
        }
    }

    /// Must come before the index is read.
    pub fn pin_metapage(&mut self) {
        if self.metapage_pin.is_none() {
            // The rows that are not fetched are read too, as far as serializability goes.
            self.heap.visible.fetcher.lock_predicate(self.table);
            self.heap.visible.fetcher.lock_predicate(self.index.relation);
            self.metapage_pin = Some(self.index.pin_metapage());
        }
    }

    /// The state of the index, from which a view can be taken.
    pub fn meta(&mut self) -> Meta {
        self.pin_metapage();
        self.index.meta()
    }

    pub fn view(&mut self, needs: Needs) -> View {
        let own = self.meta();
        let meta = self.shared.map_or(own, ParallelScan::meta);
        let mut view = View::of(self.index.pages.clone(), meta, needs, settings::query_memory());
        view.statistics = self.statistics.clone();
        self.scans += 1;
        view
    }

    /// This process's part in a pass over a view.
    pub fn walk(&self, view: &View) -> Walk {
        self.shared.map_or_else(
            || Walk::new(view),
            |shared| Walk::shared(view, Box::new(|| shared.take_next())),
        )
    }

    /// Fills the slot of a node whose tuples are not the table's. `values` runs in memory that lasts
    /// until the next row.
    pub fn store<V: IntoIterator<Item = Option<Datum>>>(
        &mut self,
        values: impl FnOnce(&Index, &mut TableHeap) -> V,
    ) {
        let slot = self.state.slot();
        self.state.row.allocating(|| slot.store(values(&self.index, &mut self.heap)));
    }

    /// Whether the row in the slot passes the node's filter. If not, its memory is freed.
    #[inline]
    pub fn accepts(&mut self) -> bool {
        pgrx::check_for_interrupts!();
        let passes = self.state.passes_filter();
        if !passes {
            self.state.row.reset();
        }
        passes
    }

    /// Has the heap pass over rows that fail the node's filter, when it computes a score in doubt.
    pub fn guard_scores(&mut self, recheck: RecheckExpr) {
        self.heap.guard = Some((recheck, self.state.filter()));
    }

    /// Nothing but `drop` may follow.
    pub fn end(&mut self) {
        let fetcher = &self.heap.visible.fetcher;
        self.index.relation.count(ScanCounts {
            scans: self.scans,
            read: fetcher.fetched as i64,
            fetched: fetcher.found as i64,
        });
        self.memoizer.children.drain(..).for_each(Child::end);
        self.heap.visible.end();
        self.metapage_pin.take().into_iter().for_each(MetapagePin::end);
        self.state.end();
    }
}
