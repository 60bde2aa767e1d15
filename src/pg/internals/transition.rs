//! Calling the support functions of PostgreSQL's own aggregates, outside an Agg node.
//!
//! Relies on what `AggCheckCallContext` in executor/nodeAgg.c reads of its caller: the tag and
//! `curaggcontext` of a `WindowAggState`, which is otherwise all zeros here.
//! Tested by `internals::partial_aggregates_have_the_states_of_the_server` and
//! `numerics::only_the_result_of_a_total_need_fit_in_a_numeric`.

use pgrx::pg_sys::{self, Datum, FunctionCallInfoBaseData, NullableDatum, Oid};

use crate::pg::memory;

/// A handle to a prepared call. It and the states that it makes last as long as the memory context
/// in which it was prepared.
#[derive(Clone, Copy)]
pub struct Transition(*mut Call);

#[repr(C)]
struct Call {
    info: FunctionCallInfoBaseData,
    arguments: [NullableDatum; 3],
}

impl Transition {
    /// Prepares to call a function with one to three arguments.
    ///
    /// # Safety
    /// The current memory context must outlive the result. The function may call
    /// `AggCheckCallContext`, which finds that context in a `WindowAggState`, but must ask nothing
    /// more of its caller.
    pub unsafe fn new(function: Oid, arguments: usize) -> Self {
        // SAFETY: zeros are a valid call, and an unknown function raises an error.
        unsafe {
            let call = pg_sys::palloc0(size_of::<Call>()).cast::<Call>();
            let mut caller = pg_sys::WindowAggState::default();
            caller.ss.ps.type_ = pg_sys::NodeTag::T_WindowAggState;
            caller.curaggcontext = pg_sys::CurrentMemoryContext;
            let info = &mut (*call).info;
            info.flinfo = memory::allocate(Default::default());
            info.context = memory::allocate(caller).cast();
            info.nargs = arguments as i16;
            pg_sys::fmgr_info(function, info.flinfo);
            Self(call)
        }
    }

    /// Calls the function with one or two arguments.
    ///
    /// # Safety
    /// They must be live values of the function's types, and not NULL if the function is strict.
    pub unsafe fn call(self, first: Option<Datum>, second: Option<Datum>) -> Option<Datum> {
        let nullable = |value: Option<Datum>| NullableDatum {
            value: value.unwrap_or(Datum::null()),
            isnull: value.is_none(),
        };
        // SAFETY: the caller's promise. The closure holds nothing that needs dropping.
        unsafe {
            let function = (*(*self.0).info.flinfo).fn_addr.expect("it was looked up");
            (*self.0).arguments = [first, second, None].map(nullable);
            (*self.0).info.isnull = false;
            let result = pg_sys::ffi::pg_guard_ffi_boundary(move || function(self.0.cast()));
            (!(*self.0).info.isnull).then_some(result)
        }
    }

    /// The state after the function has taken in each of `rows`.
    ///
    /// # Safety
    /// The state and the rows must be of the function's types, and the function never return NULL.
    /// An error skips the frames of `rows`, so those must hold nothing that needs dropping.
    #[inline]
    pub unsafe fn advance(self, mut state: Datum, rows: impl Iterator<Item = [Datum; 2]>) -> Datum {
        // SAFETY: the caller's promise.
        unsafe {
            let function = (*(*self.0).info.flinfo).fn_addr.expect("it was looked up");
            pg_sys::ffi::pg_guard_ffi_boundary(move || {
                for [first, second] in rows {
                    (*self.0).arguments =
                        [state, first, second].map(|value| NullableDatum { value, isnull: false });
                    state = function(self.0.cast());
                }
                state
            })
        }
    }
}
