//! Adding to what EXPLAIN shows of a node: `ExplainState`.

use std::ffi::{CStr, CString};
use std::ptr::null;

use pgrx::pg_sys::{self, Oid};

use crate::pg::catalog::relation::{Relation, bytes_of};
use crate::pg::nodes::list;
use crate::pg::planner::Payload;

pub struct Explain {
    plan: *mut pg_sys::CustomScan,
    ancestors: *mut pg_sys::List,
    state: *mut pg_sys::ExplainState,
}

impl Explain {
    /// # Safety
    /// The arguments must be those that EXPLAIN passed for one node, and outlive the result.
    pub(super) unsafe fn new(
        node: *mut pg_sys::CustomScanState,
        ancestors: *mut pg_sys::List,
        state: *mut pg_sys::ExplainState,
    ) -> Self {
        // SAFETY: the caller's promise.
        Self { plan: unsafe { (*node).ss.ps.plan }.cast(), ancestors, state }
    }

    fn info(&self) -> &pg_sys::ExplainState {
        // SAFETY: the promise made to `new`.
        unsafe { &*self.state }
    }

    pub fn is_analyze(&self) -> bool {
        self.info().analyze
    }

    pub fn is_text(&self) -> bool {
        self.info().format == pg_sys::ExplainFormat::EXPLAIN_FORMAT_TEXT
    }

    /// Shows text in the database's encoding.
    pub fn text(&self, label: &str, text: &[u8]) {
        // SAFETY: both are C strings.
        unsafe {
            pg_sys::ExplainPropertyText(c(label.as_bytes()).as_ptr(), c(text).as_ptr(), self.state);
        }
    }

    pub fn integer(&self, label: &str, number: u64) {
        let label = c(label.as_bytes());
        // SAFETY: the label is a C string.
        unsafe {
            pg_sys::ExplainPropertyInteger(label.as_ptr(), null(), number as i64, self.state)
        };
    }

    pub fn relation(&self, label: &str, relation: Relation) {
        self.text(label, &bytes_of(&relation.class().relname));
    }

    /// The text of the node's recheck expression at `position`. Its columns are those of `table`.
    pub fn deparse(&self, position: usize, table: Oid) -> Vec<u8> {
        // SAFETY: the promise made to `new`. The expression is the node's own.
        unsafe {
            let payload = Payload::of(&*self.plan);
            let expr = payload.rechecks[position];
            let expr = match (*self.plan).scan.scanrelid {
                // A node that replaces several scans of the table has no range table entry of its
                // own, and borrows the names of one of theirs.
                0 => {
                    let mut entries = list::pointers::<pg_sys::RangeTblEntry>(self.info().rtable);
                    let position = entries.position(|entry| {
                        (*entry).rtekind == pg_sys::RTEKind::RTE_RELATION && (*entry).relid == table
                    });
                    let number = 1 + position.expect("the node's fallback reads the table");
                    expr.renumber(payload.table, number as u32)
                }
                number => expr.offset((number - payload.table) as i32),
            };
            let expr = expr.as_and();
            // Only a deparse context that has the plan can name the results of subqueries, and
            // outer columns.
            let names = self.info().deparse_cxt;
            let names = pg_sys::set_deparse_context_plan(names, self.plan.cast(), self.ancestors);
            let text = pg_sys::deparse_expression(expr.as_ptr(), names, self.info().verbose, false);
            CStr::from_ptr(text).to_bytes().to_vec()
        }
    }
}

fn c(text: &[u8]) -> CString {
    CString::new(text).expect("the text has no NUL")
}
