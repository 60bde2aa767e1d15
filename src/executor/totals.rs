//! Sums, means and variances, to the digit as PostgreSQL's aggregates give them.

use bsi_core::eval::group::{Measure, MeasureKind, Summary, Unsettled};
use bsi_core::slices::Order;
use hashbrown::HashMap;
use pgrx::pg_sys::{self, Datum};

use super::heap::TableHeap;
use crate::pg::datum;
use crate::pg::numeric::{self, Decimal, Numeric};
use crate::query::recipe::{Statistic, Summed};

/// The most decimal places of a square root.
const MAX_ROOT_SCALE: i16 = 1000;

/// For each group and measure, the values that are not finite or too great for the index.
#[derive(Default)]
pub struct Remainders {
    all: HashMap<(usize, usize), Remainder>,
    bytes: usize,
}

pub struct Remainder {
    count: u64,
    sum: Numeric,
    squares: Numeric,
    min: Numeric,
    max: Numeric,
}

impl Remainders {
    pub fn add(&mut self, row: &Unsettled, measure: &Measure, heap: &mut TableHeap) {
        let MeasureKind::Summary(score, wanted) = &measure.kind else {
            unreachable!("it leaves no doubt")
        };
        // How many places such a value shows is known from the value itself.
        if measure.among.is_some() {
            return;
        }
        heap.with_value_at(score.source, row.tid, |value| {
            let value = Numeric::exact(value);
            let old = self.all.entry((row.group, row.measure)).or_insert_with(|| {
                let zero = || Numeric::scaled(0, 0);
                Remainder {
                    count: 0,
                    sum: zero(),
                    squares: zero(),
                    min: value.clone(),
                    max: value.clone(),
                }
            });
            self.bytes -= if old.count > 0 { old.bytes() } else { 0 };
            old.count += 1;
            if wanted.sum {
                old.sum = old.sum.add(&value);
            }
            if wanted.squares {
                old.squares = old.squares.add(&value.multiply(&value));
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
        [&self.sum, &self.squares, &self.min, &self.max].map(Numeric::bytes).iter().sum()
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
pub struct Total<'a> {
    /// In units of 10^-`scale`, of values that show at most `shown` places.
    pub summary: Summary,
    pub scale: i16,
    pub shown: i16,
    pub remainder: Option<&'a Remainder>,
}

impl Total<'_> {
    fn count(&self) -> u64 {
        self.summary.count + self.remainder.map_or(0, |remainder| remainder.count)
    }

    /// The sum of the values or of their squares, from that in the summary and that in the remainder.
    fn exact(&self, units: i128, power: i16, rest: Option<&Numeric>) -> Numeric {
        let mut own = Numeric::scaled(units, self.scale);
        if power == 2 {
            own = own.multiply(&Numeric::scaled(1, self.scale));
        }
        let shown = if self.summary.count > 0 { self.shown } else { 0 };
        if shown != self.scale {
            own = own.round(shown * power);
        }
        rest.map(|rest| own.add(rest)).unwrap_or(own)
    }

    fn sum(&self) -> Numeric {
        self.exact(self.summary.sum, 1, self.remainder.map(|remainder| &remainder.sum))
    }

    fn squares(&self) -> Numeric {
        self.exact(self.summary.squares, 2, self.remainder.map(|remainder| &remainder.squares))
    }

    pub fn result(&self, statistic: Statistic, summed: Summed) -> Option<Datum> {
        let count = Some(self.count()).filter(|&count| count > 0)?;
        Some(match statistic {
            Statistic::Sum if summed == Summed::Narrow => (self.summary.sum as i64).into(),
            Statistic::Sum if self.remainder.is_none() && self.shown == self.scale => {
                numeric::scaled(self.summary.sum, self.scale)
            }
            Statistic::Sum => self.sum().datum(),
            Statistic::Mean => self.sum().divide(&whole(count)).datum(),
            Statistic::Spread { is_sample, is_root } => {
                let divisor = Some(count - u64::from(is_sample)).filter(|&divisor| divisor > 0)?;
                self.spread(&whole(count), &whole(divisor), is_root).datum()
            }
        })
    }

    /// In the steps of `numeric_stddev_internal`, on which the scale of the result depends.
    fn spread(&self, count: &Numeric, divisor: &Numeric, is_root: bool) -> Numeric {
        let sum = self.sum();
        let scatter = count.multiply(&self.squares()).subtract(&sum.multiply(&sum));
        if let Decimal::Finite { digits: [], .. } = scatter.read() {
            return whole(0);
        }
        let variance = scatter.divide(&count.multiply(divisor));
        match variance.scale().filter(|_| is_root) {
            // With twice the places and as many more as it has digits, rounding again is harmless.
            Some(scale) => variance.round((2 * scale + 60).min(MAX_ROOT_SCALE)).sqrt().round(scale),
            None => variance,
        }
    }

    /// The transition state, as its serialization function writes it if it has one.
    pub fn state(&self, statistic: Statistic, summed: Summed) -> Option<Datum> {
        match (statistic, summed) {
            (Statistic::Sum, Summed::Narrow) => return self.result(statistic, summed),
            (Statistic::Mean, Summed::Narrow) => {
                let both = [self.summary.count as i64, self.summary.sum as i64];
                return Some(datum::array(pg_sys::INT8OID, both.map(|number| Some(number.into()))));
            }
            _ => {}
        }
        let (count, sum) = (Some(self.count()).filter(|&count| count > 0)?, self.sum());
        let is_spread = matches!(statistic, Statistic::Spread { .. });
        // PostgreSQL counts NaNs and the two infinities apart. One stands for all, and the total is kept.
        let others = match sum.read() {
            Decimal::Finite { .. } => [0, 0, 0],
            Decimal::NaN => [1, 0, 0],
            Decimal::Infinite { negative } => [0, u64::from(!negative), u64::from(negative)],
        };
        let count = count - others.iter().sum::<u64>();
        let mut bytes = count.to_be_bytes().to_vec();
        sum.serialize(&mut bytes);
        if is_spread {
            self.squares().serialize(&mut bytes);
        }
        if summed == Summed::Numeric || summed == Summed::Bigint && is_spread {
            // The greatest scale and how many have it, and then those others.
            bytes.extend(i32::from(sum.scale().unwrap_or(0)).to_be_bytes());
            bytes.extend([count].into_iter().chain(others).flat_map(u64::to_be_bytes));
        }
        Some(datum::varlena(&bytes))
    }
}

fn whole(number: u64) -> Numeric {
    Numeric::scaled(number.into(), 0)
}
