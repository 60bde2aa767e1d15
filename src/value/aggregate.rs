//! The aggregates `bsi_agg` and `bsi_add_agg`, which have the same type of transition state.

#![allow(unsafe_code)]

use bsi_core::value;
use pgrx::pg_sys::FunctionCallInfo;
use pgrx::{Internal, pg_extern, pg_sys};

use super::datum::{Raw, Varlena, allow_cancel};
use super::error::RaiseValueError;
use crate::pg::memory;

/// The sums of an aggregate. It wraps the core's accumulator, to raise its errors in PostgreSQL and
/// to tell no input, whose result is NULL, from an empty result.
#[derive(Default)]
pub struct AggregateSums {
    /// `None` until the first input.
    sums: Option<value::Accumulator>,
}

impl AggregateSums {
    #[inline]
    fn sums(&mut self) -> &mut value::Accumulator {
        self.sums.get_or_insert_with(|| {
            allow_cancel();
            value::Accumulator::default()
        })
    }

    /// Adds `values[i]` to the sum of `keys[i]`, for each `i`. It is fastest when the keys ascend.
    pub fn add_all(&mut self, keys: &[i64], values: &[i64]) {
        if !keys.is_empty() {
            self.sums().add_all(keys, values).or_raise();
        }
    }

    /// About how many bytes it holds.
    pub fn memory(&self) -> usize {
        self.sums.as_ref().map_or(0, value::Accumulator::memory)
    }

    /// The `bsi`, if there was any input.
    pub fn finish(&self) -> Option<pg_sys::Datum> {
        self.sums.as_ref().map(|sums| Raw::from(sums.finish()).0)
    }

    /// The `bytea` that `bsi_agg_deserialfn` reads, which is empty if there was no input.
    pub fn serialize(&self) -> pg_sys::Datum {
        Raw::varlena(&self.sums.as_ref().map_or(Vec::new(), |sums| sums.serialize().or_raise())).0
    }
}

/// The aggregates' `internal` state: an accumulator that is dropped with a memory context.
struct TransitionState {
    accumulator: AggregateSums,
    context: pg_sys::MemoryContext,
    /// How many bytes have been allocated in `context`, and left untouched, to stand for the
    /// accumulator's memory. Hash aggregation decides when to spill from the size of that context,
    /// and cannot see Rust's heap.
    declared: usize,
}

impl TransitionState {
    /// # Safety
    /// The context must be alive.
    unsafe fn create(context: pg_sys::MemoryContext, accumulator: AggregateSums) -> *mut Self {
        // SAFETY: the caller's promise. Dropping an accumulator does not call PostgreSQL.
        unsafe { memory::keep(context, Self { accumulator, context, declared: 0 }) }
    }

    /// Applies `change` to the state of a transition or combine function, after creating the state
    /// if it is NULL. `state` and `fcinfo` must be those that PostgreSQL passed to the function.
    fn update(
        state: Internal,
        fcinfo: FunctionCallInfo,
        change: impl FnOnce(&mut AggregateSums),
    ) -> Internal {
        let pointer = state.unwrap().map(|datum| datum.cast_mut_ptr()).unwrap_or_else(|| {
            let mut context = std::ptr::null_mut();
            // SAFETY: `fcinfo` is that of the current call.
            if unsafe { pg_sys::AggCheckCallContext(fcinfo, &mut context) } == 0 {
                pgrx::error!("aggregate function called in non-aggregate context");
            }
            // SAFETY: the aggregate's context is alive during its calls.
            unsafe { Self::create(context, AggregateSums::default()) }
        });
        // SAFETY: the aggregate passes back the state that was made above, while its context lives.
        let state: &mut Self = unsafe { &mut *pointer };
        change(&mut state.accumulator);

        // Let hash aggregation see how much the accumulator has grown.
        let memory = state.accumulator.memory();
        if memory > state.declared {
            let more = (memory - state.declared).max(state.declared / 2);
            // SAFETY: the context is live, and frees the allocation.
            unsafe { pg_sys::MemoryContextAllocHuge(state.context, more) };
            state.declared += more;
        }
        Some(pg_sys::Datum::from(pointer)).into()
    }

    fn accumulator(state: &Internal) -> Option<&AggregateSums> {
        // SAFETY: every state of these aggregates is a `TransitionState`.
        unsafe { state.get::<Self>() }.map(|state| &state.accumulator)
    }
}

#[pg_extern(sql = false)]
fn bsi_agg_transfn(
    state: Internal,
    key: Option<i64>,
    value: Option<i64>,
    fcinfo: FunctionCallInfo,
) -> Internal {
    let Some((key, value)) = key.zip(value) else { return state };
    TransitionState::update(state, fcinfo, |accumulator| {
        accumulator.sums().add(key, value).or_raise()
    })
}

#[pg_extern(sql = false)]
fn bsi_agg_count_transfn(state: Internal, key: Option<i64>, fcinfo: FunctionCallInfo) -> Internal {
    bsi_agg_transfn(state, key, Some(1), fcinfo)
}

#[pg_extern(sql = false)]
fn bsi_add_agg_transfn(state: Internal, b: Option<Varlena>, fcinfo: FunctionCallInfo) -> Internal {
    let Some(b) = b else { return state };
    TransitionState::update(state, fcinfo, |accumulator| {
        accumulator.sums().add_value(b.value()).or_raise()
    })
}

#[pg_extern(sql = false)]
fn bsi_agg_combinefn(state: Internal, other: Internal, fcinfo: FunctionCallInfo) -> Internal {
    let Some(AggregateSums { sums: Some(other) }) = TransitionState::accumulator(&other) else {
        return state;
    };
    TransitionState::update(state, fcinfo, |accumulator| {
        accumulator.sums().absorb(other).or_raise()
    })
}

#[pg_extern(sql = false)]
fn bsi_agg_serialfn(state: Internal) -> Option<Raw> {
    TransitionState::accumulator(&state).map(|accumulator| Raw(accumulator.serialize()))
}

#[pg_extern(sql = false)]
fn bsi_agg_deserialfn(serialized: Varlena) -> Internal {
    let bytes = serialized.bytes();
    let sums = (!bytes.is_empty()).then(|| value::Accumulator::deserialize(bytes).or_raise());
    // SAFETY: the current memory context is alive.
    let state =
        unsafe { TransitionState::create(pg_sys::CurrentMemoryContext, AggregateSums { sums }) };
    Some(pg_sys::Datum::from(state)).into()
}

#[pg_extern(sql = false)]
fn bsi_agg_finalfn(state: Internal) -> Option<Raw> {
    TransitionState::accumulator(&state)?.finish().map(Raw)
}
