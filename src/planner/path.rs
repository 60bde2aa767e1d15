//! Making a path, and the plan node from it.

use std::ptr::null_mut;

use bsi_core::codec;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPath, CustomScan, List, NodeTag, Path};

use super::table::{Clause, Table, TableIndex};
use crate::executor;
use crate::pg::expr::{Expr, Shape};
use crate::pg::{list, memory};
use crate::query::Translator;
use crate::query::recipe::{NodeRecipe, Recipe, Source};
use crate::settings::FORCE_PUSHDOWN;

/// The expressions of a node that is being planned.
#[derive(Default)]
pub struct Offer {
    pub sources: Vec<Expr>,
    shown: Vec<(String, Vec<(Source, String)>)>,
    /// Clauses of the table that the node checks on each tuple.
    pub residual: Vec<Clause>,
    /// The columns of the node's tuples, if those are not the table's, and conditions on them.
    pub columns: Vec<Expr>,
    pub having: Vec<Expr>,
}

/// Where a path goes, and what it costs.
#[derive(Clone, Copy)]
pub struct Placement {
    pub parent: Table,
    pub target: *mut pg_sys::PathTarget,
    pub rows: f64,
    pub startup_cost: f64,
    pub total_cost: f64,
}

struct Methods(pg_sys::CustomPathMethods);

// SAFETY: the pointers in it are to constants.
unsafe impl Sync for Methods {}

static METHODS: Methods = Methods(pg_sys::CustomPathMethods {
    CustomName: c"BSI".as_ptr(),
    PlanCustomPath: Some(make_plan),
    ReparameterizeCustomPathByChild: None,
});

/// The number that a node whose tuples are not the table's gives the table in its sources.
const PRIVATE_TABLE: u32 = 1;

impl Offer {
    pub fn source(&mut self, expr: Expr) -> Source {
        self.sources.push(expr);
        self.sources.len() - 1
    }

    /// Has EXPLAIN show a source under a label, after any others with that label.
    pub fn show(&mut self, label: &str, source: Source, suffix: &str) {
        if self.shown.last().is_none_or(|(last, _)| last != label) {
            self.shown.push((label.into(), Vec::new()));
        }
        self.shown.last_mut().expect("there is a label").1.push((source, suffix.into()));
    }

    /// Makes the path. Its node is planned at once, but for the parts that depend on its parent.
    pub fn finish(
        self,
        index: &TableIndex,
        translator: &Translator,
        node: NodeRecipe,
        at: Placement,
    ) -> *mut CustomPath {
        let table = index.table.info();
        let scanrelid = if matches!(node, NodeRecipe::Multiset(_)) { 0 } else { table.relid };
        let methods = executor::methods(&node);
        let recipe = Recipe { index: index.info.indexoid.into(), node, shown: self.shown };
        let (recipe, arguments) = (
            Expr::bytes(&codec::encode(&recipe)).as_ptr(),
            Expr::list(translator.arguments.iter().copied()),
        );

        // The planner rewrites `custom_exprs` to refer to the node's tuples. Where those are not the
        // table's, the sources are kept from it. They have no parameters that the arguments lack.
        let (custom_exprs, custom_private) = if self.columns.is_empty() {
            (list::of([arguments, Expr::list(self.sources)]), list::of([recipe]))
        } else {
            let sources = Expr::list(
                self.sources.iter().map(|source| source.renumber(table.relid, PRIVATE_TABLE)),
            );
            // SAFETY: it is a list of expressions, which nothing else refers to.
            unsafe { pg_sys::fix_opfuncids(sources.cast()) };
            (list::of([arguments]), list::of([recipe, sources.cast()]))
        };
        let entry = |(number, column): (i16, &Expr)| {
            // SAFETY: it only wraps the expression.
            unsafe { pg_sys::makeTargetEntry(column.as_ptr().cast(), number, null_mut(), false) }
        };
        let mut plan = CustomScan {
            custom_exprs,
            custom_private,
            custom_scan_tlist: list::of((1..).zip(&self.columns).map(entry)),
            flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
            methods,
            ..Default::default()
        };
        (plan.scan.plan.type_, plan.scan.scanrelid) = (NodeTag::T_CustomScan, scanrelid);
        plan.scan.plan.qual = Expr::list(self.having);

        let price = if FORCE_PUSHDOWN.get() { 0.0 } else { 1.0 };
        let path = Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parent: at.parent.rel,
            pathtarget: at.target,
            parallel_safe: table.consider_parallel && at.parent.info().consider_parallel,
            rows: at.rows,
            startup_cost: at.startup_cost * price,
            total_cost: at.total_cost * price,
            ..Default::default()
        };
        let residual = list::of(self.residual.iter().map(|clause| clause.0));
        let custom_private = list::of([memory::allocate(plan).cast(), residual]);
        memory::allocate(CustomPath {
            path,
            flags: plan.flags,
            custom_private,
            methods: &METHODS.0,
            ..Default::default()
        })
    }
}

impl Placement {
    /// A path that yields the rows of `parent`, with the cost of computing its columns added.
    pub fn of(parent: Table, rows: f64, startup_cost: f64, run_cost: f64) -> Self {
        let target = parent.info().reltarget;
        // SAFETY: every relation has a target.
        let columns = unsafe { (*target).cost };
        let startup_cost = startup_cost + columns.startup;
        Self {
            parent,
            target,
            rows,
            startup_cost,
            total_cost: startup_cost + run_cost + columns.per_tuple * rows,
        }
    }
}

impl Table {
    pub fn add_path<T>(self, path: *mut T) {
        // SAFETY: the callers pass paths that they made for this relation, and do not use them again.
        unsafe { pg_sys::add_path(self.rel, path.cast()) };
    }

    /// A path of this relation that yields the rows of some others, one path after another.
    pub fn append(self, paths: Vec<*mut Path>) -> *mut Path {
        let (root, rel, paths) = (self.root, self.rel, list::of(paths));
        // SAFETY: the callers pass paths of this planning.
        unsafe {
            pg_sys::create_append_path(
                root,
                rel,
                paths,
                null_mut(),
                null_mut(),
                null_mut(),
                0,
                false,
                -1.0,
            )
            .cast()
        }
    }

    /// Adds a path to a grouped relation, with the number of rows that its other paths expect. Of two
    /// paths that disagree, an outer query would prefer the one with fewer rows to the cheaper one.
    pub fn add_rival_path<T>(self, path: *mut T) {
        // SAFETY: as for `add_path`; the list is the planner's.
        unsafe {
            if let Some(other) = list::pointers::<Path>(self.info().pathlist).next() {
                (*path.cast::<Path>()).rows = (*other).rows;
            }
        }
        self.add_path(path);
    }

    /// Corrects the number of rows that the paths of a grouped relation expect.
    pub fn expect_rows(self, rows: f64) {
        // SAFETY: the paths are the planner's, and nothing has been built on them yet.
        unsafe {
            list::pointers::<Path>(self.info().pathlist).for_each(|path| (*path).rows = rows)
        };
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn make_plan(
    _root: *mut pg_sys::PlannerInfo,
    _rel: *mut pg_sys::RelOptInfo,
    path: *mut CustomPath,
    columns: *mut List,
    clauses: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the private list is the one that `finish` made.
    unsafe {
        let private: Vec<*mut List> = list::pointers((*path).custom_private).collect();
        let mut plan = *private[0].cast::<CustomScan>();
        // The planner has put the clauses in an order that is cheap, and safe under row security.
        let residual = Clause::all(clauses)
            .into_iter()
            .filter(|c| pg_sys::list_member_ptr(private[1], c.0.cast()));
        plan.scan.plan.qual = Expr::list(
            Expr::all(plan.scan.plan.qual).into_iter().chain(residual.map(Clause::expr)),
        );
        (plan.scan.plan.targetlist, plan.custom_plans) = (columns, children);
        memory::allocate(plan).cast()
    }
}

/// What [`Offer::finish`] put in a plan node.
pub struct Private {
    pub recipe: Recipe,
    pub arguments: Vec<Expr>,
    pub sources: Vec<Expr>,
    /// The number that the table has in the sources.
    pub table: u32,
}

impl Private {
    /// # Safety
    /// It must be one of this extension's nodes, and outlive the result.
    pub unsafe fn of(plan: &CustomScan) -> Self {
        // SAFETY: the lists are laid out as `finish` did it.
        unsafe {
            let exprs: Vec<*mut List> = list::pointers(plan.custom_exprs).collect();
            let private: Vec<*mut List> = list::pointers(plan.custom_private).collect();
            let Shape::Const(Some(bytes)) = Expr::new(private[0]).shape() else {
                unreachable!("the recipe is a constant")
            };
            let recipe = codec::decode(pgrx::varlena_to_byte_slice(bytes.cast_mut_ptr()));
            let (sources, table) = exprs.get(1).map_or_else(
                || (private[1], PRIVATE_TABLE),
                |sources| (*sources, plan.scan.scanrelid),
            );
            let recipe = recipe.expect("the recipe is as the planner wrote it");
            Self { recipe, arguments: Expr::all(exprs[0]), sources: Expr::all(sources), table }
        }
    }
}
