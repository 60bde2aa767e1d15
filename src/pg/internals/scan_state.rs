//! Redoing parts of the executor's setup of a custom scan, so that it can yield heap tuples.
//!
//! `ExecInitCustomScan` in executor/nodeCustom.c gives every node a virtual slot, and compiles the
//! filter and the projection for that. This file repeats those steps for a heap's slot. It also
//! relies on how `search_plan_tree` in executor/execCurrent.c finds the row of WHERE CURRENT OF.
//! Tested by `rankings::a_score_that_is_selected_comes_from_the_index` and by the tests of cursors
//! in `replaced_scans`.

use pgrx::pg_sys;

use crate::pg::executor::{ColumnType, ScanState, Slot};
use crate::pg::nodes::expr::Expr;

impl ScanState {
    /// Tells WHERE CURRENT OF that the node's rows are not rows of a table.
    pub fn disown_table(&mut self) {
        // SAFETY: the executor closes the table by way of its range table, and not of this field.
        unsafe { (*self.raw).ss.ss_currentRelation = std::ptr::null_mut() };
    }

    /// Compiles the filter and the projection again, if the node yields heap tuples. This must
    /// follow [`ScanState::read`], which replaces the node's slot.
    ///
    /// The node may know the value of the expression `known` for each row. If the projection uses
    /// that expression, this returns a slot in which the node must put the value instead.
    pub fn recompile(&mut self, known: Option<Expr>) -> Option<Slot> {
        /// Deeper target lists are left as they are.
        const LEVELS: u32 = 32;
        self.yields_heap_tuples().then_some(())?;
        // SAFETY: all are the node's. A scan has no inner plan, so its inner tuple is free for
        // this.
        unsafe {
            let scan = &mut (*self.raw).ss;
            // Replace the known expression by a column of the inner tuple.
            let targets = (*scan.ps.plan).targetlist;
            let shortened = known.filter(|_| !targets.is_null()).and_then(|known| {
                let mut is_used = false;
                let targets = Expr::new(targets).replace(LEVELS, |part| {
                    is_used |= part == known;
                    (part == known).then(|| known.column_of(pg_sys::INNER_VAR, 1))
                })?;
                is_used.then(|| (targets, Slot::pair([ColumnType::of(known)]).0))
            });
            // Forget the subplans of the first compilation, and compile anew.
            scan.ps.subPlan = std::ptr::null_mut();
            match shortened {
                Some((targets, slot)) => {
                    (*self.row.0).ecxt_innertuple = slot.0;
                    scan.ps.ps_ProjInfo = pg_sys::ExecBuildProjectionInfo(
                        targets.as_ptr().cast(),
                        self.row.0,
                        scan.ps.ps_ResultTupleSlot,
                        &mut scan.ps,
                        (*scan.ss_ScanTupleSlot).tts_tupleDescriptor,
                    );
                }
                None => pg_sys::ExecAssignScanProjectionInfo(scan),
            }
            scan.ps.qual = pg_sys::ExecInitQual((*scan.ps.plan).qual, &mut scan.ps);
            shortened.map(|shortened| shortened.1)
        }
    }
}
