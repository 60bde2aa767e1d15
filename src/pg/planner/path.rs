//! Paths, their columns and their order, and making those of PostgreSQL's own nodes.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AggSplit, AggStrategy, NodeTag, Oid};

use super::{GroupClause, Planner, Rel};
use crate::pg::nodes::expr::Expr;
use crate::pg::nodes::list;
use crate::pg::{compat, memory};

#[derive(Clone, Copy)]
pub struct Path(pub(super) *mut pg_sys::Path);

/// The columns of a path.
#[derive(Clone, Copy)]
pub struct PathTarget(pub(super) *mut pg_sys::PathTarget);

/// One key of a path's order.
#[derive(Clone, Copy)]
pub struct PathKey(pub(super) *mut pg_sys::PathKey);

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
    pub fn info(&self) -> &pg_sys::Path {
        // SAFETY: a path lasts until `add_path` drops it, after which none is kept.
        unsafe { &*self.0 }
    }

    pub fn cheapest(paths: impl IntoIterator<Item = Self>) -> Option<Self> {
        paths.into_iter().min_by(|a, b| a.info().total_cost.total_cmp(&b.info().total_cost))
    }

    /// Whether it uses a kind of node that a setting has disabled.
    pub fn is_disabled(self) -> bool {
        compat::is_disabled(self.info())
    }

    /// A copy that `add_path` will not free, if this is a kind of path that can be another's child.
    /// One for `min` or `max` by an index cannot: its plan replaces those calls in the whole query.
    pub fn kept(self) -> Option<Self> {
        macro_rules! copy {
            ($($tag:ident: $type:ident),*) => {
                match self.info().type_ {
                    // SAFETY: the path is read as its tag says.
                    $(NodeTag::$tag => memory::allocate(unsafe { *self.0.cast::<pg_sys::$type>() }).cast(),)*
                    _ => return None,
                }
            };
        }
        Some(Self(copy!(
            T_AggPath: AggPath, T_GroupPath: GroupPath, T_GroupingSetsPath: GroupingSetsPath,
            T_UpperUniquePath: UpperUniquePath, T_LimitPath: LimitPath, T_CustomPath: CustomPath,
            T_AppendPath: AppendPath, T_MergeAppendPath: MergeAppendPath
        )))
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
        // SAFETY: that is what the list holds.
        unsafe { list::pointers(self.info().pathlist).map(Path).collect() }
    }

    /// The paths that each process of a parallel query runs a share of.
    pub fn partial_paths(self) -> Vec<Path> {
        // SAFETY: that is what the list holds.
        unsafe { list::pointers(self.info().partial_pathlist).map(Path).collect() }
    }

    /// The cheapest path, of a relation that the planner is done with.
    pub fn cheapest_path(self) -> Option<Path> {
        let path = self.info().cheapest_total_path;
        (!path.is_null()).then_some(Path(path))
    }

    /// Offers a path. This frees it, or the others, if it or they are worse in every way.
    pub fn add_path(self, path: Path) {
        // SAFETY: both belong to this planning.
        unsafe { pg_sys::add_path(self.raw, path.0) };
    }

    /// The same for a path that each process runs a share of.
    pub fn add_partial_path(self, path: Path) {
        // SAFETY: both belong to this planning.
        unsafe { pg_sys::add_partial_path(self.raw, path.0) };
    }

    /// Forgets the paths so far, without freeing them.
    pub fn clear_paths(self) {
        // SAFETY: no reference to the relation is held.
        unsafe { (*self.raw).pathlist = null_mut() };
    }

    /// A path that yields the rows of some others, one path after another.
    pub fn append(self, paths: impl IntoIterator<Item = Path>) -> Path {
        let paths = list::of(paths.into_iter().map(|path| path.0));
        let (root, none) = (self.planner.0, null_mut());
        // SAFETY: all belong to this planning.
        Path(unsafe {
            pg_sys::create_append_path(
                root,
                self.raw,
                paths,
                none,
                none,
                null_mut(),
                0,
                false,
                -1.0,
            )
            .cast()
        })
    }

    /// A path that collects the rows of all the processes that run a partial one.
    pub fn gather(self, path: Path) -> Path {
        let mut rows = path.info().rows * f64::from(path.info().parallel_workers + 1);
        let (root, target) = (self.planner.0, path.info().pathtarget);
        // SAFETY: all belong to this planning.
        Path(unsafe {
            pg_sys::create_gather_path(root, self.raw, path.0, target, null_mut(), &mut rows).cast()
        })
    }

    pub fn sort(self, path: Path, order: &[PathKey]) -> Path {
        let order = list::of(order.iter().map(|key| key.0));
        // SAFETY: all belong to this planning.
        Path(
            unsafe { pg_sys::create_sort_path(self.planner.0, self.raw, path.0, order, -1.0) }
                .cast(),
        )
    }

    /// A path that computes `target` from each of `rows` and the one row of `single`.
    pub fn beside(self, single: Path, rows: Path, target: PathTarget) -> Path {
        let (outer, inner) = (single.info(), rows.info());
        let first = outer.total_cost + target.cost().startup;
        let path = pg_sys::Path {
            type_: NodeTag::T_NestPath,
            pathtype: NodeTag::T_NestLoop,
            parent: self.raw,
            pathtarget: target.0,
            parallel_safe: self.info().consider_parallel
                && outer.parallel_safe
                && inner.parallel_safe,
            startup_cost: first + inner.startup_cost,
            total_cost: first
                + inner.total_cost
                + (super::cpu_tuple_cost() + target.cost().per_tuple) * inner.rows,
            parallel_aware: false,
            parallel_workers: 0,
            ..*inner
        };
        let jpath = pg_sys::JoinPath {
            path,
            jointype: pg_sys::JoinType::JOIN_INNER,
            outerjoinpath: single.0,
            innerjoinpath: rows.0,
            ..Default::default()
        };
        Path(memory::allocate(pg_sys::NestPath { jpath }).cast())
    }

    /// A path that computes other columns from those of `path`.
    pub fn project(self, path: Path, target: PathTarget) -> Path {
        // SAFETY: all belong to this planning.
        Path(
            unsafe { pg_sys::create_projection_path(self.planner.0, self.raw, path.0, target.0) }
                .cast(),
        )
    }

    /// PostgreSQL's own aggregation of `input`, by hashing.
    pub fn aggregate(self, input: Path, how: &AggOptions) -> Path {
        let strategy = how.keys.map_or(AggStrategy::AGG_PLAIN, |_| AggStrategy::AGG_HASHED);
        let keys = list::of(how.keys.unwrap_or_default().iter().map(|key| key.0));
        let having = Expr::list(how.having.iter().copied());
        // SAFETY: all belong to this planning.
        Path(unsafe {
            pg_sys::create_agg_path(
                self.planner.0,
                self.raw,
                input.0,
                how.target.0,
                strategy,
                how.split,
                keys,
                having,
                &how.costs,
                how.groups,
            )
            .cast()
        })
    }
}

impl PathTarget {
    /// Each column comes with the number by which clauses refer to it, or zero.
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
        // SAFETY: that is what the list holds.
        unsafe { Expr::all((*self.0).exprs) }
    }

    pub fn cost(self) -> pg_sys::QualCost {
        // SAFETY: it lasts as long as the planning.
        unsafe { (*self.0).cost }
    }
}

impl PathKey {
    pub fn info(&self) -> &pg_sys::PathKey {
        // SAFETY: it lasts as long as the planning.
        unsafe { &*self.0 }
    }

    /// The expressions that are known to be equal to the key.
    pub fn class(&self) -> &pg_sys::EquivalenceClass {
        // SAFETY: every key has one.
        unsafe { &*self.info().pk_eclass }
    }

    pub fn is_descending(self) -> bool {
        compat::is_descending(self.info())
    }

    /// One of those that can be computed from a relation's columns, and the operator that sorts it.
    pub fn member(self, rel: Rel) -> Option<(Expr, Oid)> {
        let key = self.info();
        let strategy = match self.is_descending() {
            true => pg_sys::BTGreaterStrategyNumber,
            false => pg_sys::BTLessStrategyNumber,
        };
        // SAFETY: all belong to this planning.
        unsafe {
            let (columns, relids) = ((*rel.target().0).exprs, rel.info().relids);
            let member = pg_sys::find_computable_ec_member(
                rel.planner.0,
                key.pk_eclass,
                columns,
                relids,
                false,
            );
            let &pg_sys::EquivalenceMember { em_expr, em_datatype: of, .. } = member.as_ref()?;
            let operator = pg_sys::get_opfamily_member(key.pk_opfamily, of, of, strategy as i16);
            (operator != Oid::INVALID).then(|| (Expr::new(em_expr), operator))
        }
    }
}
