//! The transition states of PostgreSQL's own `sum`, `avg` and variances, made from totals.
//!
//! Mirrors `numeric_serialize`, `numeric_avg_serialize`, `numeric_poly_serialize`,
//! `int8_avg_serialize`, `numericvar_serialize` and `Int8TransTypeData` in utils/adt/numeric.c, and
//! the initial values of the aggregates of floats in catalog/pg_aggregate.dat.
//! Tested by `internals::partial_aggregates_have_the_states_of_the_server`.

use pgrx::pg_sys::{self, Datum};

use super::numeric::{NumericBuffer, NumericParts};
use super::transition::Transition;
use crate::pg::types::datum;

/// The initial state of an aggregate of floats whose state is an array of `length` doubles.
pub fn float_state(length: usize) -> Datum {
    // SAFETY: a datum of zero bits is the double 0.
    unsafe { datum::array(pg_sys::FLOAT8OID, vec![Some(0.into()); length]) }
}

/// How many values there are, their sum, and perhaps the sum of their squares. Each sum is a number
/// of units and the display scale that those are units of.
pub struct Sums {
    pub count: u64,
    pub sum: (i128, i16),
    pub squares: Option<(i128, i16)>,
}

impl Sums {
    /// The state of `avg(smallint)` and `avg(integer)`: an array of the count and the sum.
    pub fn integer_average_state(&self) -> Datum {
        let both = [self.count as i64, self.sum.0 as i64].map(|number| Some(number.into()));
        // SAFETY: both elements are bigints.
        unsafe { datum::array(pg_sys::INT8OID, both) }
    }

    /// A serialized `NumericAggState` if `is_numeric`, and otherwise a serialized
    /// `PolyNumAggState`.
    pub fn serialized(&self, is_numeric: bool) -> Datum {
        let mut bytes = self.count.to_be_bytes().to_vec();
        for (units, scale) in [self.sum].into_iter().chain(self.squares) {
            let mut buffer = NumericBuffer::default();
            let parts = NumericParts::read(buffer.contents(units, scale));
            let NumericParts::Finite { negative, weight, digits, .. } = parts else {
                unreachable!("an integer is finite")
            };
            let sign = i32::from(negative) << 14;
            let header = [digits.len() as i32, weight.into(), sign, scale.into()];
            bytes.extend(header.into_iter().flat_map(i32::to_be_bytes));
            bytes.extend(digits.iter().flat_map(|digit| u16::from_ne_bytes(*digit).to_be_bytes()));
        }
        if is_numeric {
            // The greatest scale, how many values have it, and the counts of NaN and the
            // infinities.
            bytes.extend(i32::from(self.sum.1).to_be_bytes());
            bytes.extend([self.count, 0, 0, 0].into_iter().flat_map(u64::to_be_bytes));
        }
        datum::varlena(&bytes)
    }

    /// Makes a `NumericAggState` of these sums and `others`, and returns what `function` makes of
    /// it.
    ///
    /// # Safety
    /// `function` must be a final or serialization function for that state. `others` must be a live
    /// `NumericAggState`, which has squares if these sums do.
    pub unsafe fn finish(&self, others: Option<Datum>, function: u32) -> Option<Datum> {
        let [deserialize, combine] = match self.squares {
            Some(_) => [pg_sys::F_NUMERIC_DESERIALIZE, pg_sys::F_NUMERIC_COMBINE],
            None => [pg_sys::F_NUMERIC_AVG_DESERIALIZE, pg_sys::F_NUMERIC_AVG_COMBINE],
        };
        // SAFETY: the caller's promise. Each call takes the state that the one before has made.
        unsafe {
            let call = |function: u32, a, b| Transition::new(function.into(), 2).call(a, b);
            let own = call(deserialize, Some(self.serialized(true)), Some(Datum::null()));
            call(function, others.map_or(own, |_| call(combine, own, others)), None)
        }
    }
}
