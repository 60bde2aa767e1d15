//! The life of a plan node, which is the same for all four.

#![allow(unsafe_code)]

use bsi_core::codec;

use super::aggregate::AggregateScan;
use super::parallel::ParallelScan;
use super::scan::HeapScan;
use super::scan::decode::IndexOnlyScan;
use super::top_k::TopK;
use super::{Context, FallbackReason, NodeScan, explain, multiset};
use crate::pg::executor::{Child, CustomNode, Explain, History, ScanState, Slot};
use crate::pg::{snapshot_may_repeat_keys, uses_transaction_snapshot};
use crate::query::spec::{NodeSpec, PlanSpec};

pub struct Driver {
    spec: PlanSpec,
    context: Context,
    /// The current scan, or why it fell back. `None` until the scan's first row is asked for.
    scan: Option<Result<Box<dyn NodeScan>, FallbackReason>>,
    /// PostgreSQL's own plan, to which the node may fall back before the first row of a scan.
    fallback: Option<Child>,
    /// Why the node last fell back.
    fallback_reason: Option<FallbackReason>,
    /// Whether to tell the user of a fallback. Another user may fetch from a cursor, so whoever opened it
    /// decides.
    sends_notice: bool,
    /// The rows yielded so far, if a cursor may go backward.
    history: Option<History>,
}

/// Starts a scan of the kind that the plan spec names.
fn start(spec: &PlanSpec, context: &mut Context) -> Result<Box<dyn NodeScan>, FallbackReason> {
    if spec.needs_unique_key && snapshot_may_repeat_keys() {
        return Err(FallbackReason("the snapshot may see a key twice"));
    }
    Ok(match &spec.node {
        NodeSpec::Scan(spec) => Box::new(HeapScan::start(spec, context)),
        NodeSpec::IndexOnlyScan(spec) => Box::new(IndexOnlyScan::start(spec, context)),
        NodeSpec::TopK(spec) => Box::new(TopK::start(spec, context)),
        NodeSpec::Aggregate(spec) => Box::new(AggregateScan::start(spec, context)?),
        NodeSpec::Multiset(spec) => multiset::start(spec, context),
    })
}

impl Driver {
    fn end_scan(&mut self) {
        self.scan.take().into_iter().flatten().for_each(|mut scan| scan.end());
    }
}

// SAFETY: every handle is kept in the driver, and none is used after `end` or when it is dropped.
// `shut_down` forgets the shared state, which holds only numbers.
unsafe impl CustomNode for Driver {
    type SharedState = ParallelScan;

    fn begin(state: ScanState) -> Self {
        let payload = state.payload();
        let spec: PlanSpec = codec::decode(&payload.bytes).expect("the planner wrote it");
        let context = Context::new(state, &spec, &payload);
        // BSI Multiset falls back only under a transaction's snapshot, and its fallback is slow to set up.
        let is_needed = !matches!(spec.node, NodeSpec::Multiset(_)) || uses_transaction_snapshot();
        let child = || context.state.hidden_child(spec.memoizer.lookups.len());
        let fallback = (spec.has_fallback && is_needed).then(child);
        // SAFETY: the node is beginning, and its context reads that table.
        let history = unsafe { context.state.history(context.table) };
        let sends_notice = crate::settings::may_send_notices();
        Self { spec, context, scan: None, fallback, fallback_reason: None, sends_notice, history }
    }

    fn next(&mut self) -> Option<Slot> {
        let Self { spec, context, scan, .. } = self;
        context.reset_row();
        // Start a scan at its first row, and get a row from it or from the fallback plan.
        let found = match (scan.get_or_insert_with(|| start(spec, context)), &mut self.history) {
            (Ok(scan), None) => scan.next(context),
            // SAFETY: the executor calls a node in the query's memory context.
            (Ok(scan), Some(history)) => unsafe {
                history.step(context.state.is_forward(), || scan.next(context))
            },
            (Err(fallback_reason), _) => {
                if self.fallback_reason.replace(*fallback_reason).is_none() && self.sends_notice {
                    explain::report_fallback(spec, context, *fallback_reason);
                }
                let fallback = self.fallback.as_mut().expect("the node has a fallback");
                // SAFETY: the fallback plan has the node's target list.
                return fallback.next().map(|row| unsafe { context.state.pass_on(row) });
            }
        };
        if !found {
            // After the last row, WHERE CURRENT OF must find the slot empty.
            context.state.slot().clear();
        }
        // SAFETY: the scan has filled the node's slot, and a ranking also the slot for its score.
        found.then(|| unsafe { context.state.project() })
    }

    fn rescan(&mut self) {
        self.end_scan();
        self.fallback.iter_mut().chain(&mut self.context.memoizer.children).for_each(Child::rescan);
        self.history.iter_mut().for_each(History::clear);
        self.context.state.slot().clear();
    }

    fn end(&mut self) {
        self.end_scan();
        self.history.take().into_iter().for_each(History::end);
        // SAFETY: the executor calls a node no more after this.
        unsafe {
            self.fallback.take().into_iter().for_each(|fallback| fallback.end());
            self.context.end();
        }
    }

    fn explain(&self, to: &Explain) {
        explain::show(&self.spec, &self.context, to);
        if let Some(FallbackReason(reason)) = self.fallback_reason {
            to.text("Left To PostgreSQL", reason.as_bytes());
        }
    }

    fn share(&mut self) -> ParallelScan {
        ParallelScan::new(&self.context.meta())
    }

    fn join(&mut self, shared: &'static ParallelScan) {
        self.context.shared = Some(shared);
    }

    fn shut_down(&mut self) {
        self.fallback.iter_mut().for_each(Child::shut_down);
        if self.context.shared.is_some() {
            self.end_scan();
        }
        self.context.leave_shared();
    }
}
