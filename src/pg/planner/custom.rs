//! A `CustomPath`, the `CustomScan` made from it, and what that carries to the executor.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPath, List, NodeTag, Oid};

use super::{Path, PathKey, PathTarget, Planner, Rel, RestrictInfo};
use crate::pg::internals::planner::depend_on_index;
use crate::pg::nodes::expr::{Expr, Search};
use crate::pg::nodes::list;
use crate::pg::{library, memory};

/// A node, planned but for the parts that depend on its parent.
pub struct CustomScan {
    /// The name under which the node is registered with the executor.
    pub name: &'static CStr,
    /// Whether it stands for one scan of the payload's table, and not for several.
    pub is_one_scan: bool,
    pub payload: Payload,
    /// Clauses of the table that it checks on each tuple.
    pub residual: Vec<RestrictInfo>,
    /// The columns of its tuples; none if it yields the table's tuples.
    pub columns: Vec<Expr>,
    /// Conditions on `columns`.
    pub having: Vec<Expr>,
    pub children: Vec<Path>,
    /// The index that it reads.
    pub index: Oid,
    /// Whether it takes any target list; if not, its own is that of its path.
    pub projects: bool,
    pub goes_backward: bool,
}

/// What a plan carries to the executor.
pub struct Payload {
    pub bytes: Vec<u8>,
    /// Expressions without columns.
    pub arguments: Vec<Expr>,
    /// Expressions on the columns of a table.
    pub rechecks: Vec<Expr>,
    /// The `varno` of the table in `rechecks`.
    pub table: u32,
}

/// Where a path goes, and what it costs.
#[derive(Clone)]
pub struct Placement {
    pub parent: Rel,
    pub target: PathTarget,
    pub order: Vec<PathKey>,
    pub rows: f64,
    pub startup_cost: f64,
    pub total_cost: f64,
    /// How many workers share its rows; zero unless it is a partial path.
    pub workers: i32,
}

struct Methods(pg_sys::CustomPathMethods);

// SAFETY: the pointers in it are to constants.
unsafe impl Sync for Methods {}

static METHODS: Methods = Methods(pg_sys::CustomPathMethods {
    CustomName: c"BSI".as_ptr(),
    PlanCustomPath: Some(make_plan),
    ReparameterizeCustomPathByChild: None,
});

impl CustomScan {
    pub fn into_path(self, at: Placement, parallel_safe: bool) -> Path {
        let path = pg_sys::Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parent: at.parent.raw,
            pathtarget: at.target.0,
            pathkeys: list::of(at.order.iter().map(|key| key.0)),
            parallel_safe,
            parallel_aware: at.workers > 0,
            parallel_workers: at.workers,
            rows: at.rows,
            startup_cost: at.startup_cost,
            total_cost: at.total_cost,
            ..Default::default()
        };
        let plan = self.plan(at.parent.planner);
        let residual = list::of(self.residual.iter().map(|clause| clause.0));
        let private = [memory::allocate(plan).cast(), residual, list::of_oid(self.index)];
        #[allow(clippy::needless_update, reason = "version 17 has one more field")]
        let path = memory::allocate(CustomPath {
            path,
            flags: plan.flags,
            custom_paths: list::of(self.children.iter().map(|child| child.0)),
            custom_private: list::of(private),
            methods: &METHODS.0,
            ..Default::default()
        });
        Path(path.cast())
    }

    fn plan(&self, planner: Planner) -> pg_sys::CustomScan {
        let Payload { bytes, arguments, rechecks, table } = &self.payload;
        let bytes = planner.bytes(&library::stamped(bytes)).as_ptr();
        let arguments = Expr::list(arguments.iter().copied());
        // The planner rewrites `custom_exprs` to refer to the node's tuples. Where those are not the
        // table's, the recheck expressions are hidden from it in `custom_private`. It must still see
        // their parameters, to know when the node has to be run again.
        let (custom_exprs, custom_private) = if self.columns.is_empty() {
            (list::of([arguments, Expr::list(rechecks.iter().copied())]), list::of([bytes]))
        } else {
            let mut parameters = Vec::new();
            for recheck in rechecks {
                recheck.any(|part| {
                    parameters.extend((part.tag() == NodeTag::T_Param).then_some(part));
                    Search::Enter
                });
            }
            let rechecks = Expr::list(rechecks.iter().map(|recheck| recheck.copy()));
            (
                list::of([arguments, Expr::list(parameters)]),
                list::of([bytes, rechecks.cast(), planner.integer(*table as i32).as_ptr()]),
            )
        };
        let flag = |flag: u32, is_set: bool| if is_set { flag } else { 0 };
        let entry = |(number, column): (i16, &Expr)| {
            // SAFETY: it only wraps the expression.
            unsafe { pg_sys::makeTargetEntry(column.as_ptr().cast(), number, null_mut(), false) }
        };
        let mut plan = pg_sys::CustomScan {
            custom_exprs,
            custom_private,
            custom_scan_tlist: list::of((1..).zip(&self.columns).map(entry)),
            flags: flag(pg_sys::CUSTOMPATH_SUPPORT_PROJECTION, self.projects)
                | flag(pg_sys::CUSTOMPATH_SUPPORT_BACKWARD_SCAN, self.goes_backward),
            // SAFETY: an unknown name raises an error.
            methods: unsafe { pg_sys::GetCustomScanMethods(self.name.as_ptr(), false) },
            ..Default::default()
        };
        plan.scan.plan.type_ = NodeTag::T_CustomScan;
        plan.scan.plan.qual = Expr::list(self.having.iter().copied());
        plan.scan.scanrelid = if self.is_one_scan { *table } else { 0 };
        plan
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn make_plan(
    root: *mut pg_sys::PlannerInfo,
    _rel: *mut pg_sys::RelOptInfo,
    path: *mut CustomPath,
    columns: *mut List,
    clauses: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the private list is the one that `into_path` made.
    unsafe {
        let private: Vec<*mut List> = list::pointers((*path).custom_private).collect();
        let mut plan = *private[0].cast::<pg_sys::CustomScan>();
        // The planner has put the clauses in an order that is cheap, and safe under row security.
        let mut residual = RestrictInfo::all(clauses);
        residual.retain(|clause| pg_sys::list_member_ptr(private[1], clause.0.cast()));
        let having = Expr::all(plan.scan.plan.qual).into_iter();
        plan.scan.plan.qual =
            Expr::list(having.chain(residual.into_iter().map(RestrictInfo::expr)));
        plan.scan.plan.targetlist = columns;
        plan.custom_plans = children;
        // This also fills in the functions of the operators in the private recheck expressions.
        pg_sys::extract_query_dependencies_walker(plan.custom_private.cast(), root);
        let name = (*plan.methods).CustomName;
        list::oids(private[2]).for_each(|index| depend_on_index(&mut *root, index, name));
        memory::allocate(plan).cast()
    }
}

impl Payload {
    /// # Safety
    /// The plan must come from a [`CustomScan`], and outlive the result.
    pub(in crate::pg) unsafe fn of(plan: &pg_sys::CustomScan) -> Self {
        // SAFETY: the lists are laid out as `plan` did it.
        unsafe {
            let private: Vec<*mut List> = list::pointers(plan.custom_private).collect();
            let constant = |node: *mut List| (*node.cast::<pg_sys::Const>()).constvalue;
            // Every build puts its bytes first. Their stamp vouches for the layout of the rest.
            let bytes = pgrx::varlena_to_byte_slice(constant(private[0]).cast_mut_ptr());
            let bytes = library::unstamped(bytes).to_vec();
            let exprs: Vec<*mut List> = list::pointers(plan.custom_exprs).collect();
            let (rechecks, table) = match private[..] {
                [_, rechecks, table] => (rechecks, constant(table).value() as u32),
                _ => (exprs[1], plan.scan.scanrelid),
            };
            Self { bytes, arguments: Expr::all(exprs[0]), rechecks: Expr::all(rechecks), table }
        }
    }
}
