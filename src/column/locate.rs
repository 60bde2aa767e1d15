//! Where a comparand falls among the numbers of a column, whose type may be another.

use std::cmp::Ordering;

use super::{code, decimal};
use crate::pg::types::datum::{Atom, Scalar};
use crate::pg::types::time;

const DAY: i64 = 86_400_000_000;

/// Where a comparand falls. The numbers up to `below` stand for lesser values, and those from
/// `above` on for greater ones.
#[derive(Debug, Clone, Copy)]
pub struct Location {
    pub below: i128,
    pub above: i128,
    /// Whether the numbers in between, if any, stand for equal values. If not, their rows need a
    /// recheck.
    pub exact: bool,
}

impl Location {
    fn at(number: i64) -> Self {
        Self { below: i128::from(number) - 1, above: i128::from(number) + 1, exact: true }
    }

    fn just_after(number: i64) -> Self {
        Self { below: number.into(), above: i128::from(number) + 1, exact: true }
    }

    /// A location beyond every finite timestamp, and short of infinity.
    fn out_of_range(side: Ordering) -> Self {
        Self::just_after(if side.is_gt() { i64::MAX - 1 } else { i64::MIN })
    }

    pub fn of(column: Scalar, scale: Option<i16>, comparand: Atom) -> Self {
        match (column, comparand) {
            (Scalar::Numeric, _) => {
                let number = code::number(comparand, scale);
                Self { exact: decimal::is_exact(number), ..Self::at(number) }
            }
            (Scalar::Date, Atom::Timestamp(time) | Atom::TimestampTz(time))
                if is_infinite(time) =>
            {
                Self::at(if time < 0 { i32::MIN } else { i32::MAX }.into())
            }
            (Scalar::Date, Atom::Timestamp(time)) => match time.rem_euclid(DAY) {
                0 => Self::at(time.div_euclid(DAY)),
                _ => Self::just_after(time.div_euclid(DAY)),
            },
            (Scalar::Date, Atom::TimestampTz(instant)) => Self::among_dates(instant),
            (Scalar::Timestamp, Atom::Date(date)) => match (date, DAY.checked_mul(date.into())) {
                (i32::MIN, _) => Self::at(i64::MIN),
                (i32::MAX, _) => Self::at(i64::MAX),
                (_, midnight) => midnight.map_or(Self::out_of_range(date.cmp(&0)), Self::at),
            },
            (Scalar::Timestamp, Atom::TimestampTz(instant)) if !is_infinite(instant) => {
                Self::among_local_times(instant)
            }
            (Scalar::TimestampTz, Atom::Date(date)) => {
                time::instant_of_date(date).map_or_else(Self::out_of_range, Self::at)
            }
            (Scalar::TimestampTz, Atom::Timestamp(local)) => {
                time::instant_of_timestamp(local).map_or_else(Self::out_of_range, Self::at)
            }
            _ => Self::at(code::number(comparand, None)),
        }
    }

    /// Locates an instant among dates, by comparing it with each of the few dates that a time zone
    /// can put on either side.
    fn among_dates(instant: i64) -> Self {
        let near = (instant.div_euclid(DAY) - MAX_OFFSET_DAYS) as i32;
        let dates = || near..=near + 2 * MAX_OFFSET_DAYS as i32;
        let count = |side: fn(Ordering) -> bool| {
            dates().filter(|&date| side(time::compare_date(date, instant))).count() as i128
        };
        let first = i128::from(near);
        let below = first - 1 + count(Ordering::is_lt);
        Self { below, above: first + count(Ordering::is_le), exact: true }
    }

    /// Locates an instant among local times. Those do not keep their order across a change of the
    /// zone's offset, so the rows near a change need a recheck.
    fn among_local_times(instant: i64) -> Self {
        let offset = |days: i64| {
            let local = instant.saturating_add(days * DAY);
            time::TIMESTAMPS
                .contains(&local)
                .then(|| Some(local - time::instant_of_timestamp(local).ok()?))?
        };
        let to_recheck = |low: i64, high: i64| {
            let near = |offset: i64| i128::from(instant) + i128::from(offset);
            Self { below: near(low) - 1, above: near(high) + 1, exact: low == high }
        };
        let Some(offset_here) = offset(0) else {
            return to_recheck(-MAX_OFFSET_DAYS * DAY, MAX_OFFSET_DAYS * DAY);
        };
        let offsets = (-1..=1).map(|days| offset(days + offset_here / DAY));
        match offsets.collect::<Option<Vec<_>>>().as_deref() {
            Some(&[a, b, c]) => to_recheck(a.min(b).min(c), a.max(b).max(c)),
            _ => to_recheck(-MAX_OFFSET_DAYS * DAY, MAX_OFFSET_DAYS * DAY),
        }
    }
}

/// PostgreSQL accepts zones up to a week from UTC.
const MAX_OFFSET_DAYS: i64 = 8;

fn is_infinite(time: i64) -> bool {
    time == i64::MIN || time == i64::MAX
}
