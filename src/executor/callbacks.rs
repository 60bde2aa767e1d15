//! The executor's callbacks, which are the same for every node.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomScanState, ParallelContext, TupleTableSlot};

use super::parallel::Shared;
use super::{Context, Node, explain, start};
use crate::pg::memory;
use crate::planner::Private;
use crate::query::recipe::{NodeRecipe, Recipe};

/// The executor's state of a node, followed by ours.
#[repr(C)]
#[derive(Clone, Copy)]
struct State {
    base: CustomScanState,
    running: *mut Running,
}

/// It is dropped with the query's memory, whether or not the query ends well.
struct Running {
    recipe: Recipe,
    context: Context,
    scan: Option<Box<dyn Node>>,
}

struct Methods {
    plan: pg_sys::CustomScanMethods,
    exec: pg_sys::CustomExecMethods,
}

// SAFETY: the pointers in it are to constants.
unsafe impl Sync for Methods {}

static METHODS: [Methods; 4] =
    [named(c"BSI Scan"), named(c"BSI Top-K"), named(c"BSI Aggregate"), named(c"BSI Multiset")];

const fn named(name: &'static CStr) -> Methods {
    Methods {
        plan: pg_sys::CustomScanMethods {
            CustomName: name.as_ptr(),
            CreateCustomScanState: Some(create),
        },
        exec: pg_sys::CustomExecMethods {
            CustomName: name.as_ptr(),
            BeginCustomScan: Some(begin),
            ExecCustomScan: Some(next),
            EndCustomScan: Some(end),
            ReScanCustomScan: Some(rescan),
            MarkPosCustomScan: None,
            RestrPosCustomScan: None,
            EstimateDSMCustomScan: Some(shared_size),
            InitializeDSMCustomScan: Some(share),
            ReInitializeDSMCustomScan: Some(share),
            InitializeWorkerCustomScan: Some(join),
            ShutdownCustomScan: Some(shut_down),
            ExplainCustomScan: Some(show),
        },
    }
}

pub fn methods(node: &NodeRecipe) -> &'static pg_sys::CustomScanMethods {
    let position = match node {
        NodeRecipe::Scan(_) => 0,
        NodeRecipe::TopK(_) => 1,
        NodeRecipe::Aggregate(_) => 2,
        NodeRecipe::Multiset(_) => 3,
    };
    &METHODS[position].plan
}

/// Lets a parallel worker find the nodes by name.
pub fn register() {
    // SAFETY: the methods are static.
    METHODS.iter().for_each(|methods| unsafe { pg_sys::RegisterCustomScanMethods(&methods.plan) });
}

/// # Safety
/// The node must be one that `begin` has seen, and no other reference to its state may be in use.
unsafe fn running<'a>(node: *mut CustomScanState) -> &'a mut Running {
    // SAFETY: the caller's promise.
    unsafe { &mut *(*node.cast::<State>()).running }
}

#[pg_guard]
unsafe extern "C-unwind" fn create(plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    // SAFETY: the plan is the executor's.
    let wanted = unsafe { (*plan).methods };
    let methods = METHODS
        .iter()
        .find(|methods| std::ptr::eq(&methods.plan, wanted))
        .expect("the node is ours");
    let mut base = CustomScanState { methods: &methods.exec, ..Default::default() };
    base.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
    memory::allocate(State { base, running: null_mut() }).cast()
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    estate: *mut pg_sys::EState,
    _flags: c_int,
) {
    // SAFETY: the node is one from `create`, which the executor has set up.
    unsafe {
        let private = Private::of(&*(*node).ss.ps.plan.cast());
        let running =
            Running { context: Context::new(node, &private), recipe: private.recipe, scan: None };
        (*node.cast::<State>()).running = memory::keep((*estate).es_query_cxt, running);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn next(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the executor calls this after `begin`.
    let Running { recipe, context, scan } = unsafe { running(node) };
    let scan = scan.get_or_insert_with(|| start(&recipe.node, context));
    loop {
        pgrx::check_for_interrupts!();
        context.reset_row();
        if !scan.next(context) {
            return context.no_row();
        }
        if context.passes_filter() {
            return context.project();
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: the executor calls this after `begin`.
    let running = unsafe { running(node) };
    running.scan.take().iter_mut().for_each(|scan| scan.end());
    running.context.no_row();
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the executor calls this after `begin`, and nothing after it.
    unsafe {
        let running = running(node);
        running.scan.take().iter_mut().for_each(|scan| scan.end());
        running.context.end();
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn show(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    state: *mut pg_sys::ExplainState,
) {
    // SAFETY: these are EXPLAIN's, after `begin`.
    unsafe { explain::show(&running(node).context, &*(*node).ss.ps.plan.cast(), ancestors, state) };
}

#[pg_guard]
unsafe extern "C-unwind" fn shared_size(
    _node: *mut CustomScanState,
    _parallel: *mut ParallelContext,
) -> usize {
    size_of::<Shared>()
}

#[pg_guard]
unsafe extern "C-unwind" fn share(
    node: *mut CustomScanState,
    _parallel: *mut ParallelContext,
    space: *mut c_void,
) {
    // SAFETY: the space has the size that was asked for, no worker is running, and it lasts until
    // `shut_down`.
    unsafe {
        let context = &mut running(node).context;
        space.cast::<Shared>().write(Shared::new(&context.meta()));
        context.shared = Some(&*space.cast());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn join(
    node: *mut CustomScanState,
    _toc: *mut pg_sys::shm_toc,
    space: *mut c_void,
) {
    // SAFETY: the leader has filled in the space, which outlives the worker's query.
    unsafe { running(node).context.shared = Some(&*space.cast()) };
}

#[pg_guard]
unsafe extern "C-unwind" fn shut_down(node: *mut CustomScanState) {
    // SAFETY: the executor calls this after `begin`.
    unsafe { running(node) }.context.leave_shared();
}
