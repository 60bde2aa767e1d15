//! The planner's hooks.

use std::ffi::c_void;
use std::sync::OnceLock;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, PlannerInfo, RangeTblEntry, RelOptInfo, UpperRelationKind};

use super::{GroupExtra, Planner, Rel};

/// What to call once PostgreSQL has made its own paths for a relation.
pub struct Hooks {
    pub scan: fn(Rel),
    pub grouping: fn(input: Rel, output: Rel, GroupExtra),
    pub distinct: fn(input: Rel, output: Rel),
    pub window: fn(input: Rel, output: Rel),
    pub set_operation: fn(output: Rel),
}

struct Installed {
    ours: Hooks,
    earlier_scan: pg_sys::set_rel_pathlist_hook_type,
    earlier_upper: pg_sys::create_upper_paths_hook_type,
}

static INSTALLED: OnceLock<Installed> = OnceLock::new();

pub fn install(ours: Hooks) {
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
    if let Some(earlier) = hooks.earlier_scan {
        // SAFETY: it gets what this hook got.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, rel, number, entry)) };
    }
    (hooks.ours.scan)(Rel { planner: Planner(root), raw: rel });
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
        // SAFETY: it gets what this hook got.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, stage, input, output, extra)) };
    }
    let rel = |raw| Rel { planner: Planner(root), raw };
    match stage {
        UpperRelationKind::UPPERREL_GROUP_AGG => {
            (hooks.ours.grouping)(rel(input), rel(output), GroupExtra(extra.cast()));
        }
        UpperRelationKind::UPPERREL_DISTINCT => (hooks.ours.distinct)(rel(input), rel(output)),
        UpperRelationKind::UPPERREL_WINDOW => (hooks.ours.window)(rel(input), rel(output)),
        UpperRelationKind::UPPERREL_SETOP => (hooks.ours.set_operation)(rel(output)),
        _ => {}
    }
}
