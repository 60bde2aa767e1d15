//! What EXPLAIN shows of a node.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::ptr::null;

use pgrx::pg_sys;

use super::Context;
use crate::planner::Private;

/// # Safety
/// All must be those of one node that EXPLAIN is showing.
pub unsafe fn show(
    context: &Context,
    plan: &pg_sys::CustomScan,
    ancestors: *mut pg_sys::List,
    state: *mut pg_sys::ExplainState,
) {
    // SAFETY: the caller's promise. Every string passed is a C string.
    unsafe {
        let (index, private) = (context.index.relation, Private::of(plan));
        pg_sys::ExplainPropertyText(c"Index".as_ptr(), index.class().relname.data.as_ptr(), state);

        // A node that stands for several scans of the table has no entry in the range table.
        let (names, table) = match plan.scan.scanrelid {
            0 => {
                let table = index.index_form().indrelid;
                (pg_sys::deparse_context_for(pg_sys::get_rel_name(table), table), 1)
            }
            table => {
                let plan = std::ptr::from_ref(plan).cast_mut().cast();
                (pg_sys::set_deparse_context_plan((*state).deparse_cxt, plan, ancestors), table)
            }
        };
        for (label, parts) in &private.recipe.shown {
            let part = |(source, suffix): &(usize, String)| {
                let expr = private.sources[*source].renumber(private.table, table).explicit();
                let text =
                    pg_sys::deparse_expression(expr.as_ptr(), names, (*state).verbose, false);
                [CStr::from_ptr(text).to_bytes(), suffix.as_bytes()].concat()
            };
            let text = parts.iter().map(part).collect::<Vec<_>>().join(&b", "[..]);
            let [label, text] =
                [label.as_bytes(), &text].map(|bytes| CString::new(bytes).expect("it has no NUL"));
            pg_sys::ExplainPropertyText(label.as_ptr(), text.as_ptr(), state);
        }

        if (*state).analyze {
            let [read, skipped, fragments] =
                context.statistics.counters().map(|counter| counter.get());
            let counts = [
                (c"Segments Read", read),
                (c"Segments Skipped", skipped),
                (c"Fragments Read", fragments),
                (c"Heap Fetches", context.heap.visible.fetcher.fetched),
                (c"Rows Removed by Index Recheck", context.heap.rechecks_failed),
            ];
            let is_text = (*state).format == pg_sys::ExplainFormat::EXPLAIN_FORMAT_TEXT;
            let shown = counts.len() - usize::from(is_text && context.heap.rechecks_failed == 0);
            for (label, count) in &counts[..shown] {
                pg_sys::ExplainPropertyInteger(label.as_ptr(), null(), *count as i64, state);
            }
        }
    }
}
