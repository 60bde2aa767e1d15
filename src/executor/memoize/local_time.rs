//! The instants that are in one minute, hour or day of local time.
//!
//! Local time jumps at a change of the clock, backwards too. But between two changes it is the
//! instant plus an offset, and no change is undone within a day. So a range whose ends have the
//! same offset has it throughout.

use crate::pg::types::time::TIMESTAMPS;

/// Nearer than this to an end of time, a conversion might fail.
const MARGIN: i64 = 30 * 86_400_000_000;

/// The range of times around `time` that have the same offsets from UTC, and a local time in the
/// same `unit`. `convert(n, time)` gives the result of the n-th of the `conversions`, the last of
/// which is the local time.
pub fn local_bucket(
    time: i64,
    unit: i64,
    conversions: usize,
    convert: impl Fn(usize, i64) -> Option<i64>,
) -> (i64, i64) {
    let offsets = |time: i64| -> Option<Vec<i64>> {
        (0..conversions).map(|at| convert(at, time)?.checked_sub(time)).collect()
    };
    let is_inside = (TIMESTAMPS.start + MARGIN..TIMESTAMPS.end - MARGIN).contains(&time);
    let Some(own) = is_inside.then(|| offsets(time)).flatten() else { return (time, time) };
    let is_alike = |other| offsets(other).as_ref() == Some(&own);
    // Search by halves for the farthest time, towards `beyond`, that has the same offsets.
    let reach = |mut beyond: i64| {
        if is_alike(beyond) {
            return beyond;
        }
        let mut within = time;
        while within.abs_diff(beyond) > 1 {
            let middle = within.midpoint(beyond);
            *(if is_alike(middle) { &mut within } else { &mut beyond }) = middle;
        }
        within
    };
    let start = time - (time + own.last().unwrap_or(&0)).rem_euclid(unit);
    (reach(start), reach(start + unit - 1))
}
