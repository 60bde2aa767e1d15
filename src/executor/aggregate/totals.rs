//! Sums, means and variances, to the digit as PostgreSQL's aggregates give them.
//!
//! The index adds up the values that fit 64 bits, as scaled integers. Any other value is a
//! *remainder*: it goes to PostgreSQL's own transition state, which has no limit on its range.
//! PostgreSQL's functions then combine the two, and compute every result but a plain sum or mean.

#![allow(unsafe_code)]

use bsi_core::eval::group::{DeferredRow, Measure, MeasureKind, Summary};
use bsi_core::slices::Order;
use hashbrown::HashMap;
use pgrx::pg_sys::{self, Datum};

use crate::executor::heap::TableHeap;
use crate::pg::internals::aggregate_state::Sums;
use crate::pg::internals::transition::Transition;
use crate::pg::types::numeric::{self, Numeric};
use crate::pg::types::values::DatumArena;
use crate::query::spec::{Statistic, Summed};

/// For each group and measure, the values that are not finite or are too great for the index.
#[derive(Default)]
pub struct Remainders {
    all: HashMap<(usize, usize), Remainder>,
    bytes: usize,
    /// The transition functions without and with squares, once they have been needed.
    accumulate: [Option<Transition>; 2],
}

/// The values of one measure in one group that the index could not add.
pub struct Remainder {
    /// Their `NumericAggState`, if a sum is wanted. It has squares if those are wanted.
    state: Option<Datum>,
    min: Numeric,
    max: Numeric,
}

impl Remainders {
    /// Fetches a row's value from the heap and adds it. The transition states are kept in `arena`.
    pub fn add(
        &mut self,
        row: &DeferredRow,
        measure: &Measure,
        heap: &mut TableHeap,
        arena: DatumArena,
    ) {
        let MeasureKind::Summary(score, wanted) = &measure.kind else {
            unreachable!("only a summary defers its rechecks")
        };
        // A measure of display scales needs no remainder: each numeric carries its own scale.
        if measure.among.is_some() {
            return;
        }
        heap.with_value_at(score.recheck, row.tid, |value| {
            let value = Numeric::exact(value);
            let old = self.all.entry((row.group, row.measure)).or_insert_with(|| {
                self.bytes += 2 * value.bytes();
                Remainder { state: None, min: value.clone(), max: value.clone() }
            });
            self.bytes -= old.bytes();
            if wanted.sum {
                let at = usize::from(wanted.squares);
                let function = [pg_sys::F_NUMERIC_AVG_ACCUM, pg_sys::F_NUMERIC_ACCUM][at];
                // SAFETY: the function takes its own state, or NULL, and a numeric. The arena is
                // cleared only when no batch of groups is left.
                old.state = unsafe {
                    let new = || arena.allocating(|| Transition::new(function.into(), 2));
                    self.accumulate[at].get_or_insert_with(new).call(old.state, Some(value.datum()))
                };
            }
            if wanted.min && value.is_less(&old.min) {
                old.min = value.clone();
            }
            if wanted.max && old.max.is_less(&value) {
                old.max = value;
            }
            self.bytes += old.bytes();
        });
    }

    pub fn get(&self, group: usize, measure: usize) -> Option<&Remainder> {
        self.all.get(&(group, measure))
    }

    pub fn memory(&self) -> usize {
        self.all.allocation_size() + self.bytes
    }
}

impl Remainder {
    fn bytes(&self) -> usize {
        self.min.bytes() + self.max.bytes()
    }

    /// The least or the greatest of these values, unless the index has a `rival` that goes as far.
    pub fn extreme(&self, order: Order, rival: Option<Numeric>) -> Option<&Numeric> {
        match order {
            Order::Ascending => rival.is_none_or(|it| self.min.is_less(&it)).then_some(&self.min),
            Order::Descending => rival.is_none_or(|it| it.is_less(&self.max)).then_some(&self.max),
        }
    }
}

/// The sums that a statistic needs, with the display scale that PostgreSQL would give them. The
/// summary is in units of 10^-`stored`, and none of its values shows more than `shown` decimal
/// places.
pub fn sums(summary: Summary, stored: i16, shown: i16, statistic: Statistic) -> Sums {
    let shown = if summary.count > 0 { shown } else { 0 };
    let rescale = |units: i128, power: i16| {
        let zeros = ((stored - shown) * power) as u32;
        (10_i128.checked_pow(zeros).map_or(0, |divisor| units / divisor), shown * power)
    };
    let squares = statistic.needs_squares().then(|| rescale(summary.squares, 2));
    Sums { count: summary.count, sum: rescale(summary.sum, 1), squares }
}

/// The result of an aggregate over one group. If `is_partial`, it is the transition state instead,
/// as the aggregate's serialization function would write it.
pub fn finish(
    sums: Sums,
    remainder: Option<&Remainder>,
    (statistic, summed): (Statistic, Summed),
    is_partial: bool,
) -> Option<Datum> {
    let Sums { count, sum: (sum, scale), squares } = sums;
    let is_narrow = summed == Summed::Narrow;
    let function = match (statistic, remainder) {
        // The states and results that need no arithmetic on numerics.
        (Statistic::Mean, _) if is_narrow && is_partial => {
            return Some(sums.integer_average_state());
        }
        (_, None) if count == 0 => return None,
        (Statistic::Sum, _) if is_narrow => return Some((sum as i64).into()),
        (_, None) if is_partial => {
            let is_numeric = summed == Summed::Numeric || !is_narrow && squares.is_some();
            return Some(sums.serialized(is_numeric));
        }
        (Statistic::Sum, None) => return Some(numeric::scaled(sum, scale)),
        (Statistic::Mean, None) => return Some(numeric::mean(sum, scale, count)),
        // The rest are computed by one of PostgreSQL's functions.
        _ if is_partial && squares.is_some() => pg_sys::F_NUMERIC_SERIALIZE,
        _ if is_partial => pg_sys::F_NUMERIC_AVG_SERIALIZE,
        (Statistic::Sum, _) => pg_sys::F_NUMERIC_SUM,
        (Statistic::Mean, _) => pg_sys::F_NUMERIC_AVG,
        (Statistic::Variance { is_sample, is_root }, _) => match (is_sample, is_root) {
            (true, true) => pg_sys::F_NUMERIC_STDDEV_SAMP,
            (true, false) => pg_sys::F_NUMERIC_VAR_SAMP,
            (false, true) => pg_sys::F_NUMERIC_STDDEV_POP,
            (false, false) => pg_sys::F_NUMERIC_VAR_POP,
        },
    };
    // SAFETY: each function takes a `NumericAggState`. The remainder's lives as long as its batch,
    // and has squares if any statistic of its measure needs them.
    unsafe { sums.finish(remainder.and_then(|remainder| remainder.state), function) }
}
