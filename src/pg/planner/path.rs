//! Paths, their columns and their order, and making those of PostgreSQL's own nodes.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AggSplit, AggStrategy, Oid};

use super::{GroupClause, Planner, Rel};
use crate::pg::compat;
use crate::pg::nodes::expr::Expr;
use crate::pg::nodes::list;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Path(pub(in crate::pg) *mut pg_sys::Path);

/// The columns of a path.
#[derive(Clone, Copy)]
pub struct PathTarget(pub(in crate::pg) *mut pg_sys::PathTarget);

/// One key of a path's order.
#[derive(Clone, Copy)]
pub struct PathKey(pub(in crate::pg) *mut pg_sys::PathKey);

/// What an Agg node does.
pub struct AggOptions<'a> {
    pub target: PathTarget,
    pub split: AggSplit::Type,
    /// `None` for one group of all rows.
    pub keys: Option<&'a [GroupClause]>,
    pub having: &'a [Expr],
    pub costs: pg_sys::AggClauseCosts,
    pub groups: f64,
}

impl Path {
    pub fn info(self) -> pg_sys::Path {
        // SAFETY: no path is freed before the hook returns.
        unsafe { *self.0 }
    }

    pub fn cheapest(paths: impl IntoIterator<Item = Self>) -> Option<Self> {
        paths.into_iter().min_by(|a, b| a.info().total_cost.total_cmp(&b.info().total_cost))
    }

    /// Whether it uses a kind of node that a setting has disabled.
    pub fn is_disabled(self) -> bool {
        compat::is_disabled(&self.info())
    }

    /// Whether its rows come in this order.
    pub fn is_sorted(self, order: &[PathKey]) -> bool {
        let order = list::of(order.iter().map(|key| key.0));
        // SAFETY: it only compares the lists.
        unsafe { pg_sys::pathkeys_contained_in(order, self.info().pathkeys) }
    }

    pub fn set_rows(self, rows: f64) {
        // SAFETY: no reference to the path is held.
        unsafe { (*self.0).rows = pg_sys::clamp_row_est(rows) };
    }

    /// Tells the planner that the first row costs as much as all.
    pub fn set_blocking(self) {
        // SAFETY: no reference to the path is held.
        unsafe { (*self.0).startup_cost = (*self.0).total_cost };
    }

    pub fn target(self) -> PathTarget {
        PathTarget(self.info().pathtarget)
    }

    pub fn set_target(self, target: PathTarget) {
        // SAFETY: no reference to the path is held.
        unsafe { (*self.0).pathtarget = target.0 };
    }
}

impl Rel {
    pub fn paths(self) -> Vec<Path> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { list::pointers(self.info().pathlist).map(Path).collect() }
    }

    /// The paths that each process of a parallel query runs a share of.
    pub fn partial_paths(self) -> Vec<Path> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { list::pointers(self.info().partial_pathlist).map(Path).collect() }
    }

    /// The cheapest path, of a relation that the planner is done with.
    pub fn cheapest_path(self) -> Option<Path> {
        let path = self.info().cheapest_total_path;
        (!path.is_null()).then_some(Path(path))
    }

    /// A path that yields the rows of some others, one path after another.
    pub fn append(self, paths: impl IntoIterator<Item = Path>) -> Path {
        let paths = list::of(paths.into_iter().map(|path| path.0));
        let (root, rel, nil) = (self.planner.0, self.raw, null_mut());
        // SAFETY: all belong to this planning.
        let append = unsafe {
            pg_sys::create_append_path(root, rel, paths, nil, nil, null_mut(), 0, false, -1.0)
        };
        Path(append.cast())
    }

    /// A path that collects the rows of all the processes that run a partial one.
    pub fn gather(self, path: Path) -> Path {
        assert!(path.info().parallel_safe);
        let mut rows = path.info().rows * f64::from(path.info().parallel_workers + 1);
        let (root, target) = (self.planner.0, path.info().pathtarget);
        // SAFETY: all belong to this planning.
        Path(unsafe {
            pg_sys::create_gather_path(root, self.raw, path.0, target, null_mut(), &mut rows).cast()
        })
    }

    /// A sort, priced for a query that takes `limit` rows, or all if that is negative.
    pub fn sort(self, path: Path, order: &[PathKey], limit: f64) -> Path {
        let order = list::of(order.iter().map(|key| key.0));
        // SAFETY: all belong to this planning.
        let sort =
            unsafe { pg_sys::create_sort_path(self.planner.0, self.raw, path.0, order, limit) };
        Path(sort.cast())
    }

    /// A path that computes other columns from those of `path`.
    pub fn project(self, path: Path, target: PathTarget) -> Path {
        // SAFETY: all belong to this planning.
        let projection =
            unsafe { pg_sys::create_projection_path(self.planner.0, self.raw, path.0, target.0) };
        Path(projection.cast())
    }

    /// PostgreSQL's own aggregation of `input`, by hashing.
    pub fn aggregate(self, input: Path, how: &AggOptions) -> Path {
        let strategy = how.keys.map_or(AggStrategy::AGG_PLAIN, |_| AggStrategy::AGG_HASHED);
        let keys = list::of(how.keys.unwrap_or_default().iter().map(|key| key.0));
        let having = Expr::list(how.having.iter().copied());
        let AggOptions { target, split, ref costs, groups, .. } = *how;
        let (root, rel) = (self.planner.0, self.raw);
        // SAFETY: all belong to this planning.
        let path = unsafe {
            pg_sys::create_agg_path(
                root, rel, input.0, target.0, strategy, split, keys, having, costs, groups,
            )
        };
        Path(path.cast())
    }
}

impl PathTarget {
    /// Each column comes with its `ressortgroupref`, or zero.
    pub fn new(planner: Planner, columns: impl IntoIterator<Item = (Expr, u32)>) -> Self {
        // SAFETY: the expressions belong to this planning.
        unsafe {
            let target = pg_sys::create_empty_pathtarget();
            for (column, reference) in columns {
                pg_sys::add_column_to_pathtarget(target, column.as_ptr().cast(), reference);
            }
            Self(pg_sys::set_pathtarget_cost_width(planner.0, target))
        }
    }

    pub fn exprs(self) -> Vec<Expr> {
        // SAFETY: each list is read as the type that its declaration in PostgreSQL names.
        unsafe { Expr::all((*self.0).exprs) }
    }

    pub fn cost(self) -> pg_sys::QualCost {
        // SAFETY: it lasts as long as the planning.
        unsafe { (*self.0).cost }
    }
}

impl PathKey {
    pub fn info(self) -> pg_sys::PathKey {
        // SAFETY: it lasts as long as the planning.
        unsafe { *self.0 }
    }

    /// The expressions that are known to be equal to the key.
    pub fn class(self) -> pg_sys::EquivalenceClass {
        // SAFETY: every key has an equivalence class.
        unsafe { *self.info().pk_eclass }
    }

    pub fn is_descending(self) -> bool {
        compat::is_descending(&self.info())
    }

    /// A member of the key's class that can be computed from a relation's columns, and the operator
    /// that sorts it.
    pub fn member(self, rel: Rel) -> Option<(Expr, Oid)> {
        let key = self.info();
        let strategy = match self.is_descending() {
            true => pg_sys::BTGreaterStrategyNumber,
            false => pg_sys::BTLessStrategyNumber,
        };
        // SAFETY: all belong to this planning.
        unsafe {
            let (root, columns) = (rel.planner.0, (*rel.target().0).exprs);
            let relids = rel.info().relids;
            let member =
                pg_sys::find_computable_ec_member(root, key.pk_eclass, columns, relids, false);
            let &pg_sys::EquivalenceMember { em_expr, em_datatype: of, .. } = member.as_ref()?;
            let operator = pg_sys::get_opfamily_member(key.pk_opfamily, of, of, strategy as i16);
            (operator != Oid::INVALID).then(|| (Expr::new(em_expr), operator))
        }
    }
}
