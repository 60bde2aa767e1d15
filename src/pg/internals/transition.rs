//! Calling the support functions of PostgreSQL's own aggregates, outside an Agg node.

use pgrx::pg_sys::{self, Datum, FunctionCallInfoBaseData, NullableDatum, Oid};

use crate::pg::memory;

/// A call that is ready but for its arguments. It and the states that it makes last as long as the
/// memory context that is current when it is made.
#[derive(Clone, Copy)]
pub struct Transition(*mut Call);

#[repr(C)]
struct Call {
    info: FunctionCallInfoBaseData,
    arguments: [NullableDatum; 3],
}

impl Transition {
    /// The function may call `AggCheckCallContext`, which takes the memory context for its states from a
    /// `WindowAggState`, but must ask nothing more of its caller.
    pub fn new(function: Oid, arguments: usize) -> Self {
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

    /// The result for one or two arguments.
    pub fn call(self, first: Option<Datum>, second: Option<Datum>) -> Option<Datum> {
        let nullable = |value: Option<Datum>| NullableDatum {
            value: value.unwrap_or(Datum::null()),
            isnull: value.is_none(),
        };
        // SAFETY: the callers pass values of the function's types. The closure holds nothing that needs
        // dropping.
        unsafe {
            let function = (*(*self.0).info.flinfo).fn_addr.expect("it was looked up");
            (*self.0).arguments = [first, second, None].map(nullable);
            (*self.0).info.isnull = false;
            let result = pg_sys::ffi::pg_guard_ffi_boundary(move || function(self.0.cast()));
            (!(*self.0).info.isnull).then_some(result)
        }
    }

    /// The state after some rows, for a function that is never NULL.
    #[inline]
    pub fn advance(self, mut state: Datum, rows: &mut impl Iterator<Item = [Datum; 2]>) -> Datum {
        // SAFETY: the callers pass a state and values of the function's types. The closure holds nothing
        // that needs dropping.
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
