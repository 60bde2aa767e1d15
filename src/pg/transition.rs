//! Calling the transition function of a built-in aggregate of floats.

use pgrx::pg_sys::{self, Datum, FunctionCallInfoBaseData, NullableDatum, Oid};

use super::memory;

/// A call that is ready but for its arguments. It lasts as long as the current memory context.
#[derive(Clone, Copy)]
pub struct Transition(*mut Call);

#[repr(C)]
struct Call {
    info: FunctionCallInfoBaseData,
    arguments: [NullableDatum; 3],
}

impl Transition {
    /// The function takes a state and so many values, and is never NULL. It may ask whether it is called
    /// by an aggregate, so as to change its state in place, but nothing more of that.
    pub fn new(function: Oid, values: usize) -> Self {
        // SAFETY: zeros are a valid call, and an unknown function raises an error.
        unsafe {
            let call = pg_sys::palloc0(size_of::<Call>()).cast::<Call>();
            let caller = pg_sys::palloc0(size_of::<pg_sys::AggState>()).cast::<pg_sys::Node>();
            (*caller).type_ = pg_sys::NodeTag::T_AggState;
            let info = &mut (*call).info;
            (info.flinfo, info.context, info.nargs) =
                (memory::allocate(Default::default()), caller, 1 + values as i16);
            pg_sys::fmgr_info(function, info.flinfo);
            Self(call)
        }
    }

    /// The state after some rows.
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
