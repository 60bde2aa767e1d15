//! Sums, means and variances, to the digit as PostgreSQL's aggregates give them.
//!
//! The index adds up what fits 64 bits. The other values go to PostgreSQL's own transition state, which has
//! no limit on its range. Its own functions then combine the two, and compute all but a plain sum or mean.

use bsi_core::eval::group::{DeferredRow, Measure, MeasureKind, Summary};
use bsi_core::slices::Order;
use hashbrown::HashMap;
use pgrx::pg_sys::{self, Datum};

use crate::executor::heap::TableHeap;
use crate::pg::internals::transition::Transition;
use crate::pg::types::datum;
use crate::pg::types::numeric::{self, Numeric};
use crate::pg::types::values::DatumArena;
use crate::query::spec::{Statistic, Summed};

/// For each group and measure, the values that are not finite or too great for the index.
#[derive(Default)]
pub struct Remainders {
    all: HashMap<(usize, usize), Remainder>,
    bytes: usize,
    /// The transition functions without and with squares, once they have been needed.
    accumulate: [Option<Transition>; 2],
}

pub struct Remainder {
    /// A `NumericAggState`, if a sum is wanted.
    state: Option<Datum>,
    min: Numeric,
    max: Numeric,
}

impl Remainders {
    /// The transition states go in `arena`.
    pub fn add(
        &mut self,
        row: &DeferredRow,
        measure: &Measure,
        heap: &mut TableHeap,
        arena: DatumArena,
    ) {
        let MeasureKind::Summary(score, wanted) = &measure.kind else {
            unreachable!("it leaves no doubt")
        };
        // How many places such a value shows is known from the value itself.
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
                let function = if wanted.squares {
                    pg_sys::F_NUMERIC_ACCUM
                } else {
                    pg_sys::F_NUMERIC_AVG_ACCUM
                };
                let accumulate =
                    self.accumulate[usize::from(wanted.squares)].get_or_insert_with(|| {
                        arena.allocating(|| Transition::new(function.into(), 2))
                    });
                old.state = accumulate.call(old.state, Some(value.datum()));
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

    /// Its first value in an order, unless `rival` comes before that.
    pub fn first(&self, order: Order, rival: Option<Numeric>) -> Option<&Numeric> {
        match order {
            Order::Ascending => {
                Some(&self.min).filter(|min| rival.is_none_or(|rival| min.is_less(&rival)))
            }
            Order::Descending => {
                Some(&self.max).filter(|max| rival.is_none_or(|rival| rival.is_less(max)))
            }
        }
    }
}

/// The values of one measure in one group.
pub struct GroupTotal<'a> {
    /// In units of 10^-`scale`, of values that show at most `shown` places.
    pub summary: Summary,
    pub scale: i16,
    pub shown: i16,
    pub remainder: Option<&'a Remainder>,
}

impl GroupTotal<'_> {
    /// The summary's sum of the values, or with a `power` of two of their squares, in units of the last
    /// place that PostgreSQL would show, and that scale.
    fn shown_units(&self, units: i128, power: i16) -> (i128, i16) {
        let shown = if self.summary.count > 0 { self.shown } else { 0 };
        let zeros = ((self.scale - shown) * power) as u32;
        (10_i128.checked_pow(zeros).map_or(0, |divisor| units / divisor), shown * power)
    }

    pub fn result(&self, statistic: Statistic, summed: Summed) -> Option<Datum> {
        if self.summary.count == 0 && self.remainder.is_none() {
            return None;
        }
        let (sum, scale) = self.shown_units(self.summary.sum, 1);
        let finish = match (statistic, self.remainder) {
            (Statistic::Sum, _) if summed == Summed::Narrow => return Some((sum as i64).into()),
            (Statistic::Sum, None) => return Some(numeric::scaled(sum, scale)),
            (Statistic::Mean, None) => return Some(numeric::mean(sum, scale, self.summary.count)),
            (Statistic::Sum, _) => pg_sys::F_NUMERIC_SUM,
            (Statistic::Mean, _) => pg_sys::F_NUMERIC_AVG,
            (Statistic::Variance { is_sample, is_root }, _) => match (is_sample, is_root) {
                (true, true) => pg_sys::F_NUMERIC_STDDEV_SAMP,
                (true, false) => pg_sys::F_NUMERIC_VAR_SAMP,
                (false, true) => pg_sys::F_NUMERIC_STDDEV_POP,
                (false, false) => pg_sys::F_NUMERIC_VAR_POP,
            },
        };
        Transition::new(finish.into(), 1).call(self.combined(statistic), None)
    }

    /// The transition state, as its serialization function writes it if it has one.
    pub fn state(&self, statistic: Statistic, summed: Summed) -> Option<Datum> {
        let has_squares = statistic.needs_squares();
        match (statistic, summed) {
            (Statistic::Sum, Summed::Narrow) => self.result(statistic, summed),
            (Statistic::Mean, Summed::Narrow) => {
                let both = [self.summary.count as i64, self.summary.sum as i64];
                Some(datum::array(pg_sys::INT8OID, both.map(|number| Some(number.into()))))
            }
            _ if self.remainder.is_some() => {
                let serialize = if has_squares {
                    pg_sys::F_NUMERIC_SERIALIZE
                } else {
                    pg_sys::F_NUMERIC_AVG_SERIALIZE
                };
                Transition::new(serialize.into(), 1).call(self.combined(statistic), None)
            }
            _ => {
                let is_numeric =
                    summed == Summed::Numeric || summed == Summed::Bigint && has_squares;
                (self.summary.count > 0).then(|| self.serialized(has_squares, is_numeric))
            }
        }
    }

    /// A `NumericAggState` of the summary and the remainder together.
    fn combined(&self, statistic: Statistic) -> Option<Datum> {
        let [deserialize, combine] = match statistic.needs_squares() {
            true => [pg_sys::F_NUMERIC_DESERIALIZE, pg_sys::F_NUMERIC_COMBINE],
            false => [pg_sys::F_NUMERIC_AVG_DESERIALIZE, pg_sys::F_NUMERIC_AVG_COMBINE],
        };
        let bytes = self.serialized(statistic.needs_squares(), true);
        let own = Transition::new(deserialize.into(), 2).call(Some(bytes), Some(Datum::null()));
        self.remainder.map_or(own, |rest| Transition::new(combine.into(), 2).call(own, rest.state))
    }

    /// The summary as a serialized `NumericAggState` if `is_numeric`, and otherwise `PolyNumAggState`.
    fn serialized(&self, has_squares: bool, is_numeric: bool) -> Datum {
        let mut bytes = self.summary.count.to_be_bytes().to_vec();
        let (sum, scale) = self.shown_units(self.summary.sum, 1);
        Numeric::scaled(sum, scale).serialize(&mut bytes);
        if has_squares {
            let (squares, scale) = self.shown_units(self.summary.squares, 2);
            Numeric::scaled(squares, scale).serialize(&mut bytes);
        }
        if is_numeric {
            // The greatest scale, how many values have it, and the counts of NaN and the two infinities.
            bytes.extend(i32::from(scale).to_be_bytes());
            bytes.extend([self.summary.count, 0, 0, 0].into_iter().flat_map(u64::to_be_bytes));
        }
        datum::varlena(&bytes)
    }
}
