//! The callbacks of a custom scan.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, ParallelContext, TupleTableSlot};
use pgrx::pgrx_extern_c_guard as guard;

use super::{Explain, ScanState, Slot};
use crate::pg::memory;

/// A plan node. It is dropped with the query's memory, whether or not the query ends well.
///
/// # Safety
/// - The node must keep its `ScanState`, and the handles that come from that, nowhere but in
///   itself. It must not use them after [`CustomNode::end`], or in `Drop`.
/// - It must run its children only from [`CustomNode::next`], whose result must have the columns of
///   the plan's target list.
/// - The shared state must hold no pointers, and not be used after [`CustomNode::shut_down`].
/// - Only a plan made for this kind of node may bear a name that the node is registered under.
pub unsafe trait CustomNode: 'static {
    /// What the processes of a parallel scan have in common. It holds no pointers.
    type SharedState: Sync;

    fn begin(state: ScanState) -> Self;

    /// The node's next result, or `None` after the last.
    fn next(&mut self) -> Option<Slot>;

    fn rescan(&mut self);

    /// Releases the node's pins, files and relations. After an error this is not called, and the
    /// abort releases them. No call follows this one.
    fn end(&mut self);

    fn explain(&self, explain: &Explain);

    /// Makes the shared state. Called in the leader, before the workers start.
    fn share(&mut self) -> Self::SharedState;

    /// Gives the node the shared state, which is good until [`CustomNode::shut_down`]. Called in
    /// every process.
    fn join(&mut self, shared: &'static Self::SharedState);

    /// Called when no more rows will be asked for, before the shared memory goes.
    fn shut_down(&mut self);
}

#[repr(C)]
struct NodeMethods {
    plan: pg_sys::CustomScanMethods,
    exec: pg_sys::CustomExecMethods,
}

/// The executor's state of a node, followed by ours.
#[repr(C)]
#[derive(Clone, Copy)]
struct NodeState {
    base: CustomScanState,
    node: *mut c_void,
}

/// Lets plans, in any process, find a kind of node by its name.
pub fn register<N: CustomNode>(name: &'static CStr) {
    let methods = Box::leak(Box::new(NodeMethods {
        plan: pg_sys::CustomScanMethods {
            CustomName: name.as_ptr(),
            CreateCustomScanState: Some(create),
        },
        exec: pg_sys::CustomExecMethods {
            CustomName: name.as_ptr(),
            BeginCustomScan: Some(begin::<N>),
            ExecCustomScan: Some(next::<N>),
            EndCustomScan: Some(end::<N>),
            ReScanCustomScan: Some(rescan::<N>),
            MarkPosCustomScan: None,
            RestrPosCustomScan: None,
            EstimateDSMCustomScan: Some(shared_size::<N>),
            InitializeDSMCustomScan: Some(share::<N>),
            ReInitializeDSMCustomScan: Some(share::<N>),
            InitializeWorkerCustomScan: Some(join::<N>),
            ShutdownCustomScan: Some(shut_down::<N>),
            ExplainCustomScan: Some(explain::<N>),
        },
    }));
    // SAFETY: the methods are never freed.
    unsafe { pg_sys::RegisterCustomScanMethods(std::ptr::from_ref(methods).cast()) };
}

/// Runs `f` on a node, and turns a panic into an ERROR.
///
/// # Safety
/// The state must be one that `begin::<N>` has seen, and not be in use further up the stack.
unsafe fn with<N, T>(state: *mut CustomScanState, f: impl FnOnce(&mut N) -> T) -> T {
    // SAFETY: the caller's promise; only the executor is above this frame.
    unsafe { guard(|| f(&mut *(*state.cast::<NodeState>()).node.cast())) }
}

unsafe extern "C-unwind" fn create(plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    // SAFETY: the plan's methods are the first field of what `register` made.
    unsafe {
        guard(|| {
            let methods = &(*(*plan).methods.cast::<NodeMethods>()).exec;
            let mut base = CustomScanState { methods, ..Default::default() };
            base.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
            memory::allocate(NodeState { base, node: null_mut() }).cast()
        })
    }
}

unsafe extern "C-unwind" fn begin<N: CustomNode>(
    state: *mut CustomScanState,
    estate: *mut pg_sys::EState,
    flags: c_int,
) {
    // SAFETY: the state is one from `create`, which the executor has set up.
    unsafe {
        guard(|| {
            let node = N::begin(ScanState::new(state, flags));
            (*state.cast::<NodeState>()).node = memory::keep((*estate).es_query_cxt, node).cast();
        });
    }
}

unsafe extern "C-unwind" fn next<N: CustomNode>(
    state: *mut CustomScanState,
) -> *mut TupleTableSlot {
    // SAFETY: the executor calls this after `begin`.
    unsafe { with(state, N::next) }.map_or(null_mut(), |slot| slot.0)
}

unsafe extern "C-unwind" fn rescan<N: CustomNode>(state: *mut CustomScanState) {
    // SAFETY: the executor calls this after `begin`.
    unsafe { with(state, N::rescan) }
}

unsafe extern "C-unwind" fn end<N: CustomNode>(state: *mut CustomScanState) {
    // SAFETY: the executor calls this after `begin`.
    unsafe { with(state, N::end) }
}

unsafe extern "C-unwind" fn explain<N: CustomNode>(
    state: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    explain: *mut pg_sys::ExplainState,
) {
    // SAFETY: these are EXPLAIN's, after `begin`.
    unsafe { with(state, |node: &mut N| node.explain(&Explain::new(state, ancestors, explain))) }
}

unsafe extern "C-unwind" fn shared_size<N: CustomNode>(
    _state: *mut CustomScanState,
    _parallel: *mut ParallelContext,
) -> usize {
    const { assert!(align_of::<N::SharedState>() <= pg_sys::MAXIMUM_ALIGNOF as usize) };
    size_of::<N::SharedState>()
}

unsafe extern "C-unwind" fn share<N: CustomNode>(
    state: *mut CustomScanState,
    _parallel: *mut ParallelContext,
    space: *mut c_void,
) {
    // SAFETY: the space has the size that was asked for, and no worker is running.
    unsafe {
        with(state, |node: &mut N| {
            space.cast::<N::SharedState>().write(node.share());
            node.join(&*space.cast());
        });
    }
}

unsafe extern "C-unwind" fn join<N: CustomNode>(
    state: *mut CustomScanState,
    _toc: *mut pg_sys::shm_toc,
    space: *mut c_void,
) {
    // SAFETY: the leader has filled in the space, which outlives the worker's query.
    unsafe { with(state, |node: &mut N| node.join(&*space.cast())) }
}

unsafe extern "C-unwind" fn shut_down<N: CustomNode>(state: *mut CustomScanState) {
    // SAFETY: the executor calls this after `begin`.
    unsafe { with(state, N::shut_down) }
}
