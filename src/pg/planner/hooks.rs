//! The planner's hooks.

use std::ffi::c_void;
use std::sync::OnceLock;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, PlannerInfo, RangeTblEntry, RelOptInfo, UpperRelationKind};

use super::{GroupExtra, Path, Planner, Rel};

/// What to call once PostgreSQL has made its own paths for a relation. Each returns more paths for it.
pub struct Hooks {
    pub scan: fn(Rel) -> Vec<Path>,
    pub grouping: fn(input: Rel, output: Rel, GroupExtra) -> Vec<Path>,
    pub distinct: fn(input: Rel, output: Rel) -> Vec<Path>,
    pub window: fn(input: Rel, output: Rel) -> Vec<Path>,
    pub set_operation: fn(output: Rel) -> Vec<Path>,
}

struct Installed {
    ours: Hooks,
    earlier_scan: pg_sys::set_rel_pathlist_hook_type,
    earlier_upper: pg_sys::create_upper_paths_hook_type,
}

static INSTALLED: OnceLock<Installed> = OnceLock::new();

/// # Safety
/// The wrappers of this module point into the planner's memory, and have no lifetimes. So a hook must
/// not switch memory contexts, and must keep no wrapper or [`crate::pg::nodes::expr::Expr`] after it
/// returns.
///
/// `add_path` frees the paths that lose. So a hook must return only new paths, each once. None of them, and
/// no path of the hook's relation, may be a child of one. [`Path::detached`] makes a copy that may.
///
/// The executor trusts a plan. So a returned path's target must have the types that its node yields, and
/// its payload must name the table that the node reads.
pub unsafe fn install(ours: Hooks) {
    // SAFETY: a backend has one thread.
    INSTALLED.get_or_init(|| unsafe {
        Installed {
            ours,
            earlier_scan: (&raw mut pg_sys::set_rel_pathlist_hook).replace(Some(scan)),
            earlier_upper: (&raw mut pg_sys::create_upper_paths_hook).replace(Some(upper)),
        }
    });
}

#[pg_guard]
unsafe extern "C-unwind" fn scan(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    let Some(hooks) = INSTALLED.get() else { return };
    // SAFETY: the earlier hook gets what this one got, and the paths are those of the hook's relation.
    unsafe {
        if let Some(earlier) = hooks.earlier_scan {
            pg_guard_ffi_boundary(|| earlier(root, rel, number, entry));
        }
        add_paths(rel, (hooks.ours.scan)(Rel { planner: Planner(root), raw: rel }));
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn upper(
    root: *mut PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    let Some(hooks) = INSTALLED.get() else { return };
    if let Some(earlier) = hooks.earlier_upper {
        // SAFETY: the earlier hook gets what this one got.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, stage, input, output, extra)) };
    }
    let rel = |raw| Rel { planner: Planner(root), raw };
    let paths = match stage {
        UpperRelationKind::UPPERREL_GROUP_AGG => {
            (hooks.ours.grouping)(rel(input), rel(output), GroupExtra(extra.cast()))
        }
        UpperRelationKind::UPPERREL_DISTINCT => (hooks.ours.distinct)(rel(input), rel(output)),
        UpperRelationKind::UPPERREL_WINDOW => (hooks.ours.window)(rel(input), rel(output)),
        UpperRelationKind::UPPERREL_SETOP => (hooks.ours.set_operation)(rel(output)),
        _ => return,
    };
    // SAFETY: the paths are those of the hook's relation.
    unsafe { add_paths(output, paths) };
}

/// # Safety
/// The paths must be those that a hook has returned for the relation.
unsafe fn add_paths(rel: *mut RelOptInfo, paths: Vec<Path>) {
    for path in paths {
        // SAFETY: by the contract of `install`, nothing refers to a path that this frees.
        unsafe {
            match path.info().parallel_aware {
                true => pg_sys::add_partial_path(rel, path.0),
                false => pg_sys::add_path(rel, path.0),
            }
        }
    }
}
